"""Listing the structures of a dynamic program from the best down, in float64.

A structure is derived from the top: each *item* of the chart is built in one of several ways, and
each way adds a part and leaves smaller items to be built. Once a Viterbi pass has given every
item's best score, a structure loses against the best one the sum of what its ways lose. So each
structure follows from an earlier one by keeping its first ways, taking the next best way at one
item, and the best ways after that. That takes one heap operation for each item.
"""

import functools
import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

Item = TypeVar("Item", bound=Hashable)
Part = TypeVar("Part")
_Stack = tuple[Any, "_Stack"] | None  # A linked list, so that derivations share what they can.


class Way(NamedTuple, Generic[Item, Part]):
    """One way to build an item."""

    score: float  # Its own, plus the best score of each of its children.
    part: Part | None  # What it adds to the structure, if anything.
    children: tuple[Item, ...]


class Ranking(NamedTuple):
    """All the structures of one sentence."""

    size: float  # How many there are.
    structures: Iterator[tuple[list[int], float]]  # With their probabilities, the best first.

    def count_to(self, most: int) -> int:
        """How many there are, or `most` if there are more."""
        return int(min(self.size, most))


def best_first(
    ways: Callable[[Item], Iterable[Way[Item, Part]]], goal: Item
) -> Iterator[tuple[list[Part], float]]:
    """The parts and the score of every derivation of the `goal`, which must have one."""

    @functools.cache
    def ranked(item: Item) -> Sequence[Way[Item, Part]]:
        return sorted((x for x in ways(item) if x.score > -math.inf), key=lambda x: -x.score)

    # An entry holds the parts so far, the items still to build, and the way to build the next.
    order = itertools.count()
    waiting: list[tuple[float, int, _Stack, _Stack, int]] = [(0.0, -1, None, (goal, None), 0)]
    while waiting:
        loss, _, taken, pending, rank = heapq.heappop(waiting)
        while pending is not None:
            options = ranked(pending[0])
            score, part, children = options[rank]
            if rank + 1 < len(options):
                further = loss + (score - options[rank + 1].score)
                heapq.heappush(waiting, (further, next(order), taken, pending, rank + 1))
            if part is not None:
                taken = part, taken
            pending, rank = pending[1], 0
            for child in children:
                pending = child, pending
        parts = []
        while taken is not None:
            part, taken = taken
            parts.append(part)
        yield parts[::-1], ranked(goal)[0].score - loss


def probability(score: float, log_partition: float) -> float:
    return math.exp(min(score - log_partition, 0))
