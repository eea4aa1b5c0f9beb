"""Simulated annotators, who miss, confuse or leave open some of the right labels."""

import random

from jstruct.corpus import spans

Rows = list[list[str]]  # The IOB2 labels of each sentence.


def careless(
    gold: Rows, seed: int, *, misses: float, confuses: float, shortens: float, skips: float = 0
) -> Rows:
    """The keywords are probabilities: for each entity, and the last for each sentence."""
    rng, types, rows = random.Random(seed), _types(gold), []
    for row in gold:
        labels = [spans.OUTSIDE] * len(row)
        for start, stop, kind in spans.spans(row):
            if rng.random() < confuses:
                kind = _another(kind, types, rng)
            if rng.random() < shortens:
                start = stop - 1
            if rng.random() >= misses:
                labels[start:stop] = spans.mark(kind, stop - start, "iob2")
        rows.append(["?"] * len(row) if rng.random() < skips else labels)
    return rows


def unsure(gold: Rows, seed: int, *, unknown: float, ambiguous: float) -> Rows:
    """Never wrong. The keywords are probabilities, for each token and for each entity."""
    rng, types, rows = random.Random(seed), _types(gold), []
    for row in gold:
        labels = list(row)
        for start, stop, kind in spans.spans(row):
            if rng.random() < ambiguous:
                others = spans.mark(_another(kind, types, rng), stop - start, "iob2")
                pairs = zip(row[start:stop], others, strict=True)
                labels[start:stop] = ["|".join(sorted(pair)) for pair in pairs]
        rows.append(["?" if rng.random() < unknown else label for label in labels])
    return rows


def _types(gold: Rows) -> list[str]:
    return sorted({span.type for row in gold for span in spans.spans(row)})


def _another(kind: str, types: list[str], rng: random.Random) -> str:
    # Of a generator's methods, only `random` gives the same numbers in every version of Python.
    others = [each for each in types if each != kind]
    return others[int(rng.random() * len(others))]
