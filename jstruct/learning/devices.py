"""Sharing the work among devices: each holds some of the blocks and a slice of the weights."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as Spec

from jstruct.learning.problem import Block, Problem

AXIS = "devices"


def mesh(count: int) -> Mesh | None:
    """The first `count` devices, or None for the default device alone."""
    return Mesh(np.array(jax.devices()[:count]), (AXIS,)) if count > 1 else None


def place(problem: Problem, mesh: Mesh | None) -> Problem:
    """Moves the problem to the devices, dealing out each group's blocks among them."""
    count = 1 if mesh is None else mesh.size

    def deal(stack: Any) -> Array:
        return put(stack.reshape(len(stack) // count, count, *stack.shape[1:]), mesh, None, AXIS)

    structure, index = put((problem.structure, problem.index), mesh)
    return replace(
        problem, structure=structure, index=index, groups=jax.tree.map(deal, problem.groups), mesh=mesh
    )


def put(arrays: Any, mesh: Mesh | None, *axes: str | None) -> Any:
    """Copies arrays to every device, or splits them along the axis that is named `AXIS`."""
    return jax.device_put(arrays, None if mesh is None else NamedSharding(mesh, Spec(*axes)))


def sum_over_devices(
    function: Callable[[Array, tuple[Block, ...], Any], tuple[Array, Array]],
    mesh: Mesh | None,
    weights: Array,
    groups: tuple[Block, ...],
    common: Any,
) -> tuple[Array, Array]:
    """Adds up the loss and gradient that `function(weights, groups, common)` finds on each device.

    `function` sees all the weights, and its own device's blocks as [steps, ...].
    """

    def local(weights: Array, groups: tuple[Block, ...], common: Any) -> tuple[Array, Array]:
        return function(weights, jax.tree.map(lambda stack: stack[:, 0], groups), common)

    def shared(weights: Array, groups: tuple[Block, ...], common: Any) -> tuple[Array, Array]:
        loss, gradient = local(lax.all_gather(weights, AXIS, tiled=True), groups, common)
        return lax.psum(loss, AXIS), lax.psum_scatter(gradient, AXIS, tiled=True)

    if mesh is None:
        return local(weights, groups, common)
    return jax.shard_map(
        shared,
        mesh=mesh,
        in_specs=(Spec(AXIS), Spec(None, AXIS), Spec()),
        out_specs=(Spec(), Spec(AXIS)),
        check_vma=False,
    )(weights, groups, common)


def state_shardings(shapes: Any, size: int, mesh: Mesh | None) -> Any:
    """For a trainer's state: an array whose last axis runs over the `size` weights is split."""
    if mesh is None:
        return None

    def sharding(shape: jax.ShapeDtypeStruct) -> NamedSharding:
        split = shape.shape[-1:] == (size,)
        return NamedSharding(mesh, Spec(*[None] * (shape.ndim - 1), AXIS) if split else Spec())

    return jax.tree.map(sharding, shapes)
