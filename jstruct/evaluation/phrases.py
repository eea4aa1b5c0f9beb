"""Scoring phrases: as exact spans, and by edit distance with its breakdowns."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jstruct.corpus import phrases
from jstruct.corpus.phrases import ENDINGS, OTHER, Phrase
from jstruct.corpus.sentence import Candidates, likeliest
from jstruct.evaluation.scores import Matches, Scores, compare

Item = tuple[tuple[str, str], ...]  # The text and the label of each of some phrases.


def _items(groups: Iterable[Sequence[Phrase]]) -> list[Item]:
    return [tuple((x.text, x.label) for x in group) for group in groups if group]


# What each breakdown makes of a sentence's phrases.
BREAKDOWNS: dict[str, Callable[[Sequence[Phrase]], list[Item]]] = {
    "all labels": lambda row: _items([x] for x in row),
    "labelled": lambda row: _items([x] for x in row if x.label != OTHER),
    "expressions": lambda row: _items([x] for x in row if x.part in ENDINGS),
    "predicates": lambda row: _items(x.content + x.chain for x in phrases.predicates(row)),
    "expression chains": lambda row: _items(x.chain for x in phrases.predicates(row)),
    "content words": lambda row: _items(x.content for x in phrases.predicates(row)),
    "predicate heads": lambda row: _items([x.head] for x in phrases.predicates(row) if x.head),
}


@dataclass(frozen=True)
class PhraseScores:
    spans: Scores  # Of exact spans, as `jstruct.evaluate` gives them.
    aligned: dict[str, Matches]  # By edit distance, for each breakdown that has anything to count.
    missing: list[tuple[str, str, str]]  # Place, text and label of gold phrases not in the lattice.

    @property
    def f1(self) -> float | None:
        return self.spans.f1

    @property
    def expressions(self) -> Matches:
        """The exact spans whose part is F or J."""
        chosen = [x for label, x in self.spans.by_type.items() if phrases.part_of(label) in ENDINGS]
        return Matches(*map(sum, zip((0, 0, 0), *chosen, strict=True)))

    def as_dict(self) -> dict[str, Any]:
        missing = [dict(zip(("place", "text", "label"), x, strict=True)) for x in self.missing]
        aligned = {name: matches.as_dict() for name, matches in self.aligned.items()}
        return self.spans.as_dict() | {"aligned": aligned, "missing": missing}


def compare_phrases(
    words: Sequence[Sequence[str]],
    gold: Sequence[Sequence[Candidates]],
    predicted: Sequence[Sequence[Phrase]],
    missing: Iterable[tuple[str, str, str]] = (),
) -> PhraseScores:
    """`gold` is in IOB2. Only sentences whose labels are all exact are aligned."""
    totals = {name: np.zeros(3, int) for name in BREAKDOWNS}
    for tokens, row, guess in zip(words, gold, predicted, strict=True):
        labels = list(map(likeliest, row))
        if all(len(each) == 1 for each in labels):
            truth = phrases.from_labels(tokens, [label for [label] in labels])
            for name, items in BREAKDOWNS.items():
                first, second = items(truth), items(guess)
                totals[name] += len(first), len(second), aligned_matches(first, second)
    spans = compare(gold, list(map(phrases.token_labels, predicted)), scheme="iob2")
    aligned = {name: Matches(*total.tolist()) for name, total in totals.items() if total.any()}
    return PhraseScores(spans, aligned, list(missing))


def aligned_matches(first: Sequence[Hashable], second: Sequence[Hashable]) -> int:
    """How many items are equal in an alignment of least edit distance; the most, if several are.

    >>> aligned_matches("kitten", "sitting")
    4
    """
    if first == second:
        return len(first)
    numbers: dict[Hashable, int] = {}
    ours, theirs = (
        np.array([numbers.setdefault(x, len(numbers)) for x in each]) for each in (first, second)
    )
    # An edit costs more than all the matches together can earn, so one number orders by both.
    edit = len(first) + 1
    row = inserted = edit * np.arange(len(second) + 1)
    for item in ours:
        arriving = np.minimum(row[1:] + edit, row[:-1] + np.where(theirs == item, -1, edit))
        row = np.minimum.accumulate(np.append(row[0] + edit, arriving) - inserted) + inserted
    return int(-row[-1] % edit)
