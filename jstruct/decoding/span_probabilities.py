"""The probability that a chain marks exactly a given span: these edges, and this type.

A span is read from labels as `corpus.spans.spans` reads it, so several sequences may mark it. Its
probability is that of one forward pass from α to β, in which every step keeps only the pairs of
labels that agree with the span. It is all done in NumPy and float64, for many sentences at once.

A state is the last two labels [K, L + 1], where label L stands before a sentence's start. Only a
maximum-entropy tagger looks two labels back; for a CRF, K is 1.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from jstruct.arrays import Doubles, Indices, Mask
from jstruct.corpus import spans
from jstruct.corpus.spans import Span
from jstruct.decoding.chains import ChainScores

_MOST_VALUES = 1 << 22


def of_spans(
    scores: ChainScores, labels: tuple[str, ...], found: Sequence[Sequence[Span]]
) -> list[list[float]]:
    """For each sentence's spans. One whose type is itself a label is that tag on one token."""
    size = len(labels) + 1
    states = size * (1 if scores.local is None else size)
    starts, result = scores.lengths.cumsum() - scores.lengths, [list[float]() for _ in found]
    wanted = [number for number, row in enumerate(found) if row]
    costs = (states * (scores.lengths[k] + size * len(found[k])) for k in wanted)
    chunks = zip(wanted, itertools.accumulate(costs), strict=True)
    for _, chunk in itertools.groupby(chunks, lambda pair: pair[1] // _MOST_VALUES):
        numbers = [number for number, _ in chunk]
        own = [(k, span) for k, number in enumerate(numbers) for span in found[number]]
        values = _probabilities(scores, labels, starts[numbers], scores.lengths[numbers], own)
        for (k, _), value in zip(own, values.tolist(), strict=True):
            result[numbers[k]].append(value)
    return result


def _probabilities(
    scores: ChainScores,
    labels: tuple[str, ...],
    firsts: Indices,
    lengths: Indices,
    found: Sequence[tuple[int, Span]],
) -> Doubles:
    alpha, beta, origins = _forward_backward(scores, firsts, lengths)
    sentence = np.array([number for number, _ in found])
    start, stop = np.array([span[:2] for _, span in found]).T
    goes_on = _going_on(labels)
    of_type = np.array([_marking(labels, span.type) for _, span in found])

    state, length = alpha[origins[sentence] + start], lengths[sentence]
    end = np.minimum(stop + 1, length)  # The token after a span must not go on with it.
    for step in range((end - start).max()):
        live = np.flatnonzero(start + step < end)
        t = start[live] + step
        is_within = (t < stop[live])[:, None, None]
        allowed = (goes_on == (is_within & (step > 0))) & (of_type[live, None] | ~is_within)
        steps = _steps(scores, firsts[sentence[live]] + t)
        state[live] = _advanced(state[live], np.where(allowed[:, None], steps, -np.inf))
    mass = _logsumexp(state + beta[origins[sentence] + end], (1, 2))
    total = _logsumexp(alpha[origins + lengths], (1, 2))
    return np.minimum(np.exp(mass - total[sentence]), 1)


def _forward_backward(
    scores: ChainScores, firsts: Indices, lengths: Indices
) -> tuple[Doubles, Doubles, Indices]:
    """α and β [places, K, L + 1] before each token and after the last, and each first place."""
    size = len(scores.transition) + 1
    origins = (lengths + 1).cumsum() - (lengths + 1)
    shape = int(lengths.sum()) + len(lengths), 1 if scores.local is None else size, size
    alpha, beta = np.full(shape, -np.inf), np.zeros(shape)
    alpha[origins, -1, -1] = 0
    for t in range(lengths.max()):
        token, at = firsts[lengths > t] + t, origins[lengths > t] + t
        alpha[at + 1] = _advanced(alpha[at], _steps(scores, token))
    for t in reversed(range(lengths.max())):
        token, at = firsts[lengths > t] + t, origins[lengths > t] + t
        beta[at] = _logsumexp(_steps(scores, token) + beta[at + 1][:, None, :, :-1], 3)
    return alpha, beta, origins


def _steps(scores: ChainScores, tokens: Indices) -> Doubles:
    """[tokens, K, L + 1, L]: the score of each label at each token, from each state."""
    size = len(scores.transition)
    pairs = np.tile(np.append(scores.transition.astype(float), np.zeros(size)), (len(tokens), 1))
    if scores.edges is not None and scores.pairs is not None:
        real = scores.pairs < size**2
        pairs[:, scores.pairs[real]] += scores.edges[tokens][:, real]
    steps = pairs.reshape(-1, 1, size + 1, size) + scores.unary[tokens, None, None]
    if scores.local is None:
        return steps
    logits = np.asarray(scores.local.history, float) + scores.local.unary[tokens, None, None]
    return np.asarray(steps + logits - _logsumexp(logits, 3)[..., None])


def _advanced(state: Doubles, steps: Doubles) -> Doubles:
    """α'[j, k] = ⊕_i α[i, j] + steps[i, j, k]. With K = 1, j is summed out too."""
    following, joint = np.full_like(state, -np.inf), state[..., None] + steps
    following[..., :-1] = _logsumexp(joint, 2 if state.shape[1] == 1 else 1)
    return following


def _logsumexp(values: Doubles, axis: int | tuple[int, ...]) -> Doubles:
    peak = values.max(axis, keepdims=True)
    peak[peak == -np.inf] = 0
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.exp(values - peak).sum(axis)) + peak.squeeze(axis))


@functools.lru_cache(maxsize=16)
def _going_on(labels: tuple[str, ...]) -> Mask:
    """[L + 1, L]: whether two neighbours with these labels are in one span."""
    return np.array([[spans.goes_on(a, b) for b in labels] for a in (*labels, None)])


@functools.lru_cache(maxsize=1 << 10)
def _marking(labels: tuple[str, ...], kind: str) -> Mask:
    """[L]: the labels of a token in a span of this type."""
    return np.array([[x.type for x in spans.with_tags([label])] == [kind] for label in labels])
