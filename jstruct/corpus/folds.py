"""Dividing a corpus for cross-validation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.errors import InputError

_RUNS_PER_FOLD = 10


class Split(NamedTuple):
    """The numbers of the sentences to train on, and of those to score."""

    train: Sequence[int] | NDArray[np.intp]
    test: Sequence[int] | NDArray[np.intp]


def assign(sentences: Sequence[object], count: int) -> NDArray[np.intp]:
    """Each sentence's fold. Documents are dealt out whole, in turn.

    If the file marks too few documents, runs of neighbouring sentences stand in for them.
    Neighbours share names and topics, so dealing out single sentences would flatter a model.
    """
    if not 2 <= count <= len(sentences):
        raise InputError(
            f"the number of folds must be from 2 to the number of labelled sentences "
            f"({len(sentences)}), not {count}"
        )
    numbers: dict[str, int] = {}
    records = (getattr(sentence, "record", None) for sentence in sentences)
    names = [record.document if record else "" for record in records]
    documents = np.array([numbers.setdefault(name, len(numbers)) for name in names])
    if "" in numbers or len(numbers) < count:
        runs = min(len(sentences), count * _RUNS_PER_FOLD)
        documents = np.arange(len(sentences)) * runs // len(sentences)
    return documents % count


def splits(sentences: Sequence[object], count: int) -> list[Split]:
    """For each fold, the rest against it."""
    fold = assign(sentences, count)
    return [Split(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]
