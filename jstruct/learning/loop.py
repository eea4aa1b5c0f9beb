"""Running a trainer, one compiled step at a time."""

import contextlib
import ctypes
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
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

    def init(weights: Any, hyper: Hyperparameters) -> Any:
        return trainer.init(weights, jax.random.key(seed), hyper)

    def step(state: Any, problem: Problem, hyper: Hyperparameters) -> tuple[Any, Status]:
        state = trainer.step(state, problem, hyper)
        return state, trainer.status(state, hyper)

    shapes = jax.eval_shape(init, weights, hyper)
    shardings = devices.state_shardings(shapes, len(weights), problem.mesh)
    jitted = jax.jit(
        step,
        donate_argnums=0,
        in_shardings=(shardings, None, None),
        out_shardings=(shardings, None),
        compiler_options=devices.compiler_options(problem.mesh),
    )
    # Features, the compiler and the trainer's state each take much memory, but not at once.
    _release_memory()
    compiled = jitted.lower(shapes, problem, hyper).compile()
    _release_memory()
    state = jax.jit(init, out_shardings=shardings)(weights, hyper)
    iteration = 0
    while True:
        state, status = compiled(state, problem, hyper)
        if int(status.iteration) > iteration or status.done:
            iteration = int(status.iteration)
            yield status
        if status.done:
            return


def _release_memory() -> None:
    """Has glibc give freed memory back to the system. Other allocators have no such call."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
