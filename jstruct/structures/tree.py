"""Exact inference over dependency trees.

A tree gives each of N words a head, with no cycle, and the root 0 heads exactly one of them:

    score(heads) = Σ_d arcs[heads[d], d]

Every function takes one example, for `jax.vmap` to batch, and shares these arguments:

    arcs        [N + 1, N + 1], indexed [head, dependent]. Column 0 and the diagonal are not read
    projective  whether arcs may not cross; this is static
    length      how many words are real
    allowed     bool [N + 1, N + 1]; see `head_final`

Heads are [N + 1], with -1 for the root itself and past the length. The rules for -inf and for
infeasible examples are those of `jstruct.chain`. Each choice between tied scores goes to the lower
head. The recursions are in `eisner` and `spanning`; trees are read off as their gradients.
"""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jstruct.structures import charts, eisner, numerics, spanning

_jit = partial(jax.jit, static_argnames="projective")


class Tree(NamedTuple):
    heads: Array
    score: Array


def head_final(size: int) -> Array:
    """`allowed` for `size` words whose heads all come later, as Japanese bunsetsu's do.

    >>> head_final(2).astype(int).tolist()
    [[0, 1, 1], [0, 0, 0], [0, 1, 0]]
    """
    head, dependent = jnp.indices((size + 1, size + 1))
    return (dependent > 0) & ((head > dependent) | (head == 0))


