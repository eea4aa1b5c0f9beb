"""The online trainers, against the published algorithms written out with dictionaries."""

import itertools
from collections import Counter

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct import Tagger
from jstruct.models.fitting import new_task
from jstruct.training import packing
from tests.learning.test_training import EDGES, LABELS, UNARY, Objective, corpus, fired

COST = {"A": {"A": 0, "B": 1, "C": 3}, "B": {"A": 2, "B": 0, "C": 1}, "C": {"A": 3, "B": 2, "C": 0}}


def batches(data, options):
    """The sentences of each batch, in the order in which the trainer meets them."""
    task = new_task("tag", options).load(*data)
    [group] = packing.pack_whole(task, task.featuriser(), task.parts(task.corpus.sample), 1).groups
    for epoch in range(options["max_iterations"]):
        key = jax.random.fold_in(jax.random.key(0), epoch)
        for block in jax.random.permutation(key, len(group.example)).tolist():
            yield sorted(set(group.example[block].ravel()) - {len(data[0])})


def reference(data, options, objective, edges):
    weights, total, count = Counter(), Counter(), 0
    for batch in batches(data, options):
        change, loss = Counter(), 0
        for words, row in ((data[0][i], data[1][i]) for i in batch):

            def score(path, words=words):
                return sum(weights[name] for name in fired(words, path, edges))

            def costed(path, row=row, score=score):
                costs = (
                    min(COST[gold][y] for gold in golds or LABELS)
                    for y, golds in zip(path, row, strict=True)
                )
                return score(path) + options["alpha"] * sum(costs)

            rival = max(itertools.product(LABELS, repeat=len(words)), key=costed)
            target = max(itertools.product(*(sorted(golds or LABELS) for golds in row)), key=score)
            loss += costed(rival) - score(target)
            change.update(name for name in fired(words, target, edges) if name in objective.index)
            change.subtract(name for name in fired(words, rival, edges) if name in objective.index)
        size = 1
        if options["algorithm"] == "pa":
            size = min(options["aggressiveness"], loss / (sum(x * x for x in change.values()) or 1))
        weights.update({name: size * x for name, x in change.items()})
        total.update(weights)
        count += 1
    return [total[name] / count for name in objective.index]


@pytest.mark.parametrize(
    ("partial", "template", "options"),
    [
        (False, UNARY, {"algorithm": "perceptron", "alpha": 0, "batch_size": 1, "weights": "all"}),
        (True, EDGES, {"algorithm": "perceptron", "alpha": 2, "batch_size": 5}),
        # A power of two keeps float32 exact while steps are capped, so ties break alike.
        (False, EDGES, {"algorithm": "pa", "alpha": 1, "batch_size": 1, "aggressiveness": 0.125}),
    ],
)
def test_the_averaged_weights_are_those_of_the_textbook_algorithm(partial, template, options):
    data = tuple(
        zip(*(pair for pair in zip(*corpus(partial), strict=True) if any(pair[1])), strict=True)
    )
    options = {
        "template": template,
        "weights": "observed",
        "cost": COST,
        "max_iterations": 2,
    } | options
    objective = Objective(*data, template == EDGES, options["weights"] == "observed")
    found = objective.weights_of(Tagger.train(*data, **options))
    assert np.count_nonzero(found) > 10
    assert_allclose(found, reference(data, options, objective, template == EDGES), atol=1e-4)


def test_an_uncapped_pa_step_leaves_exactly_the_margin():
    words = ["a", "b", "a"]  # The repeated word makes a part of Δ count twice.
    options = {"algorithm": "pa", "aggressiveness": 100, "max_iterations": 1, "weights": "all"}
    tagger = Tagger.train([words], [["A", "B", "A"]], template="U:%x[0,0]", **options)
    weights = {
        (row["feature"], row["label"]): row["weight"] for row in tagger.inspect(None)["features"]
    }
    assert_allclose([weights["U:a", "A"], weights["U:b", "A"]], [2 * 3 / 10, -3 / 10], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "slack"),
    [
        ({"algorithm": "pa", "pa_type": 0, "averaging": False}, 0),
        ({"algorithm": "pa", "pa_type": 2, "aggressiveness": 0.25, "averaging": False}, 2),
        ({"algorithm": "arow", "variance": 0.5, "gamma": 30}, 30),
    ],
)
def test_the_other_step_sizes(options, slack):
    """Without transitions, each token's rival is the other label while its margin is below 1."""
    words, gold = ["a", "b", "a"], np.array([0, 1, 0])
    signs = np.zeros((3, 2, 2))  # Φ(gold) - Φ(other) for each token, by word and label.
    signs[range(3), gold, gold], signs[range(3), gold, 1 - gold] = 1, -1
    expected, variance = np.zeros((2, 2)), np.full((2, 2), options.get("variance", 1.0))
    for _ in range(3):
        losses = 1 - (signs * expected).sum((1, 2))
        change = signs[losses > 1e-6].sum(0)
        size = losses[losses > 1e-6].sum() / ((change**2 * variance).sum() + slack or 1)
        expected += size * variance * change
        if options["algorithm"] == "arow":
            variance = 1 / (1 / variance + change**2 / slack)
    options = {"template": "U:%x[0,0]", "max_iterations": 3, "weights": "all"} | options
    rows = Tagger.train([words], [["A", "B", "A"]], **options).inspect(None)["features"]
    found = {(row["feature"], row["label"]): row["weight"] for row in rows}
    assert_allclose([[found[f"U:{x}", y] for y in "AB"] for x in "ab"], expected, atol=1e-5)


def test_softmax_margin_finds_the_minimum_of_its_objective():
    data = corpus(True)
    objective = Objective(
        *data, edges=False, observed=True, cost=lambda gold, y: 0.5 * COST[gold][y]
    )
    tagger = Tagger.train(
        *data, template=UNARY, weights="observed", cost=COST, alpha=0.5, l2=0.2, tolerance=0
    )
    assert_allclose(tagger.summary["objective"], objective.minimum(0, 0.2)[0], rtol=1e-5)
