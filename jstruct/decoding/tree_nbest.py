"""The dependency trees of a sentence from the best down, in NumPy and float64.

`jstruct.tree.top_k` is compiled anew for each k, and has only projective trees. These lists are
lazy, and have either kind. Scores are [N + 1, N + 1] by head and dependent, with -inf where there
is no arc. The root heads exactly one word, and some tree must exist.
"""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from jstruct.arrays import Doubles, Floats, Indices
from jstruct.decoding import derivations
from jstruct.decoding.derivations import Ranking, Way

Arc = tuple[int, int]  # Its head and its dependent.
Span = tuple[str, int, int]  # Its kind, its head, and its other end.
_COMPLETE, _INCOMPLETE, _WHOLE = "complete", "incomplete", "whole"
_MOST_LOG_COUNT = 700.0  # The exponential of more would overflow.


def ranking(scores: Floats, projective: bool, normaliser: Floats | None = None) -> Ranking:
    """Each tree is the list of its N heads. Z is that of the `normaliser`, if there is one."""
    arcs = scores.astype(float)
    total = _log_partition(scores if normaliser is None else normaliser, projective)
    trees = _projective_trees(arcs) if projective else _spanning_trees(arcs)
    return Ranking(
        count(np.where(scores > -np.inf, 0, scores), projective),
        ((heads, derivations.probability(score, total)) for heads, score in trees),
    )


def count(ways: Floats, projective: bool) -> int:
    """How many trees there are, given the log of the number of ways to make each arc."""
    return round(math.exp(min(_log_partition(ways, projective), _MOST_LOG_COUNT)))


def _log_partition(scores: Floats, projective: bool) -> float:
    function = _projective_log_partition if projective else _spanning_log_partition
    return function(scores.astype(float))


def _eisner(arcs: Doubles, add: np.ufunc) -> tuple[Doubles, Doubles, Doubles]:
    """The charts of `structures.eisner` by head and other end, with `add` as ⊕.

    Returns the complete spans, the incomplete ones, and the whole trees by the root's dependent.
    """
    size = len(arcs) - 1
    complete, incomplete = np.full((2, *arcs.shape), -np.inf)
    np.fill_diagonal(complete, 0)
    for width in range(1, size):
        left = np.arange(1, size + 1 - width)
        right, split = left + width, left + np.arange(width)[:, None]
        under = add.reduce(complete[left, split] + complete[right, split + 1])
        incomplete[left, right] = under + arcs[left, right]
        incomplete[right, left] = under + arcs[right, left]
        complete[left, right] = add.reduce(incomplete[left, split + 1] + complete[split + 1, right])
        complete[right, left] = add.reduce(incomplete[right, split] + complete[split, left])
    return complete, incomplete, arcs[0] + complete[:, 1] + complete[:, size]


def _projective_log_partition(arcs: Doubles) -> float:
    return float(np.logaddexp.reduce(_eisner(arcs, np.logaddexp)[2]))


def _projective_trees(arcs: Doubles) -> Iterator[tuple[list[int], float]]:
    """Each tree has exactly one derivation in Eisner's chart."""
    size = len(arcs) - 1
    charts = dict(zip((_COMPLETE, _INCOMPLETE), _eisner(arcs, np.maximum), strict=False))

    def way(arc: Arc | None, *children: Span) -> Way[Span, Arc]:
        score = sum(charts[kind].item(head, end) for kind, head, end in children)
        longer = tuple(child for child in children if child[1] != child[2])
        return Way(score if arc is None else score + arcs.item(arc), arc, longer)

    def ways(span: Span) -> Iterator[Way[Span, Arc]]:
        kind, head, end = span
        step = 1 if head < end else -1
        for k in range(head + step, end + step, step):
            if kind == _WHOLE:
                yield way((0, k), (_COMPLETE, k, 1), (_COMPLETE, k, size))
            elif kind == _COMPLETE:
                yield way(None, (_INCOMPLETE, head, k), (_COMPLETE, k, end))
            else:
                yield way((head, end), (_COMPLETE, head, k - step), (_COMPLETE, end, k))

    for chosen, score in derivations.best_first(ways, (_WHOLE, 0, size)):
        yield [head for head, _ in sorted(chosen, key=lambda arc: arc[1])], score


