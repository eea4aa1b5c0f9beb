"""What every trainer works on, and what it offers."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
from jax import Array
from jax.sharding import Mesh

from jstruct.learning.linear import Features, PerFamily, TableIndex
from jstruct.structures.numerics import Leaf

State = TypeVar("State")


class Block(NamedTuple):
    """Several examples in arrays of a fixed shape."""

    features: tuple[Features, ...]
    example: Leaf  # Whose each share of a total is; one past the last example on padding.
    annotation: Any  # The structure's own: the examples' extents and their labels.


class Structure(Protocol):
    """A chain, a lattice or a tree, as the trainers see it. It must be a pytree."""

    def expectation(
        self, scores: PerFamily, annotation: Any, weight: Array, *, annotated: bool
    ) -> tuple[Array, PerFamily]:
        """The shares of log Z, and the expected count of each part and class times `weight`.

        With `annotated`, the sum is over the structures that the annotation allows.
        """


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A packed corpus, and how its features reach the weights."""

    structure: Structure
    index: tuple[TableIndex, ...]
    # Blocks of one shape are stacked in a group, as [steps, devices, ...].
    groups: tuple[Block, ...]
    mesh: Mesh | None = field(default=None, metadata={"static": True})


class Hyperparameters(NamedTuple):
    """The values that a training step takes as data, so that changing them compiles nothing."""

    example_weights: Leaf  # With one more element, a zero, for padding.
    origin: Leaf  # The weights that the penalties pull towards: a vector, or the scalar 0.
    l1: Leaf
    l2: Leaf
    learning_rate: Leaf


class Status(NamedTuple):
    weights: Array
    iteration: Array
    objective: Array
    done: Array


class Trainer(Protocol[State]):
    """Pure functions that `jit` and `vmap` can take. The trainer itself is a static argument."""

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        """The state before the first step."""

    def step(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        """One pass over the corpus."""

    def status(self, state: State, hyper: Hyperparameters) -> Status:
        """The weights as they would be if training stopped here."""
