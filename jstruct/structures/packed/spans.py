"""Sets of flat or nested spans, over sentences that stand end to end in R rows of T tokens.

The outermost spans and the tokens between them are a path of `segments`. What lies within a span is
a tree of `brackets`, in which a left child is a span or one token, and a right child may also be
just the rest of its parent. So each set of spans has exactly one tree, and unlike a latent
bracketing it has an exact best set and exact probabilities. With at most K tokens in a span and L
types, it takes O(T K L + T K²) time.

Arrays over spans are [K, ..., T, R], by width - 1 and first token.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jstruct.structures import brackets, charts, numerics, segments

Reduce = Callable[[Array, int], Array]  # ⊕ over an axis.


class Parts(NamedTuple):
    outermost: Array  # [K, L, T, R]
    outside: Array  # [T, R]: of a token that is in no span.
    inner: Array | None = None  # [K, L, T, R]: of a span within another, if they may nest.
    absent: Array | float = 0.0  # [K, T, R]: of tokens that are a child, but are no span.


def summed_over_tokens(first: Array, later: Array, last: Array, longest: int) -> Array:
    """[K, L, T, R] from [L, T, R]: first[start] + Σ later[t] after it + last[the last token]."""

    def step(rest: Array, _: None) -> tuple[Array, Array]:
        return jnp.pad((later + rest)[:, 1:], ((0, 0), (0, 1), (0, 0))), first + rest

    return lax.scan(step, last, length=longest)[1]


def total(parts: Parts, reduce: Reduce) -> Array:
    """Terms [T, R] whose sum over a sentence is ⊕ over its sets of spans.

    No span may reach from one sentence into the next, and each sentence must have some set.
    """
    chart = reduce(parts.outermost, 1)
    if parts.inner is not None:
        chart += _within(reduce(parts.inner, 1), parts.absent, reduce)
    chart = chart.at[0].set(reduce(jnp.stack([parts.outside, chart[0]]), 0))

    def of_row(chart: Array) -> Array:
        free, real = jnp.zeros((1, 1), chart.dtype), jnp.ones(chart.shape[1], bool)
        _, beta, shifts = segments.backward(chart.T[..., None], free, real, reduce)
        # Each term is β[t] - β[t + 1], so those of a sentence leave its own total.
        beta = numerics.finite(beta[:, 0])
        return beta - jnp.append((beta - shifts)[1:], 0)

    return jax.vmap(of_row, 2, 1)(chart)


def _within(own: Array, absent: Array | float, reduce: Reduce) -> Array:
    """[K, T, R]: ⊕ over the sets of spans that lie strictly within each."""
    as_right = reduce(jnp.stack(jnp.broadcast_arrays(absent, own)), 0)
    as_left = own.at[0].set(as_right[0])
    under = brackets.inside(as_left, as_right, lambda a, b, _: reduce(a + b, 0)).under
    return charts.grown(jnp.concatenate([jnp.zeros_like(own[:1]), *under]), 0, len(own))
