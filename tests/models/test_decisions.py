"""Every structured model reports its decisions in one shape."""

import math
from pathlib import Path

import pytest
from scipy.stats import entropy

import jstruct
from jstruct.corpus.segmented import Segmented

STORED = Path(__file__).parents[1] / "released/version-1"
ROWS, TREES = STORED / "recipes.tsv", STORED / "trees.cabocha"
FULLY_LABELLED = [x for x in jstruct.read(ROWS) if all(len(each) == 1 for each in x.labels)]
WORDS = [["猫", "が", "公園で", "走", "る"], ["犬"]]


def stored(name):
    return jstruct.load(STORED / f"{name}.model")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("tagger", ROWS),
        ("segmenter", list(map(Segmented.from_words, WORDS))),
        ("phrase-tagger", FULLY_LABELLED),
        ("parser", TREES),
        ("parser-of-rules", TREES),
        ("committee", TREES),
    ],
)
def test_decisions_cover_each_sentence_and_agree_with_the_scores(name, data):
    model = stored(name)
    rows, scores = model.decisions(data), model.evaluate(data)
    for row in rows:
        assert [x.start for x in row] == [0, *(x.stop for x in row)][:-1]
        for x in row:  # The least entropy is that of one alternative with all the rest.
            assert x.entropy >= entropy([x.probability, 1 - x.probability]) - 1e-4
    judged = [x.correct for row in rows for x in row if x.correct is not None]
    expected = scores.spans.spans.precision if model.kind == "phrase tagger" else scores.accuracy
    assert sum(judged) / len(judged) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["tagger", "hmm"])
def test_a_chains_decisions_are_its_best_labels_with_their_marginals(name):
    model, data = stored(name), [["2", "ripe", "quinces"], []]
    rows, [marginals, _] = model.decisions(data), model.predict_marginals(data)
    assert [[x.label for x in row] for row in rows] == model.predict(data)
    names = model.states if name == "hmm" else model.labels
    for x, row in zip(rows[0], getattr(marginals, "marginals", marginals), strict=True):
        assert (x.probability, x.correct) == (row[names.index(x.label)], None)
        assert math.isclose(x.entropy, entropy(row), abs_tol=1e-5)


def test_the_curves_need_only_one_pass_over_the_data(cli, monkeypatch):
    arguments = "eval", f"--model={STORED}/tagger.model", "--curves"
    with ROWS.open() as stream:
        monkeypatch.setattr("sys.stdin", stream)
        assert cli(*arguments, "-").out == cli(*arguments, ROWS).out
