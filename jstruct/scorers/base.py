"""The contract between a model's parameters and the objectives that train them."""

from typing import Any, Protocol

from jax import Array

# For each family of parts, such as tokens or arcs: [*parts, classes].
PerFamily = tuple[Array, ...]
# Pytrees of arrays. Only their scorer knows what is in them.
Parameters = Any
Inputs = Any


class Scorer(Protocol):
    """A differentiable function from parameters to a structure's scores. It must be a pytree."""

    def apply(self, parameters: Parameters, inputs: Inputs, key: Array | None = None) -> PerFamily:
        """The scores of one block. Mini-batch training gives a `key`, for dropout."""
