"""Ordinary mistakes get advice that leads the right way."""

import warnings

import numpy as np
import pytest

import jstruct
from jstruct import InputError, JstructWarning, Tagger, chain
from jstruct.models.tagging import label_checks


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("-m", "for -m, try --model"),
        ("--devices=0", "jstruct: --devices must be at least 1"),
        ("--weights=some", "value of --weights 'some'; choose from frequent, observed, all"),
    ],
)
def test_a_wrong_flag(cli, recipes, tmp_path, flag, message):
    assert message in cli("train", recipes[0], f"--model={tmp_path}/m", flag, status=2).err


def test_a_model_given_as_data(cli, model):
    assert f"{model}:1: this is a model" in cli("eval", model, status=1).err


def test_a_sentence_on_each_line(cli, model, write):
    assert "--format=words" in cli("predict", write("2 ripe plums"), "--model", model, status=1).err


def test_swapped_columns(recipes):
    sentences = jstruct.read(recipes[0], label_column=0)
    with pytest.warns(JstructWarning, match="more different labels than different tokens"):
        label_checks.check_written(sentences, label_checks.count_labels(sentences))


def test_a_warning_points_at_the_line_of_the_users_program(write):
    with pytest.warns(JstructWarning, match="look alike") as caught:
        jstruct.read(write("a B-X\nb B-x\n"))
    assert {each.filename for each in caught} == {__file__}


def test_warnings_can_be_filtered_by_jstructs_name(write):
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", module="jstruct")
        with pytest.raises(JstructWarning, match="look alike"):
            jstruct.read(write("a B-X\nb B-x\n"))


def test_entities_without_b_and_i(cli, write, tmp_path):
    path = write("We O\nmet O\nAnn PER\nLee PER\n. O\n")
    said = cli("train", path, f"--model={tmp_path}/m", "--max_iterations=1").err
    assert f"{path}:3: this token and the next are each tagged PER; if they are one entity" in said


@pytest.mark.parametrize(
    "tags",
    [
        "O O PER O PER",
        "O V N N P",
        "O O O ? ?",
        "O O O PER-I PER-I",
        "O O O O PER-I PER-I LOC",
        "O O O O O B-PER I-PER I-PER LOC",
        "O O O E-X E-X",
        "O O O 1 1",
    ],
)
def test_plain_tags_that_split_no_entity_or_have_another_warning(write, tags):
    with warnings.catch_warnings(action="ignore"):
        sentences = jstruct.read(write("".join(f"word {tag}\n" for tag in tags.split())))
    with warnings.catch_warnings(action="error"):
        label_checks.check_bare_types(sentences, label_checks.count_labels(sentences))


def test_folds_in_python(recipes):
    with pytest.raises(InputError, match=r"jstruct\.sweep"):
        Tagger.train(recipes[0], folds=2)


def test_labels_in_place_of_a_mask():
    with pytest.raises(AssertionError, match="`allowed`"):
        chain.marginal_loss(np.zeros((3, 2)), np.zeros((2, 2)), np.array([0, 1, 1]))


def test_a_tilde_in_a_flag_is_the_home_folder(cli, write, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write("salt\tFOOD\n", "a.tsv"), write("pan\tTOOL\n", "b.tsv")
    text = write("Put salt in the pan.\n")
    cli("aggregate", text, "--rules=~/a.tsv,~/b.tsv", "--method=vote", "--output=~/marked.tsv")
    assert (tmp_path / "marked.tsv").read_text().count("B-") == 2


def test_python_is_told_the_keyword_of_an_alias():
    with pytest.raises(jstruct.InputError, match="--feature_label_pairs is `weights`"):
        jstruct.Tagger.train([["a"]], [["X"]], feature_label_pairs="all")
