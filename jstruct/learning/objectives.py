"""The losses that training minimises, over any structure.

Each is an operator over all structures, with costs, minus the same over the annotated ones.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning import devices, linear
from jstruct.learning.linear import Choice, PerFamily, Tables
from jstruct.learning.problem import Block, Hyperparameters, Problem, Structure, for_each_block

RATIO_STRENGTH = 10.0


def marginal_loss(
    structure: Structure, scores: PerFamily, block: Block, hyper: Hyperparameters
) -> tuple[Array, PerFamily]:
    """log Z(scores + α · cost) - log Z_allowed(scores), and its gradient by the scores.

    With α = 0 this is the CRF's loss; otherwise softmax-margin (Gimpel and Smith 2010).
    """
    weight = hyper.example_weights[block.example]
    costed = structure.with_cost(scores, block.annotation, hyper.alpha)
    everything = partial(
        structure.expectation, annotation=block.annotation, weight=weight, annotated=False
    )
    marks, extra = structure.entity_marks(scores), jnp.zeros((), weight.dtype)
    if marks is None:
        free, expected = everything(costed)
    else:
        # Along the marks, log Z's derivative is the expected number of entity tokens, and that
        # of the expected counts is its gradient: the Hessian is symmetric.
        (free, expected), (entities, by_score) = jax.jvp(everything, (costed,), (marks,))
        extra, slope = jax.value_and_grad(ratio_penalty)(
            (weight * entities).sum(), weight.sum(), hyper
        )
        expected = jax.tree.map(lambda counts, more: counts + slope * more, expected, by_score)
    allowed, observed = structure.expectation(scores, block.annotation, weight, annotated=True)
    loss = jnp.maximum((weight * (free - allowed)).sum(), 0)  # Rounding could take it below.
    return loss + extra, jax.tree.map(jnp.subtract, expected, observed)


def ratio_penalty(entities: Array, tokens: Array, hyper: Hyperparameters) -> Array:
    """Keeps a block's expected share of entity tokens in a range (Effland and Collins 2021).

    Their hinge is squared here, since a line search needs a gradient that does not jump.
    """
    share = entities / jnp.maximum(tokens, 1)
    return RATIO_STRENGTH * tokens * jnp.square(share - jnp.clip(share, *hyper.entity_range))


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
    weights: Array, problem: Problem, hyper: Hyperparameters
) -> tuple[Array, Array]:
    """The marginal loss summed over the problem's blocks, without penalties.

    Each block goes from features to gradient while it is in the cache. Autodiff through the loop
    would instead keep every block's intermediate values for a second pass.
    """

    def on_device(weights: Array, groups: tuple[Block, ...], common: Any) -> tuple[Array, Array]:
        structure, index, hyper = common
        tables = linear.spread(weights, index)

        def add(totals: tuple[Array, Tables], block: Block) -> tuple[Array, Tables]:
            scores = linear.scores(tables, index, block.features)
            loss, by_score = marginal_loss(structure, scores, block, hyper)
            return totals[0] + loss, linear.accumulate(totals[1], index, block.features, by_score)

        totals = jnp.zeros((), weights.dtype), jax.tree.map(jnp.zeros_like, tables)
        for group in groups:
            totals = for_each_block(add, totals, group, hyper.example_weights, problem.skips_blocks)
        return totals[0], linear.collect(totals[1], index)

    common = problem.structure.among(hyper.labels), problem.index, hyper
    loss, gradient = devices.sum_over_devices(
        on_device, problem.mesh, weights, problem.groups, common
    )
    return loss, jnp.where(hyper.active, gradient, 0)


def penalty(weights: Array, hyper: Hyperparameters) -> Array:
    """l1 · |w|₁ + l2 · |w|², as CRFsuite defines them, with w measured from the origin."""
    distance = weights - hyper.origin
    return (hyper.l1 * jnp.abs(distance) + hyper.l2 * jnp.square(distance)).sum()
