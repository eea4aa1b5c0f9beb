"""The linear map from weights to scores, and its transpose.

A structure has *families* of parts, such as tokens and pairs of tokens. Each part has K features
and a score for each of C classes: the sum of its features' weights for that class.

Trainers see the weights as one vector. To score quickly, frequent features are spread into a
dense table, a row each, so that a part adds up K rows. Rare features are most of a vocabulary
and have a weight or two each, so they stay in the vector and are added entry by entry.

Features often go together: a word decides its affixes and its shape. The table can then have a
further row for each *bundle* that occurs, summed once, so that a part adds one row for them all.

A part may also have a vector of real values. Its elements are features with a row each, and they
are scored by a matrix product. An encoder's vectors have a table of their own after those of the
families, which adds to the first family's scores; see `projection`.

Classes may share weights. A table then has a further column for each group of classes, and a
group's score is added to those of its members.

Element 0 of the vector stands for every weight that does not exist, and is always zero.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jstruct.scorers.base import AddGradient, PerFamily
from jstruct.scorers.linear import projection
from jstruct.scorers.linear.projection import Units
from jstruct.structures import numerics
from jstruct.structures.numerics import TRUSTED, Leaf

_CHUNK, _MAX_UNROLLED = 32, 96
# For indices [M, 2] into a matrix. NumPy's way of indexing would take them apart and copy them.
_FROM_CELLS = lax.GatherDimensionNumbers((), (0, 1), (0, 1))
_INTO_CELLS = lax.ScatterDimensionNumbers((), (0, 1), (0, 1))
_product = functools.partial(jnp.matmul, precision=numerics.PRECISION)

Carry = TypeVar("Carry")


class Features(NamedTuple):
    """The features of one family's parts in one block."""

    rows: Leaf  # [K, *parts]: a row of the table. One row is all zeros.
    rare_cells: Leaf  # [M, 2]: a part, counted along all its axes, and a class.
    rare_weights: Leaf  # [M]: the weight that is added there.
    vectors: Leaf = None  # [*parts, D]: real values, which weigh the table's `vector_rows`.
    values: Leaf = None  # [K, *parts]: what each row is multiplied by, if not all by 1.
    rare_values: Leaf = None  # [M], likewise.


class TableIndex(NamedTuple):
    """How one family's table is made from the vector."""

    places: Leaf  # [rows, C]: each entry's place in the vector.
    bundles: tuple[Leaf, ...] = ()  # Each [members, bundles]: the rows that further rows sum.
    vector_rows: Leaf = None  # [D]
    shares: Leaf = None  # [groups, classes]: 1 for each member of the groups in the last columns.
    axes: Leaf = None  # In an encoder's table; see `projection`.


# Each family's features, and then the units if there is an encoder.
BlockInputs = tuple[Features | Units, ...]


class Tables(NamedTuple):
    """Weights, or their gradient, in the form that is quick to read and add to."""

    dense: PerFamily  # [rows, C]
    vector: Array


class Choice(NamedTuple):
    """Sparse counts of one family's parts, such as those of one path."""

    entries: Array  # Places in the flattened scores. They may repeat.
    amounts: Array


class SparseUpdate(NamedTuple):
    """A change to a few weights. Its places may repeat."""

    family: int | None  # Whose table it changes; None for rare weights.
    entries: Array  # In the flattened table.
    places: Array  # In the vector.
    amounts: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LinearScorer:
    """A `Scorer` whose parameters are one vector, and whose inputs are each family's features.

    It is also an `Accumulator`, which adds each block's gradient to the tables in place.
    """

    index: tuple[TableIndex, ...]

    def apply(self, parameters: Array, inputs: BlockInputs, key: Array | None = None) -> PerFamily:
        return scores(spread(parameters, self.index), self.index, inputs)

    def prepare(self, parameters: Array) -> Tables:
        return spread(parameters, self.index)

    def forward(
        self, prepared: Tables, inputs: BlockInputs, key: Array | None
    ) -> tuple[PerFamily, AddGradient]:
        def add_gradient(total: Tables, by_score: PerFamily) -> Tables:
            return accumulate(total, self.index, inputs, by_score)

        return scores(prepared, self.index, inputs), add_gradient

    def collect(self, gradient: Tables) -> Array:
        return collect(gradient, self.index)

    def constrain(self, parameters: Array) -> Array:
        return parameters.at[0].set(0)


