"""Brown clustering (Brown et al. 1992), with the window of Liang (2005).

Symbols enter a window of C + 1 clusters from the commonest down, and each time the two clusters are
merged that lose least of

    quality = Σ_ij n[i, j] log(n[i, j] / (size[i] size[j]))

where n counts neighbouring pairs within the window. The last C are merged into one tree. The gain
of every merge is kept up to date, so the whole takes O(V C²) time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Matrix = NDArray[np.float64]


def cluster(
    pairs: scipy.sparse.csr_array,
    sizes: NDArray[np.int64],
    count: int,
    progress: Callable[[int, float, Any], None] = lambda *_: None,
    restore: Callable[[Any], Any] = lambda state: state,
) -> tuple[list[str], float]:
    """Each symbol's path in the tree, and the clusters' mutual information in nats.

    `pairs` [V, V] counts how often one symbol follows another, and `sizes` each symbol. One that
    never occurs has the empty path. `progress` gets the symbols placed so far, the information, and
    a state from which `restore` can make the work go on.
    """
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    count = min(count, len(order))
    window, slot = _Window(count + 1), np.full(len(sizes), -1)
    directions = pairs, scipy.sparse.csr_array(pairs.T)
    state = restore({"placed": 0, "slot": slot, "window": vars(window)})
    slot, window.__dict__ = state["slot"], state["window"]
    for placed, symbol in enumerate(order.tolist()[state["placed"] :], state["placed"] + 1):
        slot[symbol] = free = int(window.size.argmin())
        after, before = (_by_slot(matrix, symbol, slot, count + 1) for matrix in directions)
        window.put(free, after, before, sizes[symbol])
        if placed > count:
            kept, gone = window.merge_best()
            slot[slot == gone] = kept
        if placed % 500 == 0 or placed == len(order):
            progress(placed, window.information(sizes.sum()), state | {"placed": placed})

    information = window.information(sizes.sum())
    paths, root = [""] * (count + 2), np.arange(count + 1)
    for _ in range(count - 1):
        kept, gone = window.merge_best()
        for leaf in np.flatnonzero((root == kept) | (root == gone)):
            paths[leaf] = ("1" if root[leaf] == gone else "0") + paths[leaf]
        root[root == gone] = kept
    return [(paths[i] or "0") if i >= 0 else "" for i in slot], information


class _Window:
    """The gain of merging i and j is neighbours[i, j] + own[i, j] - Σ mass · dilution."""

    def __init__(self, slots: int) -> None:
        self.size = np.zeros(slots)  # Zero in a free slot.
        self._pairs = np.zeros((slots, slots))
        # Σ_k of what pooling their counts with k gains, to the right and to the left.
        self._neighbours = np.zeros((slots, slots))
        # Puts right the terms with k = i or k = j. It is -inf where no merge is possible.
        self._own = np.full((slots, slots), -np.inf)
        self._dilution = np.zeros((slots, slots))  # log((size[i] + size[j]) / size[i])

    def put(self, k: int, after: Matrix, before: Matrix, size: float) -> None:
        """Makes slot k a cluster with these counts of what stands after and before it."""
        pairs = self._pairs
        self._change_neighbour(pairs[k], after)
        self._change_neighbour(pairs[:, k], before)
        pairs[k], pairs[:, k], self.size[k] = after, before, size
        right, left = np.flatnonzero(after), np.flatnonzero(before)
        self._neighbours[k] = self._neighbours[:, k] = _pooling(pairs[:, right], after[right]).sum(
            1
        ) + _pooling(pairs[left].T, before[left]).sum(1)

        inner, others = pairs[k, k], pairs.diagonal()
        own = _pooling(inner + after, before + others)
        own -= _pooling(inner, before) + _pooling(after, others)
        possible = (self.size > 0) & (size > 0) & (np.arange(len(own)) != k)
        self._own[k] = self._own[:, k] = np.where(possible, own, -np.inf)
        sizes = np.maximum(self.size, 1)
        self._dilution[k], self._dilution[:, k] = (
            np.log1p(sizes / sizes[k]),
            np.log1p(sizes[k] / sizes),
        )

    def merge_best(self) -> tuple[int, int]:
        """Returns the slot of the larger cluster, which now holds both, and that of the other."""
        pairs = self._pairs
        diluted = (pairs.sum(0) + pairs.sum(1))[:, None] * self._dilution
        gains = self._neighbours + self._own - diluted - diluted.T
        best = divmod(int(gains.argmax()), len(gains))
        kept, gone = sorted(best, key=lambda slot: -self.size[slot])
        after, before = pairs[kept] + pairs[gone], pairs[:, kept] + pairs[:, gone]
        for counts in (after, before):
            counts[kept], counts[gone] = counts[kept] + counts[gone], 0
        size, nothing = self.size[kept] + self.size[gone], np.zeros_like(after)
        self.put(gone, nothing, nothing, 0)
        self.put(kept, after, before, size)
        return kept, gone

    def information(self, tokens: float) -> float:
        """Per pair of neighbours."""
        pairs, frequencies = self._pairs, np.maximum(self.size, 1) / tokens
        total = max(pairs.sum(), 1)
        joint = _xlogx(pairs).sum() / total - np.log(total)
        return float(joint - (pairs.sum(0) + pairs.sum(1)) @ np.log(frequencies) / total)

    def _change_neighbour(self, old: Matrix, new: Matrix) -> None:
        """Touches only the clusters whose count with it changes: few, for a rare symbol."""
        rows = np.flatnonzero(old != new)
        change = _pooling(new[rows, None], new) - _pooling(old[rows, None], old)
        self._neighbours[rows] += change
        change[:, rows] = 0
        self._neighbours[:, rows] += change.T


def _by_slot(
    matrix: scipy.sparse.csr_array, symbol: int, slot: NDArray[np.intp], slots: int
) -> Matrix:
    at = slice(*matrix.indptr[symbol : symbol + 2])
    return np.bincount(slot[matrix.indices[at]] + 1, matrix.data[at], slots + 1)[1:].astype(float)


def _xlogx(counts: Matrix) -> Matrix:
    return counts * np.log(np.maximum(counts, 1))


def _pooling(first: Matrix, second: Matrix) -> Matrix:
    return _xlogx(first + second) - _xlogx(first) - _xlogx(second)
