"""The visits of a `Summing` trainer to a corpus in memory.

Threads share each visit, if the problem has several. And each is first tried with the structure's
`optimistic` form. In most runs that never fails, and the exact form is never compiled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning import threads
from jstruct.learning.problem import Hyperparameters, Problem, Summing

Evaluate = Callable[[Any, Problem, Hyperparameters], tuple[Any, Array]]


def evaluate(
    trainer: Summing[Any], state: Any, problem: Problem, hyper: Hyperparameters
) -> tuple[Any, Array]:
    """The trainer's sums, and whether they are all finite."""
    sums = trainer.evaluate(state, problem, hyper)
    return sums, jnp.isfinite(sum(each.sum() for each in jax.tree.leaves(sums)))


def optimistic(problem: Problem) -> Problem:
    return replace(problem, structure=problem.structure.optimistic())


@dataclass(frozen=True)
class Visits:
    """Stands in for the trainer's `visit`. Sums are added in order, so a run can be repeated."""

    optimistic: Evaluate  # Compiled for a thread's portion.
    exact: Evaluate
    add: Callable[..., Any]

    def __call__(self, state: Any, problem: Problem, hyper: Hyperparameters) -> Any:
        def found(function: Evaluate, problem: Problem) -> Any:
            results = threads.each(lambda portion: function(state, portion, hyper), problem)
            return zip(*results, strict=True)

        # The two round differently. Trying this every time keeps a resumed run on the same course.
        sums, are_finite = found(self.optimistic, optimistic(problem))
        if not all(are_finite):
            sums, _ = found(self.exact, problem)
        return self.add(state, *sums)