@_jit
def score(
    arcs: ArrayLike,
    heads: ArrayLike,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The score of `heads`; -inf if they are forbidden or are no tree of this kind."""
    arcs, real = _masked(arcs, length, allowed)
    heads, word = jnp.asarray(heads), jnp.arange(len(arcs))
    chex.assert_shape(heads, real.shape, custom_message="`heads`")
    valid = jnp.all((heads >= 0) & (heads < len(arcs)), where=real)
    far = heads = jnp.where(real & valid, heads, 0).astype(jnp.int32)
    for _ in range(len(arcs).bit_length()):
        far = far[far]
    valid &= (far == 0).all() & (jnp.sum(heads == 0, where=real) <= 1)
    if projective:
        low, high = jnp.minimum(heads, word), jnp.where(real, jnp.maximum(heads, word), 0)
        valid &= ~((low[:, None] < low) & (low < high[:, None]) & (high[:, None] < high)).any()
    return jnp.where(valid, arcs[heads, word].sum(where=real), -jnp.inf)


@_jit
def log_partition(
    arcs: ArrayLike,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """log Z, the log of Σ exp(score) over the allowed trees. It is 0 for length 0.

    >>> round(float(jnp.exp(log_partition(jnp.zeros((4, 4)), projective=True))))  # of 3 words
    7
    """
    arcs, real = _masked(arcs, length, allowed)
    shifted, shift = _shifted(arcs)
    return shift + _log_partition(shifted, real, projective)


@_jit
def marginals(
    arcs: ArrayLike,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """P(h heads d) as [N + 1, N + 1]: the gradient of log Z. A forbidden arc has exactly 0."""
    arcs, real = _masked(arcs, length, allowed)
    return _marginals(arcs, real, projective)


@_jit
def marginal_loss(
    arcs: ArrayLike,
    allowed: ArrayLike | None,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    evidence: ArrayLike | None = None,
) -> Array:
    """-log P(the tree is allowed), as `chain.marginal_loss`. `evidence` has the shape of `arcs`."""
    arcs, _ = _shifted(_masked(arcs, length, None)[0])
    evidence, _ = _masked(numerics.as_evidence(evidence, arcs), length, allowed)
    total = partial(log_partition, projective=projective, length=length)
    return numerics.log_loss(total(arcs), total(arcs + evidence), evidence)


@_jit
def viterbi(
    arcs: ArrayLike,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    cost: ArrayLike | None = None,
) -> Tree:
    """The best allowed tree. `cost` is added to `arcs`, and so to the returned score."""
    arcs, real = _masked(jnp.asarray(arcs) + (0 if cost is None else cost), length, allowed)
    if projective:
        heads = _projective_heads(arcs, real, _last_best)
    else:
        heads = spanning.best_heads(_shifted(arcs)[0], real)
    best = score(arcs, heads, projective=projective, length=length)
    return Tree(jnp.where(best > -jnp.inf, heads, -1), best)


@partial(jax.jit, static_argnames=("k", "projective"))
def top_k(
    arcs: ArrayLike,
    k: int,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Tree:
    """The k best projective trees, best first. If fewer exist, the others are -1 and -inf."""
    chex.assert_scalar_positive(k)
    if not projective:
        raise NotImplementedError("top_k is for projective trees; draw others with `sample`")
    arcs, real = _masked(arcs, length, allowed)

    def join(a: Array, b: Array, number: ArrayLike) -> Array:
        return charts.k_best(a[::-1], b[::-1], number)

    one = jnp.full(k, -jnp.inf, arcs.dtype).at[0].set(0)
    scores, pull_back = jax.vjp(lambda arcs: eisner.total(arcs, real.sum(), join, one), arcs)
    [used] = jax.vmap(pull_back)(jnp.eye(k, dtype=arcs.dtype))
    return Tree(jnp.where(real & (scores[:, None] > -jnp.inf), used.argmax(1), -1), scores)


@_jit
def sample(
    key: Array,
    arcs: ArrayLike,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """Heads drawn from the distribution. A non-projective draw takes O(N⁴) time."""
    arcs, real = _masked(arcs, length, allowed)

    def draw_head(arcs: Array, word: Array) -> tuple[Array, Array]:
        """Draws a word's head from its marginals, given the heads of the words before it."""
        logits = numerics.log(jnp.maximum(_marginals(arcs, real, False)[:, word], 0))
        head = jax.random.categorical(jax.random.fold_in(key, word), logits)
        return arcs.at[:, word].set(
            jnp.where(jnp.arange(len(arcs)) == head, arcs[:, word], -jnp.inf)
        ), head

    if projective:
        heads = _projective_heads(arcs, real, charts.drawn(key))
    else:
        heads = lax.scan(draw_head, arcs, jnp.arange(len(arcs)))[1]
    feasible = score(arcs, heads, projective=projective, length=length) > -jnp.inf
    return jnp.where(real & feasible, heads, -1)


@_jit
def entropy(
    arcs: ArrayLike,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The entropy of the distribution over trees, in nats: log Z less the expected score."""
    arcs, real = _masked(arcs, length, allowed)
    return numerics.at_least_zero(_cross_entropies(arcs, arcs, real, projective)[0])


@_jit
def cross_entropy(
    arcs: ArrayLike,
    other_arcs: ArrayLike,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """-Σ p log q, as `chain.cross_entropy`."""
    (p, real), (q, _) = _masked(arcs, length, allowed), _masked(other_arcs, length, allowed)
    return _divergence(_cross_entropies(p, q, real, projective)[1], p, q, real, projective)


@_jit
def kl(
    arcs: ArrayLike,
    other_arcs: ArrayLike,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The Kullback-Leibler divergence Σ p log(p / q), as `chain.kl`."""
    (p, real), (q, _) = _masked(arcs, length, allowed), _masked(other_arcs, length, allowed)
    own, other = _cross_entropies(p, q, real, projective)
    return _divergence(other - own, p, q, real, projective)


def _masked(
    arcs: ArrayLike, length: ArrayLike | None, allowed: ArrayLike | None
) -> tuple[Array, Array]:
    """The scores with -inf wherever no arc may be, and which positions are real words."""
    arcs = jnp.asarray(arcs)
    chex.assert_shape(arcs, (len(arcs), len(arcs)), custom_message="`arcs`")
    node = jnp.arange(len(arcs))
    real = (node > 0) & (node <= (len(arcs) if length is None else length))
    possible = (real | (node == 0))[:, None] & real & (node[:, None] != node)
    if allowed is not None:
        chex.assert_shape(jnp.asarray(allowed), arcs.shape, custom_message="`allowed`")
        possible &= jnp.asarray(allowed, bool)
    return jnp.where(possible, arcs, -jnp.inf).astype(jnp.result_type(arcs, jnp.float32)), real


def _shifted(arcs: Array) -> tuple[Array, Array]:
    """Moves each column's maximum to 0. Every tree has one arc in each, so no probability moves."""
    shift = numerics.peak(arcs, 0)
    return arcs - shift, shift.sum()


def _log_partition(arcs: Array, real: Array, projective: bool) -> Array:
    if not projective:
        return spanning.log_partition(arcs, real)
    zero = jnp.zeros((), arcs.dtype)
    return eisner.total(arcs, real.sum(), charts.summed, zero)


def _marginals(arcs: Array, real: Array, projective: bool) -> Array:
    # Dividing by a pivot can round a tiny marginal to just below zero.
    return numerics.at_least_zero(jax.grad(_log_partition)(_shifted(arcs)[0], real, projective))


def _projective_heads(arcs: Array, real: Array, join: charts.Join) -> Array:
    """The arcs that the gradient reaches, if `join` passes it to one split each time."""
    zero = jnp.zeros((), arcs.dtype)
    used = jax.grad(eisner.total)(lax.stop_gradient(_shifted(arcs)[0]), real.sum(), join, zero)
    return jnp.where(real, used.argmax(0), -1).astype(jnp.int32)


def _last_best(a: Array, b: Array, number: ArrayLike) -> Array:
    """Of tied splits, the last leaves the lower heads."""
    return charts.best(a[::-1], b[::-1], number)


def _cross_entropies(p: Array, q: Array, real: Array, projective: bool) -> tuple[Array, Array]:
    """-Σ p log p and -Σ p log q, each as log Z less the expected score."""
    probabilities = _marginals(p, real, projective)
    likeliest = lax.stop_gradient(probabilities).argmax(0), jnp.arange(len(p))

    def against(arcs: Array) -> Array:
        # With each word's likeliest head at 0, both terms are small wherever their difference is.
        arcs -= lax.stop_gradient(numerics.finite(arcs[likeliest]))
        expected = (probabilities * numerics.finite(arcs)).sum()
        return numerics.finite(_log_partition(arcs, real, projective)) - expected

    feasible = probabilities.any()
    return jnp.where(feasible, against(p), 0), jnp.where(feasible, against(q), 0)


def _divergence(value: Array, p: Array, q: Array, real: Array, projective: bool) -> Array:
    missed = viterbi(numerics.missing(p, q), projective=projective, length=real.sum()).score
    return jnp.where(missed > 0, jnp.inf, numerics.at_least_zero(value))
