"""A linear model's matrix of weights for an encoder's vectors, and the inputs that it scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jstruct.arrays import Floats, Indices, Integers
from jstruct.config.settings import MINIBATCH, ONLINE
from jstruct.features import batching
from jstruct.scorers.linear.apply import TableIndex
from jstruct.scorers.linear.projection import Units
from jstruct.scorers.linear.readout import Readout, pair_columns
from jstruct.scorers.linear.vector_weights import VectorWeights
from jstruct.scorers.pretrained.units import NO_UNIT
from jstruct.training.host_sharding import HostSharding
from jstruct.training.pretrained.vectors import CorpusVectors

# The size of these weights' steps beside those of sparse features, which move few at a time.
STEPS = {"lbfgs": 0.5} | dict.fromkeys(MINIBATCH, 0.3) | dict.fromkeys(ONLINE, 1.0)


class VectorBlock:
    """Its methods are called in the order in which they stand here."""

    def __init__(self, vectors: CorpusVectors) -> None:
        self._vectors = vectors
        self._columns: list[str] = []

    def observe(self, readout: Readout) -> None:
        self._columns = list(dict.fromkeys([*self._columns, *readout.columns]))
        self._are_classes = readout.cells is None
        self._vectors.observe(readout.texts, with_axes=readout.pairs is not None)

    def allocate(self, sharding: HostSharding) -> Floats:
        """The initial matrix [D, columns]."""
        self._vectors.settle(sharding)
        start = self._vectors.weights
        assert start.scaling is not None
        self._axes = start.scaling.axes
        if not self._are_classes:
            last = pair_columns(self._axes)
            names = set(start.columns).union(*sharding.gather(self._columns)).difference(last)
            self._columns = [*sorted(names), *last]
        return start.for_columns(self._columns)

    def index(self, places: Integers, width: int, of_class: Integers | None) -> TableIndex:
        """From the `places` of its matrix. Classes take the columns that their table gives them."""
        if of_class is None:
            return TableIndex(places, axes=self._axes)
        padded = np.zeros((len(places), width), np.int32)
        padded[:, of_class] = places
        return TableIndex(padded)

    def lay_out(self, readout: Readout, groups: Sequence[Integers]) -> list[Units]:
        """As `Table.lay_out`, for the first family's groups of blocks."""
        if readout.cells is None:
            stacks = [readout.at(group.astype(np.intp)) for group in groups]
        else:
            renumbered = np.array([self._columns.index(name) for name in readout.columns])
            readout = readout._replace(
                cells=np.stack([readout.cells[0], renumbered[readout.cells[1]]])
            )
            stacks = [_stacked(list(map(readout.at, group))) for group in groups]
        vectors = self._vectors.placed(readout.texts, [each.vectors for each in stacks])
        return [each._replace(vectors=x) for each, x in zip(stacks, vectors, strict=True)]

    def matrix_of(self, other: VectorWeights) -> Floats:
        """Another model's weights, in this one's columns."""
        return other.for_columns(self._columns)

    def trained(self, matrix: Floats) -> VectorWeights:
        return replace(self._vectors.weights, columns=tuple(self._columns), matrix=matrix)


def _stacked(blocks: Sequence[Units]) -> Units:
    numbers, *rest = zip(*blocks, strict=True)
    units: Indices = np.full((len(blocks), batching.rounded(max(map(len, numbers)))), NO_UNIT)
    for row, own in zip(units, numbers, strict=True):
        row[: len(own)] = own
    others: list[Any] = [None if each[0] is None else np.stack(each) for each in rest]
    return Units(units, *others)
