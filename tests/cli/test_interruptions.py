"""Ctrl-C in each stage of a training that has several."""

import itertools
import signal

import pytest

import jstruct
from jstruct.training import loop
from tests.models.test_parser import CORPUS, HEADS, TEMPLATE

LOOSE = "".join(line for line in CORPUS.splitlines(True) if line[0] != "*")
TAGGED, SPACED = "the D\ndog N\n\na D\ncat N\n\n" * 2, "the dog\na cat\n" * 2


@pytest.fixture
def interrupt(monkeypatch):
    """Sends SIGINT after the first iteration of the training with this number, from 0."""

    original = loop.run

    def arrange(stage):
        stages = itertools.count()

        def run(steps, like, limit, checkpoint, progress, *rest):
            if next(stages) == stage:
                progress = signal_once
            return original(steps, like, limit, checkpoint, progress, *rest)

        monkeypatch.setattr(loop, "run", run)

    def signal_once(now):
        if now.iteration == 1:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arrange
    signal.signal(signal.SIGINT, before)


def test_a_parser_is_saved_with_its_chunker_or_not_at_all(cli, write, interrupt):
    model = write("the model from before", "model")
    command = "train", write(CORPUS), "--task=parse", f"--template={TEMPLATE}", f"--model={model}"
    interrupt(0)
    assert cli(*command, status=130).err == "jstruct: interrupted\n"
    assert model.read_text() == "the model from before"

    interrupt(1)
    messages = cli(*command, status=130).err
    assert "best model so far" in messages and "--resume" not in messages
    parser = jstruct.load(model)
    assert (parser.kind, parser.summary["stopped"]) == ("parser", "interrupted")
    assert parser.chunker.summary["stopped"] == "iteration limit"
    assert list(map(len, parser.predict(write(LOOSE)))) == list(map(len, HEADS))


def test_a_run_with_a_checkpoint_says_how_to_go_on(cli, write, interrupt, tmp_path):
    interrupt(0)
    flags = f"--model={tmp_path}/model", f"--checkpoint={tmp_path}/checkpoint"
    assert "with --resume" in cli("train", write(TAGGED), *flags, status=130).err


def test_a_parser_resumes_within_its_chunker(cli, write, interrupt, tmp_path):
    command = "train", write(CORPUS), "--task=parse", f"--template={TEMPLATE}"
    cli(*command, f"--model={tmp_path}/whole")
    interrupt(0)
    for status in (130, 0):
        cli(*command, f"--model={tmp_path}/resumed", "--resume", status=status)
        assert any(tmp_path.glob("resumed.checkpoint/chunker/weights/[0-9]"))
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "whole").read_bytes()


@pytest.mark.parametrize(
    ("corpus", "flag"),
    [(TAGGED, "--task=tag"), (TAGGED, "--folds=2"), (SPACED, "--task=segment")],
    ids=["tagger", "folds", "segmenter"],
)
def test_the_hmm_of_raw_text_is_never_the_result(cli, write, interrupt, corpus, flag):
    model, raw = write("the model from before", "model"), write(SPACED, "raw")
    interrupt(0)
    cli("train", write(corpus), flag, f"--raw={raw}", "--states=2", f"--model={model}", status=130)
    assert model.read_text() == "the model from before"


@pytest.mark.parametrize(
    ("corpus", "flag", "kind"),
    [(TAGGED, "--folds=2", "tagger"), (SPACED, "--task=segment", "segmenter")],
    ids=["folds", "segmenter"],
)
def test_the_last_stage_is_saved_as_what_was_asked_for(
    cli, write, interrupt, tmp_path, corpus, flag, kind
):
    interrupt(0)
    cli("train", write(corpus), flag, f"--model={tmp_path}/model", status=130)
    assert jstruct.load(tmp_path / "model").kind == kind
