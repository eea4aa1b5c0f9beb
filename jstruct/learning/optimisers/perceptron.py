"""Learning from mistakes, with cost-augmented decoding: the averaged structured perceptron (Collins
2002), max-loss passive-aggressive learning (Crammer et al. 2006) and AROW (Crammer et al. 2009).

For each batch, with Δ = Φ(best structure under score + α · cost) - Φ(best annotated structure),

    perceptron  w ← w - Δ
    PA          w ← w - τ Δ      τ = loss / |Δ|², or at most C, or loss / (|Δ|² + 1 / 2C)
    AROW        w ← w - τ Σ Δ    τ = loss / (Δ Σ Δ + γ), and then 1 / Σ ← 1 / Σ + Δ² / γ

A batch counts as one long example, so a batch of one sentence is the algorithm as published.
Only the weights in Δ are touched, so a step's cost does not depend on the size of the model.
With a `scale`, each rule runs as it would on the features multiplied by it.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning import objectives
from jstruct.learning.problem import Block, Hyperparameters, Problem, Status, for_each_block
from jstruct.scorers.linear import apply as linear
from jstruct.scorers.linear.apply import LinearScorer, SparseUpdate, Tables
from jstruct.structures.numerics import TRUSTED


class State(NamedTuple):
    weights: Array
    # Σ (batches before an update) × (the update). The average is weights - lag / batches.
    lag: Array
    precision: Array  # AROW's diagonal 1 / Σ; otherwise empty.
    batches: Array
    epoch: Array
    loss: Array  # In this epoch so far.
    objective: Array  # The hinge losses met in the last epoch.
    key: Array


class _Epoch(NamedTuple):
    tables: Tables
    lag: Tables
    precision: Array
    scratch: Array  # Zero between batches.
    batches: Array
    loss: Array


@dataclass(frozen=True)
class Perceptron:
    """A `Trainer` whose pass is an epoch, on one device."""

    epochs: int
    rule: str = "perceptron"  # Or pa0, pa1, pa2 or arow.
    averaged: bool = True  # Whether the result is the average of all steps.
    variance: float = 1.0
    gamma: float = 1.0

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        zero, count = jnp.zeros((), weights.dtype), jnp.int32(0)
        precision = jnp.zeros_like(weights, shape=0)
        if self.rule == "arow":
            precision = 1 / (jnp.full_like(weights, self.variance) * jnp.square(hyper.scale))
        return State(weights, jnp.zeros_like(weights), precision, count, count, zero, zero, key)

    def visit(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        if not isinstance(problem.scorer, LinearScorer):
            raise TypeError("the perceptron, PA and AROW can train only a linear scorer")
        structure, index = problem.structure.among(hyper.labels), problem.scorer.index

        def learn(epoch: _Epoch, block: Block) -> _Epoch:
            block = jax.tree.map(lambda leaf: leaf[0], block)
            scores = linear.scores(epoch.tables, index, block.features)
            loss, by_score = objectives.hinge_loss(scores, structure, block, hyper)
            delta = functools.partial(
                linear.fold_transpose,
                index=index,
                features=block.features,
                by_score=by_score,
                active=hyper.active,
            )
            epoch = self._update(epoch, delta, loss, hyper)
            has_examples = hyper.example_weights[block.example].any()
            return epoch._replace(batches=epoch.batches + has_examples, loss=epoch.loss + loss)

        scratch = jnp.zeros_like(state.weights, shape=0 if self.rule == "perceptron" else None)
        tables, lags = (linear.spread(each, index) for each in (state.weights, state.lag))
        epoch = _Epoch(tables, lags, state.precision, scratch, state.batches, state.loss)
        key = jax.random.fold_in(state.key, state.epoch)
        for group in problem.groups:
            epoch = for_each_block(
                learn, epoch, group, hyper.example_weights, problem.skips_blocks, key
            )
        weights, lag = (linear.unspread(each, index) for each in (epoch.tables, epoch.lag))
        return state._replace(
            weights=weights,
            lag=lag,
            precision=epoch.precision,
            batches=epoch.batches,
            loss=epoch.loss,
        )

    def finish(self, state: State, hyper: Hyperparameters) -> State:
        return state._replace(
            epoch=state.epoch + 1, loss=jnp.zeros_like(state.loss), objective=state.loss
        )

    def status(self, state: State, hyper: Hyperparameters) -> Status:
        weights = state.weights
        if self.averaged:
            weights -= state.lag / jnp.maximum(state.batches, 1)
        return Status(weights, state.epoch, state.objective, state.epoch >= self.epochs)

    def _update(
        self, epoch: _Epoch, delta: Callable[..., Any], loss: Array, hyper: Hyperparameters
    ) -> _Epoch:
        """`delta` folds a function over the sparse updates that make up Δ. Their places may repeat,
        so where Δ² is needed, Δ is first added up in the scratch vector.
        """
        size, scratch, precision = jnp.ones_like(loss), epoch.scratch, epoch.precision

        def scaled(update: SparseUpdate) -> Array:
            if len(precision):
                return update.amounts / precision.at[update.places].get(**TRUSTED)
            if hyper.scale.ndim:
                scale = hyper.scale.at[update.places].get(**TRUSTED)
                return update.amounts * scale * scale
            return update.amounts

        def whole(update: SparseUpdate) -> Array:
            return scratch.at[update.places].get(**TRUSTED)

        def move(both: tuple[Tables, Tables], update: SparseUpdate) -> tuple[Tables, Tables]:
            update = update._replace(amounts=scaled(update))
            return linear.add_update(both[0], update, -size), linear.add_update(
                both[1], update, -size * epoch.batches
            )

        def add(amounts: Callable[[SparseUpdate], Array], vector: Array) -> Array:
            return jnp.asarray(
                delta(lambda x, update: x.at[update.places].add(amounts(update), **TRUSTED), vector)
            )

        if self.rule != "perceptron":
            scratch = add(lambda update: update.amounts, scratch)
            norm = jnp.maximum(
                delta(lambda x, update: x + (scaled(update) * whole(update)).sum(), 0 * loss), 0
            )
            slack = {"pa2": 0.5 / hyper.aggressiveness, "arow": self.gamma}.get(self.rule, 0)
            most = hyper.aggressiveness if self.rule == "pa1" else None
            size = jnp.clip(loss / jnp.where(norm > 0, norm + slack, 1), 0, most)
        tables, lag = delta(move, (epoch.tables, epoch.lag))
        if self.rule == "perceptron":
            return epoch._replace(tables=tables, lag=lag)
        # These zeros depend on the reads above. XLA would otherwise copy the vectors to order them.
        zero = jnp.minimum(
            size, jnp.minimum(jnp.abs(tables.vector[0]) + jnp.abs(tables.dense[0][0, 0]), 0)
        )
        if self.rule == "arow":
            precision = add(
                lambda update: update.amounts * whole(update) / self.gamma + zero, precision
            )
            zero = jnp.minimum(precision[0], 0)
        scratch = delta(lambda x, update: x.at[update.places].set(zero, **TRUSTED), scratch)
        return epoch._replace(tables=tables, lag=lag, precision=precision, scratch=scratch)
