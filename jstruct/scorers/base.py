"""The contract between a model's parameters and the objectives that train them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array

# For each family of parts, such as tokens or arcs: [*parts, classes].
PerFamily = tuple[Array, ...]
# Pytrees of arrays. Only their scorer knows what is in them.
Parameters = Any
Inputs = Any
Prepared = Any
# Takes a running total and a gradient by the scores. Adds that gradient, by the prepared
# parameters, to the total.
AddGradient = Callable[[Prepared, PerFamily], Prepared]


class Scorer(Protocol):
    """A differentiable function from parameters to a structure's scores. It must be a pytree."""

    def apply(self, parameters: Parameters, inputs: Inputs, key: Array | None = None) -> PerFamily:
        """The scores of one block. Mini-batch training gives a `key`, for dropout."""


@runtime_checkable
class Accumulator(Protocol):
    """What a scorer may offer besides, if it can sum gradients over blocks faster than autodiff."""

    def prepare(self, parameters: Parameters) -> Prepared:
        """The parameters in the form that all the blocks are scored with."""

    def forward(
        self, prepared: Prepared, inputs: Inputs, key: Array | None
    ) -> tuple[PerFamily, AddGradient]:
        """The scores of one block, and their backward pass."""

    def collect(self, gradient: Prepared) -> Parameters:
        """Turns a gradient by the prepared parameters into one by the parameters."""

    def constrain(self, parameters: Parameters) -> Parameters:
        """Undoes an optimiser's changes to any parameters that must stay fixed."""


def accumulator(scorer: Scorer) -> Accumulator:
    """The scorer's own way to sum gradients if it has one, and otherwise autodiff."""
    return scorer if isinstance(scorer, Accumulator) else _Autodiff(scorer)


@dataclass(frozen=True)
class _Autodiff:
    scorer: Scorer

    def prepare(self, parameters: Parameters) -> Prepared:
        return parameters

    def forward(
        self, prepared: Prepared, inputs: Inputs, key: Array | None
    ) -> tuple[PerFamily, AddGradient]:
        scores, pull_back = jax.vjp(lambda x: self.scorer.apply(x, inputs, key), prepared)
        return scores, lambda total, by_score: jax.tree.map(jnp.add, total, *pull_back(by_score))

    def collect(self, gradient: Prepared) -> Parameters:
        return gradient

    def constrain(self, parameters: Parameters) -> Parameters:
        return parameters
