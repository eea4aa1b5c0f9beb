"""Raw text to ask about, as one kind of model sees it.

A question is about some *units* of a sentence: characters, tokens or bunsetsu. What an answer fixes
are the labels of *positions*: the gaps around and inside those characters, or the units themselves.
For a parser, a unit's label is the number of its head.
"""

import abc
import functools
import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from jstruct.corpus import spans, trees
from jstruct.corpus.formats import columns, kytea, word_lines
from jstruct.corpus.phrases import OTHER, part_of
from jstruct.corpus.segmented import Segmented, graphemes
from jstruct.corpus.sentence import Candidates, Notation, Record, Sentence
from jstruct.corpus.trees import BUNSETSU, DependencyTree
from jstruct.corpus.writers import conversion
from jstruct.errors import InputError
from jstruct.features import gaps
from jstruct.features.dictionary import Units
from jstruct.models.base import Decision, Model
from jstruct.models.tagging.model import Tagger

CONTEXT = 60  # How many characters are shown on each side of a question.

_HEAD = re.compile(r"(\d{1,9})|\[(\d{1,9})\].*", re.DOTALL)  # As a number, or as it is shown.

# The labels that each of some positions may have. All of them hold together.
Pattern = dict[int, frozenset[str]]
# The labels that are known, for each sentence that has any.
Annotation = dict[int, tuple[Candidates, ...]]


class Place(NamedTuple):
    """The units from `start` up to `stop` of a sentence."""

    sentence: int
    start: int
    stop: int


class Guess(NamedTuple):
    """What a model says of a place."""

    place: Place
    choice: str  # What "yes" would confirm; empty if the question has no labels.
    entropy: float  # In nats.


@dataclass(frozen=True)
class Pool(abc.ABC):
    model: Any
    units: Sequence[Units]
    sentences: Sequence[Any]  # As the model takes them.

    annotates: ClassVar[str]  # What the answers give, for messages.
    joiner: ClassVar[str] = " "
    has_labels: ClassVar[bool] = True  # Whether an answer names a label, or is only yes or no.
    fits_page: ClassVar[bool] = True  # The page offers the same choices at every question.

    @staticmethod
    def of(model: Model, data: Sequence[Any]) -> "Pool":
        """For a segmenter, `data` is strings; for a parser, trees; and otherwise sentences."""
        return Pool.class_for(model).over(model, data)

    @staticmethod
    def class_for(model: Model) -> "type[Pool]":
        if model.kind not in _POOLS:
            *others, last = (f"a {kind}" for kind in _POOLS)
            raise InputError(
                f"questions are for {', '.join(others)} or {last}, not this {model.kind}"
            )
        return _POOLS[model.kind]

    @classmethod
    def over(cls, model: Any, data: Sequence[Any]) -> "Pool":
        """Any labels that the data has are not used."""
        return cls(model, [x.tokens for x in data], [replace(x, labels=None) for x in data])

    def text(self, sentence: int, start: int | None = None, stop: int | None = None) -> str:
        return self.joiner.join(self.units[sentence][start:stop])

    def context(self, place: Place) -> tuple[str, str]:
        """The text to show on the left of a place, and that on its right."""
        sentence, start, stop = place
        return self.text(sentence, None, start)[-CONTEXT:], self.text(sentence, stop)[:CONTEXT]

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

    def score(self, model: Any, gold: Sequence[Any]) -> tuple[str, float]:
        """The name and the value of a model's main score on labelled data."""
        return model.evaluate(gold).headline

    def guesses(self, model: Any, places: Sequence[Place] | None) -> Iterator[Guess]:
        """At these places, or else at each of the model's decisions.

        A place that touches several decisions has the sum of their entropies.
        """
        rows: list[list[Decision]] = model.decisions(self.sentences)
        if places is None:
            places = [
                Place(number, x.start, x.stop) for number, row in enumerate(rows) for x in row
            ]
        for place in places:
            own = [x for x in rows[place.sentence] if x.start < place.stop and place.start < x.stop]
            yield Guess(place, self.shown(place, own[-1].label), sum(x.entropy for x in own))

    def shown(self, place: Place, label: str) -> str:
        """The label of a decision, as an annotator sees it."""
        return label

    @property
    def choices(self) -> tuple[str, ...]:
        """What an annotator can choose at every question, besides yes and no."""
        return ()

    @property
    def notation(self) -> Notation:
        """How an answer names several labels."""
        return Notation()

    @property
    def formats(self) -> tuple[str, ...]:
        """Those that `write` can be asked for."""
        return ()

    def size(self, sentence: int) -> int:
        """How many positions the sentence has."""
        return len(self.units[sentence])

    def positions(self, place: Place) -> range:
        """The positions whose labels a question is about; none if there is nothing to ask."""
        return range(place.start, place.stop)

    def is_consistent(self, sentence: int, known: Pattern) -> bool:
        """Whether labels that are each possible can also hold together."""
        return True

    @abc.abstractmethod
    def split(self, word: str) -> Units:
        """A word list's entry as units."""

    @abc.abstractmethod
    def possible(self, sentence: int, position: int) -> frozenset[str]:
        """The labels that a position may have before anything is known."""

    @abc.abstractmethod
    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        """What "yes" says, and whether that is all it says, so that "no" denies exactly this."""

    @abc.abstractmethod
    def corpus(self, annotation: Annotation) -> list[Any]:
        """The annotated sentences, as `train` takes them."""

    @abc.abstractmethod
    def write(self, annotation: Annotation, to: str | None = None) -> str:
        """The same as the text of a file, in one of the `formats` or else in the usual one."""


