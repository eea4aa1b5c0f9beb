"""Running a trainer, one compiled step at a time."""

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
    """The status after each step, until the trainer is done."""
    hyper = devices.put(hyper, problem.mesh)

    def init(weights: Any, hyper: Hyperparameters) -> Any:
        return trainer.init(weights, jax.random.key(seed), hyper)

    def step(state: Any, problem: Problem, hyper: Hyperparameters) -> tuple[Any, Status]:
        state = trainer.step(state, problem, hyper)
        return state, trainer.status(state, problem, hyper)

    shardings = devices.state_shardings(
        jax.eval_shape(init, weights, hyper), len(weights), problem.mesh
    )
    state = jax.jit(init, out_shardings=shardings)(weights, hyper)
    compiled = jax.jit(
        step,
        donate_argnums=0,
        out_shardings=(shardings, None),
        compiler_options=devices.compiler_options(problem.mesh),
    )
    while True:
        state, status = compiled(state, problem, hyper)
        yield status
        if status.done:
            return
