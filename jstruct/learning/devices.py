"""Sharing the work among devices, each of which holds some of the blocks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as Spec

from jstruct.learning.problem import Problem

AXIS = "devices"
# Up to this many weights, repeating the optimiser's work on each device is quicker than meeting
# at every dot product.
_MAX_COPIED = 1 << 20


def mesh(count: int) -> Mesh | None:
    """The first `count` devices, or None for the default device alone."""
    return Mesh(np.array(jax.devices()[:count]), (AXIS,)) if count > 1 else None


def count(limit: int | None) -> int:
    """How many devices there are, up to the limit."""
    return min(limit or jax.device_count(), jax.device_count())


def compiler_options(mesh: Mesh | None) -> dict[str, str]:
    """When each core is already a device, splitting every operation among cores only adds waits."""
    if mesh is None or mesh.devices.flat[0].platform != "cpu":
        return {}
    return {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def place(problem: Problem, mesh: Mesh | None) -> Problem:
    """Moves the problem to the devices."""
    structure, index = put((problem.structure, problem.index), mesh)
    groups = deal(problem.groups, mesh)
    return replace(problem, structure=structure, index=index, groups=groups, mesh=mesh)


def deal(stacks: Any, mesh: Mesh | None) -> Any:
    """Deals out stacks of blocks among the devices, as [steps, devices, ...]."""
    count = 1 if mesh is None else mesh.size
    shaped = jax.tree.map(lambda x: x.reshape(len(x) // count, count, *x.shape[1:]), stacks)
    return put(shaped, mesh, None, AXIS)


def put(arrays: Any, mesh: Mesh | None, *axes: str | None) -> Any:
    """Copies arrays to every device, or splits them along the axis that is named `AXIS`."""
    return jax.device_put(arrays, None if mesh is None else NamedSharding(mesh, Spec(*axes)))


def sum_over_devices(
    function: Callable[[Any, Any, Any], tuple[Array, Any]],
    mesh: Mesh | None,
    weights: Any,
    groups: Any,
    common: Any,
) -> tuple[Array, Any]:
    """Adds up the loss and gradient that `function(weights, groups, common)` finds on each device.

    `function` sees all the weights, and its own device's blocks as [steps, ...].
    """

    def local(weights: Any, groups: Any, common: Any) -> tuple[Array, Any]:
        return function(weights, jax.tree.map(lambda stack: stack[:, 0], groups), common)

    def shared(weights: Any, groups: Any, common: Any) -> tuple[Array, Any]:
        return lax.psum(local(weights, groups, common), AXIS)

    if mesh is None:
        return local(weights, groups, common)
    return jax.shard_map(
        shared,
        mesh=mesh,
        in_specs=(Spec(), Spec(None, AXIS), Spec()),
        out_specs=Spec(),
        check_vma=False,
    )(weights, groups, common)


def vmap(function: Callable[..., Any], axes: tuple[int | None, ...], size: int) -> Any:
    """`jax.vmap` over leading axes of this size. For one, it spares the copy in each scatter."""

    def alone(*arguments: Any) -> Any:
        first = (
            each if axis is None else jax.tree.map(lambda leaf: leaf[0], each)
            for each, axis in zip(arguments, axes, strict=True)
        )
        return jax.tree.map(lambda leaf: leaf[None], function(*first))

    return jax.vmap(function, axes) if size > 1 else alone


def state_shardings(shapes: Any, size: int, mesh: Mesh | None) -> Any:
    """For a trainer's state: if the `size` weights are many, arrays over them are split."""
    if mesh is None:
        return None

    def sharding(shape: jax.ShapeDtypeStruct) -> NamedSharding:
        split = shape.shape[-1:] == (size,) and size > _MAX_COPIED
        return NamedSharding(mesh, Spec(*[None] * (shape.ndim - 1), AXIS) if split else Spec())

    return jax.tree.map(sharding, shapes)
