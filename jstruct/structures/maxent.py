"""Decoding a maximum-entropy tagger, which is normalised at each token given two earlier labels.

    P(y_t = k | y_{t-2} = i, y_{t-1} = j) = softmax_k(unary[t, k] + history[i, j, k])

Each function takes one row of sentences end to end, as in `packed_chain`. `limits` holds unary and
transition scores that are added after the softmax: 0, or -inf to forbid. The exact functions take
O(T L³) time.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf
from jstruct.structures.packed.chain import Parts

_Pair = tuple[Array, Array]


class Local(NamedTuple):
    unary: Leaf  # [T, L]
    history: Leaf  # [L + 1, L + 1, L]. Label L stands before a sentence's start.


def viterbi(limits: Parts, start: Array, local: Local) -> Array:
    """The most probable labels [T]. A sentence with no permitted path has -1 at its start."""
    none = local.unary.shape[1]
    ahead, _ = _backward(limits, start, local, lambda scores: scores.max(-1))

    def choose(pair: Array, inputs: _Pair) -> tuple[Array, Array]:
        ahead, start = inputs
        before, last = jnp.where(start, none, pair)
        scores = local.history[before, last] + ahead[last]
        label = lax.argmax(scores, 0, jnp.int32)
        return jnp.stack([last, label]), jnp.where(scores.max() > -jnp.inf, label, -1)

    return lax.scan(choose, jnp.zeros(2, jnp.int32), (ahead, start))[1]


def approximate_viterbi(limits: Parts, start: Array, local: Local) -> Array:
    """As Kazama et al. search, in O(T L²): each label keeps only the best label before it."""
    none = local.unary.shape[1]
    opening = jnp.full(none + 1, -jnp.inf).at[none].set(0)

    def extend(carry: _Pair, inputs: tuple[Array, ...]) -> tuple[_Pair, _Pair]:
        unary, allowed, start = inputs
        best, pointers = jnp.where(start, opening, carry[0]), jnp.where(start, none, carry[1])
        steps = numerics.log_softmax(unary + local.history[pointers, jnp.arange(none + 1)])
        scores = best[:, None] + steps + allowed + _from_start(limits.transition)
        best, pointers = scores.max(0), lax.argmax(scores, 0, jnp.int32)
        last = jnp.where(best.max() > -jnp.inf, best.argmax(), -1).astype(jnp.int32)
        carry = jnp.append(best - numerics.peak(best), -jnp.inf), jnp.append(pointers, none)
        return carry, (pointers, last)

    def follow(label: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        pointers, last, end = inputs
        label = jnp.where(end, last, label)
        return jnp.where(label < 0, label, pointers[label]), label

    first = opening, jnp.full(none + 1, none, jnp.int32)
    pointers, last = lax.scan(extend, first, (local.unary, limits.unary, start))[1]
    return lax.scan(follow, jnp.int32(0), (pointers, last, jnp.roll(start, -1)), reverse=True)[1]


def marginals(limits: Parts, start: Array, local: Local) -> Array:
    """P(y_t = k | the limits) as [T, L]."""
    none = local.unary.shape[1]
    ahead, _ = _backward(limits, start, local, numerics.logsumexp)
    opening = jnp.zeros((none + 1, none + 1), ahead.dtype).at[none, none].set(1)

    def step(pairs: Array, inputs: _Pair) -> tuple[Array, Array]:
        ahead, start = inputs
        conditionals = numerics.softmax(local.history + ahead)
        pairs = (jnp.where(start, opening, pairs)[:, :, None] * conditionals).sum(0)
        return jnp.pad(pairs, ((0, 0), (0, 1))), pairs.sum(0)

    return lax.scan(step, opening, (ahead, start))[1]


def ways_on(limits: Parts, start: Array, local: Local) -> tuple[Array, Array, Array]:
    """What an n-best search needs: `ahead`, and the first sentence's best and total log P."""
    ahead, best = _backward(limits, start, local, lambda scores: scores.max(-1))
    return ahead, best, _backward(limits, start, local, numerics.logsumexp)[1]


def _backward(
    limits: Parts, start: Array, local: Local, combine: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """`ahead` [T, L + 1, L], and the first sentence's total. With ⊕ as `combine`,

    ahead[t, j, k] = unary[t, k] + limits[t, j, k] + β[t + 1, j, k]
    β[t, i, j]     = ⊕_k (history[i, j, k] + ahead[t, j, k]) - log Z[t, i, j]
    """
    unary = local.unary - numerics.peak(local.unary)

    def step(after: Array, inputs: tuple[Array, ...]) -> tuple[Array, _Pair]:
        unary, allowed, normaliser, start = inputs
        ahead = unary + allowed + _from_start(limits.transition) + after
        beta = combine(local.history + ahead) - normaliser
        return jnp.where(start, 0, beta[:, :-1]), (ahead, beta[-1, -1])

    inputs = unary, limits.unary, _normalisers(unary, local.history), start
    ahead, totals = lax.scan(step, jnp.zeros_like(local.history[0]), inputs, reverse=True)[1]
    return ahead, totals[0]


def _normalisers(unary: Array, history: Array) -> Array:
    """log Z [T, L + 1, L + 1] for `unary` whose rows peak at 0; by one product if that is exact."""

    def by_product() -> Array:
        shift = numerics.peak(history)
        factors = jnp.exp(history - shift)
        mass = jnp.einsum("tk,ijk->tij", jnp.exp(unary), factors, precision=numerics.PRECISION)
        return jnp.log(mass) + shift[..., 0]

    def in_log_space() -> Array:
        return lax.map(lambda row: numerics.logsumexp(history + row), unary)

    return lax.cond(numerics.fits_exp(history), by_product, in_log_space)


def _from_start(transition: Array) -> Array:
    return jnp.pad(transition, ((0, 1), (0, 0)))
