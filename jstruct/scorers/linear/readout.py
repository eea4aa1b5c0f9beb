"""Which units' vectors each part reads, and through which columns. See `projection`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jstruct.arrays import Indices
from jstruct.scorers.linear.projection import Units
from jstruct.scorers.pretrained.units import NO_UNIT, Texts


class Readout(NamedTuple):
    """How some sentences' parts read their units. Without `cells`, the parts are the units."""

    texts: Texts
    columns: Sequence[str]  # Weights are kept by these names.
    cells: Indices | None = None  # [2, K, parts], as in `Units`.
    pairs: Indices | None = None  # [2, parts]

    def at(self, parts: Indices) -> Units:
        """For some parts, where the number of parts stands for padding.

        The result has the numbers of the units in the place of their vectors.
        """
        if self.cells is None:
            return Units(np.where(parts < self.texts.units, parts, NO_UNIT))
        is_real = parts < self.cells.shape[-1]
        units, columns = self.cells.take(parts, axis=-1, mode="clip")
        if self.pairs is not None:
            units = np.concatenate([units, self.pairs.take(parts, axis=-1, mode="clip")])
        units = np.where(is_real, units, NO_UNIT)
        distinct = np.unique(np.append(NO_UNIT, units))
        terms, pairs = np.split(np.searchsorted(distinct, units).astype(np.int32), [len(columns)])
        cells = np.stack([terms, columns], dtype=np.int32)
        return Units(distinct, cells, None if self.pairs is None else pairs)


def pair_columns(axes: Any) -> list[str]:
    """The names of the last columns, which the bilinear term reads."""
    return [] if axes is None else [f"axis {k}" for k in range(axes.shape[1])]
