"""The arcs of sentences that are batched a sentence to a row."""

from typing import NamedTuple

import numpy as np

from jstruct.arrays import Indices
from jstruct.features.arcs import Arcs


class ArcBlocks(NamedTuple):
    """Each block has a list of its arcs, in which place 0 is padding."""

    sentences: Indices  # [blocks, B]; the number of sentences on padding.
    arc: Indices  # [blocks, A]: the arc at each place; the number of arcs on padding.
    row: Indices  # [blocks, A]: its sentence's row in the block.

    @classmethod
    def of(cls, arcs: Arcs, sentences: Indices, room: int | None = None) -> "ArcBlocks":
        """With `room`, each block has places for so many arcs."""
        first = np.searchsorted(arcs.sentence, np.arange(len(arcs.lengths) + 2))
        counts = np.diff(first)[sentences]
        totals = counts.sum(1)
        arc = np.full((len(sentences), 1 + (room or totals.max())), len(arcs))
        row = np.zeros_like(arc)
        for b, (chosen, own, total) in enumerate(zip(sentences, counts, totals, strict=True)):
            arc[b, 1 : 1 + total] = (first[chosen] - own.cumsum() + own).repeat(own) + np.arange(
                total
            )
            row[b, 1 : 1 + total] = np.arange(len(chosen)).repeat(own)
        return cls(sentences, arc, row)

    def ends(self, arcs: Arcs) -> tuple[Indices, Indices]:
        """[blocks, A]: each arc's head and dependent in its sentence; 0 on padding."""
        return np.append(arcs.head, 0)[self.arc], np.append(arcs.dependent, 0)[self.arc]

    def lengths(self, arcs: Arcs) -> Indices:
        return np.append(arcs.lengths, 0)[self.sentences]
