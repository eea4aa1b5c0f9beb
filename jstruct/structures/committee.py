"""Committees of partial parsers (Inui and Inui), as functions of probability matrices.

A matrix is [D, H]: for each of D dependents, the probability of each of H heads. All but `to_tree`
treat rows one by one, so a matrix may hold a whole corpus, or a tagger's marginals. They share

    gold        int [D], each row's right column; -1 where it is not scored, and H or more
                where the right answer has no column, so that every answer is wrong
    classes     int [D], each row's kind of problem
    candidates  bool [D, H], the heads that are possible at all

A member's matrix is turned into weights (No, Simple, Normal, Class or TA); `best_only` makes that a
single vote; and `vote` or `switch` combines the weights [M, D, H] of M members. The argument
`shares` [M] holds the member weights: how much each member counts in the vote.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jstruct.structures import numerics, tree

# P-A curves are straight between these log-odds. Most probabilities are near 0 or 1.
_KNOTS, _REACH = 19, 9.0
_RESCALINGS = 20
_LEAST = 1e-12  # A knot that reached zero could not be rescaled again.
_PRIOR = 20.0  # How many examples a curve's or an accuracy's default is worth.
_ELEVEN = tuple(i / 20 for i in range(10, 21))


class Decisions(NamedTuple):
    """For each row, its best head's probability, whether that is right, and whether it counts."""

    confidence: Array
    correct: Array
    scored: Array


class Curve(NamedTuple):
    x: Array
    accuracy: Array  # NaN where nothing is counted.


def from_nbest(heads: ArrayLike, scores: ArrayLike, size: int) -> Array:
    """[D, size] from n trees [n, D] and their log-scores [n], normalised over the list.

    >>> from_nbest(jnp.array([[2, 0], [0, 1]]), jnp.zeros(2), size=3).tolist()
    [[0.5, 0.0, 0.5], [0.5, 0.5, 0.0]]
    """
    probabilities = jnp.exp(numerics.log_softmax(jnp.asarray(scores) * 1.0))
    return (probabilities[:, None, None] * jax.nn.one_hot(jnp.asarray(heads), size)).sum(0)


def unweighted(probabilities: Array) -> Array:
    """The weighting *No*: 1 on the best head. The weighting *Simple* is the matrix as it is."""
    best = jax.nn.one_hot(probabilities.argmax(-1), probabilities.shape[-1])
    return jnp.where(probabilities > 0, best, 0)


def best_only(weights: Array) -> Array:
    """A single vote: the best head keeps its weight, and the others lose theirs."""
    return weights * unweighted(weights)


@partial(jax.jit, static_argnames="num_classes")
def fit_curves(
    probabilities: Array,
    gold: Array,
    candidates: Array,
    classes: Array | None = None,
    num_classes: int = 1,
) -> Array:
    """[classes, knots]: how often a head with each probability is right, for `standardise`.

    Each class's curve is drawn towards that of all rows, and that towards the identity.

    A curve is then made non-decreasing, as the mean of its running maximum from the left and its
    running minimum from the right. This is a stand-in that can be jitted, and is not isotonic
    regression: it ignores how many examples each knot has, and minimises no error.
    """
    low, fraction = _between_knots(probabilities)
    counted = candidates & (gold >= 0)[:, None]
    right = counted & (jnp.arange(low.shape[1]) == gold[:, None])

    def fit(prior: Array, row: Array) -> Array:
        def at_knots(values: Array) -> Array:
            split = jnp.stack([1 - fraction, fraction]) * values
            return jnp.zeros_like(prior).at[row, jnp.stack([low, low + 1])].add(split)

        def rescale(_: Array, curves: Array) -> Array:
            """Moves each knot towards expecting as many right heads near it as there are."""
            predicted = jnp.where(counted, _along(curves, row, low, fraction), 0)
            expected = at_knots(predicted) + _PRIOR * curves
            return jnp.clip(curves * observed / expected, _LEAST, 1)

        observed = at_knots(right) + _PRIOR * prior
        return jnp.asarray(lax.fori_loop(0, _RESCALINGS, rescale, prior))

    curves = fit(jax.nn.sigmoid(jnp.linspace(-_REACH, _REACH, _KNOTS))[None], jnp.zeros_like(low))
    if classes is not None:
        curves = fit(curves.repeat(num_classes, 0), jnp.broadcast_to(classes[:, None], low.shape))
    return (lax.cummax(curves, axis=1) + lax.cummin(curves, axis=1, reverse=True)) / 2


