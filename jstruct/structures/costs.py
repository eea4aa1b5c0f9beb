"""What mistakes cost, as arrays. A cost matrix is [L, L], indexed [gold, predicted].

Add `of_annotation(...)` to the unary scores for a margin: under `viterbi` it gives the
cost-sensitive perceptron, and under `log_partition` the softmax-margin CRF.
"""

import chex
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jstruct.structures import numerics


def hamming(categories: ArrayLike) -> Array:
    """1 where two labels' `categories` [L] differ. Give `jnp.arange(L)` for the labels themselves.

    >>> hamming(jnp.array([0, 1, 1])).tolist()  # O, B-X, I-X
    [[0.0, 1.0, 1.0], [1.0, 0.0, 0.0], [1.0, 0.0, 0.0]]
    """
    categories = jnp.asarray(categories)
    chex.assert_rank(categories, 1)
    return (categories[:, None] != categories).astype(jnp.float32)


def of_annotation(cost: ArrayLike, allowed: ArrayLike) -> Array:
    """[..., L]: each label's cost against the nearest of the labels in `allowed` [..., L].

    So an unknown label, which allows all, makes nothing cost anything. Nor does an empty set.
    """
    cost, allowed = jnp.asarray(cost), jnp.asarray(allowed, bool)
    chex.assert_shape(cost, (allowed.shape[-1],) * 2)
    nearest = jnp.where(allowed[..., :, None], cost, jnp.inf).min(-2)
    return jnp.where(allowed.any(-1, keepdims=True), nearest, 0)


def expected(cost: ArrayLike, marginals: ArrayLike) -> Array:
    """[..., L]: the cost of predicting each label, if the gold one follows `marginals` [..., L]."""
    return jnp.matmul(jnp.asarray(marginals), jnp.asarray(cost), precision=numerics.PRECISION)


def minimum_expected(cost: ArrayLike, marginals: ArrayLike) -> Array:
    """[...]: the labels with the least expected cost. Costs add over tokens, so this is exact.

    >>> cost = jnp.array([[0, 1, 9], [1, 0, 9], [9, 9, 0]])  # Labels 0 and 1 are close.
    >>> int(minimum_expected(cost, jnp.array([0.25, 0.35, 0.4])))
    1
    """
    return expected(cost, marginals).argmin(-1)
