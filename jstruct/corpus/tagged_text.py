"""Unspaced text with what is known of its words and their tags."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jstruct.corpus.segmented import BOUNDARY, UNKNOWN, Segmented
from jstruct.corpus.sentence import Candidates

Span = tuple[int, int]  # Of characters.
Tags = tuple[Candidates, ...]  # A word's, for each column. Those at the end may be missing.


class Word(NamedTuple):
    """A word that an analyser has found."""

    text: str
    start: int  # In the sentence's characters.
    tags: tuple[str | None, ...]  # One for each column; None if it is not known.
    confidences: tuple[float, ...] = ()  # Of each tag, given the words; only if asked for.

    @property
    def span(self) -> Span:
        return self.start, self.start + len(self.text)


@dataclass(frozen=True)
class TaggedText:
    text: Segmented
    tags: Mapping[Span, Tags]  # Of those words that have any.

    def __len__(self) -> int:
        return len(self.text)

    @classmethod
    def from_words(cls, words: Sequence[tuple[str, Tags]], place: str = "") -> "TaggedText":
        pairs = zip(spans_of(word for word, _ in words), words, strict=True)
        tags = {span: own for span, (word, own) in pairs if word and any(own)}
        return cls(Segmented.from_words((word for word, _ in words), place), tags)

    def spans(self) -> list[Span]:
        """Of the words that are wholly known."""
        pieces = self.text.gaps.split(BOUNDARY) if self.text.text else []
        spans = spans_of(f"{marks}." for marks in pieces)
        return [span for span, marks in zip(spans, pieces, strict=True) if UNKNOWN not in marks]

    def settles(self, span: Span) -> bool:
        """Whether every gap in and around these characters is known."""
        return UNKNOWN not in self.text.gaps[max(span[0] - 1, 0) : span[1]]


def spans_of(words: Iterable[str]) -> list[Span]:
    return list(itertools.pairwise(itertools.accumulate(map(len, words), initial=0)))