@jax.jit
def standardise(
    probabilities: Array, curves: Array, candidates: Array, classes: Array | None = None
) -> Array:
    """The weighting *Normal*, or with `classes` *Class*: through the curve, and renormalised."""
    row = 0 if classes is None else classes[:, None]
    calibrated = _along(curves, row, *_between_knots(probabilities))
    return _normalised(jnp.where(candidates, calibrated, 0))


@partial(jax.jit, static_argnames="num_classes")
def fit_accuracies(probabilities: Array, gold: Array, classes: Array, num_classes: int) -> Array:
    """[classes]: how often the best head is right, drawn towards the accuracy of all rows."""
    _, correct, scored = decisions(probabilities, gold)
    right, seen = (jnp.zeros(num_classes).at[classes].add(x) for x in (correct, scored))
    return (right + _PRIOR * (right.sum() + 1) / (seen.sum() + 2)) / (seen + _PRIOR)


@jax.jit
def by_accuracy(
    probabilities: Array, accuracies: Array, candidates: Array, classes: Array
) -> Array:
    """The weighting *TA*: the class's accuracy on the best head, and the rest spread evenly."""
    best, accuracy = unweighted(probabilities), accuracies[classes, None]
    others = _normalised(jnp.where(candidates, 1 - best, 0))
    return _normalised(best * accuracy + others * (1 - accuracy))


def vote(weights: Array, shares: ArrayLike | None = None) -> Array:
    """The members' mean, weighted by any `shares` [M]. A member weight of 0 leaves it out."""
    shares = jnp.ones(len(weights)) if shares is None else jnp.asarray(shares)
    return jnp.tensordot(shares / shares.sum(), weights, 1, precision=numerics.PRECISION)


def switch(weights: Array, shares: ArrayLike | None = None) -> Array:
    """Each row from the member that is surest of it, among those whose weight is not 0."""
    present = True if shares is None else (jnp.asarray(shares) > 0)[:, None]
    surest = jnp.where(present, weights.max(2), -1).argmax(0)
    return jnp.take_along_axis(weights, surest[None, :, None], axis=0)[0]


@partial(jax.jit, static_argnames="iterations")
def learn_shares(weights: Array, gold: Array, iterations: int = 200) -> Array:
    """[M]: the member weights that give the gold heads the highest likelihood, found by EM."""
    likelihoods = _of_gold(weights, gold)

    def step(shares: Array, _: None) -> tuple[Array, None]:
        return _normalised(_normalised(shares * likelihoods.T).sum(0) + 1e-6), None

    return lax.scan(step, jnp.full(len(weights), 1 / len(weights)), length=iterations)[0]


