"""Mini-batch training: AdaGrad on optax, with the penalties applied in a proximal step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jstruct.learning import objectives
from jstruct.learning.entity_ratio import EntityCounts
from jstruct.learning.problem import Block, Hyperparameters, Problem, Status, for_each_block, in_use

_ADAGRAD = optax.scale_by_rss(initial_accumulator_value=0.1, eps=0.0)


class _Shares(NamedTuple):
    epoch: EntityCounts  # In this epoch so far.
    recent: EntityCounts  # With earlier batches fading out: an estimate for the whole corpus.


class State(NamedTuple):
    weights: Array
    squares: optax.ScaleByRssState
    batches: Array  # How many have been learnt from.
    epoch: Array
    loss: Array  # In this epoch so far.
    objective: Array  # Each batch's loss as it was met in the last epoch, plus the penalty.
    key: Array
    entity_totals: _Shares | None = None  # If their ratio is held.


@dataclass(frozen=True)
class AdaGrad:
    """A `Trainer` whose pass is an epoch. The learning rate falls to zero over `epochs`."""

    epochs: int
    holds_ratio: bool = False  # Must be set for an entity ratio.

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        zero = jnp.zeros((), weights.dtype)
        shares = (
            _Shares(EntityCounts.zero(weights), EntityCounts.zero(weights))
            if self.holds_ratio
            else None
        )
        count = jnp.int32(0)
        return State(weights, _ADAGRAD.init(weights), count, count, zero, zero, key, shares)

    def visit(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        per_epoch = problem.batches
        if per_epoch is None:
            per_epoch = sum(in_use(group, hyper.example_weights).sum() for group in problem.groups)

        def learn(state: State, block: Block) -> State:
            batch = jax.tree.map(lambda leaf: leaf[None], block)
            counts = in_use(batch, hyper.example_weights)[0]
            alone = replace(problem, groups=(batch,), skips_blocks=False)
            loss, gradient, entities = objectives.loss_and_gradient(
                state.weights, alone, hyper, self.holds_ratio
            )
            shares = state.entity_totals
            if shares is not None and entities is not None:
                # One batch's own share would penalise the differences between batches. The estimate
                # reaches back further as the steps shrink, in the end over a tenth of the run.
                reach = 0.1 * state.batches * (state.batches / (self.epochs * per_epoch))
                kept = jnp.where(counts, reach / (1 + reach), 1)
                shares = _Shares(
                    optax.tree.add(shares.epoch, entities.share),
                    optax.tree.add_scale(entities.share, kept, shares.recent),
                )
                gradient += shares.recent.slope(hyper.entity_range) * entities.gradient
            scaled, squares = _ADAGRAD.update(hyper.scale * gradient, state.squares)
            rate = counts * hyper.learning_rate * (1 - state.batches / (self.epochs * per_epoch))
            # Each batch bears an equal share of the penalties, at each weight's own step size.
            share = rate * lax.rsqrt(squares.sum_of_squares) / per_epoch
            share = share * hyper.scale * hyper.scale
            distance = state.weights - rate * hyper.scale * scaled - hyper.origin
            distance -= jnp.clip(distance, -share * hyper.l1, share * hyper.l1)
            return state._replace(
                weights=hyper.origin + distance / (1 + 2 * share * hyper.l2),
                squares=squares,
                batches=state.batches + counts,
                loss=state.loss + loss,
                entity_totals=shares,
            )

        key = jax.random.fold_in(state.key, state.epoch)
        for group in problem.groups:
            state = for_each_block(
                learn, state, group, hyper.example_weights, problem.skips_blocks, key
            )
        return state

    def finish(self, state: State, hyper: Hyperparameters) -> State:
        objective = state.loss + objectives.penalty(state.weights, hyper)
        if (shares := state.entity_totals) is not None:
            objective += shares.epoch.penalty(hyper.entity_range)
            state = state._replace(
                entity_totals=shares._replace(epoch=EntityCounts.zero(objective))
            )
        return state._replace(epoch=state.epoch + 1, loss=0 * state.loss, objective=objective)

    def status(self, state: State, hyper: Hyperparameters) -> Status:
        return Status(state.weights, state.epoch, state.objective, state.epoch >= self.epochs)
