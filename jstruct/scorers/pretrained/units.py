"""From a source's vectors to what a model reads: a standardised vector for each unit.

A *unit* is a token or, in a segmenter, the gap between two characters.
"""

import operator
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from jstruct.arrays import Doubles, Floats, Indices
from jstruct.scorers.pretrained.base import Halves, Tokens

NO_UNIT = -1  # Its vector is all zeros.
# The root mean square length of a standardised vector. It sets the vectors' weight beside the
# sparse features, which are of length 1 each and bear the same penalty.
LENGTH = 6.0
_PRIOR_UNITS = 10  # A variance is shrunk to the median one as if by so many further units.
# For a bilinear term, a vector is reduced to so many principal axes, and to this length.
_AXES, _AXES_LENGTH = 128, 3.0
_CHUNK = 2048  # Units. Their vectors in float32 stay in the CPU's cache.


class Texts(NamedTuple):
    """What an encoder reads. Units are numbered through all the sentences."""

    sentences: Sequence[Tokens]  # No sentence is empty.
    gaps: bool = False  # Whether the tokens are characters, and the units are the gaps.

    @property
    def lengths(self) -> Indices:
        """In tokens."""
        return np.array(list(map(len, self.sentences)), np.intp)

    @property
    def units(self) -> int:
        return sum(map(len, self.sentences)) - (len(self.sentences) if self.gaps else 0)

    def sides(self) -> Indices:
        """[sides, units]: each unit's own token, or the two beside its gap."""
        tokens = np.arange(self.lengths.sum())
        if not self.gaps:
            return tokens[None]
        before = np.delete(tokens, self.lengths.cumsum() - 1)
        return np.stack([before, before + 1])


def unit_width(width: int, gaps: bool) -> int:
    return 3 * width if gaps else width


def combined(sides: Any, xp: ModuleType = np) -> Any:
    """From vectors [sides, *units, width] to those of the units, in NumPy or in `jax.numpy`.

    A gap has both its neighbours' and their absolute difference, which is 0 inside a subword.
    """
    if len(sides) == 1:
        return sides[0]
    return xp.concatenate([sides[0], sides[1], abs(sides[0] - sides[1])], axis=-1)


def in_chunks(vectors: Halves, sides: Indices) -> Iterator[Floats]:
    """The vectors of the units with these `sides`, a few at a time."""
    for first in range(0, sides.shape[1], _CHUNK):
        yield combined(vectors[sides[:, first : first + _CHUNK]].astype(np.float32))


class Scaling(NamedTuple):
    """Gives each dimension the mean 0 and the same variance over the training corpus."""

    mean: Floats  # [D]
    factor: Floats  # [D]
    axes: Floats | None = None  # [D, R]: the principal axes of the result, if pairs are scored.

    def apply(self, vectors: Any) -> Any:
        return (vectors - self.mean) * self.factor


class Sums(NamedTuple):
    """All that a `Scaling` depends on. Those of shards add up."""

    units: int = 0
    zeros: int = 0  # The units whose vector is all zeros: words that the source lacks.
    values: Doubles | float = 0.0
    squares: Doubles | float = 0.0
    products: Doubles | float = 0.0  # [D, D], only if axes are wanted.

    @classmethod
    def of(cls, vectors: Floats, with_axes: bool) -> "Sums":
        values, zeros = vectors.astype(float), len(vectors) - int(vectors.any(1).sum())
        squares = np.einsum("ud,ud->d", values, values)
        return cls(
            len(values), zeros, values.sum(0), squares, values.T @ values if with_axes else 0
        )

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*map(operator.add, self, other))

    def scaling(self) -> Scaling:
        mean = np.asarray(self.values) / self.units
        variance = np.maximum(self.squares / self.units - mean**2, 0)
        usual = np.median(variance) or variance.mean() or 1.0
        variance = (self.units * variance + _PRIOR_UNITS * usual) / (self.units + _PRIOR_UNITS)
        factor = LENGTH / np.sqrt(len(mean) * variance)
        scaling = Scaling(mean.astype(np.float32), factor.astype(np.float32))
        if not np.ndim(self.products):
            return scaling
        covariance = (self.products / self.units - np.outer(mean, mean)) * np.outer(factor, factor)
        variances, axes = (each[..., -_AXES:] for each in np.linalg.eigh(covariance))
        axes *= _AXES_LENGTH / np.sqrt(max(variances.sum(), 1))
        # An axis's sign is arbitrary, and all processes must agree on it.
        axes *= np.sign(axes[abs(axes).argmax(0), np.arange(axes.shape[1])])
        return scaling._replace(axes=axes.astype(np.float32))
