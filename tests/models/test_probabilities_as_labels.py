"""Training on dicts of probabilities, against log Σ_y p(y | x) Π_t q_t(y_t) by enumeration."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import jstruct
from jstruct import Parser, PhraseTagger, Tagger
from jstruct.sklearn import CRF

L2 = 0.1
WORDS = [["a", "b", "a"], ["b", "c"], ["c", "a", "b"], ["a"]]
LABELS = [
    ["X", {"X": 0.1, "Y": 0.7, "Z": 0.2}, None],
    [{"Y": 0.2, "Z": 0.05}, {"X", "Z"}],
    ["Z", {"X": 0.9, "Y": 0.1}, {"X": 0.01, "Y": 0.99}],
    [{"X": 0.3, "Y": 0.6}],
]


def ratio(given, label):
    """q(label) over the largest q."""
    if isinstance(given, dict):
        return given.get(label, 0) / max(given.values())
    return given is None or label in (given if isinstance(given, set) else {given})


def loss(scores, row):
    """From the score of each labelling of a sentence."""
    evidence = [math.prod(map(ratio, row, labelling)) for labelling in scores]
    return logsumexp(list(scores.values())) - logsumexp(list(scores.values()), b=evidence)


def weights_of(model):
    return {x["feature"]: x["weight"] for x in model.inspect(top=None)["features"]}


def penalty(weights):
    return L2 * sum(weight**2 for weight in weights.values())


@pytest.fixture(scope="module")
def soft_tagger():
    return Tagger.train(WORDS, LABELS, template="U:%x[0,0]\nB\n", l2=L2)


def chain_weights(tagger):
    names, chain = tagger.labels, tagger.model
    weights = {(name, names[k]): weight for name, k, weight in chain.unary.strongest(None)}
    return weights | {(names[i], names[j]): x for (i, j), x in np.ndenumerate(chain.transition)}


def path_scores(weights, words):
    return {
        path: sum(weights.get((f"U:{x}", y), 0) for x, y in zip(words, path, strict=True))
        + sum(weights[pair] for pair in itertools.pairwise(path))
        for path in itertools.product("XYZ", repeat=len(words))
    }


def test_a_tagger_minimises_the_objective(soft_tagger):
    def objective(weights):
        scores = (path_scores(weights, words) for words in WORDS)
        return sum(map(loss, scores, LABELS)) + penalty(weights)

    weights = chain_weights(soft_tagger)
    least = objective(weights)
    assert soft_tagger.summary["objective"] == pytest.approx(least, rel=1e-4)
    for name, step in itertools.product(weights, (-0.05, 0.05)):
        assert objective(weights | {name: weights[name] + step}) > least


def test_constraints_multiply_the_probability_of_each_path(soft_tagger):
    results = soft_tagger.predict_marginals(WORDS, constrain=LABELS)
    for words, row, result in zip(WORDS, LABELS, results, strict=True):
        scores = path_scores(chain_weights(soft_tagger), words)
        mass = {path: math.exp(x) * math.prod(map(ratio, row, path)) for path, x in scores.items()}
        expected = [
            [sum(x for path, x in mass.items() if path[t] == label) for label in "XYZ"]
            for t in range(len(words))
        ]
        assert_allclose(result.marginals, np.divide(expected, sum(mass.values())), atol=1e-5)
        assert tuple(result.labels) == max(mass, key=mass.get)


@pytest.mark.slow
def test_streams_sweeps_and_the_estimator_reach_the_same_objective(soft_tagger):
    expected = pytest.approx(soft_tagger.summary["objective"], rel=1e-3)
    settings = {"template": "U:%x[0,0]\nB\n", "l2": L2}
    assert Tagger.train(WORDS, LABELS, stream=True, **settings).summary["objective"] == expected
    sweep = jstruct.sweep(WORDS * 2, LABELS * 2, folds=[(range(4), range(4, 8))], **settings)
    assert sweep.cells[0].objective == expected
    features = [[[word] for word in words] for words in WORDS]
    estimator = CRF(c2=L2, all_possible_transitions=True).fit(features, LABELS)
    assert estimator.tagger_.summary["objective"] == expected


def test_a_phrase_tagger_has_the_objective():
    dictionary = [("new york", "CITY"), ("new", "CITY"), ("york", "NAME")]
    sentences = [["in", "new", "york"], ["york", "is", "new"], ["new", "york"]]
    labels = [
        ["O", {"B-CITY": 0.8, "O": 0.2}, {"I-CITY": 0.6, "B-NAME": 0.3, "O": 0.1}],
        [{"B-NAME": 0.9, "O": 0.1}, None, {"B-CITY": 0.25, "O": 0.5}],
        ["B-CITY", {"I-CITY", "O"}],
    ]
    template = "U:%label[0,0]/%first[0,0]\n"
    model = PhraseTagger.train(sentences, labels, dictionary=dictionary, template=template, l2=L2)
    weights = weights_of(model)

    def paths(words):
        if not words:
            yield (), 0.0
            return
        for surface, kind in [(words[0], "*,*"), *dictionary]:
            size = len(surface.split())
            if words[:size] == surface.split():
                marks = ["O"] if kind == "*,*" else [f"B-{kind}", f"I-{kind}"][:size]
                for rest, score in paths(words[size:]):
                    yield (*marks, *rest), score + weights.get(f"U:{kind}/{words[0]}", 0)

    total = sum(map(loss, (dict(paths(words)) for words in sentences), labels))
    assert model.summary["objective"] == pytest.approx(total + penalty(weights), rel=1e-4)
    for unlikely, expected in (("O", "B-NAME"), ("B-NAME", "O")):
        [[phrase]] = model.predict([["york"]], constrain=[[{expected: 1, unlikely: 1e-6}]])
        assert phrase.label == {"B-NAME": "NAME", "O": "*,*"}[expected]
    likeliest = [["O", "B-CITY", "I-CITY"], ["B-NAME", None, "O"], labels[2]]
    assert model.evaluate(sentences, labels) == model.evaluate(sentences, likeliest)


def test_a_parser_has_the_objective():
    sentences = [["big", "dogs", "bark"], ["dogs", "bark"], ["dogs", "chase", "cats"]]
    heads = [
        [{2: 0.8, 3: 0.15, 0: 0.05}, None, {0: 0.9, 2: 0.1}],
        [2, 0],
        [{2: 0.4, 0: 0.2}, {0, 1}, {2: 0.7, 1: 0.3}],
    ]
    template = "U:%head[0,0]/%dependent[0,0]\n"
    model = Parser.train(sentences, heads, template=template, l2=L2, projective=False)
    weights = weights_of(model)

    def is_tree(heads):
        nodes = range(len(heads) + 1)
        for _ in heads:
            nodes = [(0, *heads)[node] for node in nodes]
        return heads.count(0) == 1 and not any(nodes)

    def tree_scores(words):
        nodes = ["<root>", *words]
        return {
            tree: sum(weights.get(f"U:{nodes[h]}/{x}", 0) for h, x in zip(tree, words, strict=True))
            for tree in filter(is_tree, itertools.product(range(len(nodes)), repeat=len(words)))
        }

    total = sum(map(loss, map(tree_scores, sentences), heads))
    assert model.summary["objective"] == pytest.approx(total + penalty(weights), rel=1e-4)
    assert model.predict([["dogs", "bark"]], constrain=[[{0: 1, 2: 1e-9}, None]]) == [[0, 1]]
