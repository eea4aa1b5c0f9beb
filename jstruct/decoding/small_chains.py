"""Viterbi and forward-backward in NumPy, for batches that take less time than importing JAX does.

    α[t, j] = unary[t, j] + log Σ_i exp(α[t - 1, i] + transition[i, j])

That sum is a matrix product in float64, over all the sentences that reach t. Shifting α and the
transitions by their maxima makes that exact to rounding, provided that the transitions lie within
`_SPREAD` of each other: a term that underflows is then far below the term of the largest α.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Doubles, Floats, Indices

_SPREAD = 300.0
_MOST_SCORES, _MOST_PAIRS, _LONGEST = 1 << 19, 1 << 26, 1024
_MAX_UNSHIFTED = 128  # As in `structures.packed.chain`, which cannot be imported without JAX.
_CACHED_PAIRS = 1 << 17


def best_labels(unary: Floats, transition: Floats, lengths: Indices) -> NDArray[np.int32]:
    """[N]: as `best_path` of each sentence, with a step for all of them at once."""
    beta, labels = _shifted(unary), np.empty(len(unary), np.int32)
    starts, is_long = lengths.cumsum() - lengths, (lengths > _MAX_UNSHIFTED).repeat(lengths)
    steps = [starts[lengths > t] + t for t in range(lengths.max(initial=0))]
    into, most = transition.T[:, :, None], max(1, _CACHED_PAIRS // transition.size)
    for t, tokens in reversed(list(enumerate(steps))):
        if len(long := tokens[is_long[tokens]]):
            beta[long] = _shifted(beta[long])
        for first in range(0, len(tokens) if t else 0, most):
            at = tokens[first : first + most]
            beta[at - 1] += (into + beta[at].T.copy()[:, None]).max(0).T
    for t, at in enumerate(steps):
        labels[at] = (beta[at] + (transition[labels[at - 1]] if t else 0)).argmax(1)
    firsts = starts[lengths > 0]
    labels[firsts[beta[firsts].max(1) == -np.inf]] = -1
    return labels


def best_path(unary: Floats, transition: Floats) -> list[int]:
    """One sentence's labels. The first is -1 if no path is permitted.

    `transition` is [L, L] or [T - 1, L, L]. This adds in the order of the packed chain's
    `viterbi`, so the labels agree.
    """
    beta, size, pointers = list(_shifted(unary)), unary.shape[1], []
    rows, is_shared = np.arange(0, size * size, size), transition.ndim == 2
    onward = np.empty((size, size), np.result_type(unary, transition))
    flat = onward.ravel()
    for t in range(len(beta) - 1, -1, -1):
        if len(beta) > _MAX_UNSHIFTED:
            beta[t] = _shifted(beta[t])
        if t:
            np.add(beta[t], transition if is_shared else transition[t - 1], onward)
            pointers.append(best := onward.argmax(1))
            beta[t - 1] += flat[rows + best]
    label = beta[0].argmax()
    labels = [label if beta[0][label] > -np.inf else -1]
    for following in reversed(pointers):
        labels.append(label := following[label])
    return labels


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
    """exp(scores - shift), and the shift."""
    shift = _peak(scores)
    return np.exp(scores - shift), shift


def _shifted(scores: Floats) -> Floats:
    return scores - _peak(scores)


def _peak(scores: NDArray[Any]) -> NDArray[Any]:
    """Each row's maximum, or 0 if all is forbidden."""
    peak = scores.max(-1, keepdims=True)
    peak[peak == -np.inf] = 0
    return peak
