"""Mini-batch training: AdaGrad on optax, with the penalties applied in a proximal step."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jstruct.learning import objectives
from jstruct.learning.problem import Block, Hyperparameters, Problem, Status

_ADAGRAD = optax.scale_by_rss(initial_accumulator_value=0.1, eps=0.0)


class State(NamedTuple):
    weights: Array
    squares: optax.ScaleByRssState
    epoch: Array
    objective: Array  # Each batch's loss as it was met in the last epoch, plus the penalty.
    key: Array


@dataclass(frozen=True)
class SGD:
    """A `Trainer` whose step is an epoch. The learning rate falls to zero over `epochs`."""

    epochs: int

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        objective = jnp.array(jnp.inf, weights.dtype)
        return State(weights, _ADAGRAD.init(weights), jnp.array(0), objective, key)

    def step(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        sizes = [len(group.example) for group in problem.groups]
        schedule = optax.linear_schedule(1.0, 0.0, self.epochs * sum(sizes))

        def update(group: Block, state: State, inputs: tuple[Array, Array]) -> tuple[State, None]:
            chosen, count = inputs
            batch = jax.tree.map(lambda stack: lax.dynamic_slice_in_dim(stack, chosen, 1), group)
            loss, gradient = objectives.loss_and_gradient(
                state.weights, replace(problem, groups=(batch,)), hyper
            )
            scaled, squares = _ADAGRAD.update(gradient, state.squares)
            rate = hyper.learning_rate * schedule(count)
            # Each batch bears an equal share of the penalties, at each weight's own step size.
            share = rate * lax.rsqrt(squares.sum_of_squares) / sum(sizes)
            distance = state.weights - rate * scaled - hyper.origin
            distance -= jnp.clip(distance, -share * hyper.l1, share * hyper.l1)
            weights = hyper.origin + distance / (1 + 2 * share * hyper.l2)
            return state._replace(
                weights=weights, squares=squares, objective=state.objective + loss
            ), None

        key, *keys = jax.random.split(state.key, 1 + len(sizes))
        count = state.epoch * sum(sizes)
        state = state._replace(
            epoch=state.epoch + 1, objective=jnp.zeros_like(state.objective), key=key
        )
        for group, size, key in zip(problem.groups, sizes, keys, strict=True):
            order = jax.random.permutation(key, size)
            state, _ = lax.scan(partial(update, group), state, (order, count + jnp.arange(size)))
            count += size
        return state._replace(objective=state.objective + objectives.penalty(state.weights, hyper))

    def status(self, state: State, hyper: Hyperparameters) -> Status:
        return Status(state.weights, state.epoch, state.objective, state.epoch >= self.epochs)
