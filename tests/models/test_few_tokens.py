"""A few tokens take a shorter way, in NumPy, that must give just what a batch gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jstruct import chain
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding import small_chains
from jstruct.decoding.chains import ChainScores
from jstruct.features.vocabulary import Vocabulary
from jstruct.scorers.linear import sparse_rows
from jstruct.scorers.linear.weights import FeatureWeights
from tests.oracle import Enumeration


@pytest.mark.parametrize("with_edges", [False, True])
def test_labels_with_ties_and_forbidden_scores(with_edges):
    rng = np.random.default_rng(0)
    lengths = np.array([0, 1, 200, *rng.integers(1, 9, 60)])

    def tenths(*shape):  # Their sums tie, or differ by rounding alone.
        return np.float32(rng.choice([0, 0.1, 0.2, 0.3, -np.inf], shape, p=[0.24] * 4 + [0.04]))

    unary, transition = tenths(lengths.sum(), 3), tenths(3, 3)
    unary[-1] = -np.inf
    edges = (tenths(len(unary), 2), np.int32([1, 5])) if with_edges else (None, None)
    scores = ChainScores(unary, transition, *edges, lengths)
    together, starts = chain_decoding.best_labels(scores), lengths.cumsum() - lengths
    assert together[starts[-1]] == -1
    for start, length in zip(starts[1:], lengths[1:], strict=True):
        own = slice(start, start + length)
        one = scores._replace(unary=unary[own], lengths=np.array([0, length]))
        alone = chain_decoding.best_labels(one._replace(edges=edges[0][own]) if with_edges else one)
        defined = 1 if alone[0] < 0 else length
        assert_array_equal(alone[:defined], together[own][:defined])
        if length == 4 and alone[0] >= 0:
            chained = unary[own], scores.transitions(np.arange(start, start + length))
            assert chain.score(*chained, alone) == pytest.approx(chain.viterbi(*chained).score)


@pytest.mark.parametrize(
    ("in_numpy", "unary_scale", "transition_scale"),
    [(True, 1, 1), (True, 1e4, 1), (True, 400, 60), (False, 1, 1), (False, 400, 1e3)],
)
def test_probabilities_by_either_way(monkeypatch, in_numpy, unary_scale, transition_scale):
    rng, lengths = np.random.default_rng(1), np.array([0, 4, 1, 0, 5, 2, 3, 5, 0])
    unary = np.float32(unary_scale * rng.normal(size=(lengths.sum(), 3)))
    unary[np.arange(0, len(unary), 2), rng.integers(0, 3, len(unary) // 2)] = -np.inf
    transition = np.float32(transition_scale * rng.normal(size=(3, 3)))
    if not in_numpy and transition_scale == 1:
        monkeypatch.setattr(small_chains, "_MOST_SCORES", 0)
    assert small_chains.suits(unary, transition, lengths) == in_numpy
    scores = ChainScores(unary, transition, None, None, lengths)
    marginals, paths = chain_decoding.marginals(scores), chain_decoding.best_paths(scores, 1)
    for stop, length, [(path, probability)] in zip(lengths.cumsum(), lengths, paths, strict=True):
        expected = Enumeration(unary[stop - length : stop], transition)
        assert_allclose(marginals[stop - length : stop], expected.marginals(), atol=1e-5)
        assert tuple(path) == expected.ranked()[0]
        assert probability == pytest.approx(expected.probabilities[tuple(path)], abs=1e-3)


def test_a_sentence_with_no_path_has_no_probabilities():
    unary = np.float32([[0, 1], [-np.inf, -np.inf], [2, 0], [0, 0]])
    scores = ChainScores(unary, np.zeros((2, 2), np.float32), None, None, np.array([3, 1]))
    assert chain_decoding.marginals(scores).tolist() == [[0, 0]] * 3 + [[0.5, 0.5]]
    assert chain_decoding.best_paths(scores, 1) == [[], [([0], pytest.approx(0.5))]]


@pytest.mark.parametrize("cached_pairs", [20, 1 << 17])
def test_many_sentences_at_once_get_the_compiled_kernels_labels(cached_pairs, monkeypatch):
    monkeypatch.setattr(small_chains, "_CACHED_PAIRS", cached_pairs)
    rng = np.random.default_rng(0)
    lengths = np.array([0, 1, 200, 129, *rng.integers(0, 9, 60), 2])
    unary, transition = (np.float32(rng.integers(0, 4, (n, 3)) / 10) for n in (lengths.sum(), 3))
    unary[::3, 0], transition[0, 1], unary[-1] = -np.inf, -np.inf, -np.inf
    expected = chain_decoding.best_labels(ChainScores(unary, transition, None, None, lengths))
    assert expected[-2] == -1
    assert_array_equal(small_chains.best_labels(unary, transition, lengths)[:-1], expected[:-1])


@pytest.mark.parametrize(
    ("columns", "pointers"),
    [
        ([0, 2], [0, 1, 2]),
        ([0, -1], [0, 1, 2]),
        ([0.0, 1.0], [0, 1, 2]),
        ([0], [0, 1, 2]),
        ([0, 1], [0, 3, 2]),
        ([0, 1], [1, 1, 2]),
        ([0, 1], [0, 1, 3]),
        ([0, 1], [0, 2]),
    ],
)
def test_arrays_that_make_no_matrix_are_refused(columns, pointers):
    values = np.ones(2, np.float32)
    sparse_rows.SparseRows(values, np.array([0, 1]), np.array([0, 1, 2]), 2).check(2)
    with pytest.raises(ValueError, match="sparse matrix"):
        sparse_rows.SparseRows(values, np.array(columns), np.array(pointers), 2).check(2)


@pytest.mark.parametrize("few_terms", [200, 1 << 19])
@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("with_values", [False, True])
def test_scores_do_not_depend_on_how_many_parts_there_are(
    with_values, is_large, few_terms, monkeypatch
):
    monkeypatch.setattr(sparse_rows, "_FEW_TERMS", few_terms)
    if is_large:
        monkeypatch.setattr(sparse_rows, "_LARGE_TABLE", 0)
        monkeypatch.setattr(sparse_rows, "_SMALL_TABLE", 0)
    rng = np.random.default_rng(0)
    dense = np.float32(rng.normal(size=(9, 4)) * (rng.random((9, 4)) < 0.5))
    dense[-1] = 0
    cells, vocabulary = dense.nonzero(), Vocabulary.of(list("abcdefgh"))
    weights = FeatureWeights.of(vocabulary, np.ones(8, int), *cells, dense[cells], 4)
    ids = rng.integers(0, 9, (5, 2000), dtype=np.int32)
    values = np.float32(rng.choice([0.5, 1, -2] if with_values else [1], ids.shape))
    expected = sum(dense[row] * value[:, None] for row, value in zip(ids, values, strict=True))
    for size in (0, 7, 300, 2000, 300, 7, 1, 0):
        found = weights.scores(ids[:, :size], values[:, :size] if with_values else None)
        assert_array_equal(found, expected[:size])
