"""What every trainer works on, and what it offers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jstruct.learning.optimisers.coupling import Coupling
from jstruct.scorers.base import Inputs, Parameters, PerFamily, Scorer
from jstruct.scorers.linear.apply import Carry, Choice
from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf

State = TypeVar("State")
# How hard a CPU's compiler should work. "light" is for code whose inner loops are over a few
# labels, and "least" for a run that is over too soon to repay more.
Effort = Literal["full", "light", "least"]


class Block(NamedTuple):
    """Several examples in arrays of a fixed shape."""

    features: Inputs  # What the scorer is applied to.
    example: Leaf  # The example that each term of a total belongs to. Padding's has no weight.
    annotation: Any  # The structure's own: the examples' extents and their labels.


class Structure(Protocol):
    """A chain, a lattice or a tree, as the trainers see it. It must be a pytree.

    `log_partition` and `best` give a total over a block's examples, each times its `weight`. It
    comes as terms in the shape of `weight`, so that a loss can subtract before it sums. With
    `annotated`, the annotation's evidence is added to the scores first.

    A subclass must write the first three methods, and inherits the others.
    """

    def log_partition(
        self, scores: PerFamily, annotation: Any, weight: Array, *, annotated: bool
    ) -> Array:
        """The terms of log Z. Their sum must be differentiable by the scores."""

    def best(
        self, scores: PerFamily, annotation: Any, weight: Array, *, annotated: bool
    ) -> tuple[Array, tuple[Choice, ...]]:
        """The terms of the highest score, and the weighted counts of the parts that attain it."""

    def with_cost(self, scores: PerFamily, annotation: Any, alpha: Array) -> PerFamily:
        """The scores plus `alpha` times what each part would cost."""

    def expectation(
        self, scores: PerFamily, annotation: Any, weight: Array, *, annotated: bool
    ) -> tuple[Array, PerFamily]:
        """The terms of log Z, and its gradient: the expected count of each part and class."""
        terms, pull_back = jax.vjp(
            lambda x: self.log_partition(x, annotation, weight, annotated=annotated), scores
        )
        return terms, pull_back(jnp.ones_like(terms))[0]

    def with_entity_bonus(self, bonus: Array) -> Self:
        """The structure whose `with_cost` also adds `bonus` for each token in an entity."""
        return self

    def among(self, labels: Array) -> Self:
        """The structure with only some of its labels."""
        return self

    def optimistic(self) -> Self:
        """One that is quicker to compile and run, but gives NaN for scores that are too extreme."""
        return self


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A packed corpus or a shard of one, with the structure and the scorer to train on it."""

    structure: Structure
    scorer: Scorer
    # Blocks of one shape are stacked in a group, as [steps, devices, ...].
    groups: tuple[Block, ...]
    mesh: Mesh | None = field(default=None, metadata={"static": True})
    # In a sweep, where cells hold out some examples; and where whole blocks may be padding.
    skips_blocks: bool = field(default=False, metadata={"static": True})
    # If this is a shard of a corpus: how many steps of all the shards have examples.
    batches: Leaf = None
    # Taken from the first family's scores in the marginal loss: the log of each class's weight.
    handicap: Leaf = None
    effort: Effort = field(default="full", metadata={"static": True})
    # How many threads may share a visit. The first one's groups come first; see `threads`.
    threads: int = field(default=1, metadata={"static": True})


class Hyperparameters(NamedTuple):
    """What a training step takes as data: all that may differ between the cells of a sweep.

    `active`, `origin`, `scale` and `l2` may be vectors only if the weights are one vector.
    """

    example_weights: Leaf  # With one more element, a zero, for padding.
    active: Leaf  # Which weights exist: a bool vector, or the scalar True.
    labels: Leaf  # Which labels exist, likewise.
    origin: Leaf  # The weights that the penalties pull towards: a vector, or the scalar 0.
    scale: Leaf  # Trainers move in the coordinates weights / scale: a vector, or the scalar 1.
    l1: Leaf
    l2: Leaf
    alpha: Leaf
    learning_rate: Leaf
    aggressiveness: Leaf
    entity_range: Leaf  # [2]: the least and the most that the expected ratio of entities may be.
    coupling: Coupling | None = None  # For L-BFGS, what `scale` alone cannot even out.


class Status(NamedTuple):
    weights: Parameters
    iteration: Leaf
    objective: Leaf
    done: Leaf
    stalled: Leaf = np.False_  # Whether it is done only because it can get no nearer an optimum.


class Trainer(Protocol[State]):
    """Pure functions that `jit` and `vmap` can take. Equal trainers share compiled code."""

    def __hash__(self) -> int: ...

    def init(self, weights: Parameters, key: Array, hyper: Hyperparameters) -> State:
        """The state before the first step."""

    def visit(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        """Goes through the corpus, or through one shard of it."""

    def finish(self, state: State, hyper: Hyperparameters) -> State:
        """Ends a pass over all the shards."""

    def status(self, state: State, hyper: Hyperparameters) -> Status:
        """The weights as they would be if training stopped here."""


@runtime_checkable
class Summing(Protocol[State]):
    """A trainer whose `visit` only adds up what it finds, so that threads can share the blocks."""

    def evaluate(self, state: State, problem: Problem, hyper: Hyperparameters) -> Any:
        """The sums over the problem's blocks."""

    def add(self, state: State, *sums: Any) -> State:
        """The state after a visit to all those blocks."""


def in_use(group: Block, example_weights: Array) -> Array:
    """bool [steps]: whether any example of the block has a weight."""
    weights = example_weights[group.example]
    return (weights != 0).reshape(len(weights), -1).any(1)


def for_each_block(
    body: Callable[[Carry, Block], Carry],
    carry: Carry,
    group: Block,
    example_weights: Array,
    skips_blocks: bool,
    key: Array | None = None,
) -> Carry:
    """Folds `body` over a group's blocks, shuffled if there is a `key`.

    In a sweep, a cell skips the blocks that it holds out, unless it has to wait for another cell.
    So `body` must leave the carry alone when its examples have no weight.
    """
    steps = len(group.example)
    order = jnp.arange(steps) if key is None else jax.random.permutation(key, steps)

    def visit(carry: Carry, number: Array) -> tuple[Carry, None]:
        return body(carry, jax.tree.map(lambda stack: stack[number], group)), None

    if not skips_blocks:
        return lax.scan(visit, carry, order)[0]
    used = in_use(group, example_weights)
    order = order[jnp.argsort(~used[order], stable=True)]
    needed = numerics.batch_max(used.sum())
    return lax.fori_loop(0, needed, lambda i, carry: visit(carry, order[i])[0], carry)