def spread(weights: Array, index: tuple[TableIndex, ...]) -> Tables:
    """The weights as tables."""
    dense = []
    for places, bundles, *_ in index:
        table = weights.at[places].get(**TRUSTED)
        dense.append(jnp.concatenate([table, *(_sum_rows(table, rows) for rows in bundles)]))
    return Tables(tuple(dense), weights)


def collect(gradient: Tables, index: tuple[TableIndex, ...]) -> Array:
    """The transpose of `spread`."""
    vector = gradient.vector
    for whole, (places, bundles, *_) in zip(gradient.dense, index, strict=True):
        table, rest = jnp.split(whole, [len(places)])
        for rows in bundles:
            part, rest = jnp.split(rest, [rows.shape[1]])
            table = _add_rows(table, rows, part)
        vector = vector.at[places].add(table, **TRUSTED)
    return vector.at[0].set(0)


def scores(weights: Tables, index: tuple[TableIndex, ...], inputs: BlockInputs) -> PerFamily:
    """[*parts, C] for each family."""
    result: list[Array] = []
    for table, each, own in zip(weights.dense, index, inputs, strict=True):
        if isinstance(own, Units):
            result[0] += _projected(table, each, own)
        else:
            result.append(_sparse_scores(table, weights.vector, each, own))
    return tuple(map(_folded, result, index))


def accumulate(
    total: Tables, index: tuple[TableIndex, ...], inputs: BlockInputs, by_score: PerFamily
) -> Tables:
    """Adds the transpose of `scores`, applied to `by_score`, to `total` in place."""
    dense, vector, updates = [], total.vector, list(map(_unfolded, by_score, index))
    for family, (table, each, own) in enumerate(zip(total.dense, index, inputs, strict=True)):
        if isinstance(own, Units):
            dense.append(table + _by_projection(each, own, updates[0]))
            continue
        (rows, entries, rare, vectors, values, rare_values), update = own, updates[family]
        vector = vector.at[rare].add(_times(_at(update, entries), rare_values), **TRUSTED)
        if vectors is not None:
            table = table.at[each.vector_rows].add(_by_element(vectors, update), **TRUSTED)
        dense.append(_add_rows(table, rows, update, values))
    return Tables(tuple(dense), vector)


def counts(choice: Choice, like: Array) -> Array:
    """The choice as a dense array in the shape of the scores `like`."""
    flat = jnp.zeros(like.size, like.dtype).at[choice.entries].add(choice.amounts, **TRUSTED)
    return flat.reshape(like.shape)


def difference(first: Choice, second: Choice) -> Choice:
    """first - second, for choices of one shape. Where they agree, nothing is left to round."""
    same = (first.entries == second.entries) & (first.amounts == second.amounts)
    amounts = jnp.where(same, 0, jnp.stack([first.amounts, -second.amounts]))
    return Choice(jnp.stack([first.entries, second.entries]).ravel(), amounts.ravel())


