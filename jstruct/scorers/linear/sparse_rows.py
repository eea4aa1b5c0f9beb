"""A sparse matrix of weights, and the sums of its rows that prediction needs.

SciPy is imported only for other uses, because that takes longer than tagging a small file.
"""

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from jstruct.arrays import Floats, Integers

if TYPE_CHECKING:
    import scipy.sparse

# The most entries of a dense table: for many parts at once, and for many calls with a few.
_LARGE_TABLE, _SMALL_TABLE = 1 << 26, 1 << 24
_CACHED_ENTRIES = 1 << 15
_MANY_PARTS = 1000
_FEW_TERMS = 1 << 19  # So many can be held at once, before they are added.


@dataclass(eq=False)
class SparseRows:
    """In compressed rows: row r has the entries from `pointers[r]` up to `pointers[r + 1]`."""

    values: Floats
    columns: Integers
    pointers: Integers
    width: int
    _summed: int = field(default=0, init=False)  # How many sums have been asked for so far.

    @classmethod
    def of(cls, matrix: "scipy.sparse.csr_array") -> "SparseRows":
        return cls(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1])

    def check(self, height: int) -> None:
        """Raises ValueError unless the arrays are a matrix. SciPy's products trust them."""
        values, columns, pointers = self.values, self.columns, self.pointers
        if not (
            columns.dtype.kind == pointers.dtype.kind == "i"
            and pointers.shape == (height + 1,)
            and pointers[0] == 0
            and values.shape == columns.shape == (pointers[-1],)
            and (pointers[:-1] <= pointers[1:]).all()
            and ((columns >= 0) & (columns < self.width)).all()
        ):
            raise ValueError("the weights' arrays do not make a sparse matrix")

    @functools.cached_property
    def matrix(self) -> "scipy.sparse.csr_array":
        import scipy.sparse

        shape = len(self.pointers) - 1, self.width
        return scipy.sparse.csr_array((self.values, self.columns, self.pointers), shape)

    def sums(self, rows: Integers, factors: Floats | None = None) -> Floats:
        """[N, width]: for each of N parts, the sum of its `rows` [K, N], each times its factor.

        Every way adds in the same order. A dense table is made once it has been needed often.
        """
        size, entries = rows.shape[1], len(self.pointers) * self.width
        self._summed += size
        largest = _LARGE_TABLE if size > _MANY_PARTS else _SMALL_TABLE
        are_few = rows.size * self.width <= _FEW_TERMS
        if "_table" not in vars(self) and (self._summed <= _MANY_PARTS or entries > largest):
            return self._by_entries(rows, factors) if are_few else self._by_product(rows, factors)
        if are_few and self.width > 1:  # NumPy would add a lone column in another order.
            return np.add.reduce(self._taken(rows, factors), axis=0)
        return self._from_table(rows, factors)

    def _from_table(self, rows: Integers, factors: Floats | None) -> Floats:
        result = np.zeros((rows.shape[1], self.width), np.float32)
        step = max(1, _CACHED_ENTRIES // self.width)
        for first in range(0, len(result), step):
            part = slice(first, first + step)
            for k, row in enumerate(rows[:, part]):
                result[part] += self._taken(row, None if factors is None else factors[k, part])
        return result

    def _taken(self, rows: Integers, factors: Floats | None) -> Floats:
        taken = self._table.take(rows, axis=0)
        if factors is not None:
            taken *= factors[..., None]
        return taken

    def _by_entries(self, rows: Integers, factors: Floats | None) -> Floats:
        (count, size), ends = rows.shape, self.pointers[rows.ravel() + 1]
        counts = ends - self.pointers[rows.ravel()]
        entries = (ends - counts.cumsum()).repeat(counts)
        entries += np.arange(len(entries))
        places = np.tile(np.arange(size) * self.width, count).repeat(counts) + self.columns[entries]
        amounts, result = self.values[entries], np.zeros(size * self.width, np.float32)
        np.add.at(result, places, amounts if factors is None else amounts * factors.repeat(counts))
        return result.reshape(size, self.width)

    def _by_product(self, rows: Integers, factors: Floats | None) -> Floats:
        count, size = rows.shape
        amounts = np.ones(rows.size, np.float32) if factors is None else factors.T.ravel()
        pointers = np.arange(size + 1, dtype=np.int32) * count
        chosen = SparseRows(amounts, rows.T.ravel(), pointers, len(self.pointers) - 1)
        return (chosen.matrix @ self.matrix).toarray()

    @functools.cached_property
    def _table(self) -> Floats:
        height = len(self.pointers) - 1
        places = (np.arange(height) * self.width).repeat(np.diff(self.pointers)) + self.columns
        table = np.zeros(height * self.width, np.float32)
        np.add.at(table, places, self.values)
        return table.reshape(height, self.width)
