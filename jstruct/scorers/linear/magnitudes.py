"""How large the values of ready-made features are. All of it adds up over a corpus's shards."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from jstruct.arrays import Doubles, Floats, Integers, Mask
from jstruct.features.vocabulary import Ids
from jstruct.scorers.linear.tables import Vectors

# Values whose root mean square is in this range train as well as binary features do.
_SMALL, _LARGE = 0.01, 2.0
_MOST_COUPLED, _UBIQUITOUS = 1024, 0.9
NARROW = 1e-2  # A deviation below this fraction of the mean hides behind the mean.
_FEWEST_NARROW = 10  # Fewer values may lie so close together by chance.
_CHUNK_TOKENS = 4096
_DENSE = 0.05  # From this share of values that are not zero, a dense product is the quicker.


class Moments(NamedTuple):
    """For each feature, sums over its values that are not zero."""

    number: Doubles
    total: Doubles
    squares: Doubles
    logarithms: Doubles  # Of the absolute values.

    @classmethod
    def of(
        cls, size: int, ids: Ids, values: Floats | None, vectors: Vectors | None, tokens: Mask
    ) -> "Moments":
        """Of `size` features at some of the tokens."""
        sums = np.zeros((len(cls._fields), size + 1))
        for slot, row in enumerate(ids):
            if values is None:
                sums[:-1] += np.bincount(row[tokens], minlength=size + 1)
                continue
            for each, term in zip(sums, _terms(values[slot, tokens]), strict=True):
                each += np.bincount(row[tokens], term, size + 1)
        if vectors is not None:
            for chunk in _chunks(tokens):
                for each, term in zip(sums, _terms(vectors.values[chunk]), strict=True):
                    np.add.at(each, vectors.features, term.sum(0))
        return cls(*sums[:, :-1])

    def plus(self, other: "Moments") -> "Moments":
        return Moments(*np.add(self, other))

    def renumbered(self, new: Integers, size: int) -> "Moments":
        """A feature whose `new` number is `size` is left out."""
        sums = np.zeros((len(self), size + 1))
        sums[:, new] = self
        return Moments(*sums[:, :-1])

    def units(self) -> Doubles:
        """The root mean square of each feature's values; but 1 if it is of an ordinary size."""
        size = np.sqrt(self.squares / np.maximum(self.number, 1))
        return np.where((size > _LARGE) | ((size > 0) & (size < _SMALL)), size, 1)

    def spread(self) -> Doubles:
        """The standard deviation of each feature's values, over their root mean square."""
        bound = self.number * self.squares
        of_mean = np.divide(np.square(self.total), bound, out=np.ones_like(bound), where=bound > 0)
        return np.sqrt(np.maximum(1 - of_mean, 0))

    def narrow(self) -> Mask:
        """The features, of any size, whose values differ but only by a little."""
        # A constant gets some spread too, from the rounding of its sums.
        rounding = np.sqrt(self.number * np.finfo(np.float64).eps)
        spread, least = self.spread(), np.maximum(rounding, np.finfo(np.float32).eps)
        return (spread > least) & (spread < NARROW) & (self.number >= _FEWEST_NARROW)

    def lopsidedness(self) -> Doubles:
        """Each unit over the geometric mean of the values, which is taken to be at least 1."""
        typical = np.exp(self.logarithms / np.maximum(self.number, 1))
        return self.units() / np.maximum(typical, 1)

    def overlapping(self) -> Mask:
        """The features that are large or narrow, and ubiquitous ones that can cancel a mean."""
        found = (self.units() > 1) | self.narrow()
        if not found.any():
            return found
        return found | (self.number > _UBIQUITOUS * self.number.max())

    def coupled(self) -> Integers:
        """The commonest of those, ascending."""
        found = np.flatnonzero(self.overlapping())
        return np.sort(found[np.argsort(-self.number[found], kind="stable")[:_MOST_COUPLED]])


class Gram(NamedTuple):
    """XᵀX, where X has the values of some features at each token."""

    features: Integers
    products: Doubles

    @classmethod
    def of(
        cls,
        features: Integers,
        size: int,
        ids: Ids,
        values: Floats | None,
        vectors: Vectors | None,
        tokens: Mask,
    ) -> "Gram":
        """The other arguments are those of `Moments.of`."""
        column = np.full(size + 1, -1)
        column[features] = np.arange(len(features))
        products = np.zeros((len(features),) * 2)
        for chunk in _chunks(tokens) if len(features) else ():
            columns = column[ids[:, chunk]]
            amounts = np.ones(columns.shape, np.float32) if values is None else values[:, chunk]
            if vectors is not None:
                elements = column[vectors.features, None].repeat(len(chunk), axis=1)
                columns = np.concatenate([columns, elements])
                amounts = np.concatenate([amounts, vectors.values[chunk].T])
            there = columns >= 0
            entries = amounts[there].astype(np.float64), (there.nonzero()[1], columns[there])
            rows = scipy.sparse.coo_array(entries, (len(chunk), len(features)))
            rows = rows.toarray() if rows.nnz > _DENSE * np.prod(rows.shape) else rows.tocsr()
            products = products + rows.T @ rows
        return cls(features, products)

    def plus(self, other: "Gram") -> "Gram":
        return Gram(self.features, self.products + other.products)


def _terms(values: Floats) -> tuple[Doubles, ...]:
    doubles, there = values.astype(np.float64), values != 0
    logarithms = np.log(np.abs(doubles), out=np.zeros_like(doubles), where=there)
    return there.astype(np.float64), doubles, np.square(doubles), logarithms


def _chunks(tokens: Mask) -> list[Integers]:
    numbers = np.flatnonzero(tokens)
    return [numbers[at : at + _CHUNK_TOKENS] for at in range(0, len(numbers), _CHUNK_TOKENS)]