def fold_transpose(
    body: Callable[[Carry, SparseUpdate], Carry],
    carry: Carry,
    index: tuple[TableIndex, ...],
    features: BlockInputs,
    by_score: tuple[Choice, ...],
    active: Array,
) -> Carry:
    """Folds `body` over the transpose of `scores` at a sparse `by_score`, for unbundled tables.

    A trained model gets few parts wrong, so most amounts are zero. Those cost nothing here.
    """

    def sparse(family: int | None, entries: Array, places: Array, amounts: Array) -> SparseUpdate:
        is_active = active.at[places].get(**TRUSTED) if active.ndim else active
        return SparseUpdate(
            family, entries, places, jnp.where((places > 0) & is_active, amounts, 0)
        )

    def in_table(family: int, own: Features, carry: Carry, choice: Choice) -> Carry:
        table = index[family].places
        part, column = (
            lax.div(choice.entries, table.shape[1]),
            lax.rem(choice.entries, table.shape[1]),
        )
        rows, values = jax.tree.map(
            lambda x: x.reshape(len(x), math.prod(x.shape[1:])).at[:, part].get(**TRUSTED),
            (own.rows, own.values),
        )
        entries = (rows * table.shape[1] + column).ravel()
        amounts = _times(jnp.broadcast_to(choice.amounts, rows.shape), values).ravel()
        return body(
            carry, sparse(family, entries, table.ravel().at[entries].get(**TRUSTED), amounts)
        )

    units = features[-1]
    for family, (choice, own) in enumerate(zip(by_score, features, strict=False)):
        assert isinstance(own, Features)
        table, _, vector_rows, shares, _ = index[family]
        rows, entries, rare, vectors, _, rare_values = own
        shape = math.prod(rows.shape[1:]), table.shape[1]
        like = jnp.empty(
            (shape[0], (table if shares is None else shares).shape[1]), choice.amounts.dtype
        )
        dense = _unfolded(counts(choice, like), index[family])
        if shares is not None:
            choice = Choice(jnp.arange(dense.size), dense.ravel())
        visit = functools.partial(in_table, family, own)
        carry = _fold_nonzero(visit, carry, choice) if len(rows) > 1 else visit(carry, choice)
        if family == 0 and isinstance(units, Units):
            amounts = _by_projection(index[-1], units, dense.reshape(*rows.shape[1:], -1)).ravel()
            whole = jnp.arange(len(amounts)), index[-1].places.ravel(), amounts
            carry = body(carry, sparse(len(index) - 1, *whole))
        if len(rare):
            carry = body(carry, sparse(None, rare, rare, _times(_at(dense, entries), rare_values)))
        if vectors is not None:
            entries = (vector_rows[:, None] * shape[1] + jnp.arange(shape[1])).ravel()
            amounts = _by_element(vectors, dense).ravel()
            carry = body(carry, sparse(family, entries, table.ravel()[entries], amounts))
    return carry


def add_update(weights: Tables, update: SparseUpdate, scale: Array) -> Tables:
    """Adds in place. The vector's copies of the tables' weights go stale; see `unspread`."""

    def added(array: Array) -> Array:
        flat = array.ravel().at[update.entries].add(scale * update.amounts, **TRUSTED)
        return flat.reshape(array.shape)

    dense = (added(each) if i == update.family else each for i, each in enumerate(weights.dense))
    return Tables(tuple(dense), added(weights.vector) if update.family is None else weights.vector)


def unspread(weights: Tables, index: tuple[TableIndex, ...]) -> Array:
    """The inverse of `spread`, for tables that have no bundles."""
    vector = weights.vector
    for table, (places, *_) in zip(weights.dense, index, strict=True):
        vector = vector.at[places].set(table, **TRUSTED)
    return vector


