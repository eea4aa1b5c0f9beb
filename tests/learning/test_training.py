"""Training, against an objective that is written out here with strings and enumeration."""

import itertools
import random

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from jstruct import Tagger
from jstruct.training.linear import preconditioning

pytestmark = pytest.mark.slow

LABELS = "ABC"
UNARY = "U0:%x[0,0]\nU1:%x[-1,0]\nB\n"
EDGES = UNARY + "B1:%x[0,0]\n"


def corpus(partial):
    rng = random.Random(1)
    sentences = [rng.choices("aaaabbbcde", k=rng.randint(1, 4)) for _ in range(40)] + [
        ["rare", "x"]
    ]
    labels = [[rng.choice([LABELS[ord(w[0]) % 3]] * 3 + ["A", "B"]) for w in s] for s in sentences]
    if partial:
        labels = [[rng.choice([y, y, y, None, {y, "C"}]) for y in row] for row in labels]
    return sentences, labels


def fired(words, path, edges):
    for t, (word, label) in enumerate(zip(words, path, strict=True)):
        yield f"U0:{word}", label
        yield f"U1:{words[t - 1] if t else '_B-1'}", label
        if t:
            yield "B", path[t - 1] + label
        if t and edges:
            yield f"B1:{word}", path[t - 1] + label


class Objective:
    """The penalised loss over every weight, or over those that the annotation names."""

    def __init__(self, sentences, labels, edges, observed, cost=lambda gold, label: 0):
        examples = [pair for pair in zip(sentences, labels, strict=True) if any(pair[1])]
        names = set()
        for words, row in examples:
            for path in itertools.product(*([*(y or "?")] if observed else LABELS for y in row)):
                names |= {name for name in fired(words, path, edges) if "?" not in name[1]}
        self.index = {name: i for i, name in enumerate(sorted(names))}
        self.examples = []
        for words, row in examples:
            paths = list(itertools.product(LABELS, repeat=len(words)))
            counts = np.zeros((len(paths), len(names)))
            for vector, path in zip(counts, paths, strict=True):
                np.add.at(
                    vector, [self.index[n] for n in fired(words, path, edges) if n in names], 1
                )
            allowed = [
                all(not y or p in y for p, y in zip(path, row, strict=True)) for path in paths
            ]
            margins = [
                sum(
                    min(cost(gold, p) for gold in y or LABELS)
                    for p, y in zip(path, row, strict=True)
                )
                for path in paths
            ]
            self.examples.append((counts, np.array(margins), counts[allowed]))

    def __call__(self, weights, l1, l2):
        value, gradient = l1 * abs(weights).sum() + l2 * weights @ weights, 2 * l2 * weights
        for everything, margins, allowed in self.examples:
            for sign, counts, extra in ((1, everything, margins), (-1, allowed, 0)):
                value += sign * logsumexp(counts @ weights + extra)
                gradient = gradient + sign * softmax(counts @ weights + extra) @ counts
        return value, gradient

    def minimum(self, l1, l2):
        """By L-BFGS-B over the positive and negative parts, in which L1 is smooth."""

        def split(parts):
            value, gradient = self(np.subtract(*parts.reshape(2, -1)), 0, l2)
            return value + l1 * parts.sum(), np.concatenate([l1 + gradient, l1 - gradient])

        start = np.zeros(2 * len(self.index))
        found = scipy.optimize.minimize(
            split, start, jac=True, bounds=[(0, None)] * len(start), tol=1e-12
        )
        return found.fun, np.subtract(*found.x.reshape(2, -1))

    def weights_of(self, tagger):
        found, weights = tagger.inspect(None), np.zeros(len(self.index))
        for row in found["features"] + found["transitions"] + found["edge_features"]:
            name = row.get("feature", "B"), row.get("label") or row["from"] + row["to"]
            weights[self.index[name]] = row["weight"]
        return weights


@pytest.mark.parametrize(
    ("partial", "template", "weights", "l1"),
    [
        (False, UNARY, "observed", 0),
        (False, EDGES, "all", 0),
        (True, EDGES, "observed", 0),
        (True, UNARY, "all", 0.4),
        (False, UNARY, "observed", 0.4),
    ],
)
def test_lbfgs_finds_the_minimum(partial, template, weights, l1):
    data = corpus(partial)
    objective = Objective(*data, template == EDGES, weights == "observed")
    lowest, best = objective.minimum(l1, 0.2)
    tagger = Tagger.train(*data, template=template, weights=weights, l1=l1, l2=0.2, tolerance=0)
    found = objective.weights_of(tagger)
    assert tagger.summary["weights"] == len(objective.index)
    assert_allclose([tagger.summary["objective"], objective(found, l1, 0.2)[0]], lowest, rtol=1e-5)
    assert_allclose(found, best, atol=0.02)
    if l1:
        assert 0 < np.count_nonzero(found) == (abs(best) > 1e-6).sum() < len(best)


@pytest.mark.parametrize("l1", [0, 0.4])
def test_sgd_comes_close_to_the_minimum(l1):
    data = corpus(True)
    objective = Objective(*data, edges=False, observed=True)
    options = {"template": UNARY, "weights": "observed", "l1": l1, "l2": 0.2, "batch_size": 8}
    tagger = Tagger.train(*data, algorithm="sgd", max_iterations=150, **options)
    values = [tagger.summary["objective"], objective(objective.weights_of(tagger), l1, 0.2)[0]]
    assert_allclose(values, objective.minimum(l1, 0.2)[0], rtol=0.005)


def test_without_a_penalty_separable_data_trains_to_no_loss():
    sentences, labels = [["a", "a", "a", "a"]] * 5, [["A", "B", "C", "A"]] * 5
    tagger = Tagger.train(sentences, labels, template="U:%x[-1,0]\nB", l2=0)
    assert abs(tagger.summary["objective"]) < 1e-3
    assert tagger.predict(sentences) == labels


def test_the_preconditioner_shortens_training_on_partial_labels(monkeypatch):
    rng, words = random.Random(0), [f"w{k}" for k in range(300)]
    sentences = [rng.choices(words, [1 / (k + 1) for k in range(300)], k=12) for _ in range(600)]
    labels = [
        [LABELS[int(word[1:]) % 3] if rng.random() < 0.3 else None for word in sentence]
        for sentence in sentences
    ]
    scaled = Tagger.train(sentences, labels).summary
    unscaled = preconditioning.Preconditioner(np.float32(1))
    monkeypatch.setattr(preconditioning, "preconditioner", lambda *_: unscaled)
    plain = Tagger.train(sentences, labels).summary
    assert scaled["objective"] == pytest.approx(plain["objective"], rel=1e-3)
    assert scaled["iterations"] < 0.85 * plain["iterations"]
