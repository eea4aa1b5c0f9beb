"""Exact inference on a linear chain.

A path gives each of T positions one of L labels, and has the probability exp(score) / Z, where

    score(y) = Σ_t unary[t, y_t] + Σ_t transition[y_t, y_{t+1}]

Every function takes one example, for `jax.vmap` to batch, and shares these arguments:

    unary       [T, L]
    transition  [L, L], or [T - 1, L, L] with one matrix per step; indexed [from, to]
    length      how many positions are real; whatever stands after them is ignored
    allowed     bool [T, L], the labels that each position may take

A score of -inf forbids exactly. An example with no permitted path is *infeasible*: its
log-partition is -inf, and its marginals, entropy and gradients are zero. Of tied paths, the one
with the lowest label at the first position where they differ wins.

One recursion serves everything. With ⊕ as log-sum-exp or as max, over the paths that start at t,

    β[t, i] = unary[t, i] + ⊕_j (transition[i, j] + β[t + 1, j])

It takes O(T L²) time. Paths are then read off from left to right, for the best or at random.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jstruct.structures import numerics

_Outputs = TypeVar("_Outputs")
_Pair = tuple[Array, Array]


class Path(NamedTuple):
    """Labels [T] and their score. A label is -1 past the length, and where there is no path."""

    labels: Array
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
    """The score of the path `labels` [T]; -inf if it is forbidden or a label is out of range."""
    chain = _chain(unary, transition, length, allowed)
    labels = jnp.asarray(labels)
    chex.assert_shape(labels, chain.real.shape, custom_message="`labels`")
    known = (labels >= 0) & (labels < chain.unary.shape[1])
    labels = jnp.where(known, labels, 0).astype(jnp.int32)
    t = jnp.arange(len(labels))
    nodes = jnp.where(known, chain.unary[t, labels], -jnp.inf)
    edges = chain.transitions()[t[1:], labels[:-1], labels[1:]]
    return nodes.sum(where=chain.real) + edges.sum(where=chain.real[1:])


@partial(jax.jit, static_argnames="parallel")
def log_partition(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    parallel: bool = False,
) -> Array:
    """log Z, the log of Σ exp(score) over the allowed paths. It is 0 for length 0.

    With `parallel` it takes O(log T) steps and O(T L³) work: for long chains on an accelerator.

    >>> log_partition(jnp.zeros((3, 2)), jnp.zeros((2, 2))) / jnp.log(2)  # 2³ paths
    Array(3., dtype=float32)
    """
    return _log_partition(_chain(unary, transition, length, allowed), parallel)


@partial(jax.jit, static_argnames="parallel")
def marginals(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    parallel: bool = False,
) -> Array:
    """P(y_t = i) as [T, L], zero past the length: the gradient of log Z by `unary`."""
    chain = _chain(unary, transition, length, allowed)
    return jax.grad(lambda unary: _log_partition(chain._replace(unary=unary), parallel))(
        chain.unary
    )


@jax.jit
def edge_marginals(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """P(y_t = i, y_{t+1} = j) as [T - 1, L, L], zero past the length."""
    chain = _chain(unary, transition, length, allowed)
    nodes, conditionals = _markov_chain(chain)
    return jnp.where(chain.real[1:, None, None], jnp.exp(nodes[:-1, :, None] + conditionals[1:]), 0)


@jax.jit
def marginal_loss(
    unary: ArrayLike,
    transition: ArrayLike,
    allowed: ArrayLike | None,
    *,
    length: ArrayLike | None = None,
    evidence: ArrayLike | None = None,
) -> Array:
    """-log P(the path is allowed) = log Z - log Z_allowed (Tsuboi et al. 2008).

    With one label allowed at each position this is the usual CRF loss. With everything allowed
    it is zero, and with no path allowed it is +inf.

    `evidence` [T, L] is a log-potential, such as log P(what an annotator said | the label). It is
    added to `unary` in the second term alone, so a mask is evidence of 0 and -inf, and `allowed`
    may be None. Positive evidence can make the loss negative.
    """
    unary = jnp.asarray(unary)
    evidence = _chain(numerics.as_evidence(evidence, unary), transition, length, allowed).unary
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
) -> Path:
    """The best allowed path. `cost` [T, L] is added to `unary`, and so to the returned score.

    >>> unary = jnp.array([[2.0, 0.0], [0.0, 1.0], [0.0, 1.0]])
    >>> viterbi(unary, transition=3 * jnp.eye(2)[::-1])  # alternating labels earn 3
    Path(labels=Array([0, 1, 0], dtype=int32), score=Array(9., dtype=float32))
    """
    if cost is not None:
        chex.assert_equal_shape([jnp.asarray(unary), jnp.asarray(cost)])
        unary = jnp.asarray(unary) + jnp.asarray(cost)
    chain = _chain(unary, transition, length, allowed)
    beta, _ = _backward(chain, lambda transition, after: jnp.max(transition + after, axis=1))
    labels = _walk(chain, beta)
    return Path(labels, score(unary, transition, labels, length=length, allowed=allowed))


@partial(jax.jit, static_argnames="k")
def top_k(
    unary: ArrayLike,
    transition: ArrayLike,
    k: int,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Path:
    """The k best paths, best first: labels [k, T] and scores [k]. Takes O(T L² k log k) time.

    If fewer than k paths exist, the other rows have labels -1 and the score -inf. Here
    β[t, i] holds the scores of the k best paths from label i, and each points to the
    (label, rank) at t + 1 that it continues with.
    """
    chex.assert_scalar_positive(k)
    chain = _chain(unary, transition, length, allowed)
    num_labels = chain.unary.shape[1]
    empty = jnp.full(k, -jnp.inf, chain.unary.dtype).at[0].set(0)  # Only one path is empty.

    def extend(after: Array, transition: Array, linked: Array, unary: Array) -> tuple[Array, Array]:
        best, pointer = lax.top_k((transition[:, :, None] + after).reshape(num_labels, -1), k)
        return unary[:, None] + jnp.where(linked, best, empty), pointer

    def follow(choice: Array, pointer: Array) -> tuple[Array, Array]:
        return pointer.ravel()[choice], choice // k

    beta, pointers = chain.scan(extend, jnp.tile(empty, (num_labels, 1)), chain.unary, reverse=True)
    scores, first = lax.top_k(beta.ravel(), k)
    scores = jnp.where(chain.real.any(), scores, empty)
    _, labels = lax.scan(follow, first, pointers)
    return Path(jnp.where(chain.real & (scores[:, None] > -jnp.inf), labels.T, -1), scores)


@jax.jit
def sample(
    key: Array,
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """One path [T] drawn from the distribution. `vmap` over keys draws more.

    P(y_t = j | y_{t-1} = i) ∝ exp(transition[i, j] + β[t, j]), and the argmax of such scores
    plus Gumbel noise is a draw from them.
    """
    chain = _chain(unary, transition, length, allowed)
    beta, _ = _sum_backward(chain)
    return _walk(chain, beta + jax.random.gumbel(key, beta.shape, beta.dtype, mode="high"))


@jax.jit
def entropy(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The entropy of the distribution over paths, in nats."""
    size = len(jnp.asarray(unary))
    return span_entropy(unary, transition, 0, size, length=length, allowed=allowed)