def _fold_nonzero(body: Callable[[Carry, Choice], Carry], carry: Carry, choice: Choice) -> Carry:
    """Folds `body` over the entries that have an amount, `_CHUNK` at a time."""
    nonzero = choice.amounts != 0
    size = -(-len(nonzero) // _CHUNK) * _CHUNK
    position = jnp.where(nonzero, nonzero.cumsum() - 1, size)
    entries, amounts = (
        jnp.zeros(size, each.dtype).at[position].set(each, mode="drop").reshape(-1, _CHUNK)
        for each in choice
    )
    chunks = numerics.batch_max(-(-nonzero.sum() // _CHUNK))
    return lax.fori_loop(0, chunks, lambda i, x: body(x, Choice(entries[i], amounts[i])), carry)


def _sparse_scores(table: Array, vector: Array, index: TableIndex, features: Features) -> Array:
    rows, entries, rare, vectors, values, rare_values = features
    # With the scores flattened any further, XLA no longer vectorises the sum of the rows.
    total = _sum_rows(table, rows, values).reshape(-1, table.shape[1])
    if vectors is not None:
        total += _product(vectors.reshape(len(total), -1), table[index.vector_rows])
    amounts = _times(vector.at[rare].get(**TRUSTED), rare_values)
    total = lax.scatter_add(total, entries, amounts, _INTO_CELLS, mode=TRUSTED["mode"])
    return total.reshape(*rows.shape[1:], -1)


def _projected(table: Array, index: TableIndex, units: Units) -> Array:
    if units.cells is None and table.shape[1] <= 2:  # A CPU's matrix product would be half idle.
        return jnp.stack([(units.vectors * column).sum(-1) for column in table.T], axis=-1)
    with jax.default_matmul_precision(numerics.PRECISION.name.lower()):
        return jnp.asarray(projection.scores(table, index.axes, units))


def _by_projection(index: TableIndex, units: Units, by_score: Array) -> Array:
    """The transpose of `_projected`."""
    zeros = jnp.zeros(index.places.shape, by_score.dtype)
    return jnp.asarray(
        jax.vjp(lambda table: _projected(table, index, units), zeros)[1](by_score)[0]
    )


def _folded(scores: Array, index: TableIndex) -> Array:
    """With each group's score added to those of its members."""
    if index.shares is None:
        return scores
    own, of_groups = jnp.split(scores, [index.shares.shape[1]], axis=-1)
    return own + _product(of_groups, index.shares)


def _unfolded(by_score: Array, index: TableIndex) -> Array:
    """The transpose of `_folded`."""
    if index.shares is None:
        return by_score
    return jnp.concatenate([by_score, _product(by_score, index.shares.T)], axis=-1)


def _by_element(vectors: Array, by_score: Array) -> Array:
    """[D, C]: the transpose of the vectors' scores."""
    return _product(
        vectors.reshape(-1, vectors.shape[-1]).T, by_score.reshape(-1, by_score.shape[-1])
    )


def _at(by_score: Array, entries: Array) -> Array:
    matrix = by_score.reshape(-1, by_score.shape[-1])
    return lax.gather(matrix, entries, _FROM_CELLS, (1, 1), mode=TRUSTED["mode"])


def _times(array: Array, values: Array | None) -> Array:
    """`values` may lack the array's last axis."""
    return array if values is None else array * values[..., *[None] * (array.ndim - values.ndim)]


def _sum_rows(table: Array, rows: Array, values: Array | None = None) -> Array:
    def add(total: Array, slot: tuple[Array, Array | None]) -> tuple[Array, None]:
        return total + _times(table.at[slot[0]].get(**TRUSTED), slot[1]), None

    # Unrolled, the gathers fuse into a single loop; one gather of all K would be stored.
    total = jnp.zeros((*rows.shape[1:], table.shape[1]), table.dtype)
    if len(rows) > _MAX_UNROLLED:
        return lax.scan(add, total, (rows, values), unroll=16)[0]
    for k, row in enumerate(rows):
        total, _ = add(total, (row, None if values is None else values[k]))
    return total


def _add_rows(table: Array, rows: Array, update: Array, values: Array | None = None) -> Array:
    update = update.reshape(-1, table.shape[1])

    def add(table: Array, slot: tuple[Array, Array | None]) -> tuple[Array, None]:
        row, value = jax.tree.map(jnp.ravel, slot)
        return table.at[row].add(_times(update, value), **TRUSTED), None

    return lax.scan(add, table, (rows, values))[0]
