"""The losses that training minimises, over any structure."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jstruct.learning import devices, linear
from jstruct.learning.linear import PerFamily, Tables
from jstruct.learning.problem import Block, Hyperparameters, Problem, Structure


def marginal_loss(
    structure: Structure, scores: PerFamily, annotation: Any, weight: Array
) -> tuple[Array, PerFamily]:
    """log Z - log Z_allowed over one block, and its gradient by the scores."""
    free, expected = structure.expectation(scores, annotation, weight, annotated=False)
    allowed, observed = structure.expectation(scores, annotation, weight, annotated=True)
    return (weight * (free - allowed)).sum(), jax.tree.map(jnp.subtract, expected, observed)


def loss_and_gradient(
    weights: Array, problem: Problem, hyper: Hyperparameters
) -> tuple[Array, Array]:
    """The marginal loss summed over the problem's blocks, without penalties.

    Each block goes from features to gradient while it is in the cache. Autodiff through the scan
    would instead keep every block's intermediate values for a second pass.
    """

    def on_device(weights: Array, groups: tuple[Block, ...], common: Any) -> tuple[Array, Array]:
        structure, index, example_weights = common
        tables = linear.spread(weights, index)

        def add_block(gradient: Tables, block: Block) -> tuple[Tables, Array]:
            scores = linear.scores(tables, block.features)
            weight = example_weights[block.example]
            loss, by_score = marginal_loss(structure, scores, block.annotation, weight)
            return linear.accumulate(gradient, block.features, by_score), loss

        total, gradient = jnp.zeros((), weights.dtype), jax.tree.map(jnp.zeros_like, tables)
        for group in groups:
            gradient, losses = lax.scan(add_block, gradient, group)
            total += losses.sum()
        return total, linear.collect(gradient, index)

    common = problem.structure, problem.index, hyper.example_weights
    return devices.sum_over_devices(on_device, problem.mesh, weights, problem.groups, common)


def penalty(weights: Array, hyper: Hyperparameters) -> Array:
    """l1 · |w|₁ + l2 · |w|², as CRFsuite defines them, with w measured from the origin."""
    distance = weights - hyper.origin
    return (hyper.l1 * jnp.abs(distance) + hyper.l2 * jnp.square(distance)).sum()
