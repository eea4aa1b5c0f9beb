"""Scoring words, their tags and their arcs, where the words themselves may be wrong.

As in UD's scorer, an item is right if it has the same characters as a gold one, and its head too.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jstruct.corpus.sentence import Candidates
from jstruct.corpus.tagged_text import TaggedText, Tags, Word
from jstruct.errors import InputError
from jstruct.evaluation.attachment import Attachment, is_right
from jstruct.evaluation.scores import Matches


@dataclass(frozen=True)
class AnalysisScores:
    sentences: int
    words: Matches
    tags: dict[str, Matches]  # For each column: the words that are right, and have the right tag.
    heads: Matches | None = None
    labelled: Matches | None = None  # Heads with their relations.

    @property
    def headline(self) -> tuple[str, float]:
        """The F1 of words with their first tag."""
        return "f1", next(iter(self.tags.values()), self.words).f1

    def as_dict(self) -> dict[str, Any]:
        result = {"f1": self.headline[1], "sentences": self.sentences}
        arcs = {"uas": self.heads, "las": self.labelled}
        return result | {
            "words": self.words.as_dict(),
            "tags": {name: each.as_dict() for name, each in self.tags.items()},
            **{name: each.f1 for name, each in arcs.items() if each is not None},
        }


@dataclass(frozen=True)
class PipelineScores:
    tags: dict[str, float]  # The accuracy of each column, on the gold words.
    attachment: Attachment  # On the gold words or bunsetsu, with predicted tags.
    from_text: AnalysisScores

    @property
    def headline(self) -> tuple[str, float]:
        return self.attachment.headline

    def as_dict(self) -> dict[str, Any]:
        return self.tags | self.attachment.as_dict() | {"from_text": self.from_text.as_dict()}


class Arc(NamedTuple):
    head: Hashable | None  # None if it is not known, or not scored.
    relation: Candidates


class Items(NamedTuple):
    """One side's analysis of a sentence. A word or a unit is known by its characters."""

    tags: dict[Hashable, Tags]
    arcs: dict[Hashable, Arc]


def compare_words(
    gold: Sequence[TaggedText], predicted: Sequence[Sequence[Word]], columns: Sequence[str]
) -> AnalysisScores:
    """Where the annotation leaves a word's extent open, a prediction counts for nothing."""

    def sides() -> Iterator[tuple[Items, Items]]:
        for text, words in zip(gold, predicted, strict=True):
            known = (x for x in text.spans() if text.text.text[slice(*x)].strip(" \t"))
            yield (
                Items({span: text.tags.get(span, ()) for span in known}, {}),
                Items({x.span: as_tags(x.tags) for x in words if text.settles(x.span)}, {}),
            )

    return compare_items(list(sides()), columns)


def compare_items(sides: Sequence[tuple[Items, Items]], columns: Sequence[str]) -> AnalysisScores:
    """What the gold side does not know of an item that both have is left out on both."""
    counts: dict[Any, Counter[str]] = {
        x: Counter() for x in ("words", "heads", "labelled", *range(len(columns)))
    }

    def add(name: Any, known: dict[Hashable, bool], found: Sequence[Hashable], right: int) -> None:
        if any(known.values()):
            predicted = sum(known.get(key, True) for key in found)
            counts[name].update(gold=sum(known.values()), predicted=predicted, correct=right)

    for gold, guess in sides:
        guess = guess._replace(arcs={x: arc for x, arc in guess.arcs.items() if arc.head})
        both = gold.tags.keys() & guess.tags.keys()
        add("words", dict.fromkeys(gold.tags, True), list(guess.tags), len(both))
        for c in range(len(columns)):
            known = {key: any(own[c : c + 1]) for key, own in gold.tags.items()}
            right = sum(known[x] and bool({*gold.tags[x][c]} & {*guess.tags[x][c]}) for x in both)
            add(c, known, list(guess.tags), right)
        same = [
            x for x, arc in guess.arcs.items() if x in gold.arcs and arc.head == gold.arcs[x].head
        ]
        add(
            "heads",
            {x: arc.head is not None for x, arc in gold.arcs.items()},
            list(guess.arcs),
            len(same),
        )
        if any(arc.relation for arc in guess.arcs.values()):
            known = {x: arc.head is not None and bool(arc.relation) for x, arc in gold.arcs.items()}
            right = sum(is_right(guess.arcs[x].relation[0], gold.arcs[x].relation) for x in same)
            add("labelled", known, list(guess.arcs), right)
    if not counts["words"]:
        raise InputError("there is nothing to score: no word is known")
    found = {name: Matches(**count) for name, count in counts.items() if count}
    tags = {name: found[c] for c, name in enumerate(columns) if c in found}
    return AnalysisScores(
        len(sides), found["words"], tags, found.get("heads"), found.get("labelled")
    )


def as_tags(answers: Sequence[str | None]) -> Tags:
    return tuple(() if answer is None else (answer,) for answer in answers)
