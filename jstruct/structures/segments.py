"""Exact inference on a semi-Markov chain (Sarawagi and Cohen 2004).

A segmentation cuts T positions into labelled segments of at most K positions, and

    score = Σ_segments unary[start, width - 1, label] + Σ_neighbours transition[label, next label]

Every function takes one example, for `jax.vmap` to batch, and shares these arguments:

    unary       [T, K, L], indexed [start, width - 1, label]
    transition  [L, L], indexed [from, to]
    length      how many positions are real; a segment that reaches past them is ignored
    allowed     bool [T, K, L]

A segmentation is written as labels [T, K], with -1 where there is no segment. The rules for -inf
and for infeasible examples are those of `jstruct.chain`. Of tied segmentations, the one with the
narrower segment at the first difference wins, and then the one with the lower label.

With β over all that starts at t with label j, and γ over all that follows a label i at t,

    β[t, j] = ⊕_k (unary[t, k, j] + γ[t + k + 1, j])      γ[t, i] = ⊕_j (transition[i, j] + β[t, j])

It takes O(T K L + T L²) time.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jstruct.structures import numerics

_Pair = tuple[Array, Array]


class Segmentation(NamedTuple):
    labels: Array  # [T, K]
    score: Array


@jax.jit
def score(
    unary: ArrayLike,
    transition: ArrayLike,
    labels: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The score of `labels` [T, K]; -inf if they are forbidden or are no segmentation."""
    unary, transition, real = _masked(unary, transition, length, allowed)
    labels, (size, longest, num_labels) = jnp.asarray(labels), unary.shape
    chex.assert_shape(labels, (size, longest), custom_message="`labels`")
    used = (labels >= 0) & real[:, None]
    chosen = used[..., None] & (labels[..., None] == jnp.arange(num_labels))
    starting, ending = chosen.sum(1), _by_stop(chosen.astype(jnp.int32))
    # Segments cover each position once if one starts at 0, and wherever another has just ended.
    expected = jnp.where(real, ending.sum(1) + (jnp.arange(size) == 0), 0)
    valid = (starting.sum(1) == expected).all() & (chosen.sum() == used.sum())
    steps = transition[ending.argmax(1), starting.argmax(1)].sum(where=real & ending.any(1))
    return jnp.where(valid, unary.sum(where=chosen) + steps, -jnp.inf)