class ChainPool(Pool):
    """A chain gives the exact entropy of the joint labels of any place."""

    def guesses(self, model: Any, places: Sequence[Place] | None) -> Iterator[Guess]:
        """At these places, or else at each word, span or token that the model predicts."""
        tagger, sentences = self.chains(model)
        labels, terms = tagger.predict_entropies(sentences)
        if places is None:
            places = [x for number, row in enumerate(labels) for x in self.predicted(number, row)]
        for place in places:
            if asked := self.positions(place):
                alone, given_previous = terms[place.sentence][asked.start : asked.stop].T.tolist()
                choice = self.shown(place, labels[place.sentence][asked[-1]])
                yield Guess(place, choice, alone[0] + sum(given_previous[1:]))

    @abc.abstractmethod
    def chains(self, model: Any) -> tuple[Tagger, Sequence[Sentence]]:
        """The model's tagger, and the sentences as it reads them."""

    @abc.abstractmethod
    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        """The words, spans or tokens that the labels divide a sentence into."""


class GapPool(ChainPool):
    """Asks a segmenter's question: is this a word here?"""

    annotates, joiner, has_labels = "word boundaries", "", False

    @classmethod
    def over(cls, model: Any, data: Sequence[str]) -> Pool:
        return cls(model, [graphemes(text) for text in data], data)

    def shown(self, place: Place, label: str) -> str:
        return ""

    def split(self, word: str) -> Units:
        return graphemes(word)

    def size(self, sentence: int) -> int:
        return max(len(self.units[sentence]) - 1, 0)

    def chains(self, model: Any) -> tuple[Tagger, Sequence[Sentence]]:
        return model.tagger, model.encode(self.sentences)[1]

    def positions(self, place: Place) -> range:
        return range(max(place.start - 1, 0), min(place.stop, self.size(place.sentence)))

    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        return (Place(sentence, start, stop) for start, stop, _ in spans.words(labels))

    def possible(self, sentence: int, position: int) -> frozenset[str]:
        return frozenset([spans.BOUNDARY, spans.INSIDE])

    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        edges = place.start - 1, place.stop - 1
        return {
            t: frozenset([spans.BOUNDARY if t in edges else spans.INSIDE])
            for t in self.positions(place)
        }, True

    def corpus(self, annotation: Annotation) -> list[Segmented]:
        return [gaps.segmented(self.units[number], labels) for number, labels in annotation.items()]

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        return "".join(kytea.write_partial(text) + "\n" for text in self.corpus(annotation))


