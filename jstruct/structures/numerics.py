"""Log-space arithmetic in which -inf means forbidden and never turns into NaN.

`jnp.where` passes a NaN gradient on even from the branch that it does not choose. So each
function here replaces a forbidden value *before* the operation that cannot take it.
"""

import math
from collections.abc import Callable
from typing import Any

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from jstruct.errors import InputError

# A leaf of a pytree that is built in NumPy on the host, and is a JAX array on the device.
Leaf = Any
# `cross_entropy` or `kl`.
Divergence = Callable[[Array, Array], Array]

# GPUs and TPUs round the inputs of a matrix product unless told not to.
PRECISION = lax.Precision.HIGHEST
# For indices that are known to be in range, where checking at every access would be wasted.
TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def peak(scores: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """The maximum as a constant to shift by, with its axes kept; 0 where all is forbidden."""
    highest = jnp.max(lax.stop_gradient(scores), axis=axis, keepdims=True)
    return jnp.where(jnp.isneginf(highest), 0, highest)


def log(mass: Array) -> Array:
    """The logarithm, with a zero gradient at zero."""
    empty = mass == 0
    return jnp.where(empty, -jnp.inf, jnp.log(jnp.where(empty, 1, mass)))


def logsumexp(scores: Array, axis: int = -1) -> Array:
    """log Σ exp(scores), with a zero gradient where all is forbidden."""
    shift = peak(scores, axis)
    return log(jnp.exp(scores - shift).sum(axis)) + shift.squeeze(axis)


def log_softmax(scores: Array) -> Array:
    """Normalises the last axis. A row that is all forbidden stays so."""
    scores = scores - peak(scores)
    return scores - finite(logsumexp(scores))[..., None]


def softmax(scores: Array, axis: int = -1) -> Array:
    """Probabilities along the axis; zeros where all is forbidden."""
    mass = jnp.exp(scores - peak(scores, axis))
    total = mass.sum(axis, keepdims=True)
    return mass / jnp.where(total > 0, total, 1)


def entropy(log_probabilities: Array) -> Array:
    """-Σ p log p over the last axis, taking 0 log 0 as 0."""
    return -(jnp.exp(log_probabilities) * finite(log_probabilities)).sum(-1)


def cross_entropy(scores: Array, other: Array) -> Array:
    """-Σ p log q over the last axis, of two softmaxes. Terms where q is 0 are left to `missing`."""
    return -(softmax(scores) * finite(log_softmax(other))).sum(-1)


def kl(scores: Array, other: Array) -> Array:
    """Σ p log(p / q), as `cross_entropy`."""
    p, q = log_softmax(scores), log_softmax(other)
    return at_least_zero((jnp.exp(p) * (finite(p) - finite(q))).sum(-1))


def missing(scores: ArrayLike, other: ArrayLike) -> Array:
    """Scores that forbid what `scores` do, and count the parts that only `other` forbids.

    A divergence is infinite just if the best structure under these scores more than 0. The
    probabilities could not tell, since they may underflow.
    """
    return jnp.where(jnp.isneginf(scores), -jnp.inf, jnp.where(jnp.isneginf(other), 1.0, 0.0))


def at_least_zero(value: Array) -> Array:
    """Mends a value that rounded to just below zero, and leaves its derivatives alone."""
    return value - lax.stop_gradient(jnp.minimum(value, 0))


def first_max(scores: Array, axis: int = -1) -> Array:
    """The maximum, whose gradient goes whole to the first of tied scores."""
    index = lax.broadcasted_iota(jnp.int32, scores.shape, axis % scores.ndim)
    is_best = scores == scores.max(axis, keepdims=True)
    first = jnp.where(is_best, index, scores.shape[axis]).min(axis, keepdims=True)
    return jnp.where(index == first, scores, 0).sum(axis)


def ranked_labels(totals: Callable[[Array], Array], scores: Array) -> tuple[Array, Array]:
    """The labels [k, ...] that make each of k `totals` of `scores` [..., L], or -1; and those."""
    values, pull_back = jax.vjp(totals, scores)
    [used] = jax.vmap(pull_back)(jnp.eye(len(values), dtype=values.dtype))
    exists = jnp.expand_dims(values > -jnp.inf, range(1, scores.ndim))
    return jnp.where(exists & used.any(-1), used.argmax(-1), -1), values


def finite(scores: Array) -> Array:
    """The scores with 0 in place of -inf."""
    return jnp.where(jnp.isneginf(scores), 0, scores)


def as_evidence(evidence: ArrayLike | None, scores: Array) -> Array:
    """A checked log-potential to add to `scores`, in at least float32. None gives zeros."""
    evidence = jnp.zeros_like(scores) if evidence is None else jnp.asarray(evidence)
    chex.assert_shape(evidence, scores.shape, custom_message="`evidence`")
    if evidence.dtype == bool:
        raise InputError("`evidence` is added to the scores; pass a bool mask as `allowed`")
    return evidence.astype(jnp.result_type(evidence, jnp.float32))


def log_loss(everything: Array, annotated: Array, evidence: ArrayLike = 0) -> Array:
    """The difference of two log-partitions, or +inf if the second is -inf.

    `evidence` is what the second added to the parts that it may use. The loss is negative only if
    some of that is positive.
    """
    loss = finite(everything) - annotated
    # Two large terms can round to a difference just below zero. Mend the value alone.
    rounding = jnp.where(jnp.any(jnp.asarray(evidence) > 0), 0, jnp.minimum(loss, 0))
    return loss - lax.stop_gradient(rounding)


def fits_exp(scores: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """Whether the scores are finite and close enough along `axis` to leave log space.

    The limit is a third of the exponent's range, 29 in float32. Then a term that underflows is
    too small to matter even after a step has multiplied it by the largest ratio in `scores`, and
    the squares that second derivatives divide by do not underflow either.
    """
    limit = -math.log(jnp.finfo(scores.dtype).tiny) / 3
    return jnp.all(scores >= peak(scores, axis) - limit)


@custom_vmap
def batch_max(value: Array) -> Array:
    """The value itself; under `vmap`, its maximum over the batch. Not differentiable.

    Under `vmap`, a `lax.cond` on a batched value runs both branches, and a loop with a batched
    bound copies its carry at each step. This value is the same for the whole batch, so neither
    happens.
    """
    return value


@batch_max.def_vmap
def _(size: int, batched: list[bool], values: Array) -> tuple[Array, bool]:
    return batch_max(values.max(0)), False
