"""Keeping the expected share of entity tokens in a range (Effland and Collins 2021).

The share is that of the whole corpus, so the penalty is no sum over blocks. Blocks add up its
numerator, its denominator and the numerator's gradient, and a trainer applies it to the totals.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

STRENGTH = 10.0


class EntityCounts(NamedTuple):
    """Each token counts with its sentence's weight."""

    entities: Array  # How many tokens are expected to be in an entity.
    tokens: Array

    @classmethod
    def zero(cls, like: Array) -> "EntityCounts":
        return cls(jnp.zeros((), like.dtype), jnp.zeros((), like.dtype))

    def penalty(self, bounds: Array) -> Array:
        """The paper's hinge, squared, since a line search needs a gradient that does not jump."""
        return STRENGTH * self.tokens * jnp.square(self._excess(bounds))

    def slope(self, bounds: Array) -> Array:
        """The penalty's derivative by `entities`."""
        return 2 * STRENGTH * self._excess(bounds)

    def _excess(self, bounds: Array) -> Array:
        share = self.entities / jnp.where(self.tokens > 0, self.tokens, 1)
        return share - jnp.clip(share, *bounds)


class Entities(NamedTuple):
    share: EntityCounts
    gradient: Array  # Of `share.entities`, by the weights.
