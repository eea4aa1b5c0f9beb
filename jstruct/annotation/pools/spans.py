"""Questions about the tokens and spans of a tagger's or a phrase tagger's text."""

import abc
import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from jstruct.annotation.pools.base import Annotation, Marked, Pattern, Place, Pool, Reading
from jstruct.annotation.pools.chains import ChainPool, margin_doubt
from jstruct.corpus import phrases, spans
from jstruct.corpus.formats import columns, word_lines
from jstruct.corpus.phrases import OTHER, part_of
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import (
    Candidates,
    Notation,
    Passage,
    Record,
    Sentence,
    from_probabilities,
)
from jstruct.corpus.writers import conversion, standoff
from jstruct.errors import InputError
from jstruct.features.dictionary import Units
from jstruct.models.tagging.model import Tagger

_LONGEST_TYPE = 100
_LATER_TYPE = 0.01  # Its probability, beside 1 for O.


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
        """The model's, and any that it lacks for marking a span of one of the types."""
        marks = (self._mark(kind, length) for kind in self.types for length in (1, 3))
        return frozenset(self.known).union(*marks)

    @functools.cached_property
    def choices(self) -> tuple[str, ...]:
        return tuple(sorted({*map(self._choice, self.known), *self.added}))

    @functools.cached_property
    def types(self) -> tuple[str, ...]:
        marked = (x for x in self.known if self.scheme and spans.split(x)[0] != spans.OUTSIDE)
        return tuple(dict.fromkeys([*sorted(spans.split(x)[1] for x in marked), *self.added]))

    @property
    def has_spans(self) -> bool:
        """The editor has no way to give a label that is neither O nor part of a typed span."""
        return self.scheme is not None and all(map(spans.is_span_label, self.known))

    def with_types(self, types: Iterable[str]) -> Self:
        new = tuple(x for x in dict.fromkeys(types) if x not in self.types)
        if not new or not self.has_spans:
            return super().with_types(new)
        for name in new:
            self._check_type(name)
        return replace(self, added=self.added + new)

    def with_labels(self, data: Sequence[Sentence]) -> Self:
        given, types = {}, dict[str, None]()
        for number, sentence in enumerate(data):
            if any(sentence.labels or ()):
                given[number] = self._in_own_scheme(sentence, number)
                types.update((spans.split(x)[1], None) for each in given[number] for x in each)
        pool = self.with_types(filter(None, types)) if self.has_spans else self
        return replace(pool, given=given)

    def passage(self, sentence: int) -> Passage:
        return standoff.passage(self.sentences[sentence])

    def known_spans(self, sentence: int, labels: Sequence[Candidates]) -> list[Marked]:
        def kinds(candidates: Candidates) -> tuple[str, ...]:
            return tuple(sorted({spans.split(label)[1] for label in candidates}))

        def mark(candidates: Candidates) -> str | None:
            """Its set of types stands in for one type, so that `spans.spans` can read it."""
            roles = {spans.split(label)[0] for label in candidates}
            if (
                self.scheme == "iob1"
                and roles == {"B", "I"}
                and set(kinds(candidates)) != everything
            ):
                roles = {"B"}  # Which of them opens a span depends on what is before it.
            is_known = len(roles) == 1 and spans.OUTSIDE not in roles
            return f"{min(roles)}-{kinds(candidates)}" if is_known else None

        everything = set(self.types) if len(self.types) > 1 else set()
        marks = list(map(mark, labels))
        return [Marked(start, stop, kinds(labels[start])) for start, stop, _ in spans.spans(marks)]

    def marked(self, sentence: int, span: Marked) -> Pattern:
        if not span.types or not set(span.types) <= set(self.types):
            chosen = "|".join(span.types)
            raise InputError(f"choose from {', '.join(self.types)}, not {chosen!r}")
        pattern, _ = self.pattern(Place(sentence, span.start, span.stop), span.types)
        if span.stop in pattern and self.scheme == "iob2":  # No span goes on into the next token.
            opening = (x for x in self.labels if spans.may_follow(None, x, self.scheme))
            pattern[span.stop] = frozenset(opening)
        return pattern

    def outside(self, offered: Sequence[str]) -> frozenset[str]:
        """A type that was not on offer has not been ruled out."""
        return frozenset(x for x in self.labels if spans.split(x)[1] not in offered)

    @property
    def notation(self) -> Notation:
        return self.model.notation if self.model else Notation()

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

    def for_training(self, annotation: Annotation) -> Annotation:
        """A token that was outside all types before another was added is very likely still so.

        As plain candidates, such tokens would let the new type explain all of them.
        """

        @functools.cache
        def weighed(candidates: Candidates) -> Candidates:
            later = {spans.split(label)[1] for label in candidates}.intersection(self.added)
            earlier = [kind for kind in self.types if kind not in later]
            if not (later and earlier) or set(candidates) != self.outside(earlier):
                return candidates
            chances = dict.fromkeys(candidates, _LATER_TYPE) | {spans.OUTSIDE: 1}
            return from_probabilities(chances, "an answer")

        return {number: tuple(map(weighed, labels)) for number, labels in annotation.items()}

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        if to is not None:
            reader = Reader.with_notation(self.notation)
            return "".join(
                conversion.sentences(self.corpus(annotation), to, reader, with_text=True)
            )
        cell = self.notation.format
        return "".join(
            columns.write(
                Record("", (), sentence.columns), list(map(cell, sentence.labels or ())), (), None
            )
            for sentence in self.corpus(annotation)
        )

    def _check_type(self, name: str) -> None:
        if not name or name != name.strip() or not name.isprintable() or len(name) > _LONGEST_TYPE:
            raise InputError(f"{name[:40]!r} cannot be a type; give it a short name on one line")
        if name == spans.OUTSIDE or name in self.labels:
            raise InputError(f"{name!r} is a token's label already; give the type another name")
        if self.notation.parse(f"B-{name}") != (f"B-{name}",):
            raise InputError(
                f"{name!r} cannot be a type, since {self.notation.separator} stands between "
                "candidate labels; give it another name"
            )

    def _in_own_scheme(self, sentence: Sentence, number: int) -> tuple[Candidates, ...]:
        labels = sentence.labels or ()
        if self.has_spans and self.scheme == "iob2":
            return tuple(phrases.in_iob2(sentence, number))
        if self.has_spans and all(len(each) == 1 for each in labels):
            written = [spans.OUTSIDE] * len(labels)
            for start, stop, kind in spans.spans([label for [label] in labels]):
                written[start:stop] = self._mark(kind, stop - start)
            return tuple(zip(written))
        return labels

    def _choice(self, label: str) -> str:
        return (spans.split(label)[1] or label) if self.scheme else label

    def _mark(self, kind: str, length: int) -> list[str]:
        return spans.mark(kind, length, self.scheme or "", self.known)


