"""The averaged structured perceptron (Collins 2002), and max-loss passive-aggressive learning
(Crammer et al. 2006), both with cost-augmented decoding.

For each batch, with Δ = Φ(best structure under score + α · cost) - Φ(best annotated structure),

    w ← w - τ Δ        perceptron: τ = 1        PA: τ = min(C, hinge loss / |Δ|²)

A batch counts as one long example, so a batch of one sentence is the algorithm as published.
Only the weights in Δ are touched, so a step's cost does not depend on the size of the model.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning import linear, objectives
from jstruct.learning.linear import Piece, Tables
from jstruct.learning.problem import Block, Hyperparameters, Problem, Status, for_each_block
from jstruct.structures.numerics import TRUSTED


class State(NamedTuple):
    weights: Array
    # Σ (batches before an update) × (the update). The average is weights - lag / batches.
    lag: Array
    batches: Array
    epoch: Array
    objective: Array  # The hinge losses met in the last epoch.
    key: Array


class _Epoch(NamedTuple):
    tables: Tables
    lag: Tables
    scratch: Array  # Zero between batches.
    batches: Array
    objective: Array


@dataclass(frozen=True)
class Perceptron:
    """A `Trainer` whose step is an epoch, on one device. Its result is the average of all steps."""

    epochs: int
    passive_aggressive: bool = False

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        zero = jnp.zeros((), weights.dtype)
        return State(weights, jnp.zeros_like(weights), jnp.int32(0), jnp.int32(0), zero, key)

    def step(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        structure = problem.structure.among(hyper.labels)

        def learn(epoch: _Epoch, block: Block) -> _Epoch:
            block = jax.tree.map(lambda leaf: leaf[0], block)
            scores = linear.scores(epoch.tables, problem.index, block.features)
            loss, by_score = objectives.hinge_loss(structure, scores, block, hyper)
            delta = functools.partial(
                linear.fold_transpose,
                index=problem.index,
                features=block.features,
                by_score=by_score,
                active=hyper.active,
            )
            size, scratch = jnp.ones_like(loss), epoch.scratch
            if self.passive_aggressive:
                norm, scratch = _squared_norm(delta, scratch)
                size = jnp.clip(loss / jnp.where(norm > 0, norm, 1), 0, hyper.aggressiveness)

            def update(both: tuple[Tables, Tables], piece: Piece) -> tuple[Tables, Tables]:
                return (
                    linear.add_piece(both[0], piece, -size),
                    linear.add_piece(both[1], piece, -size * epoch.batches),
                )

            tables, lag = delta(update, (epoch.tables, epoch.lag))
            batches = epoch.batches + hyper.example_weights[block.example].any()
            return _Epoch(tables, lag, scratch, batches, epoch.objective + loss)

        scratch = jnp.zeros_like(state.weights, shape=len(state.weights) * self.passive_aggressive)
        tables, lags = (linear.spread(each, problem.index) for each in (state.weights, state.lag))
        epoch = _Epoch(tables, lags, scratch, state.batches, jnp.zeros_like(state.objective))
        key = jax.random.fold_in(state.key, state.epoch)
        for group in problem.groups:
            epoch = for_each_block(
                learn, epoch, group, hyper.example_weights, problem.skips_blocks, key
            )
        weights, lag = (linear.unspread(each, problem.index) for each in (epoch.tables, epoch.lag))
        return State(weights, lag, epoch.batches, state.epoch + 1, epoch.objective, state.key)

    def status(self, state: State, hyper: Hyperparameters) -> Status:
        average = state.weights - state.lag / jnp.maximum(state.batches, 1)
        return Status(average, state.epoch, state.objective, state.epoch >= self.epochs)


def _squared_norm(delta: Callable[..., Any], scratch: Array) -> tuple[Array, Array]:
    """|Δ|² for a Δ whose places may repeat, by adding it up in a vector of zeros."""

    def add(scratch: Array, piece: Piece) -> Array:
        return scratch.at[piece.places].add(piece.amounts, **TRUSTED)

    def take(carry: tuple[Array, Array], piece: Piece) -> tuple[Array, Array]:
        norm, scratch = carry
        norm += (piece.amounts * scratch.at[piece.places].get(**TRUSTED)).sum()
        return norm, scratch

    def clear(scratch: Array, piece: Piece) -> Array:
        # This zero depends on the reads. XLA would otherwise copy the vector to order the two.
        return scratch.at[piece.places].set(jnp.minimum(norm, 0), **TRUSTED)

    norm, scratch = delta(take, (jnp.zeros((), scratch.dtype), delta(add, scratch)))
    norm = jnp.maximum(norm, 0)
    return norm, delta(clear, scratch)
