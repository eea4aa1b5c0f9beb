"""What L-BFGS remembers of the curvature, and the product with its inverse.

The rows of S are the last M steps, and those of Y the gradient's changes over them. R[i, j] is
s_i · y_j if pair i is no newer than pair j, and otherwise 0; D is its diagonal. The two-loop
recursion (Nocedal and Wright, §7.2) from a first guess H₀ is then

    α = R⁻¹ S g        r = H₀ (g - Yᵀ α)        H g = r + Sᵀ R⁻ᵀ (D α - Y r)

`optax.scale_by_lbfgs` gives the same where H₀ is a multiple of the identity. But it can start from
no other H₀, and its loops take twice as long, because each turn reads and writes all the weights.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf


class InverseHessian(NamedTuple):
    """M slots, of which each new pair takes the oldest. A slot is empty if D is 0 there."""

    pairs: Leaf  # How many it has been given since it was cleared.
    steps: Array  # S [M, weights]
    changes: Array  # Y [M, weights]
    products: Array  # R [M, M]

    @classmethod
    def empty(cls, slots: int, weights: Array) -> "InverseHessian":
        rows = jnp.zeros((slots, len(weights)), weights.dtype)
        return cls(jnp.int32(0), rows, rows, jnp.zeros((slots, slots), weights.dtype))

    def learn(self, step: Array, change: Array, moved: Array, forget: Array) -> "InverseHessian":
        """With a further pair if the search has `moved`. If not, the oldest pair is lost.

        With partial labels the loss is not convex. A step that met negative curvature would make
        the directions point uphill, so that clears the memory, as `forget` does.
        """
        slot = self.pairs % len(self.steps)
        steps, changes = self.steps.at[slot].set(step), self.changes.at[slot].set(change)
        column = jnp.where(moved, _product(steps, change), 0)
        products = self.products.at[slot].set(0).at[:, slot].set(column)
        forget |= moved & (column[slot] <= 0)
        pairs = jnp.where(forget, 0, self.pairs + moved)
        return InverseHessian(pairs, steps, changes, jnp.where(forget, 0, products))

    def ascent(self, slope: Array, change: Array, solve: Callable[[Array], Array]) -> Array:
        """H · slope. H₀ is the matrix `solve`, scaled to fit the newest pair, which has `change`.

        With no pair, the result is no longer than 1 in the metric of `solve`.
        """
        diagonal = self.products.diagonal()
        amounts = _substituted(self.products, _product(self.steps, slope))
        rest = solve(slope - _combined(amounts, self.changes))
        newest = diagonal[(self.pairs - 1) % len(diagonal)]
        length = jnp.maximum(jnp.sqrt(jnp.abs(jnp.vdot(slope, rest))), 1)
        along = jnp.vdot(change, solve(change))
        size = jnp.where((newest > 0) & (along > 0), newest / along, 1 / length)
        missing = diagonal * amounts - size * _product(self.changes, rest)
        return size * rest + _combined(_substituted(self.products.T, missing), self.steps)


def _product(rows: Array, vector: Array) -> Array:
    return jnp.matmul(rows, vector, precision=numerics.PRECISION)


def _combined(amounts: Array, rows: Array) -> Array:
    """amounts @ rows, written out so that it fuses with what is done to the result."""
    return functools.reduce(jnp.add, map(jnp.multiply, amounts, rows))


def _substituted(matrix: Array, vector: Array) -> Array:
    """matrix⁻¹ vector, with 0 for empty slots. The matrix is triangular in some order of its rows.

    Each sweep settles one more element, so that order need not be known.
    """
    diagonal = matrix.diagonal()
    inverses, others = jnp.where(diagonal > 0, 1 / diagonal, 0), matrix - jnp.diag(diagonal)

    def sweep(_: Array, solution: Array) -> Array:
        return inverses * (vector - (others * solution).sum(1))

    return lax.fori_loop(0, len(vector), sweep, jnp.zeros_like(vector))
