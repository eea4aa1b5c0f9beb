"""The chain's training and decoding kernels, over many sentences at once.

Sentences stand end to end in R rows of T positions, and `start` marks where each begins. That
leaves almost no padding and needs one compiled shape. Time is the first axis:

    unary       [T, R, L]
    transition  [L, L], indexed [from, to]
    edges       [T, R, P] or None: further scores for the step *into* each position
    pairs       [P], the label pair of each edge score as from * L + to; L² for none
    start       bool [T, R]; true in the whole first step, and on padding

A total such as log Z comes back as *terms* [T, R] that add up to it over each sentence; see
`packed.terms`. A `weight` [T, R] must be the same throughout a sentence, and has no derivative.

`jstruct.structures.chain` is the reference that these kernels are tested against.
"""

import functools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from jstruct.structures import numerics
from jstruct.structures.numerics import TRUSTED, Leaf
from jstruct.structures.packed.terms import opaque, tangent, weighted

_MAX_UNROLLED = 128
# Up to this many steps, sums of scores stay precise enough without a shift at each.
_MAX_UNSHIFTED = 128


class Parts(NamedTuple):
    """One number for each label and each label pair: scores, or the counts that go with them."""

    unary: Leaf
    transition: Leaf
    edges: Leaf = None


@functools.partial(jax.custom_jvp, nondiff_argnames="falls_back")
def log_partition(
    scores: Parts, start: Array, weight: Array, pairs: Leaf = None, falls_back: bool = True
) -> Array:
    """The terms of Σ weight · log Z over the sentences.

    Its derivative comes from the backward pass in `expectation`, which is faster than autodiff of
    the forward pass. The kernel benchmark measures by how much.
    """
    return weighted(expectation(scores, start, weight, pairs, falls_back)[0], weight)


