"""Exact inference over labelled binary trees of spans, by CKY.

A bracketing of T positions has the whole as a span, and splits each span in two until single
positions are left. Each of these 2 T - 1 spans has one of L labels, and

    score = Σ_spans spans[first, last, label]

Every function takes one example, for `jax.vmap` to batch, and shares these arguments:

    spans    [T, T, L], indexed [first, last, label]. What lies under the diagonal is not read
    length   how many positions are real
    allowed  bool [T, T, L]; see `partly_observed`

A bracketing is written as labels [T, T], with -1 where there is no span. The rules for -inf and for
infeasible examples are those of `jstruct.chain`. Each tied choice goes to the earlier split and to
the lower label. With ⊕ as log-sum-exp or as max, over all that lies within a span,

    inside[i, j] = ⊕_l spans[i, j, l] + ⊕_{i ≤ k < j} (inside[i, k] + inside[k + 1, j])

It takes O(T³ + T² L) time. Bracketings are read off as gradients; see `charts`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jstruct.errors import InputError
from jstruct.structures import charts, numerics

_Pair = tuple[Array, Array]


class Bracketing(NamedTuple):
    labels: Array  # [T, T]
    score: Array


@jax.jit
def partly_observed(known: ArrayLike, free: ArrayLike = True) -> Array:
    """`allowed` for the bracketings that have every span of `known`, bool [T, T, L].

    Such a span takes one of its labels there, and no span may cross it. All others may be present
    or not, with the labels of `free`, which is [L] or [T, T, L]. For nested entities that are all
    marked, `free` has only the label that stands for no entity.

    >>> known = jnp.zeros((3, 3, 2), bool).at[0, 1, 1].set(True)
    >>> allowed = partly_observed(known, free=jnp.array([True, False]))
    >>> viterbi(jnp.zeros((3, 3, 2)), allowed=allowed).labels.tolist()
    [[0, 1, 0], [-1, 0, -1], [-1, -1, 0]]
    """
    known, free = jnp.asarray(known, bool), jnp.asarray(free)
    if free.dtype != bool:
        raise InputError("`free` is a bool mask over the labels, and not a list of them")
    chex.assert_shape(known, (len(known), len(known), None), custom_message="`known`")
    present = jnp.triu(known.any(2))
    labels = jnp.where(present[..., None], known, free)
    return labels & ~_crossing(present)[..., None]


@jax.jit
def score(
    spans: ArrayLike,
    labels: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The score of `labels` [T, T]; -inf if they are forbidden or are no bracketing."""
    spans, length = _masked(spans, length, allowed)
    labels = jnp.asarray(labels)
    chex.assert_shape(labels, spans.shape[:2], custom_message="`labels`")
    used = (labels >= 0) & _real(len(spans), length)
    chosen = used[..., None] & (labels[..., None] == jnp.arange(spans.shape[2]))
    # No more than 2 T - 1 spans can avoid crossing, and so many are a binary tree.
    valid = (chosen.sum() == jnp.maximum(2 * length - 1, 0)) & ~(used & _crossing(used)).any()
    return jnp.where(valid & (chosen.sum() == used.sum()), spans.sum(where=chosen), -jnp.inf)


@jax.jit
def log_partition(
    spans: ArrayLike, *, length: ArrayLike | None = None, allowed: ArrayLike | None = None
) -> Array:
    """log Z, the log of Σ exp(score) over the allowed bracketings. It is 0 for length 0.

    >>> round(float(jnp.exp(log_partition(jnp.zeros((5, 5, 1))))))  # A Catalan number.
    14
    """
    return _log_partition(*_masked(spans, length, allowed))


@jax.jit
def marginals(
    spans: ArrayLike, *, length: ArrayLike | None = None, allowed: ArrayLike | None = None
) -> Array:
    """The probability of each labelled span, [T, T, L]: the gradient of log Z."""
    return jax.grad(_log_partition)(*_masked(spans, length, allowed))


@jax.jit
def marginal_loss(
    spans: ArrayLike,
    allowed: ArrayLike | None,
    *,
    length: ArrayLike | None = None,
    evidence: ArrayLike | None = None,
) -> Array:
    """-log P(the bracketing is allowed), as `chain.marginal_loss`. `evidence` is [T, T, L]."""
    spans = jnp.asarray(spans)
    evidence, _ = _masked(numerics.as_evidence(evidence, spans), length, allowed)
    total = partial(log_partition, length=length)
    return numerics.log_loss(total(spans), total(spans + evidence), evidence)


