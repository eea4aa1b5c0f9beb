"""Long lists of a chain's best paths, by Eppstein's algorithm, in NumPy and float64.

A backward pass gives the best way on from each *state*: a token, with the labels before it that
matter. Any other path follows those ways except at a few *detours*, and loses against the best path
the sum of what its detours lose. The detours that lie on the best way from a state are kept in a
heap, which shares its nodes with the next state's. So after that pass, of O(T L²), each further
path takes a few heap operations and a copy of its T labels.
"""

import heapq
import itertools
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

History = tuple[int, ...]  # The labels before a token that its scores depend on.
# For a token and its history, [L]: the score of each label with the best way on from it.
Onward = Callable[[int, History], NDArray[np.floating]]


class _Heap(NamedTuple):
    """A leftist heap of states, by what their best detour loses. It is never changed."""

    loss: float
    state: "_State"
    rank: int = 1
    left: "_Heap | None" = None
    right: "_Heap | None" = None


@dataclass(eq=False)
class _State:
    token: int
    history: History
    best: int  # The label of its best way on.
    ahead: _Heap | None = None  # The detours here and along that way.


def best_first(
    onward: Onward, length: int, opening: History
) -> Iterator[tuple[Sequence[int], float]]:
    """Every permitted path with what it loses against the best, the least first.

    `opening` is the history of the first token. Some path must be permitted.
    """
    ways = _Ways(onward, length)
    paths = [array("H", (state.best for state in ways.along(0, opening)))]
    losses, order = [0.0], itertools.count()
    # An entry is a path that was given out, by its number, and one more detour after all its own:
    # to a state's k-th best label.
    waiting: list[tuple[float, int, int, _Heap, int]] = []

    def offer(parent: int, heap: _Heap | None, k: int = 1) -> None:
        if heap is not None:
            loss = heap.loss if k == 1 else ways.ranked(heap.state)[1][k]
            heapq.heappush(waiting, (losses[parent] + loss, next(order), parent, heap, k))

    yield paths[0], 0.0
    offer(0, ways.detours(0, opening))
    while waiting:
        loss, _, parent, heap, k = heapq.heappop(waiting)
        labels, token = ways.ranked(heap.state)[0], heap.state.token
        path, history = paths[parent][:], (*heap.state.history[1:], labels[k])
        path[token], agreeing = labels[k], 0
        for state in ways.along(token + 1, history):
            agreeing = agreeing + 1 if path[state.token] == state.best else 0
            if agreeing == len(opening):  # It has rejoined its parent.
                break
            path[state.token] = state.best
        yield path, loss

        paths.append(path)
        losses.append(loss)
        offer(len(paths) - 1, ways.detours(token + 1, history))
        if k + 1 < len(labels):
            offer(parent, heap, k + 1)
        if k == 1:
            offer(parent, heap.left)
            offer(parent, heap.right)


def count_paths(allowed: NDArray[np.bool_], follows: NDArray[np.bool_], most: int) -> int:
    """How many paths the masks [T, L] and [L, L] permit, or `most` if there are more."""
    counts, steps = allowed[0].astype(float), follows.astype(float)
    for row in allowed[1:]:
        counts = np.where(row, np.minimum(counts @ steps, most), 0)
    return int(min(counts.sum(), most))


class _Ways:
    """The states that the search has met."""

    def __init__(self, onward: Onward, length: int) -> None:
        self._onward, self._length = onward, length
        self._states: dict[tuple[int, History], _State] = {}
        self._ranked: dict[_State, tuple[Sequence[int], Sequence[float]]] = {}

    def along(self, token: int, history: History) -> Iterator[_State]:
        """The states of the best way on."""
        self._explore(token, history)
        for t in range(token, self._length):
            yield (state := self._states[t, history])
            history = (*history[1:], state.best)

    def detours(self, token: int, history: History) -> _Heap | None:
        """Those on the best way on."""
        first = next(self.along(token, history), None)
        return None if first is None else first.ahead

    def ranked(self, state: _State) -> tuple[Sequence[int], Sequence[float]]:
        """The permitted labels, the best first, and what each loses."""
        if state not in self._ranked:
            scores = self._onward(state.token, state.history).astype(float)
            labels = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]
            losses = scores[state.best] - scores[labels]
            self._ranked[state] = array("H", labels.tolist()), array("d", losses.tolist())
        return self._ranked[state]

    def _explore(self, token: int, history: History) -> None:
        """Follows the best way until it meets a known state, and builds the heaps from there."""
        new = []
        while token < self._length and (token, history) not in self._states:
            scores = self._onward(token, history).astype(float)
            state = self._states[token, history] = _State(token, history, int(scores.argmax()))
            peak, scores[state.best] = scores[state.best], -np.inf
            new.append((state, float(peak - scores.max())))
            token, history = token + 1, (*history[1:], state.best)
        ahead = self._states[token, history].ahead if token < self._length else None
        for state, loss in reversed(new):
            if loss < np.inf:
                ahead = _inserted(ahead, loss, state)
            state.ahead = ahead


def _inserted(heap: _Heap | None, loss: float, state: _State) -> _Heap:
    """A copy with one more state, which shares all but O(log T) of its nodes."""
    if heap is None or loss < heap.loss:
        return _Heap(loss, state, 1, heap)
    grown = _inserted(heap.right, loss, state)
    if heap.left is None or heap.left.rank < grown.rank:
        return _Heap(
            heap.loss, heap.state, heap.left.rank + 1 if heap.left else 1, grown, heap.left
        )
    return _Heap(heap.loss, heap.state, grown.rank + 1, heap.left, grown)
