"""Raw text to ask about, as one kind of model sees it.

A question is about some *units* of a sentence: characters, tokens or bunsetsu. What an answer fixes
are the labels of *positions*: the gaps around and inside those characters, or the units themselves.
For a parser, the labels are the numbers of heads, and relations.
"""

import abc
import hashlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

from jstruct.arrays import Floats
from jstruct.corpus.sentence import Candidates, Notation, Passage
from jstruct.errors import InputError
from jstruct.features.dictionary import Units
from jstruct.models import registry
from jstruct.models.base import Decision, Model
from jstruct.models.derived_features import NO_DERIVED_FEATURES
from jstruct.scorers.pretrained.base import VectorSource

CONTEXT = 60  # How many characters are shown on each side of a question.

_ROUGH_TOLERANCE = 0.01  # The next retraining goes on where this one stops.
_POOLS: dict[str, "type[Pool]"] = {}  # By the kind of model.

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


class Marked(NamedTuple):
    """A span of a sentence's units. It has one of the `types`; a word has none."""

    start: int
    stop: int
    types: tuple[str, ...] = ()


class Reading(NamedTuple):
    """What a model makes of a sentence."""

    spans: tuple[Marked, ...]
    doubt: Floats  # [units], from 0 to 1.
    labels: Sequence[str] = ()  # Of each unit, if units have labels.
    marginals: Floats | None = None  # [units, alternatives], along with `labels`.


@dataclass(frozen=True)
class Pool(abc.ABC):
    model: Any
    units: Sequence[Units]
    sentences: Sequence[Any]  # As the model takes them.
    given: Annotation = field(default_factory=dict)  # The labels that the text came with.
    added: tuple[str, ...] = ()  # Types of spans besides the model's.
    # A gazetteer's matches. They are guesses, and no part of the annotation until accepted.
    listed: dict[int, tuple[Marked, ...]] = field(default_factory=dict)
    anchor: bool = True  # Whether retraining stays near the model, whose data is not at hand.

    kind: ClassVar[str]  # Of the models that it is for.
    annotates: ClassVar[str]  # What the answers give, for messages.
    joiner: ClassVar[str] = " "
    has_labels: ClassVar[bool] = True  # Whether an answer names a label, or is only yes or no.
    fits_page: ClassVar[bool] = True  # The page offers the same choices at every question.

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _POOLS[cls.kind] = cls

    @staticmethod
    def of(model: Model, data: Sequence[Any]) -> "Pool":
        """For a segmenter, `data` is strings; for a parser, trees; and otherwise sentences."""
        return Pool.class_for(model).over(model, data)

    @staticmethod
    def class_for(model: Model) -> "type[Pool]":
        if model.kind not in _POOLS:
            *others, last = (f"a {kind}" for kind in registry.BY_NAME if kind in _POOLS)
            raise InputError(
                f"questions are for {', '.join(others)} or {last}, not this {model.kind}"
            )
        return _POOLS[model.kind]

    @classmethod
    def over(cls, model: Any, data: Sequence[Any]) -> "Pool":
        """Any labels that the data has are not used."""
        return cls(model, [x.tokens for x in data], [replace(x, labels=None) for x in data])

    @abc.abstractmethod
    def with_labels(self, data: Sequence[Any]) -> Self:
        """With the labels of the data that it was made from as `given`."""

    def with_types(self, types: Iterable[str]) -> Self:
        if list(types):
            raise InputError(f"this {self.kind} has no types of spans to add to")
        return self

    def text(self, sentence: int, start: int | None = None, stop: int | None = None) -> str:
        return self.joiner.join(self.units[sentence][start:stop])

    def context(self, place: Place) -> tuple[str, str]:
        """The text to show on the left of a place, and that on its right."""
        sentence, start, stop = place
        return self.text(sentence, None, start)[-CONTEXT:], self.text(sentence, stop)[:CONTEXT]

    def passage(self, sentence: int) -> Passage:
        """The sentence as it was written, with the offsets of its units."""
        gap = len(self.joiner)
        starts = itertools.accumulate((len(x) + gap for x in self.units[sentence]), initial=0)
        return Passage(self.text(sentence), [(a, b - gap) for a, b in itertools.pairwise(starts)])

    def check(self, sentence: int) -> str:
        """A short digest, by which an answer notices that its sentence has changed."""
        return hashlib.sha256(ascii(list(self.units[sentence])).encode()).hexdigest()[:8]

    def retrained(self, annotation: Annotation, last: Any = None, rough: bool = False) -> Any:
        """The model for the annotation. It is found sooner from the `last` one, and if `rough`."""
        from jstruct.models import fitting  # The page's server needs no JAX.

        if not self.can_train(annotation):
            return self.model
        task = str(registry.BY_NAME[self.kind].task)
        settings = self.training() | ({"tolerance": _ROUGH_TOLERANCE} if rough else {})
        corpus = self.corpus(self.for_training(annotation))
        # One device: the corpus is small.
        return fitting.retrain(task, corpus, last, devices=1, **settings)

    def for_training(self, annotation: Annotation) -> Annotation:
        """With any probabilities that help training, but that a corpus's file could not hold."""
        return annotation

    @property
    def encoder(self) -> VectorSource | None:
        """The one that its models read."""
        vectors = getattr(self.model, "derived", NO_DERIVED_FEATURES).vectors
        return None if vectors is None else vectors.source

    def encode(self, numbers: Sequence[int]) -> None:
        """Has the encoder's cache hold these sentences' vectors."""
        if self.encoder is not None:
            self.encoder.vectors([self.units[k] for k in numbers], characters=not self.joiner)

    def can_train(self, annotation: Annotation) -> bool:
        return bool(annotation)

    def training(self) -> dict[str, Any]:
        """The keywords of `train`."""
        return {"init": self.model, "anchor": self.anchor, "algorithm": "lbfgs", "min_count": 1}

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

    def readings(self, model: Any, numbers: Sequence[int], annotation: Annotation) -> list[Reading]:
        """For some sentences that are not empty. A pool that does not fit the page has none."""
        raise NotImplementedError

    def is_settled(self, place: Place, annotation: Annotation) -> bool:
        """Whether nothing is left to ask there. "One of these types" is a person's last word."""
        asked, labels = self.positions(place), annotation.get(place.sentence)
        if labels is None:
            return not asked
        open_ = {t for t in asked if len(labels[t]) != 1}
        if open_ and self.types:
            for span in self.known_spans(place.sentence, labels):
                open_.difference_update(range(span.start, span.stop))
        return not open_

    @property
    def has_spans(self) -> bool:
        """Whether the span editor can be used."""
        return False

    @property
    def types(self) -> tuple[str, ...]:
        """Those that a span can have."""
        return ()

    def known_spans(self, sentence: int, labels: Sequence[Candidates]) -> list[Marked]:
        """The spans that a sentence's annotation settles."""
        return []

    def marked(self, sentence: int, span: Marked) -> Pattern:
        """What it says that this is a span."""
        if span.types:
            raise InputError("a word has no type")
        return self.pattern(Place(sentence, span.start, span.stop), ())[0]

    def outside(self, offered: Sequence[str]) -> frozenset[str]:
        """The labels of a unit that is in no span of the `offered` types."""
        raise InputError("every character is in a word")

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