@jax.jit
def viterbi(
    spans: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    cost: ArrayLike | None = None,
) -> Bracketing:
    """The best allowed bracketing. `cost` is added to `spans`, and so to the returned score."""
    if cost is not None:
        chex.assert_equal_shape([jnp.asarray(spans), jnp.asarray(cost)])
        spans = jnp.asarray(spans) + jnp.asarray(cost)
    spans, length = _masked(spans, length, allowed)
    labels = _chosen(spans.max(2), spans.argmax(2), length, charts.best)
    return Bracketing(labels, score(spans, labels, length=length))


@partial(jax.jit, static_argnames="k")
def top_k(
    spans: ArrayLike, k: int, *, length: ArrayLike | None = None, allowed: ArrayLike | None = None
) -> Bracketing:
    """The k best bracketings, best first. If fewer exist, the others are -1 and -inf."""
    chex.assert_scalar_positive(k)
    spans, length = _masked(spans, length, allowed)
    one = jnp.full(k, -jnp.inf, spans.dtype).at[0].set(0)

    def totals(spans: Array) -> Array:
        own = _by_width(lax.top_k(charts.grown(spans, 2, max(k, spans.shape[2])), k)[0])
        chart = inside(own, own, charts.k_best, lambda a, b: charts.k_best(a[None], b[None], 0))
        return _of_whole(chart.whole, length, one)

    return Bracketing(*numerics.ranked_labels(totals, spans))