def to_tree(
    weights: Array,
    *,
    projective: bool,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """Heads [N] for one sentence's [N, N + 1]: the tree with the most heads expected to be right.

    Column 0 is the root. `allowed` has the shape of `weights`.
    """

    def as_arcs(matrix: ArrayLike) -> Array:
        return jnp.pad(jnp.asarray(matrix), ((1, 0), (0, 0))).T

    mask = None if allowed is None else as_arcs(allowed)
    return tree.viterbi(as_arcs(weights), projective=projective, length=length, allowed=mask).heads[
        1:
    ]


def decisions(
    probabilities: ArrayLike, gold: ArrayLike, heads: ArrayLike | None = None
) -> Decisions:
    """Judges each row's best head, or the `heads` that were chosen some other way."""
    probabilities, gold = jnp.asarray(probabilities), jnp.asarray(gold)
    heads = probabilities.argmax(-1) if heads is None else jnp.asarray(heads)
    confidence = jnp.take_along_axis(probabilities, heads[..., None], axis=-1)[..., 0]
    return Decisions(confidence, (heads == gold) & (gold >= 0), gold >= 0)


def accuracy(made: Decisions) -> Array:
    return jnp.mean(made.correct, where=made.scored)


def probability_accuracy(made: Decisions, bins: int = 10) -> Curve:
    """The P-A curve: the mean confidence and the accuracy in each of some equal ranges."""
    at = jnp.clip((made.confidence * bins).astype(jnp.int32), 0, bins - 1)
    count, confidence, correct = (
        jnp.zeros(bins).at[at].add(jnp.where(made.scored, x, 0)) for x in (1.0, *made[:2])
    )
    return Curve(confidence / count, correct / count)


def coverage_accuracy(made: Decisions, coverages: ArrayLike | tuple[float, ...] = _ELEVEN) -> Curve:
    """The C-A curve: the accuracy of the surest rows. Rows that tie count as their mean."""
    _, taken, right = _by_confidence(made)
    coverages = jnp.asarray(coverages)
    wanted = coverages * made.scored.sum()
    return Curve(
        coverages, jnp.interp(wanted, jnp.append(0.0, taken), jnp.append(0.0, right)) / wanted
    )


def eleven_point(made: Decisions) -> Array:
    """The mean of the C-A curve at the coverages 0.5, 0.55, ..., 1."""
    return coverage_accuracy(made).accuracy.mean()


def threshold_for(made: Decisions, target: ArrayLike) -> Array:
    """The lowest confidence from which these decisions have the `target` accuracy; else +inf."""
    confidence, taken, right = _by_confidence(made)
    return jnp.where((right >= target * taken) & (confidence > -jnp.inf), confidence, jnp.inf).min()


def upper_bound(probabilities: Array, gold: Array, shares: ArrayLike | None = None) -> Array:
    """The fraction of rows at which the best head of any member of [M, D, H] is right."""
    present = True if shares is None else (jnp.asarray(shares) > 0)[:, None]
    return jnp.mean((decisions(probabilities, gold).correct & present).any(0), where=gold >= 0)


def cross_entropy(probabilities: Array, gold: Array, sentence: Array | None = None) -> Array:
    """-log P(gold) in nats, averaged within each `sentence` [D] and then over them.

    With no `sentence`, it is averaged over the rows. It is +inf if a gold head has no probability.
    """
    scored, rows = gold >= 0, jnp.arange(len(gold))
    losses = jnp.where(scored, -numerics.log(_of_gold(probabilities, gold)), 0)
    sentence = rows if sentence is None else sentence
    total, count = (jnp.zeros(len(gold)).at[sentence].add(x) for x in (losses, scored))
    return jnp.mean(total / jnp.maximum(count, 1), where=count > 0)


def _of_gold(matrices: Array, gold: Array) -> Array:
    """[..., D]: what each row gives its right answer; 0 if that has no column, or is unknown."""
    has_column = (gold >= 0) & (gold < matrices.shape[-1])
    return jnp.where(
        has_column, matrices[..., jnp.arange(len(gold)), jnp.where(has_column, gold, 0)], 0
    )


def _between_knots(probabilities: Array) -> tuple[Array, Array]:
    """The knot below each, and how far it is from there to the next."""
    probabilities = jnp.clip(probabilities, 0, 1)
    log_odds = numerics.log(probabilities) - numerics.log(1 - probabilities)
    position = (jnp.clip(log_odds, -_REACH, _REACH) + _REACH) * ((_KNOTS - 1) / (2 * _REACH))
    low = jnp.minimum(position.astype(jnp.int32), _KNOTS - 2)
    return low, position - low


def _along(curves: Array, row: Array | int, low: Array, fraction: Array) -> Array:
    return (1 - fraction) * curves[row, low] + fraction * curves[row, low + 1]


def _normalised(weights: Array) -> Array:
    total = weights.sum(-1, keepdims=True)
    return weights / jnp.where(total > 0, total, 1)


def _by_confidence(made: Decisions) -> tuple[Array, Array, Array]:
    """The confidences from the highest down; and how many rows are at least so sure, and right."""
    doubt = jnp.where(made.scored, -made.confidence, jnp.inf)
    doubt, correct, scored = lax.sort((doubt, made.correct & made.scored, made.scored), num_keys=1)
    row = jnp.arange(len(doubt))
    last = lax.cummin(
        jnp.where(jnp.append(doubt[1:] != doubt[:-1], True), row, len(row)), reverse=True
    )
    return -doubt, scored.cumsum()[last] * 1.0, correct.cumsum()[last] * 1.0
