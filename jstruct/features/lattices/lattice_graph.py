"""Candidate spans as the graph that `packed_lattice` walks, with their pairs and triples."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Indices
from jstruct.features.batching import Packing

BEFORE, AFTER = -1, -2  # In place of a candidate: before a sentence's start, and after its end.
_ARCS = 4  # Into one state.


class Blocks(NamedTuple):
    """Stacked blocks. The parts are those of `LatticeGraph.members`; one past the last is none."""

    back: NDArray[np.int32]  # [B, T, P, R]
    final: NDArray[np.bool_]  # [B, T, R]
    sentence: NDArray[np.int32]
    candidate: NDArray[np.int32]  # A place in the block's first family.
    parts: tuple[Indices, ...]  # For each family. The first ends with none in every block.


@dataclass(frozen=True)
class LatticeGraph:
    # For each family [size, parts]: the candidates of each part, from the last back to the first.
    members: tuple[Indices, ...]
    steps: Indices  # How many states each sentence has.
    _back: Indices  # [states, P], and the same shape for `_arc`.
    _arc: Indices
    _node: Indices  # [states]: the candidate or pair that a state completes.

    @classmethod
    def of(cls, start: Indices, stop: Indices, lengths: Indices, order: int) -> "LatticeGraph":
        """The candidates must be sorted by `start`, and cover each sentence. None may be empty."""
        # Each sentence ends with `order` candidates more, so that all its paths meet in one state.
        ends = lengths.cumsum() + order * np.arange(len(lengths))
        sentence = np.searchsorted(lengths.cumsum(), start, "right")
        closing = (ends[:, None] + np.arange(order)).ravel()
        goes_on = np.tile(np.arange(order) < order - 1, len(lengths))
        starts = np.append(start + order * sentence, closing)
        stops = np.append(stop + order * sentence, np.where(goes_on, closing + 1, -1))
        by_start = np.argsort(starts, kind="stable")
        starts, stops = starts[by_start], stops[by_start]
        name = np.append(np.where(by_start < len(start), by_start, AFTER), BEFORE)

        source, target = meeting(stops, starts)
        members = [np.arange(len(start))[None], name[np.stack([target, source])]]
        place = starts
        if order == 2:  # A state is a pair, and follows the pairs that end with its first half.
            place, (first, second) = starts[target], (source, target)
            source, target = meeting(second, first)
            earlier = np.append(first, BEFORE)[source]
            members.append(name[np.stack([second[target], first[target], earlier])])
        back, arc, last_step = _split(source, target)
        node = np.full(len(back), -1)
        node[last_step] = np.arange(len(place)) if order == 2 else name[:-1]
        finals = last_step[np.searchsorted(place, ends + order - 1)]
        return cls(tuple(members), np.diff(finals, prepend=-1), back, arc, node)

    def blocks(self, packing: Packing, size: int | None = None) -> Blocks:
        """From a packing of `steps`. With `size`, each block has room for so many candidates."""
        count = len(self._node)

        def at(values: Indices, padding: int) -> Indices:
            return np.concatenate([values, np.full((1, *values.shape[1:]), padding)])[packing.token]

        sizes = [members.shape[1] for members in self.members]
        candidate = node = at(self._node, -1)
        parts = [np.moveaxis(at(self._arc, sizes[-1]), 3, 2)]
        if len(sizes) == 3:
            candidate = np.append(self.members[1][0], -1)[node]
            parts.insert(0, np.where(node < 0, sizes[1], node))
        candidate = np.where(candidate < 0, sizes[0], candidate)
        uniques = [np.unique(block, return_inverse=True) for block in candidate]
        listed = np.full((len(uniques), size or max(len(x) for x, _ in uniques) + 1), sizes[0])
        for row, (distinct, _) in zip(listed, uniques, strict=True):
            row[: len(distinct)] = distinct
        return Blocks(
            np.moveaxis(at(self._back, -1), 3, 2).astype(np.int32),
            np.isin(np.arange(count + 1), self.steps.cumsum() - 1)[packing.token],
            at(np.arange(len(self.steps)).repeat(self.steps), len(self.steps)).astype(np.int32),
            np.stack([places for _, places in uniques]).astype(np.int32),
            (listed, *parts),
        )


def meeting(ends: Indices, begins: Indices) -> tuple[Indices, Indices]:
    """Every (i, j) with ends[i] == begins[j], sorted by j; and (-1, j) where j has no such i."""
    order = np.argsort(ends, kind="stable")
    low, high = (np.searchsorted(ends[order], begins, side) for side in ("left", "right"))
    counts = np.maximum(high - low, 1)
    second = np.arange(len(begins)).repeat(counts)
    at = low[second] + np.arange(len(second)) - (counts.cumsum() - counts)[second]
    return np.where((high > low)[second], order.take(at, mode="clip"), -1), second


def _split(source: Indices, target: Indices) -> tuple[Indices, Indices, Indices]:
    """`back` and the arc in each slot, and each target's last state.

    A target with too many arcs takes several states. Each passes its sum on in the next's slot 0.
    """
    counts = np.bincount(target)
    rank = np.arange(len(target)) - (counts.cumsum() - counts)[target]
    state = np.maximum(rank - 1, 0) // (_ARCS - 1)
    num_states = np.maximum(counts - 2, 0) // (_ARCS - 1) + 1
    last_step = num_states.cumsum() - 1
    step, slot = (last_step - num_states + 1)[target] + state, rank - state * (_ARCS - 1)
    back, arc = (np.full((num_states.sum(), _ARCS), fill) for fill in (-1, len(target)))
    back[:, 0] = 1
    back[step, slot] = np.where(source < 0, 0, step - last_step[source])
    arc[step, slot] = np.arange(len(target))
    return back, arc, last_step
