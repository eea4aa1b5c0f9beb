"""Telling a large tag set from a column of words that was taken for the labels."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.errors import InputError, warn

MAX_LABELS = 2000
_MANY_LABELS = 100  # Fewer raise no doubt.
_COSTLY_LABELS = 500  # With more, a mistake would waste minutes and gigabytes.
_SAMPLE_TOKENS = 200_000
# Measured with 823 labels on one CPU device: 4e9 for L-BFGS, and 2e9 for the perceptron.
_PAIRS_PER_SECOND, _SLOW_SECONDS = 3e9, 3


class _Column(NamedTuple):
    values: int  # How many different ones it has.
    number: int  # In the file.


def check(sentences: Sequence[Sentence], counts: Counter[Candidates], chosen: bool) -> None:
    """Refuses too many labels, or many that look like words unless the user chose their column."""
    labels = set[str]().union(*counts)
    if len(labels) <= _MANY_LABELS:
        return
    first = next(sentence for sentence in sentences if len(sentence))
    columns, sampled = _survey(sentences)
    # Tags are far fewer than words, so a likely column is one with few values.
    tags = [x for x in columns if 1 < x.values <= len(sampled) / 4] if first.record else []
    advice = "if another column holds the labels, name it with --label_column"
    if tags:
        advice = (
            f"if the labels are in column {tags[0].number}, which has {tags[0].values:,} values, "
            f"give --label_column={tags[0].number}"
        )
        advice += "".join(f" (or {x.number}, which has {x.values:,})" for x in tags[1:3])
    if len(labels) > MAX_LABELS:
        raise InputError(
            f"{first.place(0)}: there are {len(labels):,} different labels, and the limit is "
            f"{MAX_LABELS:,}; {advice}"
        )
    richest = max((column.values for column in columns), default=math.inf)
    outnumber = len(sampled) > richest
    # Lemmas are a little fewer than their words, and most of them occur only once.
    once = sum(count == 1 for count in sampled.values())
    like_words = outnumber or (3 * len(sampled) > 2 * richest and 2 * once > len(sampled))
    # Labels are taken from the last column unless something says otherwise.
    last = first.layout.width - 1 if first.layout else None
    is_guess = not chosen and first.layout is not None and first.layout.label == last
    if like_words and tags and is_guess and len(labels) > _COSTLY_LABELS:
        examples = ", ".join(map(repr, list(sampled)[:3]))
        raise InputError(
            f"{first.place(0)}: column {last} has {len(labels):,} different labels, "
            f"which look like words ({examples}, ...), and training takes time by the square of "
            f"their number; {advice}; if these are the labels, say so with "
            f"--label_column={last}"
        )
    if outnumber:
        message = f"there are more different labels than different tokens; {advice}"
        warn(message)


def warn_of_cost(labels: int, tokens: int | None) -> None:
    """Gives the time of a pass if the labels make it long. A stream's `tokens` are not known."""
    seconds = labels**2 * (tokens or 1_000_000) / _PAIRS_PER_SECOND
    if labels > 2 * _MANY_LABELS and seconds >= _SLOW_SECONDS:
        text = "a million tokens" if tokens is None else f"the {tokens:,} tokens"
        warn(
            f"{labels:,} labels make {labels**2:,} pairs to score at each token, so each pass over "
            f"{text} will take roughly {float(f'{seconds:.1g}'):,.0f} s on a CPU; merge rare "
            "labels, or take few passes with --algorithm=sgd"
        )


def _survey(sentences: Sequence[Sentence]) -> tuple[list[_Column], Counter[str]]:
    """The input columns and the labels of the first sentences. Ready-made features have none."""
    values: dict[int, set[str]] = {}
    labels, tokens = Counter[str](), 0
    for sentence in sentences:
        if tokens > _SAMPLE_TOKENS:
            break
        tokens += len(sentence)
        labels.update(label for candidates in sentence.labels or () for label in candidates)
        if sentence.attributes is None:
            numbers = sentence.layout.inputs if sentence.layout else range(len(sentence.columns))
            for number, cells in zip(numbers, sentence.columns, strict=False):
                values.setdefault(number, set()).update(cells)
    return [_Column(len(cells), number) for number, cells in sorted(values.items())], labels
