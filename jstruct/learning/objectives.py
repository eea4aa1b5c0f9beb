"""The losses that training minimises, over any structure.

Each is an operator, log Z or max, on the scores with costs, minus the same on the scores with the
annotation's evidence. Evidence is a log-potential of at most 0, so no loss is negative.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning import devices
from jstruct.learning.entity_ratio import Entities, EntityCounts
from jstruct.learning.problem import Block, Hyperparameters, Problem, Structure, for_each_block
from jstruct.scorers.base import Parameters, PerFamily, Prepared, accumulator
from jstruct.scorers.linear import apply as linear
from jstruct.scorers.linear.apply import Choice


class _Totals(NamedTuple):
    loss: Array
    gradient: Prepared
    entities: Entities | None
    key: Array | None


def marginal_loss(
    scores: PerFamily, structure: Structure, block: Block, hyper: Hyperparameters
) -> Array:
    """log Z(scores + α · cost) - log Z(scores + evidence), summed over the block's examples.

    With α = 0 this is the CRF's loss; otherwise softmax-margin (Gimpel and Smith 2010).
    """
    weight = hyper.example_weights[block.example]
    costed = structure.with_cost(scores, block.annotation, hyper.alpha)
    everything = structure.log_partition(costed, block.annotation, weight, annotated=False)
    annotated = structure.log_partition(scores, block.annotation, weight, annotated=True)
    return (everything - annotated).sum()


def hinge_loss(
    scores: PerFamily, structure: Structure, block: Block, hyper: Hyperparameters
) -> tuple[Array, tuple[Choice, ...]]:
    """max(scores + α · cost) - max(scores + evidence), and its sparse subgradient."""
    weight = hyper.example_weights[block.example]
    costed = structure.with_cost(scores, block.annotation, hyper.alpha)
    everything, rival = structure.best(costed, block.annotation, weight, annotated=False)
    annotated, target = structure.best(scores, block.annotation, weight, annotated=True)
    return (everything - annotated).sum(), tuple(map(linear.difference, rival, target))


def with_entities(
    scores: PerFamily, structure: Structure, block: Block, hyper: Hyperparameters
) -> tuple[tuple[Array, PerFamily], Entities]:
    """The marginal loss and the expected number of entity tokens, each with its gradient.

    That number is the derivative of log Z by a bonus for each entity token. So the derivative of
    the loss and its gradient by the bonus gives the number and its gradient, in the same pass.
    """

    def at(bonus: Array) -> tuple[Array, PerFamily]:
        rewarding = structure.with_entity_bonus(bonus)
        return jax.value_and_grad(marginal_loss)(scores, rewarding, block, hyper)

    zero = jnp.zeros((), scores[0].dtype)
    loss, (entities, by_score) = jax.jvp(at, (zero,), (zero + 1,))
    tokens = hyper.example_weights[block.example].sum()
    return loss, Entities(EntityCounts(entities, tokens), by_score)


def loss_and_gradient(
    weights: Parameters,
    problem: Problem,
    hyper: Hyperparameters,
    holds_ratio: bool = False,
    key: Array | None = None,
) -> tuple[Array, Parameters, Entities | None]:
    """The marginal loss summed over the problem's blocks, without penalties.

    With `holds_ratio`, the last result is what the entity-ratio penalty needs of these blocks.
    With a `key`, the scorer is given a key of its own for each block on each device.

    Each block goes from features to gradient while it is in the cache. Autodiff through the loop
    would instead keep every block's intermediate values for a second pass.
    """

    def on_device(weights: Parameters, groups: tuple[Block, ...], common: Any) -> tuple[Array, Any]:
        structure, scorer, handicap, hyper, key = common
        scorer = accumulator(scorer)
        prepared = scorer.prepare(weights)

        def add(totals: _Totals, block: Block) -> _Totals:
            key, own = (None, None) if totals.key is None else jax.random.split(totals.key)
            scores, add_gradient = scorer.forward(prepared, block.features, own)
            if handicap is not None:
                scores = scores[0] - handicap, *scores[1:]
            arguments, entities = (scores, structure, block, hyper), totals.entities
            if entities is None:
                loss, by_score = jax.value_and_grad(marginal_loss)(*arguments)
            else:
                (loss, by_score), here = with_entities(*arguments)
                counts = jax.tree.map(jnp.add, entities.share, here.share)
                entities = Entities(counts, add_gradient(entities.gradient, here.gradient))
            loss = jnp.maximum(loss, 0)  # Rounding could take it below.
            gradient = add_gradient(totals.gradient, by_score)
            return _Totals(totals.loss + loss, gradient, entities, key)

        def collected(gradient: Prepared) -> Parameters:
            return only_active(scorer.collect(gradient), hyper)

        zero, zeros = zero_loss(weights), jax.tree.map(jnp.zeros_like, prepared)
        entities = Entities(EntityCounts.zero(zero), zeros) if holds_ratio else None
        if key is not None:
            key = jax.random.fold_in(key, devices.index(problem.mesh))
        totals = _Totals(zero, zeros, entities, key)
        for group in groups:
            totals = for_each_block(add, totals, group, hyper.example_weights, problem.skips_blocks)
        if totals.entities is not None:
            entities = Entities(totals.entities.share, collected(totals.entities.gradient))
        return totals.loss, (collected(totals.gradient), entities)

    common = problem.structure.among(hyper.labels), problem.scorer, problem.handicap, hyper, key
    loss, (gradient, entities) = devices.sum_over_devices(
        on_device, problem.mesh, weights, problem.groups, common
    )
    return loss, gradient, entities


def penalty(weights: Parameters, hyper: Hyperparameters) -> Array:
    """l1 · |w|₁ + l2 · |w|², as CRFsuite defines them, with w measured from the origin."""

    def of_array(weights: Array) -> Array:
        distance = weights - hyper.origin
        return (hyper.l1 * jnp.abs(distance) + hyper.l2 * jnp.square(distance)).sum()

    return jax.tree.reduce(jnp.add, jax.tree.map(of_array, weights))


def only_active(weights: Parameters, hyper: Hyperparameters) -> Parameters:
    """With zeros for the weights that do not exist."""
    return jax.tree.map(lambda array: jnp.where(hyper.active, array, 0), weights)


def zero_loss(weights: Parameters) -> Array:
    """Zero, in the type in which the losses of these weights are summed."""
    return jnp.zeros((), jnp.result_type(jnp.float32, *jax.tree.leaves(weights)))
