"""Preparing, once and in NumPy, the arrays that `linear` reads at every step."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.learning.linear import Features

Integers = NDArray[np.integer[Any]]

_LANES = 8


class Support(NamedTuple):
    """Which weights of a family exist. They stand in the vector in this order, from `first`."""

    features: Integers  # Ascending.
    classes: Integers
    first: int


def padded(classes: int) -> int:
    """The width of a table. XLA adds rows several times faster if they fill whole CPU vectors."""
    return classes if classes <= 2 else -(-classes // _LANES) * _LANES


def lay_out(
    ids: Integers, support: Support, num_features: int, width: int, groups: Sequence[Integers]
) -> tuple[Integers, list[Features]]:
    """One family's table index, and its features in each group of blocks.

    `ids` [K, N] holds the features of all N parts, with `num_features` for none. Each group
    [blocks, *parts] holds the part that stands at each place, with N for padding.
    """
    sizes = np.bincount(support.features, minlength=num_features + 1)
    uses = sum((np.bincount(row, minlength=num_features + 1) for row in ids), np.zeros_like(sizes))
    # A row costs about as much as half its cells would cost one by one.
    dense = uses * sizes * 2 > width
    row_of = np.full(len(dense), dense.sum(), np.int32)
    # The commonest features stand together, where they stay in the cache.
    row_of[np.flatnonzero(dense)[np.argsort(-uses[dense], kind="stable")]] = np.arange(dense.sum())

    index = np.zeros((dense.sum() + 1, width), np.int32)
    tabled = np.flatnonzero(dense[support.features])
    index[row_of[support.features[tabled]], support.classes[tabled]] = support.first + tabled

    rare_sizes, begins = np.where(dense, 0, sizes), sizes.cumsum() - sizes

    def block(parts: Integers) -> tuple[Integers, Integers, Integers]:
        here = ids.take(parts.ravel(), axis=1, mode="clip")
        here[:, parts.ravel() == ids.shape[1]] = num_features
        slot, part = np.nonzero(rare_sizes[here])
        order = np.argsort(here[slot, part], kind="stable")  # The vector is then read in order.
        rare, part = here[slot, part][order], part[order]
        counts = rare_sizes[rare]
        weights = (begins[rare] - counts.cumsum() + counts).repeat(counts)
        weights += np.arange(len(weights))
        cells = part.repeat(counts) * width + support.classes[weights]
        rows = row_of[here].reshape(len(ids), *parts.shape)
        return rows, cells.astype(np.int32), (support.first + weights).astype(np.int32)

    return index, [Features(*map(_stack, zip(*map(block, group), strict=True))) for group in groups]


def constant(groups: Sequence[Integers]) -> list[Features]:
    """The features of a family with one part per block, which always reads row 0."""
    shapes = [[(len(group), size) for size in (1, 0, 0)] for group in groups]
    return [Features(*(_zeros(shape) for shape in group)) for group in shapes]


def _zeros(shape: tuple[int, ...]) -> Any:
    return np.zeros(shape, np.int32)


def _stack(arrays: Sequence[Integers]) -> Any:
    """Stacks arrays, filling shorter ones with 0: the weight that does not exist."""
    result = _zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]))
    for row, array in zip(result, arrays, strict=True):
        row[: len(array)] = array
    return result
