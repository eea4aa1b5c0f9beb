"""Words that were taken for labels, and tag sets that are really large."""

import warnings

import numpy as np
import pytest

import jstruct
from jstruct import InputError, JstructWarning, Tagger
from jstruct.models.fitting import new_task
from jstruct.models.tagging import label_count


def corpus(row, sentences=150):
    """Words by Zipf's law. `row` makes a line from a word's number."""
    odds = 1 / np.arange(1, 5001)
    words = np.random.default_rng(0).choice(5000, (sentences, 20), p=odds / odds.sum())
    return "".join("".join(f"{row(word)}\n" for word in each) + "\n" for each in words)


@pytest.mark.parametrize(
    ("row", "flags", "column"),
    [
        (lambda w: f"T{w % 9} w{w}", [], 0),
        (lambda w: f"T{w % 9} w{w}", ["--stream"], 0),
        (lambda w: f"T{w % 9} w{w}", ["--folds=2"], 0),
        (lambda w: f"w{w} T{w % 9} lemma{w - w % 2}", [], 1),
    ],
)
def test_words_as_labels_are_refused_with_the_likely_column(
    cli, write, tmp_path, row, flags, column
):
    path = write(corpus(row))
    message = cli("train", path, f"--model={tmp_path}/m", *flags, status=1).err
    assert f"{path}:1: column {column + 1} has" in message and "look like words" in message
    assert f"which has 9 values, give --label_column={column};" in message
    assert message.endswith(f"say so with --label_column={column + 1}\n")


def test_naming_the_column_is_the_way_through(write):
    path = write(corpus(lambda w: f"T{w % 9} w{w}"))
    with pytest.warns(JstructWarning, match="more different labels .* --label_column=0"):
        assert len(new_task("tag", {"label_column": 1}).load(path).labels) > 1000


def test_beyond_the_limit_the_likely_column_is_named_too(write):
    path = write(corpus(lambda w: f"T{w % 9} w{w}", 600))
    with pytest.raises(InputError, match=r"limit is 2,000; .* --label_column=0"):
        Tagger.train(path, label_column=1)


def test_a_large_tag_set_is_taken_with_an_estimate_if_it_is_slow(write):
    def row(word):
        return f"w{word} T{word % 9} super{word % 800}"

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(new_task("tag", {}).load(write(corpus(row))).labels) > 600
        label_count.warn_of_cost(50, 10**9)
    with pytest.warns(JstructWarning, match=r"799 labels .* 20,000 tokens will take roughly 4 s"):
        new_task("tag", {}).load(write(corpus(row, 1000)))


def test_real_supertags_pass_and_real_words_do_not(corpora, write):
    sentences = jstruct.read(corpora / "conll2000/train.txt.gz")[:270]
    rows = [list(zip(*each.columns, each.labels, strict=True)) for each in sentences]
    swapped = "\n".join("".join(f"{y} {tag} {word}\n" for word, tag, [y] in row) for row in rows)
    with pytest.raises(InputError, match=r"1,959 different labels.* --label_column=0 \(or 1"):
        Tagger.train(write(swapped))
    supertags = "\n".join(
        "".join(f"{w} {tag} {tag}+{y}+{row[t - 1][1]}\n" for t, (w, tag, [y]) in enumerate(row))
        for row in rows
    )
    assert Tagger.train(write(supertags), max_iterations=1).summary["labels"] > 600