class SpanPool(Pool):
    """Answers about tokens and spans, which become a label on each token."""

    annotates = "labels"

    @property
    @abc.abstractmethod
    def scheme(self) -> str | None:
        """How the labels mark spans; None for plain tags."""

    @property
    @abc.abstractmethod
    def known(self) -> tuple[str, ...]:
        """The labels that the model can give a token."""

    @functools.cached_property
    def labels(self) -> frozenset[str]:
        """The model's, and any that it lacks for marking a span of one of its types."""
        labels = set(self.known)
        for role, kind in map(spans.split, self.known):
            if self.scheme and role != spans.OUTSIDE:
                labels.update(self._mark(kind, 1), self._mark(kind, 3))
        return frozenset(labels)

    @functools.cached_property
    def choices(self) -> tuple[str, ...]:
        return tuple(sorted({self._choice(label) for label in self.known}))

    @property
    def notation(self) -> Notation:
        return self.model.notation

    @property
    def formats(self) -> tuple[str, ...]:
        return conversion.TARGETS["tag"]

    def split(self, word: str) -> Units:
        return word_lines.split(word)

    def possible(self, sentence: int, position: int) -> frozenset[str]:
        return self.labels

    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        if not chosen or not set(chosen) <= set(self.choices):
            raise InputError(f"choose from {', '.join(self.choices)}, not {'|'.join(chosen)!r}")
        tokens, scheme = self.positions(place), self.scheme
        paths = [
            [x] * len(tokens) if x in self.known else self._mark(x, len(tokens)) for x in chosen
        ]
        pattern = dict(zip(tokens, map(frozenset, zip(*paths, strict=True)), strict=True))
        if chosen[0] in self.known and len(chosen) == 1:
            return pattern, True
        if scheme == "iob1":  # Whether a span opens with B or I depends on what is before it.
            opening = {f"B{label[1:]}" for label in pattern[place.start] if label[0] == "I"}
            pattern[place.start] |= opening & self.labels
        if scheme != "iobes" and place.stop < self.size(place.sentence):  # The span ends here.
            going_on = set.intersection(*({self._mark(x, 2)[1]} for x in chosen))
            pattern[place.stop] = self.labels - going_on
        return pattern, len(chosen) == 1 and scheme != "iob1"

    def corpus(self, annotation: Annotation) -> list[Sentence]:
        return [
            replace(self.sentences[number], labels=labels) for number, labels in annotation.items()
        ]

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        if to is not None:
            return "".join(conversion.sentences(self.corpus(annotation), to, self.model.reader()))
        cell = self.notation.format
        return "".join(
            columns.write(
                Record("", (), sentence.columns), list(map(cell, sentence.labels or ())), (), None
            )
            for sentence in self.corpus(annotation)
        )

    def _choice(self, label: str) -> str:
        return (spans.split(label)[1] or label) if self.scheme else label

    def _mark(self, kind: str, length: int) -> list[str]:
        return spans.mark(kind, length, self.scheme or "", self.known)


class TagPool(SpanPool, ChainPool):
    """Asks a tagger's question: what is this token, or this span?"""

    @property
    def scheme(self) -> str | None:
        return self.model.scheme

    @property
    def known(self) -> tuple[str, ...]:
        return self.model.labels

    def shown(self, place: Place, label: str) -> str:
        return self._choice(label)

    def chains(self, model: Any) -> tuple[Tagger, Sequence[Sentence]]:
        return model, self.sentences

    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        marked = spans.spans(labels) if self.scheme else []
        inside = {t for span in marked for t in range(span.start, span.stop)}
        yield from (Place(sentence, start, stop) for start, stop, _ in marked)
        yield from (Place(sentence, t, t + 1) for t in range(len(labels)) if t not in inside)


