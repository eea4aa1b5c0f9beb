"""The compiled functions that `decoding` calls, most of them on a block [T, R] of sentences."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.structures import chain, maxent
from jstruct.structures.maxent import Local
from jstruct.structures.packed import chain as packed_chain
from jstruct.structures.packed.chain import Parts


def _by_row(function: Callable[..., Array]) -> Callable[..., Array]:
    return jax.jit(jax.vmap(function, (Parts(1, None), 1, Local(1, None)), 1))


viterbi = jax.jit(packed_chain.viterbi)
exact_viterbi = _by_row(maxent.viterbi)
approximate_viterbi = _by_row(maxent.approximate_viterbi)
local_marginals = _by_row(maxent.marginals)
ways_on = jax.jit(maxent.ways_on)


@jax.jit
def marginals(scores: Parts, start: Array, pairs: Array | None) -> Array:
    ones = jnp.ones(start.shape, scores.unary.dtype)
    return packed_chain.expectation(scores, start, ones, pairs)[1].unary


@jax.jit
def log_partition_terms(scores: Parts, start: Array, pairs: Array | None) -> Array:
    """Terms [T, R] that add up to log Z over each sentence."""
    return packed_chain.log_partition(scores, start, jnp.ones(start.shape), pairs)


@jax.jit
def entropy_terms(scores: Parts, start: Array, pairs: Array | None) -> Array:
    # With no scores on the steps between its sentences, a row is one chain of independent parts.
    steps = jnp.where(start[..., None, None], 0, packed_chain.transitions(scores, pairs))
    return jnp.stack(jax.vmap(chain.entropy_terms, 1, 1)(scores.unary, steps[1:]), axis=2)


@partial(jax.jit, static_argnames="k")
def top_k(unary: Array, transition: Array, length: Array, k: int) -> tuple[Array, Array, Array]:
    # The shift changes no probability, and keeps the two totals small before they are subtracted.
    unary -= unary.max(1, keepdims=True)
    labels, scores = chain.top_k(unary, transition, k, length=length)
    log_probabilities = scores - chain.log_partition(unary, transition, length=length)
    return labels, jnp.exp(jnp.minimum(log_probabilities, 0)), scores > -jnp.inf
