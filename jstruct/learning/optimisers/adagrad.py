"""AdaGrad on optax for one vector of weights, with the penalties applied in a proximal step."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from jstruct.learning.entity_ratio import RunningCounts
from jstruct.learning.optimisers.minibatch import Batch, Epochs
from jstruct.learning.problem import Hyperparameters, Problem

_ADAGRAD = optax.scale_by_rss(initial_accumulator_value=0.1, eps=0.0)


class State(NamedTuple):
    """As `minibatch.State`. Checkpoints hold the optimiser's state under the name `squares`."""

    weights: Array
    squares: optax.OptState
    batches: Array
    epoch: Array
    loss: Array
    objective: Array
    key: Array
    entity_totals: RunningCounts | None = None


@dataclass(frozen=True)
class AdaGrad(Epochs):
    """A `Trainer` whose learning rate falls to zero over `epochs`."""

    epochs: int
    holds_ratio: bool = False

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        return State(weights, _ADAGRAD.init(weights), *self.counters(weights, key))

    def update(self, state: State, batch: Batch, problem: Problem, hyper: Hyperparameters) -> State:
        scaled, squares = _ADAGRAD.update(hyper.scale * batch.gradient, state.squares)
        rate = jnp.where(batch.has_examples, hyper.learning_rate, 0) * (1 - batch.progress)
        # The batch's part of the penalties is applied at each weight's own step size.
        size = rate * lax.rsqrt(squares.sum_of_squares) / batch.per_epoch
        size = size * hyper.scale * hyper.scale
        distance = state.weights - rate * hyper.scale * scaled - hyper.origin
        distance -= jnp.clip(distance, -size * hyper.l1, size * hyper.l1)
        weights = hyper.origin + distance / (1 + 2 * size * hyper.l2)
        return state._replace(weights=weights, squares=squares)
