"""Choosing the next questions. docs/results/questions.md has the measurements behind them.

Most are about the units that the model doubts most, each with the span that it guesses there. Some
are drawn at random, which keeps the answers from being only hard cases, and estimates the quality.
A model that knows too little to doubt well is given whole sentences.
"""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from jstruct.annotation.edits import Sample, span_at
from jstruct.annotation.pools import Annotation, Marked, Place, Pool, Reading
from jstruct.annotation.questions import Question
from jstruct.features.expansion import coded
from jstruct.models.base import entropies

# One question in so many is drawn at random: at first, and once there is an estimate to go by.
_RANDOM_AT_FIRST, _RANDOM_LATER, _FIRST_ANSWERS = 5, 10, 200
_HELD_BACK_EVERY = 10  # One sentence in so many is kept for those.
_PLAIN_SHARE = 0.5
_FIRST_SPANS, _FIRST_UNITS = 2, 100  # Whole sentences are asked for until so many are known.
_FREQUENCY_POWER = 0.25
_EASY_LENGTHS = range(5, 31)


def questions(
    pool: Pool,
    readings: Mapping[int, Reading],
    annotation: Annotation,
    rng: np.random.Generator,
    per_word: int = 1,
    asked: Collection[Place] = (),
) -> Iterator[Question]:
    """The best first, about places that do not overlap and are not settled.

    Doubt is cleared up where it is asked about, so the rest of that text looks easier than new text
    would. Random questions are therefore about other sentences, which doubt turns to last.
    """
    held_back = {k: x for k, x in readings.items() if is_held_back(k)}
    others = {k: x for k, x in readings.items() if k not in held_back}
    taken: set[tuple[int, int]] = set()

    def fresh(places: Iterable[tuple[int, int, Sample | None]], most: int) -> Iterator[Question]:
        counts = Counter[str]()
        for number, unit, sample in places:
            if (number, unit) in taken:
                continue
            reading = readings[number]
            guesses = overlaid(reading.spans, pool.listed.get(number, ()))
            place = _around(number, unit, guesses)
            word = pool.text(*place).lower()
            if (most and counts[word] >= most) or place in asked:
                continue
            if not pool.is_settled(place, annotation):
                counts[word] += 1
                taken.update((number, t) for t in range(place.start, place.stop))
                yield _question(pool, place, reading, guesses)._replace(sample=sample)

    doubtful = fresh(itertools.chain(_by_doubt(pool, others), _by_doubt(pool, held_back)), per_word)
    drawn = fresh(_at_random(held_back, rng), 0)
    count = len(asked)
    for question in doubtful:
        yield question
        count += 1
        if (count + 1) % (_RANDOM_AT_FIRST if count < _FIRST_ANSWERS else _RANDOM_LATER) == 0:
            yield from itertools.islice(drawn, 1)
            count += 1


def is_held_back(sentence: int) -> bool:
    return sentence % _HELD_BACK_EVERY == _HELD_BACK_EVERY - 1


def knows_too_little(pool: Pool, annotation: Annotation) -> bool:
    if pool.model is not None:
        return False
    units = spans = 0
    for number, labels in annotation.items():
        units += sum(len(each) == 1 for each in labels)  # A new type reopens the Os.
        spans += len(pool.known_spans(number, labels))
        if units >= _FIRST_UNITS and spans >= _FIRST_SPANS:
            return False
    return True


def first_sentences(pool: Pool, rng: np.random.Generator) -> list[int]:
    """All that are not empty. Those that are quick to read and likely to have a name come first."""

    def order(number: int) -> tuple[bool, ...]:
        units = pool.units[number]
        capitals = sum(unit[:1].isupper() for unit in units[1:])
        has_name = number in pool.listed if pool.listed else 0 < 2 * capitals < len(units)
        return is_held_back(number), len(units) not in _EASY_LENGTHS, not has_name

    return sorted(
        (k for k in rng.permutation(len(pool.units)).tolist() if pool.units[k]), key=order
    )


def whole(pool: Pool, sentence: int) -> Question:
    place = Place(sentence, 0, len(pool.units[sentence]))
    guesses = pool.listed.get(sentence, ())
    return Question(place, pool.text(sentence), "", 0.0, guesses, is_whole=True)


def overlaid(upper: Sequence[Marked], lower: Sequence[Marked]) -> tuple[Marked, ...]:
    """The `upper` spans, and those of the `lower` that they do not touch."""
    kept = (x for x in lower if not any(x.start < y.stop and y.start < x.stop for y in upper))
    return tuple(sorted([*upper, *kept]))


def _by_doubt(pool: Pool, readings: Mapping[int, Reading]) -> Iterator[tuple[int, int, None]]:
    """A word that is doubted in many places comes sooner, since its answer helps in all of them."""
    if not readings:
        return
    words, sizes = list[str](), list[int]()
    for number, reading in readings.items():
        own, lengths = list(pool.units[number]), [1] * len(reading.doubt)
        for start, stop, _ in reading.spans:
            own[start:stop] = [pool.text(number, start, stop)] * (stop - start)
            lengths[start:stop] = [stop - start] * (stop - start)
        words += map(str.lower, own)
        sizes += lengths
    doubt, word = np.concatenate([each.doubt for each in readings.values()]), coded(words)[0]
    worth = doubt * np.bincount(word, doubt / sizes)[word] ** _FREQUENCY_POWER
    sentence, unit = _units(readings)
    for k in np.argsort(-worth, kind="stable").tolist():
        yield sentence[k], unit[k], None


def _at_random(
    readings: Mapping[int, Reading], rng: np.random.Generator
) -> Iterator[tuple[int, int, Sample]]:
    """Importance sampling: most tokens are plainly in no span, and would say nothing of F1."""
    if not readings:
        return
    shares = [np.zeros(len(each.doubt)) for each in readings.values()]
    for own, reading in zip(shares, readings.values(), strict=True):
        for start, stop, _ in reading.spans:
            own[start:stop] = 1 / (stop - start)
    share, (sentence, unit) = np.concatenate(shares), _units(readings)
    doubt = np.concatenate([each.doubt for each in readings.values()])
    # Each guessed span has the chance 1, and all the plain tokens together have half of theirs.
    least = _PLAIN_SHARE * max(share.sum(), 1) / max(int((share == 0).sum()), 1)
    chance = np.where(share > 0, share, least + doubt)
    weights = chance.mean() / chance
    for k in np.argsort(rng.exponential(weights)).tolist():
        guess = span_at(unit[k], readings[sentence[k]].spans)
        yield sentence[k], unit[k], Sample(unit[k], float(weights[k]), guess)


def _units(readings: Mapping[int, Reading]) -> tuple[list[int], list[int]]:
    """The sentence of each unit, and its number there."""
    sizes = np.array([len(each.doubt) for each in readings.values()])
    within = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
    return np.repeat(list(readings), sizes).tolist(), within.tolist()


def _around(sentence: int, unit: int, spans: Sequence[Marked]) -> Place:
    return Place(sentence, *(span_at(unit, spans) or (unit, unit + 1))[:2])


def _question(pool: Pool, place: Place, reading: Reading, guesses: tuple[Marked, ...]) -> Question:
    _, start, stop = place
    guess, entropy = "", 0.0
    if reading.marginals is not None:
        span = span_at(start, guesses)
        guess = span.types[0] if span else pool.shown(place, reading.labels[start])
        entropy = max(entropies(reading.marginals[start:stop]))
    return Question(place, pool.text(*place), guess, entropy, guesses)
