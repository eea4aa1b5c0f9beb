"""Mini-batch training: the epochs that all such trainers share, and optax's update rules.

A batch is one block on each device. The objective is the sum of the batches' losses plus the
penalties, so each of the n batches in an epoch bears 1 / n of the penalties.
"""

import abc
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jstruct.errors import InputError
from jstruct.learning import objectives
from jstruct.learning.entity_ratio import RunningCounts
from jstruct.learning.problem import Block, Hyperparameters, Problem, Status, for_each_block, in_use
from jstruct.scorers.base import Parameters, accumulator


class State(NamedTuple):
    weights: Parameters
    optimiser: optax.OptState
    batches: Array  # How many have been learnt from.
    epoch: Array
    loss: Array  # In this epoch so far.
    objective: Array  # Each batch's loss as it was met in the last epoch, plus the penalty.
    key: Array
    entity_totals: RunningCounts | None = None  # If their ratio is held.


class Batch(NamedTuple):
    """What an update rule is told about one batch."""

    loss: Array
    gradient: Parameters  # Of the loss and the entity-ratio penalty, without L1 and L2.
    has_examples: Array  # If it has none, the rule must change nothing.
    per_epoch: Array  # How many batches have examples.
    progress: Array  # The fraction of the run that came before it.


class Epochs(abc.ABC):
    """A `Trainer` whose pass is an epoch, short of its update rule.

    Its state has the fields of `State`, except that the second may have another name.
    """

    epochs: int
    holds_ratio: bool  # Must be set for an entity ratio.

    @abc.abstractmethod
    def update(self, state: Any, batch: Batch, problem: Problem, hyper: Hyperparameters) -> Any:
        """The state with new weights and a new state of the optimiser."""

    def counters(self, weights: Parameters, key: Array) -> tuple[Any, ...]:
        """The first values of the state's fields from `batches` on."""
        zero, count = objectives.zero_loss(weights), jnp.int32(0)
        return count, count, zero, zero, key, RunningCounts.zero(zero) if self.holds_ratio else None

    def visit(self, state: Any, problem: Problem, hyper: Hyperparameters) -> Any:
        per_epoch = problem.batches
        if per_epoch is None:
            per_epoch = sum(in_use(group, hyper.example_weights).sum() for group in problem.groups)

        def learn(state: Any, block: Block) -> Any:
            group = jax.tree.map(lambda leaf: leaf[None], block)
            has_examples = in_use(group, hyper.example_weights)[0]
            alone = replace(problem, groups=(group,), skips_blocks=False)
            dropout = jax.random.fold_in(state.key, self.epochs + state.batches)
            loss, gradient, entities = objectives.loss_and_gradient(
                state.weights, alone, hyper, self.holds_ratio, dropout
            )
            progress, totals = state.batches / (self.epochs * per_epoch), state.entity_totals
            if entities is not None:
                totals = totals.after(entities.share, state.batches, progress, has_examples)
                slope = totals.recent.slope(hyper.entity_range)
                gradient = optax.tree.add_scale(gradient, slope, entities.gradient)
            batch = Batch(loss, gradient, has_examples, per_epoch, progress)
            return self.update(state, batch, problem, hyper)._replace(
                batches=state.batches + has_examples, loss=state.loss + loss, entity_totals=totals
            )

        order = jax.random.fold_in(state.key, state.epoch)
        for group in problem.groups:
            state = for_each_block(
                learn, state, group, hyper.example_weights, problem.skips_blocks, order
            )
        return state

    def finish(self, state: Any, hyper: Hyperparameters) -> Any:
        objective = state.loss + objectives.penalty(state.weights, hyper)
        if (totals := state.entity_totals) is not None:
            objective += totals.epoch.penalty(hyper.entity_range)
            totals = totals._replace(epoch=optax.tree.zeros_like(totals.epoch))
        return state._replace(
            epoch=state.epoch + 1,
            loss=jnp.zeros_like(state.loss),
            objective=objective,
            entity_totals=totals,
        )

    def status(self, state: Any, hyper: Hyperparameters) -> Status:
        return Status(state.weights, state.epoch, state.objective, state.epoch >= self.epochs)


@dataclass(frozen=True)
class MiniBatch(Epochs):
    """A `Trainer` that any optax transformation drives.

    The transformation works in the coordinates weights / scale. It is given the gradient of the
    batch's summed loss and of its part of the penalties, and their sum as `value` if it takes one.
    L1 enters by its subgradient, which shrinks weights but does not leave them at exactly zero.
    """

    epochs: int
    transformation: optax.GradientTransformation
    holds_ratio: bool = False

    def init(self, weights: Parameters, key: Array, hyper: Hyperparameters) -> State:
        optimiser = self.transformation.init(jax.tree.map(lambda x: x / hyper.scale, weights))
        return State(weights, optimiser, *self.counters(weights, key))

    def update(self, state: State, batch: Batch, problem: Problem, hyper: Hyperparameters) -> State:
        def with_penalty(gradient: Array, weights: Array) -> Array:
            distance = weights - hyper.origin
            slope = hyper.l1 * jnp.sign(distance) + 2 * hyper.l2 * distance
            return hyper.scale * (gradient + slope / batch.per_epoch)

        try:
            updates, optimiser = optax.with_extra_args_support(self.transformation).update(
                jax.tree.map(with_penalty, batch.gradient, state.weights),
                state.optimiser,
                jax.tree.map(lambda x: x / hyper.scale, state.weights),
                value=batch.loss + objectives.penalty(state.weights, hyper) / batch.per_epoch,
            )
        except TypeError as error:
            if "value_fn" not in str(error):
                raise
            raise InputError(
                'this optax transformation searches along a line; use algorithm="lbfgs" instead'
            ) from None
        updates = optax.tree.scale(self._factor(batch, hyper) * hyper.scale, updates)
        weights = objectives.only_active(optax.apply_updates(state.weights, updates), hyper)
        weights, optimiser = optax.tree.where(
            batch.has_examples,
            (accumulator(problem.scorer).constrain(weights), optimiser),
            (state.weights, state.optimiser),
        )
        return state._replace(weights=weights, optimiser=optimiser)

    def _factor(self, batch: Batch, hyper: Hyperparameters) -> Array | float:
        """What the transformation's updates are multiplied by."""
        return 1.0


@dataclass(frozen=True)
class Adam(MiniBatch):
    """Adam (Kingma and Ba 2015). Its rate falls from `hyper.learning_rate` to zero in a line."""

    transformation: optax.GradientTransformation = field(default=optax.scale_by_adam(), init=False)

    def _factor(self, batch: Batch, hyper: Hyperparameters) -> Array:
        return jnp.asarray(-hyper.learning_rate * (1 - batch.progress))