@jax.jit
def span_entropy(
    unary: ArrayLike,
    transition: ArrayLike,
    start: ArrayLike,
    stop: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The entropy of the joint labels at positions start ≤ t < stop, in nats.

    The labels form a Markov chain, so this is H(y_start) + Σ_{start < t < stop} H(y_t | y_{t-1}),
    in which nothing cancels. A `vmap` over spans alone runs the recursion once.
    """
    alone, given_previous = entropy_terms(unary, transition, length=length, allowed=allowed)
    t = jnp.arange(len(alone))
    terms = jnp.where(t == jnp.maximum(start, 0), alone, given_previous)
    return terms.sum(where=(t >= start) & (t < stop))


def entropy_terms(
    unary: ArrayLike,
    transition: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """H(y_t) and H(y_t | y_{t-1}), each [T] and zero past the length."""
    chain = _chain(unary, transition, length, allowed)
    nodes, conditionals = _markov_chain(chain)
    given_previous = (jnp.exp(jnp.roll(nodes, 1, axis=0)) * numerics.entropy(conditionals)).sum(1)
    alone = numerics.entropy(nodes)
    return jnp.where(chain.real, alone, 0), jnp.where(chain.real, given_previous, 0)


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
    """-Σ p log q over the paths, in nats, where q is the distribution of the other scores.

    `length` and `allowed` hold for both. It is +inf, with a zero gradient, if q forbids a path that
    p permits, however improbable. It is 0 if p is infeasible.
    """
    p = _chain(unary, transition, length, allowed)
    q = _chain(other_unary, other_transition, length, allowed)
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
    """The Kullback-Leibler divergence Σ p log(p / q), with the rules of `cross_entropy`.

    >>> sure, even, free = jnp.array([[0, -jnp.inf]]), jnp.zeros((1, 2)), jnp.zeros((2, 2))
    >>> round(float(kl(sure, free, even, free)), 3), float(kl(even, free, sure, free))  # log 2
    (0.693, inf)
    """
    p = _chain(unary, transition, length, allowed)
    return _divergence(numerics.kl, p, _chain(other_unary, other_transition, length, allowed))


class _Chain(NamedTuple):
    """Checked scores, with the mask applied and zeros in the padding."""

    unary: Array  # [T, L]
    transition: Array  # [L, L] or [T - 1, L, L]
    real: Array  # bool [T], true before the length

    def transitions(self) -> Array:
        """[T + 1, L, L]: row t leads into position t. The steps into 0 and out of T - 1 are 0."""
        size, num_labels = self.unary.shape
        inner = jnp.broadcast_to(self.transition, (max(size - 1, 0), num_labels, num_labels))
        return jnp.pad(inner, ((1, min(size, 1)), (0, 0), (0, 0)))

    def scan(
        self, step: Callable[..., tuple[Array, _Outputs]], carry: Array, *rows: Array, reverse: bool
    ) -> tuple[Array, _Outputs]:
        """Scans `step(carry, transition, linked, *row)` over the positions.

        `transition` joins the position to the one visited before it, if `linked` is true.
        """
        shared = self.transition.ndim == 2
        links = slice(1, None) if reverse else slice(-1)
        linked = jnp.append(self.real & (jnp.arange(len(self.real)) > 0), False)[links]

        def body(carry: Array, inputs: tuple[Array | None, ...]) -> tuple[Array, _Outputs]:
            return step(carry, self.transition if shared else inputs[0], *inputs[1:])

        inputs = (None if shared else self.transitions()[links], linked, *rows)
        return lax.scan(body, carry, inputs, reverse=reverse)


def _chain(
    unary: ArrayLike, transition: ArrayLike, length: ArrayLike | None, allowed: ArrayLike | None
) -> _Chain:
    unary, transition = jnp.asarray(unary), jnp.asarray(transition)
    chex.assert_rank([unary, transition], [2, {2, 3}])
    size, num_labels = unary.shape
    dtype = jnp.result_type(unary, transition, jnp.float32)
    real = jnp.ones(size, bool)
    if length is not None:
        chex.assert_rank(jnp.asarray(length), 0)
        real = jnp.arange(size) < length
    if allowed is not None:
        chex.assert_shape(jnp.asarray(allowed), unary.shape, custom_message="`allowed`")
        unary = jnp.where(jnp.asarray(allowed), unary, -jnp.inf)
    if transition.ndim == 3:
        chex.assert_shape(
            transition, (max(size - 1, 0), num_labels, num_labels), custom_message="`transition`"
        )
        transition = jnp.where(real[1:, None, None], transition, 0)
    else:
        chex.assert_shape(transition, (num_labels, num_labels), custom_message="`transition`")
    return _Chain(jnp.where(real[:, None], unary, 0).astype(dtype), transition.astype(dtype), real)


def _backward(chain: _Chain, combine: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    """β [T, L], where `combine(transition, β[t + 1])` is the ⊕ term.

    Each row is shifted to a maximum of 0, so that precision does not fall with the length. Also
    returns log Σ_i exp β[0, i] without those shifts, which is log Z under log-sum-exp.
    """

    def step(after: Array, transition: Array, linked: Array, unary: Array) -> tuple[Array, _Pair]:
        beta = unary + jnp.where(linked, combine(transition, after), 0)
        shift = numerics.peak(beta)
        return beta - shift, (beta - shift, shift)

    start = jnp.zeros(chain.unary.shape[1], chain.unary.dtype)
    first, (beta, shifts) = chain.scan(step, start, chain.unary, reverse=True)
    return beta, shifts.sum() + numerics.logsumexp(first)


def _sum_backward(chain: _Chain) -> tuple[Array, Array]:
    """`_backward` with log-sum-exp, by one matrix product a step where that is exact."""
    if chain.transition.ndim == 3:
        return _in_log_space(chain)
    # The test reads only the shared matrix, so it stays a real branch under a vmap over examples.
    # Without the checkpoint, the fast branch would fill the slow one's residuals with zeros.
    fits = numerics.fits_exp(chain.transition)
    return lax.cond(fits, lambda: _by_products(chain), jax.checkpoint(lambda: _in_log_space(chain)))


def _in_log_space(chain: _Chain) -> tuple[Array, Array]:
    @jax.checkpoint  # The gradient would otherwise keep all T L² terms.
    def combine(transition: Array, after: Array) -> Array:
        return numerics.logsumexp(transition + after)

    return _backward(chain, combine)


def _by_products(chain: _Chain) -> tuple[Array, Array]:
    """exp β[t] = exp unary[t] ⊙ (exp transition · exp β[t + 1]), rescaled to a maximum of 1."""
    leaving = numerics.peak(chain.transition)
    factors = jnp.exp(chain.transition - leaving)

    def step(after: Array, _: Array, linked: Array, unary: Array) -> tuple[Array, _Pair]:
        onward = jnp.where(linked, jnp.matmul(factors, after, precision=numerics.PRECISION), 1)
        unary += jnp.where(linked, leaving[:, 0], 0)
        shift = numerics.peak(unary)
        mass = jnp.exp(unary - shift) * onward
        scale = lax.stop_gradient(mass.max())
        scale = jnp.where(scale > 0, scale, 1)
        return mass / scale, (unary - shift + numerics.log(onward), shift + jnp.log(scale))

    start = jnp.ones(chain.unary.shape[1], chain.unary.dtype)
    first, (beta, shifts) = chain.scan(step, start, chain.unary, reverse=True)
    return beta, shifts[:, 0].sum(where=chain.real) + numerics.log(first.sum())


def _parallel_forward(chain: _Chain) -> tuple[Array, Array]:
    """α [T, L], over the paths that end at t, and the shift [T] of each row. For T > 0.

    With M[t, i, j] = transition[i, j] + unary[t, j], α[t] is any row of M[0] ⊗ ... ⊗ M[t], where
    ⊗ is the matrix product in log space. That is associative, so halves are done at once.
    """

    def shifted(matrix: Array, shift: Array) -> tuple[Array, Array]:
        peak = numerics.peak(matrix, (1, 2))
        return matrix - peak, shift + peak[:, 0, 0]

    @jax.checkpoint  # The gradient would otherwise keep all T L³ terms.
    def product(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        terms = left[0][:, :, :, None] + right[0][:, None]
        return shifted(numerics.logsumexp(terms, axis=2), left[1] + right[1])

    identity = numerics.log(jnp.eye(chain.unary.shape[1], dtype=chain.unary.dtype))
    steps = chain.transitions()[:-1] + chain.unary[:, None, :]
    steps = jnp.where(chain.real[:, None, None], steps, identity)
    products, shifts = lax.associative_scan(product, shifted(steps, jnp.zeros((), steps.dtype)))
    return products[:, 0], shifts


def _log_partition(chain: _Chain, parallel: bool) -> Array:
    if parallel and len(chain.real):
        alpha, shifts = _parallel_forward(chain)
        return shifts[-1] + numerics.logsumexp(alpha[-1])
    return jnp.where(chain.real.any(), _sum_backward(chain)[1], 0)


def _markov_chain(chain: _Chain) -> tuple[Array, Array]:
    """log P(y_t = j) as [T, L], and log P(y_t = j | y_{t-1} = i) as [T, L, L]."""
    beta, _ = _sum_backward(chain)
    conditionals = numerics.log_softmax(chain.transitions()[:-1] + beta[:, None, :])

    def step(before: Array, conditional: Array) -> tuple[Array, Array]:
        node = numerics.log_softmax(numerics.logsumexp(before[:, None] + conditional, axis=0))
        return node, node

    _, nodes = lax.scan(step, jnp.zeros(beta.shape[1], beta.dtype), conditionals)
    return nodes, conditionals


def _divergence(term: numerics.Divergence, p: _Chain, q: _Chain) -> Array:
    """Σ_t Σ_i P(y_{t-1} = i) × `term` of y_t given i: the chain rule, in which nothing cancels."""
    chex.assert_equal_shape([p.unary, q.unary])
    (nodes, conditionals), (_, others) = _markov_chain(p), _markov_chain(q)
    terms = (jnp.exp(jnp.roll(nodes, 1, axis=0)) * term(conditionals, others)).sum(1)
    missed = viterbi(*map(numerics.missing, p[:2], q[:2]), length=p.real.sum()).score
    return jnp.where(missed > 0, jnp.inf, terms.sum(where=p.real))


def _walk(chain: _Chain, beta: Array) -> Array:
    """Takes y_t = argmax_j (transition[y_{t-1}, j] + β[t, j]) from left to right."""

    def step(previous: Array, transition: Array, linked: Array, beta: Array) -> tuple[Array, Array]:
        label = lax.argmax(jnp.where(linked, transition[previous], 0) + beta, 0, jnp.int32)
        return label, label

    _, labels = chain.scan(step, jnp.int32(0), beta, reverse=False)
    feasible = jnp.any(beta[:1] > -jnp.inf)
    return jnp.where(chain.real & feasible, labels, -1)
