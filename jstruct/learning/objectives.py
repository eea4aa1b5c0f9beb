"""The losses that training minimises, over any structure.

Each is an operator over all structures, with costs, minus the same over the annotated ones.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jstruct.learning import devices
from jstruct.learning.entity_ratio import Entities, EntityCounts
from jstruct.learning.problem import Block, Hyperparameters, Problem, Structure, for_each_block
from jstruct.scorers.linear import apply as linear
from jstruct.scorers.linear.apply import Choice, PerFamily, Tables


class _Totals(NamedTuple):
    loss: Array
    gradient: Tables
    entities: tuple[EntityCounts, Tables] | None


def marginal_loss(
    structure: Structure, scores: PerFamily, block: Block, hyper: Hyperparameters
) -> tuple[Array, PerFamily, tuple[EntityCounts, PerFamily] | None]:
    """log Z(scores + α · cost) - log Z_allowed(scores), and its gradient by the scores.

    With α = 0 this is the CRF's loss; otherwise softmax-margin (Gimpel and Smith 2010). If the
    structure marks entities, their share comes last, with the gradient of their number.
    """
    weight = hyper.example_weights[block.example]
    costed = structure.with_cost(scores, block.annotation, hyper.alpha)
    everything = partial(
        structure.expectation, annotation=block.annotation, weight=weight, annotated=False
    )
    marks, entities = structure.entity_marks(scores), None
    if marks is None:
        free, expected = everything(costed)
    else:
        # Along the marks, log Z's derivative is the expected number of entity tokens, and that
        # of the expected counts is its gradient: the Hessian is symmetric.
        (free, expected), (marked, by_score) = jax.jvp(everything, (costed,), (marks,))
        entities = EntityCounts((weight * marked).sum(), weight.sum()), by_score
    allowed, observed = structure.expectation(scores, block.annotation, weight, annotated=True)
    loss = jnp.maximum((weight * (free - allowed)).sum(), 0)  # Rounding could take it below.
    return loss, jax.tree.map(jnp.subtract, expected, observed), entities


def hinge_loss(
    structure: Structure, scores: PerFamily, block: Block, hyper: Hyperparameters
) -> tuple[Array, tuple[Choice, ...]]:
    """max(scores + α · cost) - max_allowed(scores), and its subgradient as a list of cells."""
    weight = hyper.example_weights[block.example]
    costed = structure.with_cost(scores, block.annotation, hyper.alpha)
    free, rival = structure.best(costed, block.annotation, weight, annotated=False)
    allowed, target = structure.best(scores, block.annotation, weight, annotated=True)
    return (weight * (free - allowed)).sum(), tuple(map(linear.difference, rival, target))


def loss_and_gradient(
    weights: Array, problem: Problem, hyper: Hyperparameters, holds_ratio: bool = False
) -> tuple[Array, Array, Entities | None]:
    """The marginal loss summed over the problem's blocks, without penalties.

    With `holds_ratio`, the last result is what the entity-ratio penalty needs of these blocks.

    Each block goes from features to gradient while it is in the cache. Autodiff through the loop
    would instead keep every block's intermediate values for a second pass.
    """

    def on_device(weights: Array, groups: tuple[Block, ...], common: Any) -> tuple[Array, Any]:
        structure, index, handicap, hyper = common
        tables = linear.spread(weights, index)

        def add(totals: _Totals, block: Block) -> _Totals:
            scores = linear.scores(tables, index, block.features)
            if handicap is not None:
                scores = scores[0] - handicap, *scores[1:]
            loss, by_score, marked = marginal_loss(structure, scores, block, hyper)
            gradient = linear.accumulate(totals.gradient, index, block.features, by_score)
            entities = totals.entities
            if entities is not None and marked is not None:
                entities = (
                    optax.tree.add(entities[0], marked[0]),
                    linear.accumulate(entities[1], index, block.features, marked[1]),
                )
            return _Totals(totals.loss + loss, gradient, entities)

        def collected(gradient: Tables) -> Array:
            return jnp.where(hyper.active, linear.collect(gradient, index), 0)

        zeros = optax.tree.zeros_like(tables)
        nothing = (EntityCounts.zero(weights), zeros) if holds_ratio else None
        totals = _Totals(jnp.zeros((), weights.dtype), zeros, nothing)
        for group in groups:
            totals = for_each_block(add, totals, group, hyper.example_weights, problem.skips_blocks)
        entities = totals.entities and Entities(totals.entities[0], collected(totals.entities[1]))
        return totals.loss, (collected(totals.gradient), entities)

    common = problem.structure.among(hyper.labels), problem.scorer.index, problem.handicap, hyper
    loss, (gradient, entities) = devices.sum_over_devices(
        on_device, problem.mesh, weights, problem.groups, common
    )
    return loss, gradient, entities


def penalty(weights: Array, hyper: Hyperparameters) -> Array:
    """l1 · |w|₁ + l2 · |w|², as CRFsuite defines them, with w measured from the origin."""
    distance = weights - hyper.origin
    return (hyper.l1 * jnp.abs(distance) + hyper.l2 * jnp.square(distance)).sum()
