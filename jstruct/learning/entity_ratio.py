"""Keeping the expected ratio of entity tokens in a range (Effland and Collins 2021).

The ratio is that of the whole corpus, so the penalty is no sum over blocks. Blocks add up its
numerator, its denominator and the numerator's gradient, and a trainer applies it to the totals.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.scorers.base import Parameters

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
        ratio = self.entities / jnp.where(self.tokens > 0, self.tokens, 1)
        return ratio - jnp.clip(ratio, *bounds)


class Entities(NamedTuple):
    share: EntityCounts  # Checkpoints hold the counts under this name.
    gradient: Parameters  # Of the expected number of entity tokens.


class RunningCounts(NamedTuple):
    """What mini-batch training keeps. A batch's own ratio would penalise how batches differ."""

    epoch: EntityCounts  # In this epoch so far.
    recent: EntityCounts  # With earlier batches fading out: an estimate for the whole corpus.

    @classmethod
    def zero(cls, like: Array) -> "RunningCounts":
        return cls(EntityCounts.zero(like), EntityCounts.zero(like))

    def after(
        self, counts: EntityCounts, batches: Array, progress: Array, has_examples: Array
    ) -> "RunningCounts":
        """Adds a batch's counts, when `batches` batches, or `progress` of the run, are done."""
        # The estimate reaches back further as the steps shrink, in the end over a tenth of the run.
        reach = 0.1 * batches * progress
        kept = jnp.where(has_examples, reach / (1 + reach), 1)
        recent = jax.tree.map(lambda new, old: new + kept * old, counts, self.recent)
        return RunningCounts(jax.tree.map(jnp.add, self.epoch, counts), recent)