@jax.jit
def log_partition(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """log Z, the log of Σ exp(score) over the allowed segmentations. It is 0 for length 0.

    >>> round(float(jnp.exp(log_partition(jnp.zeros((5, 2, 1)), jnp.zeros((1, 1))))))  # Fibonacci
    8
    """
    return _log_partition(*_masked(unary, transition, length, allowed))


@jax.jit
def marginals(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The probability of each labelled segment, [T, K, L]: the gradient of log Z by `unary`."""
    return jax.grad(_log_partition)(*_masked(unary, transition, length, allowed))


@jax.jit
def marginal_loss(
    unary: ArrayLike,
    transition: ArrayLike,
    allowed: ArrayLike | None,
    *,
    length: ArrayLike | None = None,
    evidence: ArrayLike | None = None,
) -> Array:
    """-log P(the segmentation is allowed), as `chain.marginal_loss`. `evidence` is [T, K, L]."""
    unary = jnp.asarray(unary)
    evidence, _, _ = _masked(numerics.as_evidence(evidence, unary), transition, length, allowed)
    total = partial(log_partition, transition=transition, length=length)
    return numerics.log_loss(total(unary), total(unary + evidence), evidence)


@jax.jit
def viterbi(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    cost: ArrayLike | None = None,
) -> Segmentation:
    """The best allowed segmentation. `cost` is added to `unary`, and so to the returned score.

    >>> unary = jnp.zeros((3, 2, 2)).at[1, 1, 1].set(1)  # Label 1 on the last two positions.
    >>> viterbi(unary, jnp.zeros((2, 2))).labels.tolist()
    [[0, -1], [-1, 1], [-1, -1]]
    """
    if cost is not None:
        chex.assert_equal_shape([jnp.asarray(unary), jnp.asarray(cost)])
        unary = jnp.asarray(unary) + jnp.asarray(cost)
    unary, transition, real = _masked(unary, transition, length, allowed)
    labels = _walk(backward(unary, transition, real, jnp.max).segments, transition)
    return Segmentation(labels, score(unary, transition, labels, length=length))


@partial(jax.jit, static_argnames="k")
def top_k(
    unary: ArrayLike,
    transition: ArrayLike,
    k: int,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Segmentation:
    """The k best segmentations, best first. If fewer exist, the others are -1 and -inf.

    β and γ hold the k best scores each. The gradient of a score marks the segments that made it.
    """
    chex.assert_scalar_positive(k)
    unary, transition, real = _masked(unary, transition, length, allowed)
    _, longest, num_labels = unary.shape
    empty = jnp.full((num_labels, k), -jnp.inf, unary.dtype).at[:, 0].set(0)

    def step(carry: _Pair, inputs: _Pair) -> tuple[_Pair, None]:
        (window, _), (unary, is_real) = carry, inputs
        segments = (unary[..., None] + window).swapaxes(0, 1)
        beta = lax.top_k(segments.reshape(num_labels, -1), k)[0]
        gamma = lax.top_k((transition[..., None] + beta).reshape(num_labels, -1), k)[0]
        return (_pushed(jnp.where(is_real, gamma, empty), window), beta), None

    def totals(unary: Array) -> Array:
        start = jnp.tile(empty, (longest, 1, 1)), empty
        (_, beta), _ = lax.scan(step, start, (unary, real), reverse=True)
        return jnp.where(real.any(), lax.top_k(beta.ravel(), k)[0], empty[0])

    return Segmentation(*numerics.ranked_labels(totals, unary))


@jax.jit
def sample(
    key: Array,
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """Labels [T, K] drawn from the distribution, as `chain.sample` draws."""
    unary, transition, real = _masked(unary, transition, length, allowed)
    noise = jax.random.gumbel(key, unary.shape, unary.dtype, mode="high")
    return _walk(backward(unary, transition, real, numerics.logsumexp).segments + noise, transition)


@jax.jit
def entropy(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The entropy of the distribution over segmentations, in nats."""
    scores = _masked(unary, transition, length, allowed)
    return _by_chain_rule(numerics.cross_entropy, scores, scores)


@jax.jit
def cross_entropy(
    unary: ArrayLike,
    transition: ArrayLike,
    other_unary: ArrayLike,
    other_transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """-Σ p log q, as `chain.cross_entropy`."""
    p = _masked(unary, transition, length, allowed)
    q = _masked(other_unary, other_transition, length, allowed)
    return _divergence(numerics.cross_entropy, p, q)


@jax.jit
def kl(
    unary: ArrayLike,
    transition: ArrayLike,
    other_unary: ArrayLike,
    other_transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The Kullback-Leibler divergence Σ p log(p / q), as `chain.kl`."""
    p = _masked(unary, transition, length, allowed)
    q = _masked(other_unary, other_transition, length, allowed)
    return _divergence(numerics.kl, p, q)


class Backward(NamedTuple):
    """Each row is shifted, so that precision does not fall with the length."""

    segments: Array  # [T, K, L]: unary[t, k, j] + γ[t + k + 1, j]
    beta: Array  # [T, L]
    shifts: Array  # [T]: row t lacks the sum of those after it.


def backward(
    unary: Array, transition: Array, real: Array, reduce: Callable[[Array, int], Array]
) -> Backward:
    """The recursion, where `reduce(scores, axis)` is ⊕. It carries a window of the next K γ."""

    def step(window: Array, inputs: _Pair) -> tuple[Array, Backward]:
        unary, is_real = inputs
        segments = unary + window
        beta = reduce(segments, 0)
        window = _pushed(jnp.where(is_real, reduce(transition + beta, 1), 0), window)
        shift = numerics.peak(window.ravel())[0]
        return window - shift, Backward(segments, beta, shift)

    return lax.scan(step, jnp.zeros(unary.shape[1:], unary.dtype), (unary, real), reverse=True)[1]


class _Scores(NamedTuple):
    unary: Array  # With -inf wherever no segment may be.
    transition: Array
    real: Array  # bool [T], true before the length


def _masked(
    unary: ArrayLike, transition: ArrayLike, length: ArrayLike | None, allowed: ArrayLike | None
) -> _Scores:
    unary, transition = jnp.asarray(unary), jnp.asarray(transition)
    chex.assert_rank(unary, 3, custom_message="`unary`")
    size, longest, num_labels = unary.shape
    chex.assert_shape(transition, (num_labels, num_labels), custom_message="`transition`")
    length = size if length is None else jnp.minimum(jnp.asarray(length), size)
    possible = (_stops(size, longest) <= length)[..., None]
    if allowed is not None:
        chex.assert_shape(jnp.asarray(allowed), unary.shape, custom_message="`allowed`")
        possible &= jnp.asarray(allowed, bool)
    dtype = jnp.result_type(unary, transition, jnp.float32)
    unary = jnp.where(possible, unary, -jnp.inf)
    return _Scores(unary.astype(dtype), transition.astype(dtype), jnp.arange(size) < length)


def _stops(size: int, longest: int) -> Array:
    return jnp.arange(size)[:, None] + jnp.arange(longest) + 1


def _by_stop(values: Array) -> Array:
    """[T, L]: the sum of `values` [T, K, L] over the segments that end just before each t."""
    return jnp.zeros_like(values[:, 0]).at[_stops(*values.shape[:2])].add(values, mode="drop")


def _pushed(first: Array, window: Array) -> Array:
    return jnp.concatenate([first[None], window[:-1]])


def _log_partition(unary: Array, transition: Array, real: Array) -> Array:
    _, beta, shifts = backward(unary, transition, real, numerics.logsumexp)
    return jnp.where(real.any(), numerics.logsumexp(beta[:1]).sum() + shifts[1:].sum(), 0)


def _walk(segments: Array, transition: Array) -> Array:
    """Takes the argmax of the step to a segment plus its score, and waits while it lasts."""
    _, longest, num_labels = segments.shape

    def step(carry: _Pair, segments: Array) -> tuple[_Pair, Array]:
        wait, steps = carry
        k, label = jnp.divmod(lax.argmax((steps + segments).ravel(), 0, jnp.int32), num_labels)
        now = (wait == 0) & (segments.max() > -jnp.inf)
        carry = jnp.where(now, k, wait - 1), jnp.where(now, transition[label], steps)
        return carry, jnp.where(now & (jnp.arange(longest) == k), label, -1)

    return lax.scan(step, (jnp.int32(0), jnp.zeros_like(transition[0])), segments)[1]


def _by_chain_rule(term: numerics.Divergence, p: _Scores, q: _Scores) -> Array:
    """Σ P(a choice is met) × `term` of that choice: a label after another, or a label's width."""

    def choices(scores: _Scores) -> tuple[Array, Array, Array]:
        segments, beta, _ = backward(*scores, numerics.logsumexp)
        return beta[:1], scores.transition + beta[:, None], segments.swapaxes(1, 2)

    first, labels, widths = map(term, choices(p), choices(q))
    visits = jax.grad(_log_partition)(*p)
    return first.sum() + (_by_stop(visits) * labels + visits.sum(1) * widths).sum()


def _divergence(term: numerics.Divergence, p: _Scores, q: _Scores) -> Array:
    chex.assert_equal_shape([p.unary, q.unary])
    missed = viterbi(*map(numerics.missing, p[:2], q[:2]), length=p.real.sum()).score
    return jnp.where(missed > 0, jnp.inf, _by_chain_rule(term, p, q))
