"""Labelled trees, in which an arc has its own score and its relation's log-probability.

Summing or maximising over each arc's relations leaves an unlabelled problem. For one sentence,

    arcs       [N + 1, N + 1], by head and dependent
    given_arc  [rows, relations]: log P(relation | arc)
    place      [N, N + 1], by dependent and head: each arc's row there
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Floats, Indices
from jstruct.decoding import tree_nbest
from jstruct.decoding.derivations import Ranking


class _Tree(NamedTuple):
    heads: list[int]
    ranked: list[list[int]]  # Each unit's relations, the likeliest first.
    logs: list[list[float]]  # Their log-probabilities.


def with_best_relations(arcs: Floats, given_arc: Floats, place: Indices) -> Floats:
    """The score of each arc with its likeliest relation."""
    best = arcs.copy()
    best[:, 1:] += given_arc.max(1)[place].T
    return best


def ranking(arcs: Floats, given_arc: Floats, place: Indices, projective: bool) -> Ranking:
    """The labelled trees from the likeliest down. Each is its N heads, and then its N relations."""
    trees = heads_ranking(arcs, given_arc, place, projective)
    choices = np.zeros_like(arcs)
    choices[:, 1:] = np.log(np.isfinite(given_arc).sum(1)[place].T)
    count = tree_nbest.count(np.where(arcs > -np.inf, choices, arcs), projective)
    return Ranking(count, _labelled(trees.structures, given_arc, place))


def heads_ranking(arcs: Floats, given_arc: Floats, place: Indices, projective: bool) -> Ranking:
    """Each tree once, with the probability of its likeliest labelling."""
    return tree_nbest.ranking(with_best_relations(arcs, given_arc, place), projective, arcs)


def _labelled(
    trees: Iterator[tuple[list[int], float]], given_arc: Floats, place: Indices
) -> Iterator[tuple[list[int], float]]:
    """A labelling is the rank of each unit's relation. Its successors each lower one rank, at or
    after the last that was lowered; and a tree's best labelling brings in the next tree.
    """
    waiting: list[tuple[float, int, _Tree, tuple[int, ...], int]] = []
    order = itertools.count()

    def add_next_tree() -> None:
        for heads, probability in itertools.islice(trees, 1):
            logs = given_arc[place[np.arange(len(heads)), heads]].astype(float)
            ranked = np.argsort(-logs, axis=1, kind="stable")
            tree = _Tree(heads, ranked.tolist(), np.take_along_axis(logs, ranked, 1).tolist())
            heapq.heappush(waiting, (-probability, next(order), tree, (0,) * len(heads), 0))

    add_next_tree()
    while waiting:
        key, _, tree, ranks, first = heapq.heappop(waiting)
        yield tree.heads + [row[k] for row, k in zip(tree.ranked, ranks, strict=True)], -key
        if not any(ranks):
            add_next_tree()
        for unit in range(first, len(ranks)):
            logs, k = tree.logs[unit], ranks[unit]
            if k + 1 < len(logs) and logs[k + 1] > -math.inf:
                lower = *ranks[:unit], k + 1, *ranks[unit + 1 :]
                less = key * math.exp(logs[k + 1] - logs[k])
                heapq.heappush(waiting, (less, next(order), tree, lower, unit))
