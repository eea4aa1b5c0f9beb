"""Preparing, once and in NumPy, the arrays that `linear` reads at every step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jstruct.learning.linear import Features, TableIndex
from jstruct.learning.problem import Problem

Integers = NDArray[np.integer[Any]]

_LANES = 8
_MIN_REUSE = 10_000  # Below this, bundles save less time than they take to compile.
_GROWTH, _FEW_ROWS = 1.5, 200  # How many more rows a bundle may get by taking in a slot.
_ROW_COST = 6  # Making, clearing and fetching a row, in row additions.


class Support(NamedTuple):
    """Which weights of a family exist. They stand in the vector in this order, from `first`."""

    features: Integers  # Ascending.
    classes: Integers
    first: int


class Vectors(NamedTuple):
    """Features with a real value at every part."""

    features: Integers  # [D]
    values: NDArray[np.float32]  # [N, D]


def padded(classes: int) -> int:
    """The width of a table. XLA adds rows several times faster if they fill whole CPU vectors."""
    return classes if classes <= 2 else -(-classes // _LANES) * _LANES


def lay_out(
    ids: Integers,
    support: Support,
    num_features: int,
    width: int,
    groups: Sequence[Integers],
    reuse: int,
    vectors: Vectors | None = None,
    values: NDArray[np.float32] | None = None,
    uses: NDArray[Any] | None = None,
) -> tuple[TableIndex, list[Features]]:
    """One family's table index, and its features in each group of blocks.

    `ids` [K, N] holds the features of all N parts, with `num_features` for none. Each group
    [blocks, *parts] holds the part that stands at each place, with N for padding. `reuse` is how
    many parts are scored each time that the table is made. `values` [K, N] are the features'.
    The pieces of a corpus get one table if they are given the same `uses`: how often each feature
    occurs in a typical one.
    """
    if values is not None:  # Most real values are 0 or 1, and then need no multiplying.
        ids = np.where(values == 0, num_features, ids)
        is_binary = uses is None and ((values == 0) | (values == 1)).all()
        values = None if is_binary else np.pad(values, ((0, 0), (0, 1)))
    sizes = np.bincount(support.features, minlength=num_features + 1)
    uses = np.bincount(ids.ravel(), minlength=len(sizes)) if uses is None else np.append(uses, 0)
    # A row costs about as much as half its cells would cost one by one.
    dense = uses * sizes * 2 > width
    if vectors is not None:
        dense[vectors.features] = True
    zero_row = int(dense.sum())
    row_of = np.full(len(dense), zero_row, np.int32)
    # The commonest features stand together, where they stay in the cache.
    row_of[np.flatnonzero(dense)[np.argsort(-uses[dense], kind="stable")]] = np.arange(zero_row)

    places = np.zeros((zero_row + 1, width), np.int32)
    tabled = np.flatnonzero(dense[support.features])
    places[row_of[support.features[tabled]], support.classes[tabled]] = support.first + tabled
    # Bundling reorders the slots, and cannot scale them.
    rows, bundles = (
        _bundle(row_of[ids], len(places), reuse) if values is None else (row_of[ids], ())
    )
    rows = np.pad(rows, ((0, 0), (0, 1)), constant_values=zero_row)

    rare_sizes, begins = np.where(dense, 0, sizes), sizes.cumsum() - sizes

    def block(parts: Integers) -> Features:
        real = np.flatnonzero(parts < ids.shape[1])
        here = ids[:, parts.ravel()[real]]
        slot, part = np.nonzero(rare_sizes[here])
        order = np.argsort(here[slot, part], kind="stable")  # The vector is then read in order.
        rare, slot, part = here[slot, part][order], slot[order], real[part[order]]
        counts = rare_sizes[rare]
        weights = (begins[rare] - counts.cumsum() + counts).repeat(counts)
        weights += np.arange(len(weights))
        cells = np.stack([part.repeat(counts), support.classes[weights]], axis=1)
        found = Features(
            rows[:, parts], cells.astype(np.int32), (support.first + weights).astype(np.int32)
        )
        if values is None:
            return found
        rare_values = values[slot, parts.ravel()[part]].repeat(counts)
        return found._replace(values=values[:, parts], rare_values=rare_values)

    features = [jax.tree.map(lambda *each: _stack(each), *map(block, group)) for group in groups]
    if vectors is None:
        return TableIndex(places, bundles), features
    # Padding repeats the last part's values. It has no weight, so they change nothing.
    taken = (vectors.values.take(group, axis=0, mode="clip") for group in groups)
    features = [each._replace(vectors=x) for each, x in zip(features, taken, strict=True)]
    return TableIndex(places, bundles, row_of[vectors.features]), features


def common_size(size: int, least: int) -> int:
    """`size` rounded up to `least` times a power of four."""
    return least if size <= least else common_size(size, 4 * least)


def in_common_shapes(problem: Problem) -> Problem:
    """With its tables and rare weights padded, so that similar problems share compiled code."""

    def grown(array: Integers, axis: int, least: int) -> Integers:
        size, widths = array.shape[axis], [(0, 0)] * array.ndim
        widths[axis] = (0, common_size(size, least) - size)
        return np.pad(array, widths)

    index = tuple(
        # A family with one part per block has a table of one row already.
        each._replace(places=grown(each.places, 0, 1024)) if features.rows.ndim > 2 else each
        for each, features in zip(problem.index, problem.groups[0].features, strict=True)
    )

    def with_room(features: Features) -> Features:
        rare = {x: getattr(features, x) for x in ("rare_cells", "rare_weights", "rare_values")}
        return features._replace(**jax.tree.map(lambda array: grown(array, 1, 4096), rare))

    groups = tuple(x._replace(features=tuple(map(with_room, x.features))) for x in problem.groups)
    return replace(problem, index=index, groups=groups)


def constant(groups: Sequence[Integers]) -> list[Features]:
    """The features of a family with one part per block, which always reads row 0."""
    shapes = (1,), (0, 2), (0,)
    return [Features(*(np.zeros((len(group), *s), np.int32) for s in shapes)) for group in groups]


class _Bundle(NamedTuple):
    slots: list[int]
    codes: Integers  # [N]: which combination of the slots' rows each part has.
    size: int  # How many combinations there are.


def _bundle(rows: Integers, num_rows: int, reuse: int) -> tuple[Integers, tuple[Integers, ...]]:
    """Merges slots of `rows` [K, N] of which one nearly decides the others.

    Other merges would save additions too, but their many rows would not stay in the cache.
    """
    if reuse < _MIN_REUSE:
        return rows, ()
    alone = [
        _Bundle([slot], row, int(np.count_nonzero(np.bincount(row))))
        for slot, row in enumerate(rows)
    ]
    grown: list[_Bundle] = []
    for single in sorted(alone, key=lambda each: -each.size):
        for number, (slots, codes, count) in enumerate(grown):
            pairs = codes * np.int64(num_rows) + single.codes
            if np.count_nonzero(np.diff(np.sort(pairs))) < _GROWTH * count + _FEW_ROWS:
                distinct, codes = np.unique(pairs, return_inverse=True)
                grown[number] = _Bundle(slots + single.slots, codes.astype(np.int32), len(distinct))
                break
        else:
            grown.append(single)
    found = []
    for bundle in grown:
        members = len(bundle.slots)
        # One saved addition is set against compiling the bundle's code.
        pays = (members - 2) * reuse > 2 * (members + _ROW_COST) * bundle.size
        found += [bundle] if pays else [alone[slot] for slot in bundle.slots]

    merged, bundles = np.empty((len(found), rows.shape[1]), np.int32), []
    for target, (slots, codes, count) in zip(merged, found, strict=True):
        target[:] = codes
        if len(slots) > 1:
            witness = np.empty(count, np.intp)
            witness[codes] = np.arange(len(codes))
            bundles.append(rows[:, witness][slots])
            target += num_rows
            num_rows += count
    return merged, tuple(bundles)


def _stack(arrays: Sequence[Integers]) -> Integers:
    """Stacks arrays, filling shorter ones with 0: the weight that does not exist."""
    result = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
    for row, array in zip(result, arrays, strict=True):
        row[: len(array)] = array
    return result
