"""The only code that reads or writes the fields of optax's states, which optax does not promise.

Checkpoints name those fields too, so the tests of this file are the first to run on a new optax.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from optax import ScaleByLBFGSState as Memory


class Pairs(NamedTuple):
    """What L-BFGS remembers, in M slots."""

    steps: Array  # [M, weights]
    changes: Array  # [M, weights]: of the gradient, over each step.
    inverses: Array  # [M]: 1 / (step · change); 0 for an empty slot.
    slots: Array  # [M]: their order, oldest first.


def adagrad_step_sizes(state: Any) -> Array:
    """What `optax.scale_by_rss` has just multiplied each element of the gradient by."""
    return lax.rsqrt(state.sum_of_squares)


def count(memory: Memory) -> Array:
    """How many points L-BFGS has seen since its memory was cleared."""
    return jnp.asarray(memory.count)


def with_count(memory: Memory, points: Array) -> Memory:
    """With an earlier count, the next update writes the slot after that count again."""
    return memory._replace(count=points)


def cleared(memory: Memory, condition: Array) -> Memory:
    """If the condition holds, the next update is like a first one."""
    return memory._replace(
        count=jnp.where(condition, 0, memory.count),
        weights_memory=jnp.where(condition, 0, memory.weights_memory),
    )


def with_last_gradient(memory: Memory, gradient: Array) -> Memory:
    """The next update learns the curvature from its own gradient less this one."""
    return memory._replace(updates=gradient)


def pairs(memory: Memory) -> Pairs:
    size = len(memory.weights_memory)
    return Pairs(
        jnp.asarray(memory.diff_params_memory),
        jnp.asarray(memory.diff_updates_memory),
        jnp.maximum(memory.weights_memory, 0),
        (memory.count - 1 + jnp.arange(size)) % size,
    )
