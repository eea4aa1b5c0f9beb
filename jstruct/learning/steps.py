"""Running a trainer, one compiled step at a time."""

import contextlib
import ctypes
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jstruct.learning import devices, summing, threads
from jstruct.learning.problem import Effort, Hyperparameters, Problem, Status, Summing, Trainer
from jstruct.scorers.base import Parameters

# From the state in which a run starts to the one in which it goes on.
Restore = Callable[[Any], Any]
Call = tuple[Any, tuple[Any, ...]]  # A jitted function, and arguments like those it will get.


class Step(NamedTuple):
    status: Status | None  # None in the middle of an iteration.
    state: Any  # All that the run needs to go on from here. It is valid until the next step.


class _Manner(NamedTuple):
    mesh: Mesh | None
    sums: bool  # Whether visits are those of `summing`.
    effort: Effort
    in_threads: bool
    is_stored: bool  # Then the functions are their own, and were never compiled in another way.


class _Jitted(NamedTuple):
    init: Any
    visit: Any  # Or `summing.evaluate`, whose sums go to `add`.
    finish: Any
    add: Any = None


def compiled(calls: Sequence[Call]) -> list[Any]:
    with ThreadPoolExecutor(2) as pool:  # The compiler works while Python traces the next.
        compiling = [pool.submit(function.lower(*given).compile) for function, given in calls]
    return [each.result() for each in compiling]


# If set, it stands in for `compiled` for short runs of `summing`. The command line sets it.
# Its first argument has all that the code depends on besides the calls' arguments.
stored: Callable[[object, Sequence[Call]], list[Any]] | None = None


def iterate(
    trainer: Trainer[Any],
    shards: Sequence[Problem],
    hyper: Hyperparameters,
    weights: Parameters,
    seed: int,
    restore: Restore = lambda state: state,
) -> Iterator[Step]:
    """A step for each visit to a shard of the corpus, until the trainer is done.

    The shards have one shape, and each pass takes them in a new order.
    """
    mesh = shards[0].mesh
    hyper = devices.put(hyper, mesh)
    shapes = jax.eval_shape(functools.partial(_init, trainer), weights, seed, hyper)
    shardings, tree = jax.tree.flatten(devices.state_shardings(shapes, weights, mesh))
    # Waiting for each shard's sums would keep the next from being read meanwhile.
    first, sums = shards[0], isinstance(trainer, Summing) and len(shards) == 1
    store = stored if sums and first.effort == "least" else None
    manner = _Manner(mesh, sums, first.effort, first.threads > 1, store is not None)
    jitted = _jitted(trainer, manner, tuple(shardings), tree)
    # Features, the compiler and the trainer's state each take much memory, but not at once.
    release_memory()
    if sums:
        first = summing.optimistic(threads.portions(first)[0] if first.threads > 1 else first)
    calls: list[Call] = [
        (jitted.visit, (shapes, first, hyper)),
        (jitted.finish, (shapes, hyper)),
        (jitted.init, (weights, seed, hyper)),
    ]
    visit, finish, init = store((trainer, manner), calls) if store else compiled(calls)
    if sums:
        visit = summing.Visits(visit, jitted.visit, jitted.add)
    del first, calls  # A shard may take much memory.
    release_memory()

    def packed() -> dict[str, Any]:
        return {"trainer": state, "visits": visits, "iteration": iteration}

    state, visits, iteration = init(weights, seed, hyper), 0, 0
    state, visits, iteration = map(restore(packed()).get, ("trainer", "visits", "iteration"))
    while True:
        passes, place = divmod(visits, len(shards))
        shard = shards[np.random.default_rng([seed, passes]).permutation(len(shards))[place]]
        # That shard was read while the last was at work. Reading further ahead would pile them up.
        state, visits = visit(jax.block_until_ready(state), shard, hyper), visits + 1
        status = None
        if visits % len(shards) == 0:
            state, now = finish(state, hyper)
            if int(now.iteration) > iteration or now.done:
                status, iteration = now, int(now.iteration)
        yield Step(status, packed())
        if status is not None and status.done:
            return


def release_memory() -> None:
    """Has glibc give freed memory back to the system. Other allocators have no such call."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _init(trainer: Trainer[Any], weights: Parameters, seed: int, hyper: Hyperparameters) -> Any:
    return trainer.init(weights, jax.random.key(seed), hyper)


@functools.lru_cache(maxsize=8)
def _jitted(trainer: Trainer[Any], manner: _Manner, leaves: tuple[Any, ...], tree: Any) -> _Jitted:
    """The same functions for equal trainers, so that JAX finds their compiled code again."""

    def finish(state: Any, hyper: Hyperparameters) -> tuple[Any, Status]:
        state = trainer.finish(state, hyper)
        return state, trainer.status(state, hyper)

    def init(weights: Parameters, seed: int, hyper: Hyperparameters) -> Any:
        return _init(trainer, weights, seed, hyper)

    own, (mesh, sums, effort, in_threads, _) = jax.tree.unflatten(tree, leaves), manner
    options = devices.compiler_options(mesh, effort)
    jit = functools.partial(jax.jit, donate_argnums=0, compiler_options=options)
    jitted = _Jitted(
        jax.jit(init, out_shardings=own, compiler_options=options),
        jit(trainer.visit, in_shardings=(own, None, None), out_shardings=own),
        jit(finish, in_shardings=(own, None), out_shardings=(own, None)),
    )
    if not sums:
        return jitted
    assert isinstance(trainer, Summing)

    def evaluate(state: Any, problem: Problem, hyper: Hyperparameters) -> Any:
        return summing.evaluate(trainer, state, problem, hyper)

    options = devices.compiler_options(mesh, effort, in_threads)
    return jitted._replace(
        visit=jax.jit(evaluate, in_shardings=(own, None, None), compiler_options=options),
        add=jit(trainer.add, out_shardings=own),
    )
