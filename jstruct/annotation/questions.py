"""Finding the places in raw text where an answer would teach the model most."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jstruct.annotation.edits import Sample
from jstruct.annotation.pools import Marked, Place, Pool
from jstruct.errors import InputError, unknown_name
from jstruct.features.dictionary import Dictionary
from jstruct.models.base import Model

RANKINGS = ("entropy", "mean")


class Question(NamedTuple):
    place: Place
    word: str
    guess: str  # The label or the head that "yes" confirms.
    entropy: float  # Of the model's answer there, in nats; per label under "mean".
    spans: tuple[Marked, ...] = ()  # The guesses in the whole sentence, for the span editor.
    sample: Sample | None = None  # Set if it was drawn at random, to estimate the quality.
    is_whole: bool = False  # Whether it asks for all of the sentence, and has no `guess`.


def rank(
    pool: Pool, model: Model, words: Sequence[str] | None = None, ranking: str = "entropy"
) -> list[Question]:
    """Every occurrence of the words, or else every predicted span or head, the least certain first.

    A long word has more labels to be unsure of, so "entropy" favours it, and its answers are
    mostly "no boundary". "mean" divides by the number of labels.
    """
    if ranking not in RANKINGS:
        raise InputError(unknown_name("ranking", ranking, RANKINGS))
    places = None if words is None else _occurrences(pool, words)
    questions = []
    for place, guess, entropy in pool.guesses(model, places):
        asked, word = pool.positions(place), pool.text(*place)
        if asked and word.strip():
            value = entropy / len(asked) if ranking == "mean" else entropy
            questions.append(Question(place, word, guess, value))
    return sorted(questions, key=lambda question: (-question.entropy, question.place))


def select(
    questions: Iterable[Question],
    per_word: int | None,
    asked: Iterable[str] = (),
    skip: Callable[[Question], bool] = lambda _: False,
) -> Iterator[Question]:
    """The questions in order, with at most `per_word` for a word, counting those `asked` before."""
    counts = Counter(asked)
    for question in questions:
        if not (per_word and counts[question.word] >= per_word) and not skip(question):
            counts[question.word] += 1
            yield question


def _occurrences(pool: Pool, words: Sequence[str]) -> list[Place]:
    start, stop, _ = Dictionary([pool.split(word) for word in words]).find(pool.units)
    firsts = np.cumsum([0, *map(len, pool.units)])
    sentence = np.searchsorted(firsts, start, "right") - 1
    columns = sentence, start - firsts[sentence], stop - firsts[sentence]
    return list(map(Place, *(column.tolist() for column in columns)))
