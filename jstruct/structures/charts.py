"""What the recursions over spans share: ways to join two halves, and charts that slide.

A chart is [split, start, ...]. The gradient of a join reaches the splits that it chose, so the best
structure, the k best and a sample are each read off as the gradient of one recursion.
"""

import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jstruct.structures import numerics

# ⊕ over axis 0 of the sum of two charts. The third argument numbers the call.
Join = Callable[[Array, Array, ArrayLike], Array]

_STAGES = 4
_SHORT = 12  # Up to this many widths, there is one stage.


def summed(a: Array, b: Array, _: ArrayLike) -> Array:
    return numerics.logsumexp(a + b, 0)


def best(a: Array, b: Array, _: ArrayLike) -> Array:
    """Of tied splits, the first."""
    return numerics.first_max(a + b, 0)


def drawn(key: Array) -> Join:
    """The log-sum-exp of the splits, whose gradient goes to one that is drawn at random."""

    def join(a: Array, b: Array, number: ArrayLike) -> Array:
        scores = a + b
        split = jax.random.categorical(jax.random.fold_in(key, number), scores, axis=0)
        chosen = numerics.finite(jnp.take_along_axis(scores, split[None], 0)[0])
        return lax.stop_gradient(numerics.logsumexp(scores, 0) - chosen) + chosen

    return join


def k_best(a: Array, b: Array, _: ArrayLike) -> Array:
    """For charts [split, start, k], whose last axis has the k best scores in order."""
    k = a.shape[2]
    # The i-th best of one half and the j-th of the other are among the k best only if i j ≤ k.
    first, second = np.nonzero(np.outer(np.arange(1, k + 1), np.arange(1, k + 1)) <= k)
    a, b = a.swapaxes(0, 1), b.swapaxes(0, 1)
    sums = lax.stop_gradient(a[..., first] + b[..., second])
    split, pair = jnp.divmod(lax.top_k(sums.reshape(len(a), -1), k)[1], len(first))
    # Only the winners are added again, so the backward pass never sees the other sums.
    start = jnp.arange(len(a))[:, None]
    return a[start, split, jnp.asarray(first)[pair]] + b[start, split, jnp.asarray(second)[pair]]


def stages(widths: int) -> Iterator[tuple[int, int]]:
    """Ranges of the widths from 1 on, each to be scanned in shapes of its own.

    Narrow spans need few splits, and wide ones few starts.
    """
    count = _STAGES if widths > _SHORT else 1
    return itertools.pairwise(1 + (widths - 1) * n // count for n in range(count + 1))


def slid(chart: Array) -> Array:
    """Each start has what the next one had."""
    return grown(chart[:, 1:], 1, chart.shape[1])


def grown(chart: Array, axis: int, size: int) -> Array:
    widths = [(0, size - n if i == axis else 0) for i, n in enumerate(chart.shape)]
    return jnp.pad(chart, widths, constant_values=-jnp.inf)
