"""Models of annotators who disagree: voting, Dawid-Skene, and a chain of true labels.

The true labels y are hidden. Annotator a, whose own previous label was p, answers s with a
probability that depends on the true label (Dawid and Skene 1979; Simpson and Gurevych 2019):

    log P(y, answers) = Σ_sentences (initial[y_0] + Σ_t transition[y_t, y_{t+1}])
                      + Σ_answers confusion[a, p, y_token, s]

The second sum is evidence on a chain. So the chain's log-partition is the log-likelihood, its
gradient is the E-step, and normalising that gradient is the M-step. Dawid-Skene is the case where
each token is a sentence of its own, and `confusion` has one value of p.

The functions take a whole corpus, since all of it shares the annotators:

    answers  `Answers`, a list of M. Whatever an annotator skipped is simply not in it
    start    bool [N], true where a sentence begins; or [T, R], for R rows that are scanned at once
    unary    [*start.shape, L], further evidence: 0 and -inf for gold labels, or a tagger's scores
    real     bool like `start`; false on padding, where `start` must be true

An iteration takes O(M L + N L²) time, and O(N L) memory besides the answers.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jstruct.structures import hmm, numerics
from jstruct.structures.numerics import Leaf
from jstruct.structures.packed import chain as packed_chain

_Tables = TypeVar("_Tables")
_CHUNK = 1 << 16  # Answers whose scores are in memory at once.


class Answers(NamedTuple):
    """Integers [M], in any order."""

    token: Leaf  # A place in the flattened `start`.
    annotator: Leaf
    label: Leaf
    previous: Leaf = None  # That annotator's label before it, if `confusion` depends on that.
    weight: Leaf = None  # Floats, if not all count as 1.


class Parameters(NamedTuple):
    """Log-probabilities, normalised along the last axis. Counts and priors have the same shapes."""

    initial: Leaf  # [L]
    transition: Leaf  # [L, L], indexed [from, to]
    confusion: Leaf  # [A, P, L, S], indexed [annotator, previous, true, answered]; P is S or 1


class RuleParameters(NamedTuple):
    """As `Parameters`, for rules. See `rule_confusion`."""

    initial: Leaf
    transition: Leaf
    reliability: Leaf  # [A, 2]: that a rule which fires knows the label, and that it does not


class Fit(NamedTuple, Generic[_Tables]):
    parameters: _Tables
    objective: Array  # [iterations]: the log-likelihood plus the log-prior before each. It rises.


def from_matrix(labels: ArrayLike, start: ArrayLike | None = None) -> Answers:
    """From [N, A] labels, with -1 where an annotator gave none. It cannot be compiled.

    Label 0 stands in for the previous one at a sentence's start, and after a skipped token.
    """
    labels = np.asarray(labels)
    chex.assert_rank(labels, 2)
    token, annotator = np.nonzero(labels >= 0)
    is_first = np.arange(len(labels)) == 0 if start is None else np.asarray(start)
    previous = np.where(is_first[token], 0, np.maximum(labels[token - 1, annotator], 0))
    return Answers(token, annotator, labels[token, annotator], previous)


@partial(jax.jit, static_argnames=("size", "num_labels"))
def vote(answers: Answers, size: int, num_labels: int) -> Array:
    """[size, L]: each label's share of a token's answers. Without any, the shares are equal.

    >>> vote(from_matrix([[0, 1, 1, 1], [-1, -1, 0, -1]]), 2, 2).tolist()
    [[0.25, 0.75], [1.0, 0.0]]
    """
    votes = evidence(jnp.eye(num_labels)[None, None], answers, size)
    total = votes.sum(1, keepdims=True)
    return jnp.where(total > 0, votes / jnp.where(total > 0, total, 1), 1 / num_labels)


@partial(jax.jit, static_argnames="size")
def evidence(confusion: ArrayLike, answers: Answers, size: int) -> Array:
    """[size, L]: log P(a token's answers | its true label), as any trainer takes evidence.

    If `confusion` has one annotator, all share it.
    """
    chex.assert_rank(confusion, 4)
    chex.assert_equal_shape(jax.tree.leaves(answers))
    table, count = jnp.swapaxes(confusion, 2, 3), len(answers.token)
    width = min(count, _CHUNK)

    @jax.checkpoint  # The gradient would otherwise keep the indices of every chunk.
    def add(total: Array, first: Array) -> tuple[Array, None]:
        at = jnp.minimum(first, count - width)  # The last chunk overlaps the one before it.
        own = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, at, width), answers)
        weight = jnp.where(at + jnp.arange(width) >= first, _or(own.weight, 1), 0)[:, None]
        scores = table.at[own.annotator, _or(own.previous, 0), own.label].get(mode="clip")
        return total.at[own.token].add(weight * jnp.where(weight > 0, scores, 0)), None

    empty = jnp.zeros((size, table.shape[3]), table.dtype)
    return lax.scan(add, empty, jnp.arange(0, count, width))[0] if count else empty


@jax.jit
def log_likelihood(
    parameters: Parameters,
    answers: Answers,
    start: ArrayLike,
    *,
    unary: ArrayLike | None = None,
    real: ArrayLike | None = None,
) -> Array:
    """log P(answers), with `unary` added to the score of each sequence of true labels."""
    scores, start, weight = _as_chain(parameters, answers, start, unary, real)
    return packed_chain.log_partition(scores, start, weight).sum()


@jax.jit
def marginals(
    parameters: Parameters,
    answers: Answers,
    start: ArrayLike,
    *,
    unary: ArrayLike | None = None,
    real: ArrayLike | None = None,
) -> Array:
    """The posteriors P(y_t = i | answers) as [*start.shape, L], zero on padding."""
    counts = packed_chain.expectation(*_as_chain(parameters, answers, start, unary, real))[1]
    return counts.unary.reshape(*jnp.shape(start), -1)


@jax.jit
def viterbi(
    parameters: Parameters,
    answers: Answers,
    start: ArrayLike,
    *,
    unary: ArrayLike | None = None,
    real: ArrayLike | None = None,
) -> Array:
    """The most probable true labels, in the shape of `start`; -1 on padding."""
    scores, rows, weight = _as_chain(parameters, answers, start, unary, real)
    return jnp.where(weight > 0, packed_chain.viterbi(scores, rows), -1).reshape(jnp.shape(start))


@partial(jax.jit, static_argnames=("num_annotators", "sequential"))
def counts(
    labels: ArrayLike,
    answers: Answers,
    start: ArrayLike,
    num_annotators: int,
    *,
    sequential: bool = False,
) -> Parameters:
    """How often each parameter is used, if the true labels are drawn from `labels` one by one.

    `labels` [*start.shape, L] is usually the `vote`, to start EM from, and zero on padding. If
    `sequential`, confusions depend on the annotator's previous label.
    """
    num_labels = jnp.shape(labels)[-1]
    start = _rows(start)
    labels = jnp.reshape(labels, (*start.shape, num_labels))
    following = jnp.where(start[..., None], 0, labels)
    pairs = jnp.einsum("tri,trj->ij", labels[:-1], following[1:], precision=numerics.PRECISION)
    shape = num_annotators, num_labels if sequential else 1, num_labels, num_labels
    _, transposed = jax.vjp(
        lambda table: evidence(table, answers, start.size), jnp.zeros(shape, labels.dtype)
    )
    [confusion] = transposed(labels.reshape(-1, num_labels))
    return Parameters(labels.sum((0, 1), where=start[..., None]), pairs, confusion)


def pooled_prior(
    confusion_counts: ArrayLike, *, strength: ArrayLike = 10.0, trust: ArrayLike = 10.0
) -> Array:
    """Pseudo-counts by which an annotator with few answers borrows strength from the rest.

    Each row of each annotator gets `strength` answers like those of all annotators together, and
    `trust` right ones.
    """
    pooled = jnp.sum(confusion_counts, 0) + 0.1  # No answer is impossible.
    prior = strength * pooled / pooled.sum(-1, keepdims=True) + trust * jnp.eye(pooled.shape[-1])
    return jnp.broadcast_to(prior, jnp.shape(confusion_counts))


@jax.jit
def estimate(counts: _Tables, prior: _Tables) -> _Tables:
    """The M-step: relative frequencies, after the prior's pseudo-counts are added.

    What has neither a count nor a pseudo-count is forbidden, and EM keeps it so.
    """
    return jax.tree.map(lambda own, pseudo: hmm.normalised(own + pseudo, 0, 0), counts, prior)


@partial(jax.jit, static_argnames="iterations")
def fit(
    parameters: Parameters,
    prior: Parameters,
    answers: Answers,
    start: ArrayLike,
    *,
    iterations: int = 20,
    unary: ArrayLike | None = None,
    real: ArrayLike | None = None,
) -> Fit[Parameters]:
    """Baum-Welch from `parameters`, under a Dirichlet prior with these pseudo-counts."""
    likelihood = partial(log_likelihood, answers=answers, start=start, unary=unary, real=real)
    return _em(likelihood, parameters, prior, iterations)


@partial(jax.jit, static_argnames=("size", "num_annotators", "num_labels", "iterations"))
def dawid_skene(
    answers: Answers,
    size: int,
    num_annotators: int,
    num_labels: int,
    *,
    iterations: int = 20,
    smoothing: ArrayLike = 0.01,
) -> tuple[Array, Fit[Parameters]]:
    """The posteriors [size, L] of independent tokens, and the fit from the vote that gave them.

    Annotator 2 says the opposite of the others, and so decides the last token by denying it:

    >>> said = from_matrix([[0, 0, 1], [1, 1, 0]] * 5 + [[-1, -1, 0]])
    >>> dawid_skene(said, 11, 3, 2)[0].argmax(1)[-1]
    Array(1, dtype=int32)
    """
    start, prior = jnp.ones((1, size), bool), Parameters(smoothing, smoothing, smoothing)
    first = counts(vote(answers, size, num_labels), answers, start, num_annotators)
    result = fit(estimate(first, prior), prior, answers, start, iterations=iterations)
    return marginals(result.parameters, answers, start)[0], result


def rule_confusion(reliability: ArrayLike, meanings: ArrayLike, frequencies: ArrayLike) -> Array:
    """[A, 1, L, S]: the evidence of rules, up to a constant for each answer.

    A rule's silence is no answer, and a free confusion matrix cannot be learnt from the rest. So a
    rule has one parameter, as in MACE (Hovy et al. 2013): whether it knows the label when it fires.
    `meanings` [2, L, S] has the labels that an answer allows if it knows, and those if it does not,
    which are usually all. They may be bools or weights.

        P(s | y) ∝ Σ_k reliability[k] · meanings[k, y, s] / Σ_i frequencies[i] · meanings[k, i, s]

    With the `frequencies` [L] of the labels, a rule that fires alone is right as often as it knows.
    """
    meanings = jnp.asarray(meanings)
    lift = meanings / (jnp.asarray(frequencies)[:, None] * meanings).sum(1, keepdims=True)
    mixed = jnp.einsum("ak,kys->ays", jnp.exp(reliability), lift, precision=numerics.PRECISION)
    return numerics.log(mixed)[:, None]


@partial(jax.jit, static_argnames="iterations")
def fit_rules(
    parameters: RuleParameters,
    prior: RuleParameters,
    answers: Answers,
    start: ArrayLike,
    meanings: ArrayLike,
    frequencies: ArrayLike,
    *,
    iterations: int = 20,
    unary: ArrayLike | None = None,
    real: ArrayLike | None = None,
) -> Fit[RuleParameters]:
    """As `fit`, with the confusions of `rule_confusion`.

    What it means that no rule fired goes into `unary`, and rules that copy one another should
    share one vote through `answers.weight`.
    """

    def likelihood(own: RuleParameters) -> Array:
        confusion = rule_confusion(own.reliability, meanings, frequencies)
        whole = Parameters(own.initial, own.transition, confusion)
        return log_likelihood(whole, answers, start, unary=unary, real=real)

    return _em(likelihood, parameters, prior, iterations)


def _em(
    likelihood: Callable[[_Tables], Array], parameters: _Tables, prior: _Tables, iterations: int
) -> Fit[_Tables]:
    """The gradient of a log-likelihood by a log-probability is that event's expected count."""

    def step(current: _Tables, _: None) -> tuple[_Tables, Array]:
        value, expected = jax.value_and_grad(likelihood)(current)
        terms = jax.tree.map(lambda x, pseudo: (numerics.finite(x) * pseudo).sum(), current, prior)
        return estimate(expected, prior), jax.tree.reduce(jnp.add, terms, value)

    return Fit(*lax.scan(step, parameters, length=iterations))


def _as_chain(
    parameters: Parameters,
    answers: Answers,
    start: ArrayLike,
    unary: ArrayLike | None,
    real: ArrayLike | None,
) -> tuple[packed_chain.Parts, Array, Array]:
    """The scores, starts and weights of a packed chain."""
    start = _rows(start)
    real = jnp.ones_like(start) if real is None else jnp.reshape(real, start.shape)
    scores = evidence(parameters.confusion, answers, start.size).reshape(*start.shape, -1)
    scores += jnp.where(start[..., None], parameters.initial, 0)
    if unary is not None:
        scores += jnp.reshape(unary, scores.shape)
    parts = packed_chain.Parts(jnp.where(real[..., None], scores, 0), parameters.transition)
    return parts, start, real.astype(scores.dtype)


def _rows(start: ArrayLike) -> Array:
    """[T, R], where each row opens with a sentence."""
    start = jnp.asarray(start, bool)
    chex.assert_rank(start, {1, 2})
    return (start if start.ndim == 2 else start[:, None]).at[:1].set(True)


def _or(value: Any, default: int) -> Any:
    return default if value is None else value
