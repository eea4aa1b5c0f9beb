"""A weighted total over a block's sentences, kept as an array of *terms* that add up to it.

A loss subtracts the terms of two totals before it sums them, so float32 never has to cancel two
large numbers. A single term means nothing: only the sum of all of them may be differentiated.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def weighted(terms: Array, weight: Array) -> Array:
    """A term with no weight becomes 0, even if it is -inf."""
    return jnp.where(weight != 0, weight * terms, 0).astype(terms.dtype)


def opaque(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, for a derivative rule to call.

    Reverse mode would otherwise go through the kernel's loops, though no tangent enters them, and
    hoist each constant into an operation of its own. Those would all have to be compiled.
    """
    wrapped = jax.custom_jvp(kernel)
    wrapped.defjvp(lambda primals, tangents: jax.jvp(kernel, primals, tangents))
    return wrapped


def tangent(terms: Array, counts: Any, score_tangents: Any) -> Array:
    """The tangent of terms whose sum has the gradient `counts`. The first term gets all of it."""
    products = jax.tree.map(lambda count, change: (count * change).sum(), counts, score_tangents)
    total = jax.tree.reduce(jnp.add, products).astype(terms.dtype)
    return jnp.pad(total[None], (0, terms.size - 1)).reshape(terms.shape)
