"""Dividing a pass among a CPU's cores where JAX takes them all for one device.

Only a program, before JAX starts, can make each core a device. The library cannot, so it runs the
same compiled function in several threads, each on the blocks that a device would have had.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax

from jstruct.config import machine
from jstruct.learning.problem import Problem

# Each thread makes its own tables and gradient, which takes time and memory.
_MOST_THREADS, _FEWEST_UNITS = 8, 10_000


def count(units: int, limit: int | None) -> int:
    """How many threads suit a corpus of so many tokens, or other units.

    OMP_NUM_THREADS is obeyed: joblib sets it in its workers, so that they share the cores.
    """
    if jax.default_backend() != "cpu":
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = limit, asked.isdecimal() and int(asked), machine.cores(), _MOST_THREADS
    return max(1, min(units // _FEWEST_UNITS, *filter(None, limits)))


def divided(problem: Problem, threads: int) -> Problem:
    """Gives each thread groups of its own, from a problem that is packed for so many devices."""
    groups = tuple(
        jax.tree.map(lambda stack, k=k: stack[k::threads], group)
        for k in range(threads)
        for group in problem.groups
    )
    return replace(problem, groups=groups, threads=threads)


def portions(problem: Problem) -> list[Problem]:
    """Each thread's blocks as a problem. All have the same shapes."""
    size = len(problem.groups) // problem.threads
    return [
        replace(problem, groups=problem.groups[k * size : (k + 1) * size], threads=1)
        for k in range(problem.threads)
    ]


def each(function: Callable[[Problem], Any], problem: Problem) -> list[Any]:
    """The function of each thread's portion, in order."""
    if problem.threads == 1:
        return [function(problem)]

    def result(portion: Problem) -> Any:
        return jax.block_until_ready(function(portion))

    with ThreadPoolExecutor(problem.threads) as pool:
        try:
            found = pool.map(result, portions(problem))
        except RuntimeError:  # Python starts no more work once its main thread has ended.
            found = map(result, portions(problem))
        return list(found)
