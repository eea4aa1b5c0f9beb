"""What only a tree has. The rest is in `test_laws`."""

import itertools
import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct import tree
from tests.oracle import is_tree, trees


@pytest.mark.parametrize("projective", [True, False])
def test_only_trees_have_a_score_and_ties_go_to_low_heads(projective):
    every = list(itertools.product(range(-1, 6), repeat=4))
    arcs, heads = np.zeros((5, 5), np.float32), np.pad(every, ((0, 0), (1, 0)))
    scores = jax.vmap(lambda heads: tree.score(arcs, heads, projective=projective))(heads)
    assert list(itertools.compress(every, np.isfinite(scores))) == [
        x[1:] for x in trees(4, projective)
    ]
    assert tree.viterbi(arcs, projective=projective).heads.tolist() == [-1, 0, 1, 1, 1]


def test_head_final_allows_the_trees_whose_heads_come_later():
    allowed = np.asarray(tree.head_final(4))
    for heads in trees(4, projective=False):
        is_head_final = heads[4] == 0 and all(heads[word] > word for word in (1, 2, 3))
        assert allowed[heads[1:], range(1, 5)].all() == is_head_final


def test_long_sentences_count_their_trees_at_every_length():
    """There are C(3n - 2, n - 1) / n projective trees, and n^(n - 1) in all."""
    arcs, lengths = np.zeros((21, 21), np.float32), np.arange(1, 21)
    formulas = {True: lambda n: math.comb(3 * n - 2, n - 1) / n, False: lambda n: n ** (n - 1)}
    for projective, count in formulas.items():
        totals = jax.vmap(lambda n, x=projective: tree.log_partition(arcs, projective=x, length=n))(
            lengths
        )
        assert_allclose(
            totals, [math.log(count(n)) for n in lengths.tolist()], rtol=1e-5, atol=1e-5
        )


@pytest.mark.parametrize("projective", [True, False])
def test_the_best_tree_is_where_the_mass_goes_as_scores_grow(projective):
    arcs = np.float32(np.random.default_rng(20).normal(size=(21, 21)))
    heads, score = tree.viterbi(arcs, projective=projective)
    assert is_tree(tuple(heads[1:].tolist()), projective)
    assert_allclose(tree.log_partition(1e4 * arcs, projective=projective) / 1e4, score, atol=1e-3)
