"""Questions and answers as the page shows them, in plain data."""

import itertools
from collections.abc import Sequence
from typing import Any

from jstruct.annotation import quality, selection
from jstruct.annotation.answers import is_skip
from jstruct.annotation.edits import Edit
from jstruct.annotation.ledger import Ledger
from jstruct.annotation.pools import Marked, Place
from jstruct.annotation.questions import Question
from jstruct.corpus.spans import OUTSIDE

_CURVE_POINTS = 30


def standing(ledger: Ledger, recent: int) -> dict[str, Any]:
    """What the person has done so far."""
    pool, given, outcomes = ledger.pool, ledger.answers, ledger.outcomes()
    numbers = {each: number for number, each in given.items()} if ledger.conflicts else {}
    counts, found, per_type = list(outcomes), list(outcomes.values()), ledger.per_type()
    ends = range(len(found), 0, -(len(found) // _CURVE_POINTS + 1))
    curve = [(counts[end - 1], x) for end in ends[::-1] if (x := quality.estimate(found[:end]))]
    estimate = quality.estimate(found)
    return {
        "choices": pool.choices,
        "types": [{"name": name, "count": per_type[name]} for name in pool.types],
        "removable": ledger.removable_types,
        "has_editor": pool.has_spans,
        "spaced": bool(pool.joiner),
        "answered": len(given),
        "skipped": sum(map(is_skip, given.values())),
        "recent": [answer(ledger, number) for number in list(given)[-recent:]],
        "conflicts": [
            [answer(ledger, numbers[each]) for each in clash]
            for _, clashes in sorted(ledger.conflicts.items())
            for clash in clashes
        ],
        "samples_needed": max(0, quality.FEWEST_SAMPLES - sum(x.total > 0 for x in found)),
        "estimate": estimate and estimate._asdict(),
        "curve": [[count, *each[:3]] for count, each in curve],
    }


def question(ledger: Ledger, asked: Question) -> dict[str, Any]:
    place, types = asked.place, set(ledger.pool.types)
    guesses = tuple(x for x in asked.spans if types.issuperset(x.types))  # One may be removed.
    if not guesses and (asked.guess in ledger.pool.types or not ledger.pool.has_labels):
        guesses = (Marked(place.start, place.stop, tuple(filter(None, [asked.guess]))),)
    about = {"guess": asked.guess, "whole": asked.is_whole}
    return _item(ledger, place, range(place.start, place.stop), guesses) | about


def answer(ledger: Ledger, number: int) -> dict[str, Any]:
    """With the numbers of the answers before and after it."""
    said, numbers = ledger.answers[number], list(ledger.answers)
    at = numbers.index(number)
    about = {"number": number, "before": numbers[at - 1] if at else None}
    about["after"] = next(iter(numbers[at + 1 :]), None)
    if not isinstance(said, Edit):
        item = _item(ledger, said.place, range(*said.place[1:]), ())
        return item | about | {"verdict": said.verdict, "labels": said.labels}
    words = (ledger.pool.text(said.place.sentence, x.start, x.stop) for x in said.spans)
    pairs = zip(words, said.spans, strict=True)
    labels = [f"{word} {' or '.join(x.types)}".strip() for word, x in pairs] or [OUTSIDE]
    item = _item(ledger, said.place, sorted(said.units), ())
    return item | about | {"verdict": "marked", "labels": labels}


def _item(
    ledger: Ledger, place: Place, marked: Sequence[int], guesses: Sequence[Marked]
) -> dict[str, Any]:
    pool, (left, right) = ledger.pool, ledger.pool.context(place)
    item = {"place": place, "left": left, "word": pool.text(*place), "right": right}
    if not pool.has_spans:
        return item
    text, offsets, *_ = pool.passage(place.sentence)
    known = ledger.spans.get(place.sentence, [])
    labels = ledger.annotation.get(place.sentence, ())
    outside = [Marked(t, t + 1) for t, each in enumerate(labels) if each == (OUTSIDE,)]
    shown = selection.overlaid([*known, *outside], guesses)
    # Pieces, and not offsets, since a browser counts characters in another way.
    edges = [0, *itertools.chain(*offsets), len(text)]
    pieces = [text[start:end] for start, end in itertools.pairwise(edges)]
    return item | {
        "tokens": pieces[1::2],
        "gaps": pieces[::2],
        "marked": list(marked),
        "spans": [x._asdict() | {"known": x in known} for x in shown if x not in outside],
    }
