"""Raw text to ask about, as a segmenter or a tagger sees it.

A question is about some *units* of a sentence: characters or tokens. What an answer fixes are
*positions* of the chain: the gaps around and inside those characters, or the tokens themselves.
"""

import abc
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from jstruct.corpus import spans
from jstruct.corpus.formats import columns, kytea, word_lines
from jstruct.corpus.segmented import Segmented, graphemes
from jstruct.corpus.sentence import Candidates, Record, Sentence
from jstruct.errors import InputError
from jstruct.features import gaps
from jstruct.features.dictionary import Units
from jstruct.models.segmentation.model import Segmenter
from jstruct.models.tagging.model import Tagger

Model = Tagger | Segmenter
# The labels that each of some positions may have. All of them hold together.
Pattern = dict[int, frozenset[str]]
# The labels that are known, for each sentence that has any.
Annotation = dict[int, tuple[Candidates, ...]]


class Place(NamedTuple):
    """The units from `start` up to `stop` of a sentence."""

    sentence: int
    start: int
    stop: int


@dataclass(frozen=True)
class Pool(abc.ABC):
    model: Any
    units: Sequence[Units]

    joiner: ClassVar[str]

    @staticmethod
    def of(model: Model, data: Sequence[Any]) -> "Pool":
        """For a segmenter, `data` is strings; for a tagger, sentences."""
        if isinstance(model, Segmenter):
            return GapPool(model, [graphemes(text) for text in data])
        return TagPool(model, [s.columns[0] if s.columns else () for s in data], data)

    def text(self, sentence: int, start: int | None = None, stop: int | None = None) -> str:
        return self.joiner.join(self.units[sentence][start:stop])

    def check(self, sentence: int) -> str:
        """A short digest, by which an answer notices that its sentence has changed."""
        return hashlib.sha256(ascii(list(self.units[sentence])).encode()).hexdigest()[:8]

    def retrained(self, annotation: Annotation) -> Model:
        """The model adapted to the annotation. It is anchored, as its own data is not at hand."""
        data = self.corpus(annotation)
        if not data:
            return self.model
        # One device: the corpus is tiny.
        return type(self.model).train(
            data, init=self.model, anchor=True, algorithm="lbfgs", min_count=1, devices=1
        )

    @property
    @abc.abstractmethod
    def labels(self) -> tuple[str, ...]:
        """The labels of the chain."""

    @property
    @abc.abstractmethod
    def choices(self) -> tuple[str, ...]:
        """What an annotator can choose besides yes and no."""

    @abc.abstractmethod
    def split(self, word: str) -> Units:
        """A word list's entry as units."""

    @abc.abstractmethod
    def size(self, sentence: int) -> int:
        """How many positions the sentence has."""

    @abc.abstractmethod
    def chains(self, model: Model) -> tuple[Tagger, Sequence[Sentence]]:
        """The model's tagger, and the sentences as it reads them."""

    @abc.abstractmethod
    def positions(self, place: Place) -> range:
        """The positions whose labels a question is about."""

    @abc.abstractmethod
    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        """The words, spans or tokens that the labels divide a sentence into."""

    @abc.abstractmethod
    def guess(self, place: Place, labels: Sequence[str]) -> str:
        """The choice that "yes" would confirm, given the model's labels; empty if there is none."""

    @abc.abstractmethod
    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        """What "yes" says, and whether that is all it says, so that "no" denies exactly this."""

    @abc.abstractmethod
    def corpus(self, annotation: Annotation) -> list[Any]:
        """The annotated sentences, as `train` takes them."""

    @abc.abstractmethod
    def write(self, annotation: Annotation) -> str:
        """The same as the text of a file."""


