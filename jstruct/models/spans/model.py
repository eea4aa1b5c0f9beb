"""A tagger of flat or nested spans."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Unpack

import numpy as np

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.config.keywords import SpanKeywords
from jstruct.corpus import spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.lists import Data, Tokens
from jstruct.corpus.prose.entities import ScoredSpans
from jstruct.corpus.reading import NestedReader, Reader
from jstruct.corpus.sentence import Layout, MarkedSentence, MarkedSpan, Notation, Sentence
from jstruct.corpus.spans import Span
from jstruct.errors import InputError, unknown_name, warn
from jstruct.evaluation.costs import Costs
from jstruct.evaluation.nested import SpanScores, compare_spans
from jstruct.files import FilePath
from jstruct.models.base import Decision, StructuredModel, entropies, for_student, has_probabilities
from jstruct.models.entities import FindsEntities
from jstruct.models.spans import annotation, census
from jstruct.models.spans.annotation import Known
from jstruct.models.spans.names import Gazetteers, Names
from jstruct.models.spans.span_model import Found, SpanModel
from jstruct.models.tagging import ready_made
from jstruct.models.tagging.model import check_columns, raw_sentences
from jstruct.training.progress import OnProgress

_CHUNK_TOKENS = 1 << 15
_THRESHOLD = 0.3  # F1 is best if spans are kept down to about half of that F1.

_Choose = Callable[[Found], list[tuple[int, str, float]]]


class ScoredSpan(NamedTuple):
    """The tokens from `start` up to `stop`."""

    start: int
    stop: int
    label: str
    confidence: float  # That exactly these tokens are a span with this label.


class Prediction(NamedTuple):
    """Of one sentence."""

    spans: list[ScoredSpan]
    entropies: list[float]  # Of each span: over its types and its being none, in nats.
    outside: Floats  # For each token, the probability that it is in no span.


@dataclass(frozen=True, eq=False, repr=False)
class SpanTagger(StructuredModel, FindsEntities):
    """Get one from `SpanTagger.train` or `jstruct.load`. Threads may share it.

    >>> sentences = [["the", "Bank", "of", "Oslo"], ["in", "Oslo"], ["a", "Bank", "of", "Bergen"]]
    >>> bank = [(1, 4, "ORG"), (3, 4, "CITY")]
    >>> marked = [bank, [(1, 2, "CITY")], bank]
    >>> [span[:3] for span in SpanTagger.train(sentences, marked).tag(["Bank", "of", "Oslo"])]
    [(0, 3, 'ORG'), (2, 3, 'CITY')]

    Its spans nest only if those in training did. The methods that predict take these keywords:

    constrain   spans or labels to keep, as `train` takes them, or True for the sentences' own
    threshold   give the spans that are at least this probable, if need be with a coarser label
    """

    kind: ClassVar[str] = "span tagger"

    model: SpanModel
    layout: Layout  # Of the training files.
    notation: Notation
    hierarchy: Hierarchy | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def train(
        data: Data,
        labels: Iterable[Any] | None = None,
        *,
        gazetteer: Gazetteers | None = None,
        dev: Data | None = None,
        dev_labels: Iterable[Any] | None = None,
        init: "SpanTagger | FilePath | None" = None,
        progress: OnProgress = None,
        **settings: Unpack[SpanKeywords],
    ) -> "SpanTagger":
        """Trains on a file, or on sentences and their labels.

        A sentence's labels are all its spans, each as (start, stop, type) in tokens; or a label
        for each token, as `Tagger.train` takes them. The keywords are the flags of `jstruct train`.
        """
        from jstruct.models import fitting  # Prediction does not need the trainers.

        keywords = settings | {"init": init, "gazetteer": gazetteer}
        return fitting.train("spans", (data, labels), (dev, dev_labels), progress, **keywords)

    @property
    def labels(self) -> tuple[str, ...]:
        """The types of its spans."""
        return self.model.types

    def tag(self, tokens: Tokens, *, constrain: Any = None, **keywords: Any) -> list[ScoredSpan]:
        """`predict` for one sentence."""
        given = False if constrain is None else [constrain]
        return self.predict([tokens], constrain=given, **keywords)[0]

    def predict(
        self, data: Data, *, constrain: Iterable[Any] | bool = False, threshold: float | None = None
    ) -> list[list[ScoredSpan]]:
        """The spans of each sentence from left to right, each before those within it."""
        return [each.spans for each in self.predictions(data, constrain, threshold)]

    def predictions(
        self, data: Data, constrain: Iterable[Any] | bool = False, threshold: float | None = None
    ) -> Iterator[Prediction]:
        if threshold is not None and not 0 <= threshold <= 1:
            raise InputError(f"the threshold is a probability from 0 to 1, not {threshold}")
        given = None if isinstance(constrain, bool) else constrain
        sentences = self._sentences(data, given, labelled=constrain is True)
        known = None if constrain is False else iter(self._constraints(sentences))
        choose: _Choose = self._best
        if threshold is None and known is None and has_probabilities(self.settings):
            choose = functools.partial(self._likely, threshold=_THRESHOLD, backs_off=False)
        elif threshold is not None:
            choose = functools.partial(self._likely, threshold=threshold, backs_off=True)
        for chunk in self.model.tokens.sources.chunks(sentences, _CHUNK_TOKENS):
            yield from self._of_chunk(chunk, known, choose)

    def with_entries(self, gazetteer: Gazetteers, *, encoding: str | None = None) -> "SpanTagger":
        """With more names, which count as those of their types did in training."""
        names = self.model.names.with_gazetteers(gazetteer, encoding)
        trained = set[str]().union(*self.model.names.listed.values())
        if new := set[str]().union(*names.listed.values()) - trained:
            types = ", ".join(map(repr, sorted(new)))
            message = f"no gazetteer had the type {types} in training, so those names do nothing"
            warn(message)
        return replace(self, model=replace(self.model, names=names))

    @property
    def text_layout(self) -> Layout:
        return self.layout

    def scored_spans(self, sentences: Sequence[Sentence]) -> list[ScoredSpans]:
        return list(map(scored, self.predict(sentences)))

    def decisions(self, data: Data) -> list[list[Decision]]:
        """One for each span."""
        sentences, result = self._sentences(data, None, labelled=False), []
        for number, (sentence, found) in enumerate(
            zip(sentences, self.predictions(sentences), strict=True)
        ):
            known = annotation.known(sentence, number, self._covering([sentence]))
            right = {(a, b, x) for a, b, types in known.marked for x in types or self.labels}
            scorable = _scorable(sentence, found.spans) if known.is_complete else ()
            result.append(
                [
                    Decision(*span, entropy, span[:3] in right if span[:3] in scorable else None)
                    for span, entropy in zip(found.spans, found.entropies, strict=True)
                ]
            )
        return result

    def evaluate(
        self, data: Data, labels: Iterable[Any] | None = None, *, threshold: float | None = None
    ) -> SpanScores:
        """Predicts, and scores the sentences whose spans are all marked."""
        sentences, gold = self._sentences(data, labels, labelled=True), []
        hierarchy = self._covering(sentences)
        for number, sentence in enumerate(sentences):
            annotation.known(sentence, number, hierarchy)  # Names the place of an unknown type.
            known = annotation.known(annotation.with_likeliest(sentence, number), number)
            gold.append(known.marked if known.is_complete else None)
        found = map(_scorable, sentences, self.predict(sentences, threshold=threshold))
        return compare_spans(gold, list(found), hierarchy)

    def read_raw(self, path: FilePath, encoding: str | None) -> list[Sentence]:
        return raw_sentences(path, self.reader(encoding=encoding), self.layout)

    def pseudo_labelled(self, data: Data) -> list[Sentence]:
        """With its spans as if they were certain."""
        sentences = [replace(x, layout=self.layout) for x in self._sentences(data, None, False)]
        rows = ([MarkedSpan(a, b, (x,)) for a, b, x, _ in row] for row in self.predict(sentences))
        return list(map(annotation.with_spans, sentences, rows))

    def blank(self) -> "SpanTagger":
        model = self.model
        weights = np.zeros_like(model.widths), Names(model.names.listed), model.matches.emptied()
        blank = SpanModel(model.types, model.tokens.blank(), *weights)
        return replace(self, model=blank, settings=for_student(self.settings), summary={})

    def reader(self, **options: Any) -> Reader:
        """A reader with the marks that training used, unless the options change them."""
        return NestedReader.with_notation(self.notation, **options)

    def contents(self) -> serialization.Contents:
        description, arrays = self.model.contents()
        description |= {
            "layout": self.layout._asdict(),
            "notation": vars(self.notation),
            "costs": Costs(self.hierarchy).as_dict(),
            "settings": self.settings,
            "summary": self.summary,
        }
        return serialization.Contents(
            self.kind, description, arrays | serialization.needing_version(2)
        )

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "SpanTagger":
        described = contents.description
        return cls(
            SpanModel.from_contents(described, contents.arrays),
            Layout.from_dict(described["layout"]),
            Notation(**described["notation"]),
            Costs.from_dict(described["costs"]).hierarchy,
            described["settings"],
            described["summary"],
        )

    def __repr__(self) -> str:
        return f"<SpanTagger: {len(self.labels)} types, {self.model.nonzero_weights:,} weights>"

    def _details(self, top: int | None) -> dict[str, Any]:
        return self.model.inspect(top)

    def _sentences(
        self, data: Data, labels: Iterable[Any] | None, labelled: bool
    ) -> list[Sentence]:
        if self.model.tokens.template.attributes:
            data = ready_made.as_sentences(data)
        sentences = list(annotation.each(data, labels, self.reader(), self.layout, labelled))
        check_columns(sentences, len(self.layout.inputs), "the model reads")
        return sentences

    def _covering(self, sentences: Sequence[Sentence]) -> Hierarchy | None:
        """The hierarchy, grown by the sentences' types if it is one of paths."""
        if self.hierarchy is None or not self.hierarchy.separator:
            return self.hierarchy
        return self.hierarchy.covering(
            f"B-{x}" for x in census.Census.of([list(sentences)], None).types
        )

    def _constraints(self, sentences: list[Sentence]) -> list[Known]:
        """Of those that are not empty. Spans may be added even where all are said to be marked."""
        model, result = self.model, []
        census.count_unlearnt([sentences], model.longest, model.nested)
        for number, sentence in enumerate(sentences):
            known = annotation.known(sentence, number, self.hierarchy, model.nested)
            if isinstance(sentence, MarkedSentence):
                known = known._replace(is_complete=False)
            if new := known.types() - set(self.labels):
                cause = unknown_name("type", min(new), self.labels)
                raise InputError(f"{sentence.place(number)}: {cause}")
            if len(sentence):
                result.append(annotation.learnable(known, model.longest, model.nested)[0])
        return result

    def _of_chunk(
        self, chunk: list[Sentence], known: Iterator[Known] | None, choose: _Choose
    ) -> Iterator[Prediction]:
        filled = list(filter(len, chunk))
        if not filled:
            yield from (Prediction([], [], np.zeros(0, np.float32)) for _ in chunk)
            return
        given = None if known is None else list(itertools.islice(known, len(filled)))
        found = self.model.find(filled, given)
        absent = np.maximum(1 - found.probabilities.sum(1, keepdims=True), 0)
        uncertainty = entropies(np.hstack([found.probabilities, absent]))
        bounds = np.cumsum([0, *map(len, chunk)]).tolist()
        chosen = sorted(choose(found))
        cuts = np.searchsorted([found.start[row] for row, *_ in chosen], bounds).tolist()
        for (at, end), (a, b) in zip(
            itertools.pairwise(bounds), itertools.pairwise(cuts), strict=True
        ):
            own = [
                (ScoredSpan(found.start.item(row) - at, found.stop.item(row) - at, label, p), row)
                for row, label, p in chosen[a:b]
            ]
            yield Prediction(
                [x for x, _ in own], [uncertainty[row] for _, row in own], found.outside[at:end]
            )

    def _best(self, found: Found) -> list[tuple[int, str, float]]:
        """The row, label and probability of each span of the best set."""
        cells = zip(*(x.tolist() for x in np.nonzero(found.is_best)), strict=True)
        return [(row, self.labels[k], found.probabilities.item(row, k)) for row, k in cells]

    def _likely(
        self, found: Found, threshold: float, backs_off: bool
    ) -> list[tuple[int, str, float]]:
        """The same of the spans that reach the threshold, and clash with no likelier one."""
        best = found.probabilities.argmax(1).tolist()
        labels = [self.labels[k] for k in best]
        answers: list[Any] = list(zip(labels, found.probabilities.max(1).tolist(), strict=True))
        if backs_off and self.hierarchy is not None:
            from jstruct.decoding import minimum_risk

            answers = minimum_risk.back_off(
                labels, found.probabilities, self.labels, self.hierarchy, threshold
            )
        rows = [row for row, x in enumerate(answers) if x is not None and x[1] >= threshold]
        rows.sort(key=lambda row: -answers[row][1])
        extents = ((found.start.item(row), found.stop.item(row), row) for row in rows)
        kept = spans.compatible(extents, self.model.nested)
        return [(row, answers[row][0], answers[row][1]) for _, _, row in kept]


def _scorable(sentence: Sentence, found: Sequence[ScoredSpan]) -> list[Span]:
    """Labels of tokens cannot show whether a span within another is right."""
    pairs = zip(found, spans.depths(found), strict=True)
    return [Span(*x[:3]) for x, depth in pairs if isinstance(sentence, MarkedSentence) or not depth]


def scored(found: Iterable[ScoredSpan]) -> ScoredSpans:
    return [(Span(*span[:3]), span.confidence) for span in found]