class TagPool(SpanPool, ChainPool):
    """Asks a tagger's question: what is this token, or this span?"""

    kind = "tagger"

    @property
    def scheme(self) -> str | None:
        return self.model.scheme

    @property
    def known(self) -> tuple[str, ...]:
        return self.model.labels

    def shown(self, place: Place, label: str) -> str:
        return self._choice(label)

    def chains(self, model: Any, numbers: Sequence[int]) -> tuple[Tagger, Sequence[Sentence]]:
        return model, [self.sentences[k] for k in numbers]

    def readings(self, model: Any, numbers: Sequence[int], annotation: Annotation) -> list[Reading]:
        result = []
        for labels, _, marginals in self.predictions(model, numbers, annotation):
            found = spans.spans(labels) if self.scheme else []
            marked = tuple(Marked(start, stop, (kind,)) for start, stop, kind in found)
            result.append(Reading(marked, margin_doubt(marginals), labels, marginals))
        return result

    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        marked = spans.spans(labels) if self.scheme else []
        inside = {t for span in marked for t in range(span.start, span.stop)}
        yield from (Place(sentence, start, stop) for start, stop, _ in marked)
        yield from (Place(sentence, t, t + 1) for t in range(len(labels)) if t not in inside)


class PhrasePool(SpanPool):
    """Asks a phrase tagger's question: is this span a phrase with this label?"""

    kind = "phrase tagger"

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

    def readings(self, model: Any, numbers: Sequence[int], annotation: Annotation) -> list[Reading]:
        """A token is as doubtful as the yes or no of its phrase."""
        result = []
        for path in model.predict([self.sentences[k] for k in numbers]):
            yes = np.repeat([x.confidence for x in path], [x.stop - x.start for x in path])
            marked = tuple(Marked(x.start, x.stop, (x.label,)) for x in path if x.label != OTHER)
            doubt = (2 * np.minimum(1 - yes, 0.5)).astype(np.float32)
            result.append(Reading(marked, doubt, phrases.token_labels(path), np.c_[yes, 1 - yes]))
        return result

    def shown(self, place: Place, label: str) -> str:
        return spans.OUTSIDE if label == OTHER else label

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        """A model of morphemes gets MeCab's format, so that one trained on this reads raw text."""
        is_mecab = self.model.layout is not None and self.model.layout.format == "mecab"
        return super().write(annotation, to or ("mecab" if is_mecab else None))
