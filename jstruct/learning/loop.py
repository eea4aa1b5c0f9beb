"""Running a trainer, one compiled step at a time."""

import contextlib
import ctypes
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jstruct.learning import devices
from jstruct.learning.problem import Hyperparameters, Problem, Status, Trainer


def iterate(
    trainer: Trainer[Any],
    problem: Problem,
    hyper: Hyperparameters,
    weights: NDArray[np.float32],
    seed: int,
) -> Iterator[Status]:
    """The status after each iteration, until the trainer is done."""
    hyper = devices.put(hyper, problem.mesh)
    shapes = jax.eval_shape(functools.partial(_init, trainer), weights, seed, hyper)
    shardings, tree = jax.tree.flatten(devices.state_shardings(shapes, len(weights), problem.mesh))
    init, step = _jitted(trainer, problem.mesh, tuple(shardings), tree)
    # Features, the compiler and the trainer's state each take much memory, but not at once.
    _release_memory()
    compiled = step.lower(shapes, problem, hyper).compile()
    _release_memory()
    state = init(weights, seed, hyper)
    iteration = 0
    while True:
        state, status = compiled(state, problem, hyper)
        if int(status.iteration) > iteration or status.done:
            iteration = int(status.iteration)
            yield status
        if status.done:
            return


def _init(trainer: Trainer[Any], weights: Any, seed: Any, hyper: Hyperparameters) -> Any:
    return trainer.init(weights, jax.random.key(seed), hyper)


@functools.lru_cache(maxsize=8)
def _jitted(trainer: Trainer[Any], mesh: Mesh | None, leaves: tuple[Any, ...], tree: Any) -> Any:
    """The same functions for equal trainers, so that JAX finds their compiled code again."""

    def step(state: Any, problem: Problem, hyper: Hyperparameters) -> tuple[Any, Status]:
        state = trainer.step(state, problem, hyper)
        return state, trainer.status(state, hyper)

    shardings = jax.tree.unflatten(tree, leaves)
    return jax.jit(functools.partial(_init, trainer), out_shardings=shardings), jax.jit(
        step,
        donate_argnums=0,
        in_shardings=(shardings, None, None),
        out_shardings=(shardings, None),
        compiler_options=devices.compiler_options(mesh),
    )


def _release_memory() -> None:
    """Has glibc give freed memory back to the system. Other allocators have no such call."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
