"""What a trained model holds of its encoder: the source, the scaling and the weights."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.scorers.linear import projection
from jstruct.scorers.linear.readout import Readout, pair_columns
from jstruct.scorers.pretrained import sources, units
from jstruct.scorers.pretrained.base import VectorSource
from jstruct.scorers.pretrained.units import Scaling, Texts

_CHUNK_PARTS = 1 << 15


@dataclass(frozen=True, eq=False)
class VectorWeights:
    """Before training it has only the source. A network has its own weights, and none here."""

    source: VectorSource
    scaling: Scaling | None = None
    columns: tuple[str, ...] = ()
    matrix: Floats = field(default_factory=lambda: np.zeros((0, 0), np.float32))  # [D, columns]

    def vectors(self, texts: Texts) -> Floats:
        """[units + 1, D], standardised. The last row is that of `NO_UNIT`."""
        assert self.scaling is not None
        chunks = units.in_chunks(self.source.vectors(*texts), texts.sides())
        return np.vstack([*map(self.scaling.apply, chunks), np.zeros_like(self.scaling.mean)])

    def scores(self, readout: Readout) -> Floats:
        """[parts, classes]"""
        assert self.scaling is not None
        texts, axes = readout.texts, self.scaling.axes
        matrix = self.for_columns([*readout.columns, *pair_columns(axes)])
        if readout.cells is None:  # Each chunk is scored while it is in the CPU's cache.
            own = units.in_chunks(self.source.vectors(*texts), texts.sides())
            return np.concatenate([matrix[:0], *(self.scaling.apply(x) @ matrix for x in own)])
        vectors, parts = self.vectors(texts), np.arange(readout.cells.shape[-1])
        chunks = map(readout.at, np.split(parts, parts[_CHUNK_PARTS::_CHUNK_PARTS]))
        return np.concatenate(
            [
                projection.scores(matrix, axes, x._replace(vectors=vectors[x.vectors]))
                for x in chunks
            ]
        )

    def for_columns(self, names: Sequence[str]) -> Floats:
        """[D, names]. A name that it has not met has zeros."""
        assert self.scaling is not None
        result = np.zeros((len(self.scaling.mean), len(names)), np.float32)
        if known := [k for k, name in enumerate(names) if name in self._column]:
            result[:, known] = self.matrix[:, [self._column[names[k]] for k in known]]
        return result

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        assert self.scaling is not None
        source, arrays = sources.contents(self.source)
        scaling = {name: x for name, x in self.scaling._asdict().items() if x is not None}
        arrays = serialization.prefixed("source", arrays) | serialization.prefixed(
            "scaling", scaling
        )
        arrays |= {"matrix": self.matrix} | serialization.needing_version(2)
        return {"source": source, "columns": self.columns}, arrays

    @classmethod
    def from_contents(
        cls, description: dict[str, Any], arrays: serialization.Arrays
    ) -> "VectorWeights":
        return cls(
            sources.from_contents(description["source"], serialization.part("source", arrays)),
            Scaling(**serialization.part("scaling", arrays)),
            tuple(description["columns"]),
            arrays["matrix"],
        )

    @functools.cached_property
    def _column(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.columns)}