@jax.jit
def sample(
    key: Array,
    spans: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """Labels [T, T] drawn from the distribution. Given the spans, their labels are independent."""
    spans, length = _masked(spans, length, allowed)
    for_labels, for_splits = jax.random.split(key)
    labels = jax.random.categorical(for_labels, spans)
    return _chosen(numerics.logsumexp(spans), labels, length, charts.drawn(for_splits))


@jax.jit
def entropy(
    spans: ArrayLike, *, length: ArrayLike | None = None, allowed: ArrayLike | None = None
) -> Array:
    """The entropy of the distribution over bracketings, in nats."""
    spans, length = _masked(spans, length, allowed)
    return _by_chain_rule(numerics.cross_entropy, spans, spans, length)


@jax.jit
def cross_entropy(
    spans: ArrayLike,
    other_spans: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """-Σ p log q, as `chain.cross_entropy`."""
    q, _ = _masked(other_spans, length, allowed)
    p, length = _masked(spans, length, allowed)
    return _divergence(numerics.cross_entropy, p, q, length)


@jax.jit
def kl(
    spans: ArrayLike,
    other_spans: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The Kullback-Leibler divergence Σ p log(p / q), as `chain.kl`."""
    q, _ = _masked(other_spans, length, allowed)
    p, length = _masked(spans, length, allowed)
    return _divergence(numerics.kl, p, q, length)


class Inside(NamedTuple):
    whole: Array  # [width - 1, first, ...]: of each span as a left child.
    under: list[Array]  # The same without the spans' own scores, from the width 2 on, in pieces.


def inside(
    as_left: Array,
    as_right: Array,
    join: charts.Join,
    times: Callable[[Array, Array], Array] = jnp.add,
) -> Inside:
    """The recursion, from each span's own score as either child, [width - 1, first, ...].

    These may stop at any width. The chart of right children slides by one position at each width,
    so that a step is a few whole-array operations.
    """
    widths, size = min(as_left.shape[:2]), as_left.shape[1]

    def step(carry: _Pair, inputs: tuple[Array, Array, Array]) -> tuple[_Pair, _Pair]:
        (lefts, rights), (w, as_left, as_right) = carry, inputs
        under = join(lefts, rights, w)
        left, right = times(under, as_left), times(under, as_right)
        rights = charts.slid(jnp.vstack([right[None], rights[:-1]]))
        return (lefts.at[w].set(left, mode="drop"), rights), (left, under)

    carry, whole, under = (as_left[:1], charts.slid(as_right[:1])), [as_left[:1]], []
    for low, high in charts.stages(widths) if widths > 1 else ():
        starts = size - low
        carry = jax.tree.map(lambda x: charts.grown(x[:, :starts], 0, high), carry)  # noqa: B023
        inputs = jnp.arange(low, high), as_left[low:high, :starts], as_right[low:high, :starts]
        carry, found = lax.scan(step, carry, inputs)
        whole.append(charts.grown(found[0], 1, size))
        under.append(charts.grown(found[1], 1, size))
    return Inside(jnp.concatenate(whole), under)


def _real(size: int, length: Array) -> Array:
    first, last = jnp.indices((size, size))
    return (first <= last) & (last < length)


def _masked(spans: ArrayLike, length: ArrayLike | None, allowed: ArrayLike | None) -> _Pair:
    """The scores with -inf wherever no span may be, and the length."""
    spans = jnp.asarray(spans)
    chex.assert_shape(spans, (len(spans), len(spans), None), custom_message="`spans`")
    length = jnp.clip(jnp.asarray(len(spans) if length is None else length), 0, len(spans))
    possible = _real(len(spans), length)[..., None]
    if allowed is not None:
        chex.assert_shape(jnp.asarray(allowed), spans.shape, custom_message="`allowed`")
        possible &= jnp.asarray(allowed, bool)
    return jnp.where(possible, spans, -jnp.inf).astype(jnp.result_type(spans, jnp.float32)), length


def _crossing(present: Array) -> Array:
    """bool [T, T]: the spans within which one of those `present` starts or ends, but not both."""
    first, last = jnp.indices(present.shape)
    # Of the spans that start at each position the furthest end, and the reverse.
    furthest = jnp.where(present, last, -1).max(1, initial=-1)
    earliest = jnp.where(present, first, len(present)).min(0, initial=len(present))
    leaves_right = lax.cummax(jnp.where(last > first, furthest, -1), 1) > last
    reaching = jnp.where(first < last, earliest[:, None], len(present))
    return leaves_right | (lax.cummin(reaching, 0, reverse=True) < first)


def _by_width(chart: Array) -> Array:
    """From [first, last, ...] to [width - 1, first, ...]. It must be masked."""
    size, _, *rest = chart.shape
    # In rows that are one longer, each starts at the diagonal, and ends with what lay under it.
    longer = charts.grown(chart.reshape(size * size, *rest), 0, size * (size + 1))
    return longer.reshape(size, size + 1, *rest)[:, :size].swapaxes(0, 1)


def _of_whole(chart: Array, length: Array, one: Array) -> Array:
    return jnp.where(length > 0, chart[length - 1, 0], one) if len(chart) else one


def _total(own: Array, length: Array, join: charts.Join) -> Array:
    """⊕ over the bracketings, given each span's score [T, T] over all its labels."""
    # Every bracketing has every single position, so moving their scores to 0 changes no choice.
    shifts = numerics.finite(lax.stop_gradient(jnp.diag(own)))
    own = _by_width(own - jnp.diag(shifts))
    total = _of_whole(inside(own, own, join).whole, length, jnp.zeros((), own.dtype))
    return jnp.where(jnp.isneginf(total), -jnp.inf, shifts.sum() + total)  # With no gradient.


def _log_partition(spans: Array, length: Array) -> Array:
    # A short last axis is slow to reduce.
    return _total(numerics.logsumexp(spans.swapaxes(1, 2), 1), length, charts.summed)


def _chosen(own: Array, labels: Array, length: Array, join: charts.Join) -> Array:
    """`labels` [T, T] at the spans that the gradient reaches, if `join` passes it to one split."""
    total, used = jax.value_and_grad(_total)(lax.stop_gradient(own), length, join)
    return jnp.where((used > 0) & (total > -jnp.inf), labels, -1).astype(jnp.int32)


def _by_chain_rule(term: numerics.Divergence, p: Array, q: Array, length: Array) -> Array:
    """Σ P(span) × (`term` of its label + `term` of its split), in which nothing cancels."""
    if not len(p):
        return jnp.zeros((), p.dtype)
    w, first, k = jnp.indices((len(p),) * 3)

    def splits(spans: Array) -> Array:
        own = _by_width(numerics.logsumexp(spans))
        own = own.at[0].add(-numerics.finite(lax.stop_gradient(own[0])))
        chart = inside(own, own, charts.summed).whole
        right = chart.at[w - k - 1, first + k + 1].get(mode="clip")
        return jnp.where(k < w, chart[k, first] + right, -jnp.inf)

    visits = jax.grad(_log_partition)(p, length).sum(2)
    of_splits = numerics.finite(_by_width(visits)) * term(splits(p), splits(q))
    return (visits * term(p, q)).sum() + of_splits.sum()


def _divergence(term: numerics.Divergence, p: Array, q: Array, length: Array) -> Array:
    chex.assert_equal_shape([p, q])
    missed = _total(numerics.missing(p, q).max(2), length, charts.best)
    return jnp.where(missed > 0, jnp.inf, _by_chain_rule(term, p, q, length))
