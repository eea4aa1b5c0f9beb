"""Preparing, once and in NumPy, the arrays that `linear` reads at every step."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Integers
from jstruct.scorers.linear.apply import Features, TableIndex
from jstruct.scorers.linear.bundles import bundled

_LANES, _FEW_WEIGHTS = 8, 6
_NARROW = 32  # Up to so many columns, spare rows cost a table next to nothing.


class Entries(NamedTuple):
    """The feature and the column of each of a family's weights. They stand from `first` on."""

    features: Integers  # Ascending.
    columns: Integers
    first: int


class Vectors(NamedTuple):
    """Features with a real value at every part."""

    features: Integers  # [D]
    values: NDArray[np.float32]  # [N, D]


def padded(classes: int) -> int:
    """The width of a table. XLA adds rows several times faster if they fill whole CPU vectors."""
    return classes if classes <= 2 else -(-classes // _LANES) * _LANES


class Table(NamedTuple):
    """Which of a family's features are rows of its dense table, and where the others' weights are.

    Arrays over the features have one more element, for none.
    """

    entries: Entries
    places: Integers  # [rows, width]. The last row is zeros.
    row_of: Integers
    rare_sizes: Integers  # How many weights a feature has outside the table.
    begins: Integers  # Where its weights begin in the entries.

    @classmethod
    def of(
        cls,
        entries: Entries,
        width: int,
        uses: Integers,
        remakes: int = 1,
        vectors: Vectors | None = None,
    ) -> "Table":
        """A pass over the corpus reads each feature `uses` times, and makes the table anew."""
        uses = np.append(uses, 0)
        sizes = np.bincount(entries.features, minlength=len(uses))
        # A row costs about as much as half its weights would cost one by one.
        # But many single weights take much memory, wherever their feature occurs.
        dense = uses * sizes * 2 > width * np.where(sizes > _FEW_WEIGHTS, 1, remakes)
        if vectors is not None:
            dense[vectors.features] = True
        zero_row = int(dense.sum())
        row_of = np.full(len(dense), zero_row, np.int32)
        # The commonest features stand together, where they stay in the cache.
        row_of[np.flatnonzero(dense)[np.argsort(-uses[dense], kind="stable")]] = np.arange(zero_row)

        places = np.zeros((zero_row + 1, width), np.int32)
        tabled = np.flatnonzero(dense[entries.features])
        places[row_of[entries.features[tabled]], entries.columns[tabled]] = entries.first + tabled
        return cls(entries, places, row_of, np.where(dense, 0, sizes), sizes.cumsum() - sizes)

    def lay_out(
        self,
        ids: Integers,
        groups: Sequence[Integers],
        reuse: int = 0,
        vectors: Vectors | None = None,
        values: NDArray[np.float32] | None = None,
    ) -> tuple[TableIndex, list[Features]]:
        """The table's index, and the family's features in each group of blocks.

        `ids` [K, N] holds the features of all N parts, and `values` [K, N] theirs. Each group
        [blocks, *parts] holds the part that stands at each place, with N for padding. `reuse` is
        how many parts are scored each time that the table is made.
        """
        entries, places, row_of, rare_sizes, begins = self
        # Bundling reorders the slots, and cannot scale them.
        rows, bundles = bundled(row_of[ids], len(places), reuse if values is None else 0)
        rows = np.pad(rows, ((0, 0), (0, 1)), constant_values=len(places) - 1)
        values = None if values is None else np.pad(values, ((0, 0), (0, 1)))
        is_rare = rare_sizes > 0

        def block(parts: Integers) -> Features:
            real = np.flatnonzero(parts < ids.shape[1])
            here = ids.take(parts.ravel()[real], axis=1)
            at = np.flatnonzero(is_rare.take(here))
            # Sorted by feature, the vector is read in order. Packed pairs sort quickest.
            pairs = np.sort(here.take(at).astype(np.int64) << 32 | at)
            rare, (slot, part) = pairs >> 32, np.divmod(pairs & 0xFFFFFFFF, max(len(real), 1))
            part = real[part]
            counts = rare_sizes[rare]
            weights = (begins[rare] - counts.cumsum() + counts).repeat(counts)
            weights += np.arange(len(weights))
            targets = np.stack([part.repeat(counts), entries.columns[weights]], axis=1)
            found = Features(
                rows.take(parts, axis=1),
                targets.astype(np.int32),
                (entries.first + weights).astype(np.int32),
            )
            if values is None:
                return found
            rare_values = values[slot, parts.ravel()[part]].repeat(counts)
            return found._replace(values=values[:, parts], rare_values=rare_values)

        features = [jax.tree.map(lambda *each: _stack(each), *map(block, x)) for x in groups]
        if vectors is None:
            return TableIndex(places, bundles), features
        # Padding repeats the last part's values. It has no weight, so they change nothing.
        taken = (vectors.values.take(group, axis=0, mode="clip") for group in groups)
        features = [each._replace(vectors=x) for each, x in zip(features, taken, strict=True)]
        return TableIndex(places, bundles, row_of[vectors.features]), features

    def lay_out_bias(self, groups: Sequence[Integers]) -> tuple[TableIndex, list[Features]]:
        """As `lay_out`, for a bias. All parts have the same scores, so a block has just one."""
        places = np.zeros((1, self.places.shape[1]), np.int32)
        places[0, self.entries.columns] = self.entries.first + np.arange(len(self.entries.columns))
        shapes = (1,), (0, 2), (0,)
        features = [Features(*(np.zeros((len(x), *s), np.int32) for s in shapes)) for x in groups]
        return TableIndex(places), features


def common_size(size: int, least: int) -> int:
    """`size` rounded up to `least` times a power of four."""
    return least if size <= least else common_size(size, 4 * least)


def in_common_shapes(
    index: TableIndex, groups: Sequence[Features]
) -> tuple[TableIndex, list[Features]]:
    """With the table and the rare weights padded, so that similar corpora share compiled code."""

    def grown(array: Integers, axis: int, least: int) -> Integers:
        size, widths = array.shape[axis], [(0, 0)] * array.ndim
        widths[axis] = (0, common_size(size, least) - size)
        return np.pad(array, widths)

    def with_room(features: Features) -> Features:
        rare = {x: getattr(features, x) for x in Features._fields if x.startswith("rare_")}
        return features._replace(**jax.tree.map(lambda array: grown(array, 1, 4096), rare))

    if groups[0].rows.ndim <= 2:  # A bias has one row and no rare weights, whatever the corpus.
        return index, list(groups)
    least = 4096 if index.places.shape[1] <= _NARROW else 1024
    return index._replace(places=grown(index.places, 0, least)), list(map(with_room, groups))


def _stack(arrays: Sequence[Integers]) -> Integers:
    """Stacks arrays, filling shorter ones with 0: the weight that does not exist."""
    result = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
    for row, array in zip(result, arrays, strict=True):
        row[: len(array)] = array
    return result
