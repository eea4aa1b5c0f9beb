"""`jstruct demo`, and the sample files that it writes."""

import re

import pytest

import jstruct
from jstruct.cli.samples import folder
from tests.manual.checks import labels_of


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    path = tmp_path_factory.mktemp("samples")
    assert folder.write(path) == []
    return path


@pytest.mark.slow
def test_the_demo_reports_its_model_and_questions_beat_sentences(cli, samples, tmp_path):
    text = cli("demo", "--model", tmp_path / "model").out
    assert all(part in text for part in ("model-labelled", "simulated", "confidence", "--encoder"))
    *_, sentences, questions = map(float, re.findall(r"([\d.]+) #+", text))
    f1 = jstruct.load(tmp_path / "model").evaluate(samples / "test.tsv").f1
    assert questions == pytest.approx(100 * f1, abs=0.05) and questions > sentences + 5


def test_the_files_of_the_training_sentences_have_the_same_tokens(samples):
    tokens = [x.tokens for x in jstruct.read(samples / "train.tsv")]
    assert [
        x.tokens for x in jstruct.tokenise((samples / "prose.txt").read_text("utf-8"))
    ] == tokens
    for name in ("partial.tsv", "noisy.tsv"):
        assert [x.tokens for x in jstruct.read(samples / name)] == tokens
    assert not {*tokens} & {x.tokens for x in jstruct.read(samples / "test.tsv")}


def test_partial_labels_allow_the_truth_and_noisy_ones_do_not(samples):
    gold, partial, noisy = (labels_of(samples / f"{x}.tsv") for x in ("train", "partial", "noisy"))
    for truths, cells in zip(gold, partial, strict=True):
        assert all(y == "?" or x in y.split("|") for x, y in zip(truths, cells, strict=True))
    assert 0.8 < jstruct.evaluate(gold, noisy).f1 < 0.9


def test_a_users_file_is_never_written_over(cli, write, tmp_path):
    mine = write("my own\n", "train.tsv")
    err = cli("demo", f"--files={tmp_path}").err
    assert mine.read_text() == "my own\n" and (tmp_path / "test.tsv").is_file()
    assert err.count("warning") == 1 and f"{mine} differs" in err
    assert "this is a file" in cli("demo", f"--files={mine}", status=1).err
    assert "trains no --model" in cli("demo", "--files=a", "--model=b", status=2).err
