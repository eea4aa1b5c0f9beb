"""Finding the places in raw text where an answer would teach the model most."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jstruct.annotation.pools import Model, Place, Pool
from jstruct.errors import InputError, unknown_name
from jstruct.features.dictionary import Dictionary

RANKINGS = ("entropy", "mean")


class Question(NamedTuple):
    place: Place
    word: str
    guess: str  # For a tagger, what "yes" confirms.
    entropy: float  # Of the joint labels of the place, in nats; per label under "mean".


def rank(
    pool: Pool, model: Model, words: Sequence[str] | None = None, ranking: str = "entropy"
) -> list[Question]:
    """Every occurrence of the words, or else every predicted span, the least certain first.

    A long word has more labels to be unsure of, so "entropy" favours it, and its answers are
    mostly "no boundary". "mean" divides by the number of labels.
    """
    if ranking not in RANKINGS:
        raise InputError(unknown_name("ranking", ranking, RANKINGS))
    tagger, sentences = pool.chains(model)
    labels, terms = tagger.predict_entropies(sentences)
    if words is None:
        places = [
            place for number, row in enumerate(labels) for place in pool.predicted(number, row)
        ]
    else:
        places = _occurrences(pool, words)

    questions = []
    for place in places:
        asked, word = pool.positions(place), pool.text(*place)
        if asked and word.strip():
            alone, given_previous = terms[place.sentence][asked.start : asked.stop].T.tolist()
            entropy = (alone[0] + sum(given_previous[1:])) / (
                len(asked) if ranking == "mean" else 1
            )
            questions.append(
                Question(place, word, pool.guess(place, labels[place.sentence]), entropy)
            )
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
