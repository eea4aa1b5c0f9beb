"""Forbidding labels at prediction: by the labels given, and by the rules of a span scheme."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats
from jstruct.corpus import spans
from jstruct.corpus.sentence import Sentence, evidence
from jstruct.decoding.chains import ChainScores
from jstruct.errors import InputError, unknown_name


def keep_given(
    scores: ChainScores, sentences: Sequence[Sentence], labels: Sequence[str], first: int = 0
) -> ChainScores:
    """Adds the evidence of the given labels to the scores. `first` is the first sentence's number.

    A token is allowed only its candidates, each at its log-probability if it has one.
    """
    index = {label: i for i, label in enumerate(labels)}
    given = np.zeros_like(scores.unary)
    offset = 0
    for number, sentence in enumerate(sentences, first):
        for t, candidates in enumerate(sentence.labels or ()):
            if not candidates:
                continue
            if index.keys().isdisjoint(candidates):
                cause = unknown_name("label", "|".join(candidates), labels)
                raise InputError(f"{sentence.place(number, t)}: the model cannot keep an {cause}")
            given[offset + t] = -np.inf
            for label, term in zip(candidates, evidence(candidates), strict=True):
                if label in index:
                    given[offset + t, index[label]] = term
        offset += len(sentence)
    return scores._replace(unary=scores.unary + given)


def keep_valid(scores: ChainScores, labels: tuple[str, ...], scheme: str) -> ChainScores:
    """Forbids what the scheme forbids, such as I-X after O or at the start of a sentence."""
    opening, following, closing = _rules(labels, scheme)
    if not any(
        np.isfinite(score) and spans.split(x)[0] != spans.OUTSIDE
        for x, score in zip(labels, opening, strict=True)
    ):
        raise InputError(f"none of the model's labels can open an {scheme} span; leave out --valid")
    lengths: NDArray[np.intp] = scores.lengths[scores.lengths > 0]
    unary = scores.unary.copy()
    unary[lengths.cumsum() - lengths] += opening
    unary[lengths.cumsum() - 1] += closing
    return scores._replace(unary=unary, transition=scores.transition + following)


@functools.lru_cache(maxsize=16)
def _rules(labels: tuple[str, ...], scheme: str) -> tuple[Floats, Floats, Floats]:
    penalties = np.where(spans.permitted(labels, scheme), 0, -np.inf).astype(np.float32)
    return penalties[0, 1:], penalties[1:, 1:], penalties[1:, 0]
