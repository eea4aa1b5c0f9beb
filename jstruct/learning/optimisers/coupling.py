"""The part of a preconditioner that is not diagonal.

Large features that are nearly proportional, such as two with a large mean, make a narrow valley:
moving their weights together changes every score a great deal, and moving them apart very little.
Among the weights that one class has for them, the curvature is then about

    H = I + B Bᵀ

where B has a column for each stiff direction. With the singular values B = U diag(s) Vᵀ, H is
inverted on any subset of those weights without forming it, which float32 could not do.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf

_einsum = functools.partial(jnp.einsum, precision=numerics.PRECISION)


class Coupling(NamedTuple):
    """R features with C classes. Vectors are in the coordinates weights / scale."""

    places: Leaf  # [C, R]: in the weight vector, or 0 for a weight that does not exist.
    loadings: Leaf  # [R, directions]: B.

    def members(self, size: int) -> Array:
        """bool [size]: the weights that are coupled."""
        return jnp.zeros(size, bool).at[self.places].set(self.places > 0)

    def solve(self, vector: Array, free: Array) -> Array:
        """H⁻¹ vector, as if only the `free` weights existed. The others get 0."""
        vector = jnp.where(free, vector, 0)
        there, (u, s, _) = self._factors(free)
        part = jnp.where(there, vector[self.places], 0)
        # In one step, 1 / (1 + s²) would be lost in the rounding of the subtraction.
        for _ in range(2):
            along = _einsum("crd,cr->cd", u, part) * (1 - 1 / jnp.hypot(1, s))
            part -= _einsum("crd,cd->cr", u, along)
        return vector.at[self.places].set(jnp.where(there, part, 0))

    def compensation(self, change: Array, free: Array) -> Array:
        """The move of the `free` weights that best undoes a `change` of the others."""
        there, (u, s, vt) = self._factors(free)
        pushed = _einsum("cr,re->ce", change[self.places], self.loadings)
        along = _einsum("cde,ce->cd", vt, pushed) * s / (1 + jnp.square(s))
        part = -_einsum("crd,cd->cr", u, along)
        return jnp.zeros_like(change).at[self.places].set(jnp.where(there, part, 0))

    def _factors(self, free: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        there = (self.places > 0) & free[self.places]
        loadings = jnp.where(there[..., None], self.loadings, 0)
        u, s, vt = jnp.linalg.svd(loadings, full_matrices=False)
        return there, (u, s, vt)