def _spanning_log_partition(arcs: Doubles) -> float:
    """By eliminating one word at a time, as `structures.spanning` explains."""
    total = 0.0
    while len(arcs) > 2:
        pivots = np.logaddexp.reduce(arcs[1:])
        k = int(pivots.argmax())
        arcs = np.logaddexp(arcs, arcs[:, k, None] - pivots[k] + arcs[k])
        arcs = np.delete(np.delete(arcs, k, 0), k, 1)
        np.fill_diagonal(arcs, -np.inf)
        total += pivots[k]
    return float(total + arcs[0, 1])


def _spanning_trees(arcs: Doubles) -> Iterator[tuple[list[int], float]]:
    """By Lawler's partition.

    The other trees of a set are split by the first word at which they differ from its best. A
    subset waits under an upper bound on its score, and is searched only when that comes first.
    """
    words, order = np.arange(1, len(arcs)), itertools.count()
    # The trees that have these heads for the first words, and none of these arcs; and their best.
    waiting: list[tuple[float, int, Indices, tuple[Arc, ...], Indices | None]]
    waiting = [(-math.inf, -1, words[:0], (), None)]
    while waiting:
        key, _, fixed, banned, heads = heapq.heappop(waiting)
        allowed, first = arcs.copy(), words[: len(fixed)]
        for arc in banned:
            allowed[arc] = -np.inf
        allowed[:, first] = -np.inf
        allowed[fixed, first] = arcs[fixed, first]
        if heads is None:
            if (heads := _best_with_one_root(allowed)) is not None:
                key = max(key, -arcs[heads, words].sum())
                heapq.heappush(waiting, (key, next(order), fixed, banned, heads))
            continue
        yield heads.tolist(), -key

        # The bound keeps the heads before the word, and gives each word from there on its best.
        own = arcs[heads, words]
        allowed[heads, words] = -np.inf
        rival = allowed[:, 1:].max(0)
        gains = np.maximum(rival - own, 0)
        losses = np.maximum(own - rival - (gains.sum() - gains.cumsum()), 0)
        for i in np.flatnonzero(rival > -np.inf).tolist():
            more = (*banned, (int(heads[i]), i + 1))
            heapq.heappush(waiting, (key + losses[i], next(order), heads[:i], more, None))


def _best_with_one_root(arcs: Doubles) -> Indices | None:
    """[N], or None if there is no tree. A second arc from the root costs more than it can gain."""
    penalised = arcs.copy()
    penalised[0] -= 1 + len(arcs) * np.ptp(arcs[arcs > -np.inf])
    heads = _chu_liu_edmonds(penalised)
    return heads[1:] if heads is not None and np.count_nonzero(heads[1:] == 0) == 1 else None


def _chu_liu_edmonds(arcs: Doubles) -> Indices | None:
    """[N + 1]. Each node takes its best arc, and a cycle becomes one node of a smaller problem."""
    heads, best = arcs.argmax(0), arcs.max(0)
    if np.isneginf(best[1:]).any():
        return None
    far = heads
    for _ in range(len(arcs).bit_length()):
        far = far[far]
    if not far.any():
        return heads
    members = [far.max()]
    while heads[members[-1]] != members[0]:
        members.append(heads[members[-1]])
    cycle, rest = np.array(members), np.delete(np.arange(len(arcs)), members)
    entering, leaving = arcs[rest[:, None], cycle] - best[cycle], arcs[cycle[:, None], rest]
    smaller = np.full((len(rest) + 1,) * 2, -np.inf)
    smaller[:-1, :-1] = arcs[rest[:, None], rest]
    smaller[:-1, -1], smaller[-1, :-1] = entering.max(1), leaving.max(0)
    if (inner := _chu_liu_edmonds(smaller)) is None:
        return None
    from_cycle = inner[:-1] == len(rest)
    heads[rest] = np.where(from_cycle, cycle[leaving.argmax(0)], rest.take(inner[:-1], mode="clip"))
    heads[cycle[entering[inner[-1]].argmax()]] = rest[inner[-1]]
    return heads