@log_partition.defjvp
def _(falls_back: bool, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    scores, start, weight, pairs = primals
    kernel = opaque(functools.partial(expectation, falls_back=falls_back))
    terms, counts = kernel(scores, start, weight, pairs)
    return weighted(terms, weight), tangent(terms, counts, tangents[0])


def expectation(
    scores: Parts, start: Array, weight: Array, pairs: Leaf = None, falls_back: bool = True
) -> tuple[Array, Parts]:
    """The terms of log Z, and the gradient of their weighted sum: the expected counts.

    A sentence with no permitted path has a term of -inf. Where rescaled probabilities would not
    be exact, this `falls_back` to log space, or else has NaN for all terms.
    """
    _check_shapes(scores, pairs, start, weight)
    transition = transitions(scores, pairs)
    end = jnp.roll(start, -1, axis=0) * weight.astype(scores.unary.dtype)
    arguments = scores.unary, transition, start, end[..., None]
    result = _forward_backward(*arguments)
    valid = numerics.fits_exp(transition, (-2, -1)) & jnp.isfinite(result[0]).all()
    if falls_back:
        needed = numerics.batch_max(lax.stop_gradient(~valid))
        terms, nodes, steps = lax.cond(needed, lambda: _in_log_space(*arguments), lambda: result)
    else:
        terms, nodes, steps = jnp.where(valid, result[0], jnp.nan), *result[1:]
    if scores.edges is None:
        return terms, Parts(nodes, steps)
    listed = jnp.take(steps.reshape(*start.shape, -1), pairs, axis=2, fill_value=0)
    return terms, Parts(nodes, steps.sum((0, 1)), listed)


def viterbi(scores: Parts, start: Array, pairs: Leaf = None) -> Array:
    """The best labels [T, R], with ties broken as `chain.viterbi` breaks them.

    Only the maxima are kept. Finding one argmax again on the way out is cheaper than storing L.
    A sentence with no permitted path has -1 at its first position.
    """
    _check_shapes(scores, pairs, start)
    unary, transition, edges = scores
    unary -= numerics.peak(unary)
    unlisted = transition
    if edges is not None:
        # The listed pairs are taken one by one, so that no [T, R, L, L] array is made.
        columns, (sources, targets) = (
            _columns(pairs, len(transition)),
            jnp.divmod(pairs, len(transition)),
        )
        unlisted = transition.at[sources, targets].set(-jnp.inf, mode="drop")
        listed = transition.at[sources, targets].get(mode="clip")

    def maximise(rest: Array, inputs: Any) -> tuple[Array, Array]:
        unary, edges, start = inputs
        beta = unary + rest
        if len(scores.unary) > _MAX_UNSHIFTED:
            beta -= numerics.peak(beta)
        rest = _max_plus(unlisted, beta)
        if edges is not None:
            rest = rest.at[:, sources].max(listed + edges + beta[:, targets], mode="drop")
        return jnp.where(start[:, None], 0, rest), beta

    def choose(previous: Array, inputs: Any) -> tuple[Array, Array]:
        beta, edges, start = inputs
        leaving = transition[previous]
        if edges is not None:
            leaving += jnp.take_along_axis(edges, columns[previous], axis=1, fill_value=0)
        label = lax.argmax(jnp.where(start[:, None], 0, leaving) + beta, 1, jnp.int32)
        return label, label

    _, beta = lax.scan(maximise, jnp.zeros_like(unary[0]), (unary, edges, start), reverse=True)
    _, labels = lax.scan(choose, jnp.zeros(start.shape[1], jnp.int32), (beta, edges, start))
    return jnp.where(beta.max(2) > -jnp.inf, labels, -1)


def path(
    scores: Parts, start: Array, weight: Array, labels: Array, pairs: Leaf = None
) -> tuple[Array, Parts, Parts]:
    """The terms of the score of `labels` [T, R], and the parts that they use.

    The parts are given as [T, R] places in the flattened scores, and the weighted count of each.
    """
    _check_shapes(scores, pairs, start, weight, labels)
    num_labels = len(scores.transition)
    token = jnp.arange(labels.size).reshape(labels.shape)
    pair = jnp.roll(labels, 1, axis=0) * num_labels + labels
    places = Parts(token * num_labels + labels, pair)
    present = Parts(jnp.ones_like(start), ~start)
    if scores.edges is not None:
        column = _columns(pairs, num_labels).ravel()[pair]
        places = places._replace(edges=token * len(pairs) + jnp.minimum(column, len(pairs) - 1))
        present = present._replace(edges=~start & (column < len(pairs)))
    chosen = jax.tree.map(
        lambda x, at, there: jnp.where(there, x.ravel()[at], 0), scores, places, present
    )
    return (
        jax.tree.reduce(jnp.add, chosen),
        places,
        jax.tree.map(lambda there: jnp.where(there, weight, 0), present),
    )


@jax.custom_jvp
def score(scores: Parts, start: Array, weight: Array, labels: Array, pairs: Leaf = None) -> Array:
    """The terms of Σ weight · score(labels) over the sentences.

    Its derivative counts the parts on their own. With autodiff, XLA takes them from the expected
    counts one at a time, and rounds after each.
    """
    return weighted(path(scores, start, weight, labels, pairs)[0], weight)


@score.defjvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    scores, _, weight, labels, _ = primals
    terms, places, amounts = path(*primals)

    def added_up(like: Array, places: Array, amounts: Array) -> Array:
        flat = jnp.zeros(like.size, like.dtype).at[places].add(amounts, **TRUSTED)
        return flat.reshape(like.shape)

    tokens = jax.nn.one_hot(labels, len(scores.transition), dtype=terms.dtype) * weight[..., None]
    counts = Parts(tokens, *jax.tree.map(added_up, scores[1:], places[1:], amounts[1:]))
    return weighted(terms, weight), tangent(terms, counts, tangents[0])


def transitions(scores: Parts, pairs: Leaf = None) -> Array:
    """[L, L]; or, with edges, [T, R, L, L] for the step into each position."""
    if scores.edges is None:
        return jnp.asarray(scores.transition)
    columns = _columns(pairs, len(scores.transition))
    return scores.transition + jnp.take(scores.edges, columns, axis=2, fill_value=0)


def _check_shapes(scores: Parts, pairs: Leaf, *by_position: Array) -> None:
    chex.assert_rank(scores.unary, 3)
    *block, num_labels = scores.unary.shape
    chex.assert_shape(scores.transition, (num_labels, num_labels))
    chex.assert_shape(by_position, block)
    if scores.edges is not None:
        chex.assert_shape(scores.edges, (*block, len(pairs)))


def _columns(pairs: Array, num_labels: int) -> Array:
    """[L, L]: where each pair stands in `pairs`; P if it does not."""
    columns = jnp.full(num_labels**2, len(pairs)).at[pairs].set(jnp.arange(len(pairs)), mode="drop")
    return columns.reshape(num_labels, num_labels)


def _max_plus(transition: Array, beta: Array) -> Array:
    """max_j (transition[i, j] + beta[r, j]) as [R, L]."""
    if len(transition) > _MAX_UNROLLED:
        return (transition + beta[:, None, :]).max(2)
    # Written out label by label, this is one vectorised loop: several times faster on a CPU.
    sums = (column + beta[:, j, None] for j, column in enumerate(transition.T))
    return functools.reduce(lambda best, each: jnp.where(best > each, best, each), sums)


def _in_log_space(
    unary: Array, transition: Array, start: Array, end: Array
) -> tuple[Array, Array, Array]:
    """The terms of log Z and their gradients, for any scores. α is normalised at each step.

    `end` [T, R, 1] has each sentence's weight at its last position, and 0 elsewhere.

        α[t, j] = unary[t, j] + log Σ_i exp(α[t - 1, i] + transition[i, j])
        P(y_{t-1} = i, y_t = j) = softmax_i(α[t - 1, i] + transition[i, j]) · P(y_t = j)
    """
    shared = transition.ndim == 2

    def forward(alpha: Array, transition: Array, unary: Array, start: Array) -> Any:
        arriving = numerics.logsumexp(alpha[:, :, None] + transition, axis=1)
        alpha = unary + jnp.where(start[:, None], 0, arriving)
        term = numerics.logsumexp(alpha)
        alpha -= numerics.finite(term)[:, None]
        return alpha, (alpha, term)

    def backward(carry: Any, transition: Array, before: Array, last: Array, start: Array) -> Any:
        nodes, total = carry[0] + last, carry[1]
        steps = numerics.softmax(before[:, :, None] + transition, axis=1) * nodes[:, None]
        steps = jnp.where(start[:, None, None], 0, steps)
        return (steps.sum(2), total + steps.sum(0)), (nodes, None if shared else steps)

    zeros, shift = jnp.zeros_like(unary[0]), numerics.peak(unary)
    _, (alpha, terms) = _scan(forward, zeros, transition, unary - shift, start)
    last = numerics.softmax(alpha) * end
    carry = zeros, jnp.zeros(transition.shape[-2:], unary.dtype)
    (_, total), (nodes, steps) = _scan(
        backward, carry, transition, jnp.roll(alpha, 1, axis=0), last, start, reverse=True
    )
    return terms + shift[..., 0], nodes, total if shared else steps


def _forward_backward(
    unary: Array, transition: Array, start: Array, end: Array
) -> tuple[Array, Array, Array]:
    """The same with rescaled probabilities: exact given `fits_exp`.

    With the potentials ψ = exp(unary) and the matrix M = exp(transition),

        α[t] = (α[t - 1] · M) ⊙ ψ[t] / z[t]             log Z = Σ_t log z[t]
        β[t] = M · (β[t + 1] ⊙ ψ[t + 1] / z[t + 1])     P(y_t) = α[t] ⊙ β[t]
    """
    shared = transition.ndim == 2
    unary_shift, transition_shift = numerics.peak(unary), numerics.peak(transition, (-2, -1))
    psi, matrix = jnp.exp(unary - unary_shift), jnp.exp(transition - transition_shift)

    def product(vectors: Array, matrix: Array) -> Array:
        if vectors.shape[1] == 2:  # Too small to repay the call of a matrix product.
            return vectors[:, :1] * matrix[..., 0, :] + vectors[:, 1:] * matrix[..., 1, :]
        if shared:
            return jnp.matmul(vectors, matrix, precision=numerics.PRECISION)
        return (vectors[:, :, None] * matrix).sum(1)

    def forward(alpha: Array, matrix: Array, psi: Array, start: Array) -> Any:
        alpha = jnp.where(start[:, None], 1, product(alpha, matrix)) * psi
        scale = 1 / alpha.sum(1, keepdims=True)
        return alpha * scale, (alpha * scale, scale)

    def backward(after: Array, matrix: Array, *row: Array) -> Any:
        """`after` is β ⊙ ψ / z at the next position, or 0 if that starts a sentence."""
        alpha, psi, scale, end = row
        beta = product(after, matrix) + end
        return beta * psi * scale, (alpha * beta, after)

    _, (alpha, scale) = _scan(forward, jnp.ones_like(psi[0]), matrix, psi, start)
    rows = alpha, psi, jnp.where(start[..., None], 0, scale), end
    onward = matrix if shared else jnp.roll(matrix, -1, axis=0)
    _, (nodes, after) = _scan(backward, jnp.zeros_like(alpha[0]), onward.mT, *rows, reverse=True)
    if shared:
        # As one matrix product over all tokens; with three axes XLA would copy both operands.
        alpha, after = (x.reshape(-1, x.shape[2]) for x in (alpha, after))
        steps = matrix * jnp.einsum("ni,nj->ij", alpha, after, precision=numerics.PRECISION)
    else:
        alpha, after = (jnp.roll(x, 1, axis=0) for x in (alpha, after))
        steps = matrix * alpha[..., :, None] * after[..., None, :]
    terms = (unary_shift - jnp.log(scale))[..., 0]
    return terms + jnp.where(start, 0, transition_shift[..., 0, 0]), nodes, steps


def _scan(step: Any, carry: Any, transition: Array, *rows: Array, reverse: bool = False) -> Any:
    """Scans `step(carry, transition, *row)`, for transitions [L, L] or [T, R, L, L]."""
    shared = transition.ndim == 2

    def body(carry: Any, inputs: tuple[Any, ...]) -> Any:
        return step(carry, transition if shared else inputs[0], *inputs[1:])

    return lax.scan(body, carry, (None if shared else transition, *rows), reverse=reverse)
