"""Dividing the work among devices, each of which holds some of the blocks."""

import functools
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, Sharding
from jax.sharding import PartitionSpec as Spec

from jstruct.learning.problem import Effort, Problem
from jstruct.scorers.base import Parameters

AXIS = "devices"
# Up to this many weights, repeating the optimiser's work on each device is quicker than meeting
# at every dot product.
_MAX_COPIED = 1 << 17
# With these, a chain's training step compiles sooner and also runs up to a fifth faster: its loops
# over labels are short, and LLVM's unrolling does them harm. Trees and networks run slower.
_LIGHT: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}
# With these too, it compiles in a quarter less time again, and runs a third slower.
_LEAST = {"xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE", "xla_cpu_use_fusion_emitters": False}
_EFFORTS: dict[Effort, dict[str, Any]] = {"full": {}, "light": _LIGHT, "least": _LIGHT | _LEAST}


def mesh(limit: int | None) -> Mesh | None:
    """Up to `limit` devices of each process; or None, if that is the default device alone."""
    chosen = [
        device
        for process in range(jax.process_count())
        for device in jax.local_devices(process)[:limit]
    ]
    return Mesh(np.array(chosen), (AXIS,)) if len(chosen) > 1 else None


def count(mesh: Mesh | None) -> int:
    return 1 if mesh is None else mesh.size


def index(mesh: Mesh | None) -> Array | int:
    """The number of the device, for a function that `sum_over_devices` runs."""
    return 0 if mesh is None else lax.axis_index(AXIS)


def own_count(mesh: Mesh | None) -> int:
    """How many of the devices are this process's."""
    return 1 if mesh is None else len(mesh.local_devices)


def compiler_options(
    mesh: Mesh | None, effort: Effort = "full", in_threads: bool = False
) -> dict[str, Any]:
    """What XLA_FLAGS says of the options for an `effort` is kept."""
    if jax.default_backend() != "cpu":
        return {}
    # When each core has its own blocks, splitting every operation among cores only adds waits.
    is_divided = mesh is not None or in_threads
    options = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"} if is_divided else {}
    flags = os.environ.get("XLA_FLAGS", "")
    lighter = {name: value for name, value in _EFFORTS[effort].items() if name not in flags}
    return options | (lighter if lighter and _has_options(effort) else {})


@functools.cache
def _has_options(effort: Effort) -> bool:
    """Whether this version of XLA has those options. It refuses any that it does not know."""
    try:
        jax.jit(lambda: None).lower().compile(_EFFORTS[effort])
    except jax.errors.JaxRuntimeError:
        return False
    return True


def place(problem: Problem, mesh: Mesh | None) -> Problem:
    """Moves the problem to the devices."""
    common: Problem = put(replace(problem, groups=()), mesh)
    return replace(common, groups=deal(problem.groups, mesh), mesh=mesh)


def deal(stacks: Any, mesh: Mesh | None) -> Any:
    """Deals out stacks of blocks, the same in all processes, as [steps, devices, ...]."""
    return put(_in_steps(stacks, count(mesh)), mesh, None, AXIS)


def deal_own(stacks: Any, mesh: Mesh | None) -> Any:
    """As `deal`, where each process has other blocks, in stacks of the same shapes."""
    if mesh is None:
        return deal(stacks, mesh)
    sharding = NamedSharding(mesh, Spec(None, AXIS))
    return jax.make_array_from_process_local_data(sharding, _in_steps(stacks, own_count(mesh)))


def put(arrays: Any, mesh: Mesh | None, *axes: str | None) -> Any:
    """Copies arrays to every device, or splits them along the axis that is named `AXIS`."""
    return _put(arrays, None if mesh is None else NamedSharding(mesh, Spec(*axes)))


def put_like(array: Any, other: Array) -> Any:
    return _put(array, other.sharding if other.committed else None)


def fetch(arrays: Any) -> Any:
    """Whole arrays in NumPy, wherever their parts are. All processes must ask together."""

    def whole(array: Any) -> Any:
        if isinstance(array, Array) and not array.is_fully_addressable:
            from jax.experimental.multihost_utils import process_allgather

            return process_allgather(array, tiled=True)
        return np.array(array) if isinstance(array, Array) else array

    return jax.tree.map(whole, arrays)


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

    def summed(weights: Any, groups: Any, common: Any) -> tuple[Array, Any]:
        return lax.psum(local(weights, groups, common), AXIS)

    if mesh is None:
        return local(weights, groups, common)
    return jax.shard_map(
        summed,
        mesh=mesh,
        in_specs=(Spec(), Spec(None, AXIS), Spec()),
        out_specs=Spec(),
        check_vma=False,
    )(weights, groups, common)


def vmap(
    function: Callable[..., Any],
    axes: tuple[int | None, ...],
    size: int,
    bare_matrices: bool = False,
) -> Any:
    """`jax.vmap` over leading axes of this size. For one, it spares the copy in each scatter.

    With `bare_matrices`, those then lack the axis: XLA copies one that is reshaped in and out.
    """

    def with_axis(leaf: Array) -> Array:
        return leaf if bare_matrices and leaf.ndim > 1 and len(leaf) > 1 else leaf[None]

    def alone(*arguments: Any) -> Any:
        first = (
            each if axis is None else jax.tree.map(lambda x: x[0] if len(x) == 1 else x, each)
            for each, axis in zip(arguments, axes, strict=True)
        )
        return jax.tree.map(with_axis, function(*first))

    return jax.vmap(function, axes) if size > 1 else alone


def state_shardings(shapes: Any, weights: Parameters, mesh: Mesh | None) -> Any:
    """For a trainer's state: if the weights are one long vector, arrays over it are split."""
    if mesh is None:
        return None
    is_vector = isinstance(weights, np.ndarray | Array) and weights.ndim == 1
    is_long = is_vector and len(weights) > _MAX_COPIED and len(weights) % mesh.size == 0

    def sharding(shape: jax.ShapeDtypeStruct) -> NamedSharding:
        split = is_long and shape.shape[-1:] == weights.shape
        return NamedSharding(mesh, Spec(*[None] * (shape.ndim - 1), AXIS) if split else Spec())

    return jax.tree.map(sharding, shapes)


def _in_steps(stacks: Any, devices: int) -> Any:
    return jax.tree.map(lambda x: x.reshape(len(x) // devices, devices, *x.shape[1:]), stacks)


def _put(arrays: Any, sharding: Sharding | None) -> Any:
    if sharding is None or sharding.is_fully_addressable:
        return jax.device_put(arrays, sharding)
    # `device_put` would send every array to the other processes, to see that theirs is the same.
    return jax.tree.map(
        lambda x: jax.make_array_from_callback(np.shape(x), sharding, np.asarray(x).__getitem__),
        arrays,
    )
