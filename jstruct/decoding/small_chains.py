"""Forward-backward in NumPy, for batches that take less time than importing JAX does.

    α[t, j] = unary[t, j] + log Σ_i exp(α[t - 1, i] + transition[i, j])

Each sum is a matrix product in float64, over all the sentences that reach t. Shifting α and the
transitions by their maxima makes that exact to rounding, provided that the transitions lie within
`_SPREAD` of each other: a term that underflows is then far below the term of the largest α.
"""

import numpy as np

from jstruct.arrays import Doubles, Floats, Indices

_SPREAD = 300.0
_MOST_SCORES, _MOST_PAIRS, _LONGEST = 1 << 19, 1 << 26, 1024


def suits(unary: Floats, transition: Floats, lengths: Indices) -> bool:
    """`unary` [N, L] has the sentences end to end, and may forbid labels."""
    is_small = unary.size <= _MOST_SCORES and unary.size * len(transition) <= _MOST_PAIRS
    is_in_range = np.isfinite(transition).all() and np.ptp(transition) <= _SPREAD
    return bool(is_small and lengths.max(initial=0) <= _LONGEST and is_in_range)


def marginals(unary: Floats, transition: Floats, lengths: Indices) -> Floats:
    """[N, L]; zeros in a sentence that has no permitted path."""
    before = _messages(unary, transition, lengths)
    after = _messages(unary[::-1], transition.T, lengths[::-1])[::-1]
    mass, _ = _exponentials(before + unary + after)
    return (mass / np.maximum(mass.sum(1, keepdims=True), 1)).astype(np.float32)


def path_probabilities(
    unary: Floats, transition: Floats, lengths: Indices, labels: Indices
) -> Doubles:
    """[sentences]: that of each one's path in `labels` [N], which must be permitted."""
    tokens, filled, stops = np.arange(len(labels)), lengths > 0, lengths.cumsum()
    terms = transition[np.roll(labels, 1), labels].astype(float)
    terms[(stops - lengths)[filled]] = 0
    terms += unary[tokens, labels]
    last = stops[filled] - 1
    mass, shift = _exponentials(_messages(unary, transition, lengths)[last] + unary[last])
    terms[last] -= np.log(mass.sum(1)) + shift[:, 0]
    sentence = np.arange(len(lengths)).repeat(lengths)
    return np.exp(np.minimum(np.bincount(sentence, terms, len(lengths)), 0))


def _messages(unary: Floats, transition: Floats, lengths: Indices) -> Doubles:
    """[N, L]: α without the token's own scores."""
    starts, messages = lengths.cumsum() - lengths, np.zeros(unary.shape)
    highest = float(transition.max())
    factors = np.exp(transition.astype(float) - highest)
    for t in range(1, lengths.max(initial=0)):
        at = starts[lengths > t] + t
        mass, shift = _exponentials(messages[at - 1] + unary[at - 1])
        with np.errstate(divide="ignore"):
            messages[at] = np.log(mass @ factors) + (shift + highest)
    return messages


def _exponentials(scores: Doubles) -> tuple[Doubles, Doubles]:
    """exp(scores - shift), and the shift: each row's maximum, or 0 if all is forbidden."""
    shift = scores.max(1, keepdims=True)
    shift[shift == -np.inf] = 0
    return np.exp(scores - shift), shift
