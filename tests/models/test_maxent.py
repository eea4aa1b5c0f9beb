import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_softmax

import jstruct
from jstruct import InputError, Tagger
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding.chains import ChainScores
from jstruct.structures.maxent import Local

L, LENGTHS = 3, np.array([5, 1, 0, 4, 2, 5, 5, 5])


def random_scores(seed, scale):
    rng, size = np.random.default_rng(seed), LENGTHS.sum()
    local = Local(*(np.float32(scale * rng.normal(size=s)) for s in [(size, L), (L + 1, L + 1, L)]))
    unary, transition = np.zeros((size, L), np.float32), np.zeros((L, L), np.float32)
    if seed % 2:
        unary[:, 1:][rng.random((size, L - 1)) < 0.3], transition[1, 2] = -np.inf, -np.inf
    return ChainScores(unary, transition, None, None, LENGTHS, local)


def log_probability(scores, first, path):
    padded = (L, L, *path)
    terms = [scores.transition[pair] for pair in itertools.pairwise(path)]
    for t, label in enumerate(path):
        row = np.float64(scores.local.unary[first + t]) + scores.local.history[padded[t : t + 2]]
        terms += [log_softmax(row)[label], scores.unary[first + t, label]]
    return sum(terms)


@pytest.mark.parametrize(("seed", "scale"), [(0, 2), (1, 2), (3, 2), (5, 30)])
def test_exact_decoding_matches_enumeration(seed, scale):
    scores = random_scores(seed, scale)
    best, marginals, lists = (
        chain_decoding.best_labels(scores),
        chain_decoding.marginals(scores),
        chain_decoding.best_paths(scores, 4),
    )
    for first, length, listed in zip(LENGTHS.cumsum() - LENGTHS, LENGTHS, lists, strict=True):
        paths = {
            x: log_probability(scores, first, x) for x in itertools.product(range(L), repeat=length)
        }
        ranked = sorted((x for x in paths if paths[x] > -np.inf), key=paths.get, reverse=True)
        mass = {x: math.exp(paths[x] - paths[ranked[0]]) for x in ranked}
        expected = sum(mass[x] * np.eye(L)[list(x)] for x in ranked) / sum(mass.values())
        assert tuple(best[first : first + length]) == ranked[0]
        assert_allclose(marginals[first : first + length], expected, atol=1e-4)
        assert [tuple(path) for path, _ in listed] == ranked[:4]
        assert_allclose(
            [p for _, p in listed], [mass[x] / sum(mass.values()) for x in ranked[:4]], atol=1e-4
        )


def test_the_approximate_search_keeps_one_path_for_each_label():
    differences = 0
    for seed in range(6):
        scores = random_scores(seed, 2)
        found, expected = chain_decoding.best_labels(scores, approximate=True), []
        for first, length in zip(LENGTHS.cumsum() - LENGTHS, LENGTHS, strict=True):

            def worth(path, scores=scores, first=first):
                return log_probability(scores, first, path)

            kept = [()]
            for _ in range(length):
                kept = [max(((*path, k) for path in kept), key=worth) for k in range(L)]
            expected += max(kept, key=worth)
        assert found.tolist() == expected
        differences += (found != chain_decoding.best_labels(scores)).any()
    assert differences


def test_it_learns_what_depends_on_the_label_two_back(tmp_path):
    words = [["a", "x", "x"], ["b", "x", "x"]] * 5
    labels = [["A", "X", "P"], ["B", "X", "Q"]] * 5
    tagger = Tagger.train(words, labels, template="U:%x[0,0]\nB\n", maxent=True)
    tagger.save(tmp_path / "model")
    tagger = jstruct.load(tmp_path / "model")
    assert tagger.predict(words) == tagger.predict(words, decode="approximate") == labels
    assert tagger.tag(words[0], constrain=["B", None, None]) == labels[1]
    # Training and decoding give the annotation the same probability.
    loss = -sum(math.log(paths[0].probability) for paths in tagger.predict_nbest(words, 1))
    penalty = 0.1 * np.square(tagger.model.unary.matrix.data).sum()
    assert tagger.summary["objective"] == pytest.approx(loss + penalty, rel=1e-4)
    with pytest.raises(InputError, match="needs a CRF"):
        tagger.predict_entropies(words)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": [["A", None]]}, "token 1: --maxent reads the labels"),
        ({"algorithm": "pa"}, "needs probabilities"),
        ({"template": "U:%x[0,0]\nB1:%x[0,0]\n"}, "template:2: --maxent has no weights"),
        ({"template": "U:%label[0,0]\n"}, "rows -1 and -2"),
        ({"template": "U:%label[-1,0]\n", "maxent": False}, "add --maxent"),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Tagger.train([["a", "b"]], **{"labels": [["A", "B"]], "maxent": True} | options)