class PhrasePool(SpanPool):
    """Asks a phrase tagger's question: is this span a phrase with this label?"""

    @classmethod
    def over(cls, model: Any, data: Sequence[Sentence]) -> Pool:
        if model.model is None:
            raise InputError("longest match has no probabilities to ask by; train a model")
        return super().over(model, data)

    @property
    def scheme(self) -> str:
        return "iob2"

    @functools.cached_property
    def known(self) -> tuple[str, ...]:
        """Those of every phrase that the dictionaries, the rules or the corpus can propose."""
        book = self.model.book
        listed = {entry.label for entry in book.entries}
        kinds = listed | {rule.label for rule in book.rules.patterns}
        kinds.update(each[1] for each in (*book.learnt.phrases, *book.learnt.tags))
        for of, part, _ in book.rules.variants:
            kinds.update(part + x.removeprefix(of) for x in listed if part_of(x) == of)
        marks = (x for kind in sorted(kinds - {OTHER}) for x in spans.mark(kind, 2, self.scheme))
        return spans.OUTSIDE, *marks

    def score(self, model: Any, gold: Sequence[Sentence]) -> tuple[str, float]:
        return model.evaluate(gold).spans.headline

    def shown(self, place: Place, label: str) -> str:
        return spans.OUTSIDE if label == OTHER else label

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        """A model of morphemes gets MeCab's format, so that one trained on this reads raw text."""
        is_mecab = self.model.layout is not None and self.model.layout.format == "mecab"
        return super().write(annotation, to or ("mecab" if is_mecab else None))


class HeadPool(Pool):
    """Asks a parser's question: which is the head of this unit?"""

    annotates, fits_page = "heads", False

    @classmethod
    def over(cls, model: Any, data: Sequence[DependencyTree]) -> Pool:
        if model.method == "rules":
            raise InputError("the rules give no probabilities to ask by; train a model")
        grouped = model.grouped([replace(x, heads=((),) * len(x)) for x in data])
        return cls(model, [tree.texts for tree in grouped], grouped)

    @property
    def formats(self) -> tuple[str, ...]:
        """Only that of the text, as another would lose some of what the parser reads."""
        own = (tree.source.format for tree in self.sentences if len(tree) and tree.source)
        return (next(own, "cabocha" if self.model.units == BUNSETSU else "conllu"),)

    def context(self, place: Place) -> tuple[str, str]:
        """The whole sentence, with the number of each unit."""
        units = [self.shown(place, str(i + 1)) for i in range(self.size(place.sentence))]
        return " ".join(units[: place.start]), " ".join(units[place.stop :])

    def shown(self, place: Place, label: str) -> str:
        head = int(label)
        return f"[{head}]{self.units[place.sentence][head - 1] if head else 'ROOT'}"

    def split(self, word: str) -> Units:
        return (word,)

    def positions(self, place: Place) -> range:
        has_choice = len(self.possible(place.sentence, place.start)) > 1
        return super().positions(place) if has_choice else range(0)

    def possible(self, sentence: int, position: int) -> frozenset[str]:
        size, unit = self.size(sentence), position + 1
        if self.model.units == BUNSETSU:
            return frozenset(map(str, range(unit + 1, size + 1) or [0]))
        return frozenset(str(head) for head in range(size + 1) if head != unit)

    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        if place.stop != place.start + 1:
            raise InputError("a question about a head is about one unit")
        possible = self.possible(place.sentence, place.start)
        numbers = [x and str(int(x[1] or x[2])) for x in map(_HEAD.fullmatch, chosen)]
        if not numbers or not possible.issuperset(numbers):
            listed = ", ".join(sorted(possible, key=int))
            raise InputError(f"this unit's head is one of {listed}, not {'|'.join(chosen)!r}")
        return {place.start: possible.intersection(numbers)}, True

    def is_consistent(self, sentence: int, known: Pattern) -> bool:
        """Arcs may cross only if the parser's can, since training would drop the sentence."""
        heads = [tuple(known.get(t, ())) for t in range(self.size(sentence))]
        return trees.defect(self._with_heads(sentence, heads), self.model.projective) is None

    def corpus(self, annotation: Annotation) -> list[DependencyTree]:
        return [self._with_heads(number, heads) for number, heads in annotation.items()]

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        # Without its source a tree is written anew, which keeps its sets of heads.
        anew = [replace(tree, source=None) for tree in self.corpus(annotation)]
        return "".join(conversion.trees(anew, to or self.formats[0]))

    def _with_heads(self, sentence: int, heads: Sequence[Candidates]) -> DependencyTree:
        numbers = tuple(tuple(sorted(map(int, each))) for each in heads)
        return replace(self.sentences[sentence], heads=numbers)


_POOLS: dict[str, type[Pool]] = {
    "tagger": TagPool,
    "segmenter": GapPool,
    "phrase tagger": PhrasePool,
    "parser": HeadPool,
}
