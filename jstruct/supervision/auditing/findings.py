"""From a model's probabilities, and from the corpus itself, to a ranked list of likely mistakes."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jstruct.corpus.sentence import Candidates
from jstruct.features.dictionary import Dictionary
from jstruct.supervision.auditing.subject import Belief, Subject

INVALID, INCONSISTENT, UNLIKELY, UNSEEN = "invalid", "inconsistent", "unlikely", "unseen"
_GUESSES = 0.05  # The share of labels that are taken to be guesses.


class Finding(NamedTuple):
    """Labels that may be wrong. `given` and `proposed` have tokens' labels, words, or an arc."""

    sentence: int
    start: int  # It is about the tokens, characters or units from here up to `stop`, from 0.
    stop: int
    file: str | None
    line: int | None
    text: str
    given: tuple[str, ...]
    proposed: tuple[str, ...]
    probability: float  # That the given labels are wrong.
    reason: str  # "invalid", "inconsistent" with the same text elsewhere, "unlikely" or "unseen".
    note: str = ""  # Why it is invalid, or how the same text is labelled elsewhere.


class _Doubt(NamedTuple):
    """A position whose label is in question."""

    rank: tuple[int, float]  # The lowest goes first, and takes in those that its proposal changes.
    position: int
    reason: str
    note: str = ""
    label: str | None = None  # What to propose, if not the model's choice.


def find(
    subject: Subject, beliefs: Iterable[tuple[int, Belief]], threshold: float
) -> list[Finding]:
    """The likeliest first. What is invalid or inconsistent is listed whatever its probability."""
    variants = _variants(subject)
    ranked = [
        each
        for number, belief in beliefs
        for each in _in_sentence(subject, number, belief, variants.get(number, {}), threshold)
    ]
    ranked.sort(key=lambda each: (each[0], each[1][:2]))
    return _with_notes(subject, [finding for _, finding in ranked])


def _in_sentence(
    subject: Subject,
    number: int,
    belief: Belief,
    variants: dict[int, tuple[str, str]],
    threshold: float,
) -> Iterator[tuple[float, Finding]]:
    """Each with the probability that it is right as given, which keeps more digits near 0."""
    given, right = subject.given[number], _chances(subject, number, belief)
    doubts = [
        _Doubt((2, p), t, UNLIKELY) for t, p in enumerate(right) if given[t] and 1 - p >= threshold
    ]
    doubts += [_Doubt((1, right[t]), t, INCONSISTENT, note, x) for t, (x, note) in variants.items()]
    for positions, fault in subject.faults(number, given):
        t = min((t for t in positions if given[t]), key=right.__getitem__)
        doubts.append(_Doubt((0, right[t]), t, INVALID, fault))

    taken: set[int] = set()
    for _, t, reason, note, label in sorted(doubts):
        row = belief.marginals[t]
        ranked = (belief.labels[k] for k in np.argsort(-row, kind="stable") if row[k] > 0)
        labels = [label] if label else itertools.filterfalse(given[t].__contains__, ranked)
        if t in taken or (changes := _valid_proposal(subject, number, t, labels, belief)) is None:
            continue
        start, stop = subject.extent(number, changes)
        if not taken.isdisjoint(subject.positions(start, stop)):
            continue
        taken.update(subject.positions(start, stop))
        changed = (right[u] for u, new in changes.items() if new != given[u])
        chance = 0.0 if reason == INVALID else min(changed)
        if reason == UNLIKELY and not set(belief.labels).intersection(given[t]):
            reason, note = UNSEEN, f"the model has never seen {subject.written(given[t])}"
        file, line = subject.origin(number, start)
        old, new = (subject.shown(number, start, stop, each) for each in ({}, changes))
        text = subject.text(number, start, stop)
        yield (
            chance,
            Finding(number, start, stop, file, line, text, old, new, 1 - chance, reason, note),
        )


