"""What `segments` and `brackets` have beyond the shared laws."""

import functools
import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from jstruct import brackets, segments
from tests import oracle


def by_recursion(spans, reduce, length):
    @functools.cache
    def inside(i, j):
        splits = [inside(i, k) + inside(k + 1, j) for k in range(i, j)]
        return reduce(spans[i, j]) + reduce(splits or [0])

    return inside(0, length - 1)


def test_a_sentence_that_is_scanned_in_stages_has_the_totals_of_the_plain_recursion():
    spans = 3 * np.random.default_rng(0).normal(size=(15, 15, 2))
    for length in (15, 13, 9, 5):
        found = brackets.log_partition(spans, length=length), brackets.viterbi(spans, length=length)
        wanted = [by_recursion(spans, reduce, length) for reduce in (logsumexp, max)]
        assert [found[0], found[1].score] == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("known", [[], [(1, 3)], [(0, 2), (1, 2)], [(0, 1), (3, 4), (2, 2)]])
def test_a_partly_observed_tree_allows_just_the_trees_with_its_spans(known):
    marked = np.zeros((5, 5, 2), bool)
    for span in known:
        marked[(*span, 1)] = True
    trees = [x for x in oracle.binary_trees(0, 4) if set(known) <= set(x)]
    for free, labellings in ((np.array([True, False]), 1), (True, 2 ** (9 - len(known)))):
        allowed = brackets.partly_observed(marked, free)
        count = np.exp(brackets.log_partition(np.zeros((5, 5, 2)), allowed=allowed))
        assert count == pytest.approx(len(trees) * labellings, rel=1e-5)


def test_known_spans_that_cross_allow_no_tree():
    marked = np.zeros((5, 5, 2), bool)
    marked[0, 2, 1] = marked[2, 3, 1] = True
    allowed = brackets.partly_observed(marked)
    assert brackets.log_partition(np.zeros((5, 5, 2)), allowed=allowed) == -np.inf


def test_only_a_whole_structure_has_a_score():
    extents = list(itertools.combinations_with_replacement(range(3), 2))
    trees = set(map(frozenset, oracle.binary_trees(0, 2)))
    for chosen in itertools.chain(*(itertools.combinations(extents, k) for k in range(7))):
        by_last, by_width = np.full((2, 3, 3), -1)
        for first, last in chosen:
            by_last[first, last] = by_width[first, last - first] = 0
        covered = [t for first, last in chosen for t in range(first, last + 1)]
        ones, free = np.ones((3, 3, 1)), np.zeros((1, 1))
        assert brackets.score(ones, by_last) == (5 if frozenset(chosen) in trees else -np.inf)
        wanted = len(chosen) if covered == [0, 1, 2] else -np.inf
        assert segments.score(ones, free, by_width) == wanted


def test_ties_go_to_the_narrower_first_part_and_the_lower_label():
    flat = segments.viterbi(np.zeros((3, 2, 2)), np.zeros((2, 2)))
    assert flat.labels.tolist() == [[0, -1]] * 3
    assert brackets.viterbi(np.zeros((3, 3, 2))).labels.tolist() == [
        [0, -1, 0],
        [-1, 0, 0],
        [-1, -1, 0],
    ]
