"""The chain's training and decoding kernels, over many sentences at once.

Sentences stand end to end in R rows of T positions, and `start` marks where each begins. That
leaves almost no padding and needs one compiled shape. Time is the first axis:

    unary       [T, R, L]
    transition  [L, L], or [T, R, L, L] for the step *into* each position; indexed [from, to]
    start       bool [T, R]; true in the whole first step, and on padding

A total such as log Z comes back as *shares* [T, R] that add up to it over each sentence. A loss
subtracts shares before it sums them, so float32 never has to cancel two large totals.

`jstruct.structures.chain` is the reference that these kernels are tested against.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf

_MAX_UNROLLED = 128


class Parts(NamedTuple):
    """One number for each label and each label pair: scores, or the counts that go with them."""

    unary: Leaf
    transition: Leaf


def expectation(scores: Parts, start: Array, weight: Array) -> tuple[Array, Parts]:
    """The shares of log Z, and the gradient of their weighted sum: the expected counts.

    `weight` [T, R] must be constant within a sentence. A sentence with no permitted path has a
    share of -inf.
    """

    def in_log_space() -> tuple[Array, Parts]:
        shares, pull_back = jax.vjp(lambda scores: log_partition(scores, start), scores)
        return shares, pull_back(weight.astype(shares.dtype))[0]

    shares, counts = _forward_backward(scores, start, weight)
    valid = numerics.fits_exp(scores.transition, (-2, -1)) & jnp.isfinite(shares).all()
    return numerics.redo_unless(valid, (shares, counts), in_log_space)


def log_partition(scores: Parts, start: Array) -> Array:
    """The shares of log Z in log space, for any scores.

    α[t, j] = unary[t, j] + log Σ_i exp(α[t - 1, i] + transition[i, j]), normalised at each step.
    """

    @jax.checkpoint
    def step(alpha: Array, transition: Array, unary: Array, start: Array) -> tuple[Array, Array]:
        arriving = numerics.logsumexp(alpha[:, :, None] + transition, axis=1)
        alpha = unary + jnp.where(start[:, None], 0, arriving)
        return numerics.log_softmax(alpha), numerics.logsumexp(alpha)

    return _scan(step, jnp.zeros_like(scores.unary[0]), scores.transition, scores.unary, start)


def viterbi(scores: Parts, start: Array) -> Array:
    """The best labels [T, R], with ties broken as `chain.viterbi` breaks them.

    Only the maxima are kept. Finding one argmax again on the way out is cheaper than storing L.
    A sentence with no permitted path has -1 at its first position.
    """
    rows = jnp.arange(start.shape[1])

    def maximise(rest: Array, transition: Array, unary: Array, start: Array) -> tuple[Array, Array]:
        beta = unary + rest
        beta -= numerics.peak(beta)
        return jnp.where(start[:, None], 0, _max_plus(transition, beta)), beta

    def choose(
        previous: Array, transition: Array, beta: Array, start: Array
    ) -> tuple[Array, Array]:
        leaving = transition[previous] if transition.ndim == 2 else transition[rows, previous]
        label = lax.argmax(jnp.where(start[:, None], 0, leaving) + beta, 1, jnp.int32)
        return label, label

    nothing = jnp.zeros_like(scores.unary[0])
    beta = _scan(maximise, nothing, scores.transition, scores.unary, start, reverse=True)
    labels = _scan(choose, jnp.zeros(len(rows), jnp.int32), scores.transition, beta, start)
    return jnp.where(beta.max(2) > -jnp.inf, labels, -1)


def path(scores: Parts, start: Array, weight: Array, labels: Array) -> tuple[Array, Parts]:
    """The shares of the score of `labels` [T, R], and the weighted counts of its parts."""
    previous = jnp.roll(labels, 1, axis=0)
    where = () if scores.transition.ndim == 2 else jnp.indices(labels.shape, sparse=True)
    pair = (*where, previous, labels)
    shares = jnp.take_along_axis(scores.unary, labels[..., None], axis=2, mode="clip")[..., 0]
    shares += jnp.where(start, 0, scores.transition[pair])
    return shares, Parts(
        jax.nn.one_hot(labels, scores.unary.shape[2], dtype=shares.dtype) * weight[..., None],
        jnp.zeros_like(scores.transition).at[pair].add(jnp.where(start, 0, weight)),
    )


def _forward_backward(scores: Parts, start: Array, weight: Array) -> tuple[Array, Parts]:
    """`expectation` with probabilities rescaled at each step (Rabiner 1989), given `fits_exp`.

        α[t] = (α[t - 1] · odds) ⊙ evidence[t] / z[t]       log Z = Σ_t log z[t]
        β[t] = odds · (β[t + 1] ⊙ evidence[t + 1] / z[t + 1])     P(y_t) = α[t] ⊙ β[t]

    Written by hand because it is faster than autodiff of the forward pass; the kernel benchmark
    measures by how much.
    """
    shared = scores.transition.ndim == 2
    unary_shift = numerics.peak(scores.unary)
    transition_shift = numerics.peak(scores.transition, (-2, -1))
    evidence = jnp.exp(scores.unary - unary_shift)
    odds = jnp.exp(scores.transition - transition_shift)

    def product(vectors: Array, matrix: Array) -> Array:
        if shared:
            return jnp.matmul(vectors, matrix, precision=numerics.PRECISION)
        return (vectors[:, :, None] * matrix).sum(1)

    def forward(alpha: Array, odds: Array, evidence: Array, start: Array) -> Any:
        alpha = jnp.where(start[:, None], 1, product(alpha, odds)) * evidence
        scale = 1 / alpha.sum(1, keepdims=True)
        return alpha * scale, (alpha * scale, scale)

    def backward(beta: Array, odds: Array, evidence: Array, scale: Array, start: Array) -> Any:
        arriving = beta * evidence * scale
        return jnp.where(start[:, None], 1, product(arriving, odds)), beta

    ones = jnp.ones_like(evidence[0])
    alpha, scale = _scan(forward, ones, odds, evidence, start)
    beta = _scan(backward, ones, odds.mT, evidence, scale, start, reverse=True)
    beta *= weight[..., None]

    leaving = jnp.roll(alpha, 1, axis=0)
    arriving = jnp.where(start[..., None], 0, beta * evidence * scale)
    if shared:
        # As one matrix product over all tokens; with three axes XLA would copy both operands.
        leaving, arriving = (x.reshape(-1, x.shape[2]) for x in (leaving, arriving))
        pairs = jnp.einsum("ni,nj->ij", leaving, arriving, precision=numerics.PRECISION)
    else:
        pairs = leaving[..., :, None] * arriving[..., None, :]
    shares = (unary_shift - jnp.log(scale))[..., 0] + jnp.where(
        start, 0, transition_shift[..., 0, 0]
    )
    return shares, Parts(alpha * beta, odds * pairs)


def _max_plus(transition: Array, beta: Array) -> Array:
    """max_j (transition[i, j] + beta[r, j]) as [R, L]."""
    if transition.ndim > 2 or len(transition) > _MAX_UNROLLED:
        return (transition + beta[:, None, :]).max(2)
    # Written out label by label, this is one vectorised loop: several times faster on a CPU.
    terms = (column + beta[:, j, None] for j, column in enumerate(transition.T))
    return functools.reduce(lambda best, term: jnp.where(best > term, best, term), terms)


def _scan(step: Any, carry: Array, transition: Array, *rows: Array, reverse: bool = False) -> Any:
    """The outputs of `step(carry, transition, *row)` over time, for either kind of transition."""
    shared = transition.ndim == 2

    def body(carry: Array, inputs: tuple[Any, ...]) -> Any:
        return step(carry, transition if shared else inputs[0], *inputs[1:])

    return lax.scan(body, carry, (None if shared else transition, *rows), reverse=reverse)[1]