def _chances(subject: Subject, number: int, belief: Belief) -> list[float]:
    """For each position, the probability that its label is right.

    The model's probability p of that label is only the prior. The label was written by someone who
    mostly knows, and otherwise guesses it with its usual frequency f. So a missed entity is a
    likelier mistake than an invented one, however sure the model is of both.

        P(right) = p (1 - ε + ε f) / (p (1 - ε) + ε f)
    """
    column = {label: k for k, label in enumerate(belief.labels)}
    chances = []
    for row, labels in zip(belief.marginals, subject.given[number], strict=True):
        p = min(sum(row.item(column[label]) for label in labels if label in column), 1.0)
        if labels and column.keys().isdisjoint(labels):  # A slip, or a rare label: it cannot tell.
            chances.append(0.5)
            continue
        guess = _GUESSES * subject.frequency(number, labels)
        chances.append(p * (1 - _GUESSES + guess) / (p * (1 - _GUESSES) + guess) if labels else 1.0)
    return chances


def _valid_proposal(
    subject: Subject, number: int, position: int, labels: Iterable[str], belief: Belief
) -> dict[int, Candidates] | None:
    """From the first of some labels that leaves no fault there; or else from the very first."""
    first = None
    for label in itertools.islice(labels, 5):
        changes = subject.proposal(number, position, label, belief)
        if subject.allows(number, changes):
            return changes
        first = first or changes
    return first


def _variants(subject: Subject) -> dict[int, dict[int, tuple[str, str]]]:
    """Positions whose context has another label at least as often, with that label and a note.

    These are the variation n-grams of Dickinson and Meurers (2003).
    """

    def labelled() -> Iterator[tuple[Hashable, str, int, int]]:
        for number, row in enumerate(subject.given):
            pairs = enumerate(zip(subject.contexts(number), row, strict=True))
            yield from ((hash(x), own[0], number, t) for t, (x, own) in pairs if len(own) == 1)

    first: dict[Hashable, str] = {}
    varying = {key for key, label, *_ in labelled() if first.setdefault(key, label) != label}
    places: dict[Hashable, dict[str, list[tuple[int, int]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for key, label, number, t in labelled():
        if key in varying:
            places[key][label].append((number, t))
    found: dict[int, dict[int, tuple[str, str]]] = defaultdict(dict)
    for by_label in places.values():
        for label, own in by_label.items():
            other = max((x for x in by_label if x != label), key=lambda x: len(by_label[x]))
            if (count := len(by_label[other])) >= len(own):
                sentence, position = by_label[other][0]
                where = subject.place(sentence, position // subject.per_unit)
                note = f"the same text is labelled otherwise {_times(count)}, as at {where}"
                for number, t in own:
                    found[number][t] = other, note
    return found


def _with_notes(subject: Subject, findings: list[Finding]) -> list[Finding]:
    """Says how often a finding's own text has the proposed labels elsewhere, in any context."""
    if subject.context is None or not findings:
        return findings
    texts = [subject.units[x.sentence][x.start : x.stop] for x in findings]
    dictionary = Dictionary(texts)
    firsts = np.cumsum([0, *map(len, subject.units)])
    start, stop, entry = dictionary.find(subject.units)
    sentence = np.searchsorted(firsts, start, "right") - 1
    counts = Counter[tuple[int, Sequence[str]]]()
    places: dict[tuple[int, Sequence[str]], tuple[int, int]] = {}
    columns = sentence, start - firsts[sentence], stop - firsts[sentence], entry
    for number, a, b, own in zip(*(column.tolist() for column in columns), strict=True):
        key = own, subject.shown(number, a, b, {})
        counts[key] += 1
        places.setdefault(key, (number, a))

    def noted(finding: Finding, own: int) -> Finding:
        proposed, given = counts[own, finding.proposed], counts[own, finding.given] - 1
        if not proposed or finding.reason in (INVALID, INCONSISTENT):
            return finding
        where = subject.place(*places[own, finding.proposed])
        note = (
            f"elsewhere as proposed {_times(proposed)}, as at {where}, and as given {_times(given)}"
        )
        return finding._replace(note=note, reason=finding.reason if given else INCONSISTENT)

    return list(map(noted, findings, dictionary.first_alike.tolist()))


def _times(count: int) -> str:
    return {0: "never", 1: "once"}.get(count, f"{count:,} times")