@dataclass(frozen=True)
class GapPool(Pool):
    """Asks: is this a word here?"""

    joiner: ClassVar[str] = ""

    @property
    def labels(self) -> tuple[str, ...]:
        return spans.BOUNDARY, spans.INSIDE

    @property
    def choices(self) -> tuple[str, ...]:
        return ()

    def split(self, word: str) -> Units:
        return graphemes(word)

    def size(self, sentence: int) -> int:
        return max(len(self.units[sentence]) - 1, 0)

    def chains(self, model: Model) -> tuple[Tagger, Sequence[Sentence]]:
        assert isinstance(model, Segmenter)
        return model.tagger, model.encode(map("".join, self.units))[1]

    def positions(self, place: Place) -> range:
        return range(max(place.start - 1, 0), min(place.stop, self.size(place.sentence)))

    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        return (Place(sentence, start, stop) for start, stop, _ in spans.words(labels))

    def guess(self, place: Place, labels: Sequence[str]) -> str:
        return ""

    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        edges = place.start - 1, place.stop - 1
        return {
            t: frozenset([spans.BOUNDARY if t in edges else spans.INSIDE])
            for t in self.positions(place)
        }, True

    def corpus(self, annotation: Annotation) -> list[Segmented]:
        return [gaps.segmented(self.units[number], labels) for number, labels in annotation.items()]

    def write(self, annotation: Annotation) -> str:
        return "".join(kytea.write_partial(text) + "\n" for text in self.corpus(annotation))


@dataclass(frozen=True)
class TagPool(Pool):
    """Asks: what is this token, or this span?"""

    sentences: Sequence[Sentence]

    joiner: ClassVar[str] = " "

    @property
    def labels(self) -> tuple[str, ...]:
        """The model's, and any that it lacks for marking a span of one of its types."""
        scheme, known = self.model.scheme, set(self.model.labels)
        types = {spans.split(label)[1] for label in known if spans.split(label)[0] != spans.OUTSIDE}
        for kind in types if scheme else ():
            known.update(self._mark(kind, 1), self._mark(kind, 3))
        return tuple(sorted(known))

    @property
    def choices(self) -> tuple[str, ...]:
        return tuple(sorted({self._choice(label) for label in self.model.labels}))

    def split(self, word: str) -> Units:
        return word_lines.split(word)

    def size(self, sentence: int) -> int:
        return len(self.units[sentence])

    def chains(self, model: Model) -> tuple[Tagger, Sequence[Sentence]]:
        assert isinstance(model, Tagger)
        return model, self.sentences

    def positions(self, place: Place) -> range:
        return range(place.start, place.stop)

    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        found = spans.spans(labels) if self.model.scheme else []
        inside = {t for span in found for t in range(span.start, span.stop)}
        yield from (Place(sentence, start, stop) for start, stop, _ in found)
        yield from (Place(sentence, t, t + 1) for t in range(len(labels)) if t not in inside)

    def guess(self, place: Place, labels: Sequence[str]) -> str:
        return self._choice(labels[place.stop - 1])

    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        if not chosen or not set(chosen) <= set(self.choices):
            raise InputError(f"choose from {', '.join(self.choices)}, not {'|'.join(chosen)!r}")
        tokens, scheme = self.positions(place), self.model.scheme
        paths = [
            [x] * len(tokens) if self._is_label(x) else self._mark(x, len(tokens)) for x in chosen
        ]
        pattern = dict(zip(tokens, map(frozenset, zip(*paths, strict=True)), strict=True))
        if self._is_label(chosen[0]) and len(chosen) == 1:
            return pattern, True
        if scheme == "iob1":  # Whether a span opens with B or I depends on what is before it.
            pattern[place.start] |= {
                f"B{label[1:]}" for label in pattern[place.start] if label[0] == "I"
            } & set(self.labels)
        if scheme != "iobes" and place.stop < self.size(place.sentence):  # The span ends here.
            going_on = set.intersection(*({self._mark(x, 2)[1]} for x in chosen))
            pattern[place.stop] = frozenset(self.labels) - going_on
        return pattern, len(chosen) == 1 and scheme != "iob1"

    def corpus(self, annotation: Annotation) -> list[Sentence]:
        return [
            replace(self.sentences[number], labels=labels) for number, labels in annotation.items()
        ]

    def write(self, annotation: Annotation) -> str:
        cell = self.model.notation.format
        return "".join(
            columns.write(
                Record("", (), sentence.columns), list(map(cell, sentence.labels or ())), (), None
            )
            for sentence in self.corpus(annotation)
        )

    def _choice(self, label: str) -> str:
        return (spans.split(label)[1] or label) if self.model.scheme else label

    def _is_label(self, choice: str) -> bool:
        return choice in self.model.labels

    def _mark(self, kind: str, length: int) -> list[str]:
        return spans.mark(kind, length, self.model.scheme, self.model.labels)
