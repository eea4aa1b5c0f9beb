"""A sentence, what is known of its labels, and where it came from."""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

from jstruct.corpus.attributes import Attributes
from jstruct.errors import InputError

Column = Sequence[str]
# The labels that a token may have: one if it is known, several if ambiguous, none if unknown.
# If they were given with probabilities, the tuple is a `SoftCandidates`.
Candidates = tuple[str, ...]

_Label = TypeVar("_Label", bound=str | int)  # A token's label, or a unit's head.
_ROUNDING = 1e-4  # A model's own float32 marginals may exceed 1 by a little.
_PLAUSIBLE = 0.05


class SoftCandidates(tuple[_Label, ...]):
    """Sorted candidates with probabilities, which are positive and not all equal.

    Code that needs only the set can treat it as a tuple, and `tuple(candidates)` is that set.
    Equality and the hash include the probabilities, so no cache confuses two of these.
    """

    probabilities: tuple[float, ...]

    def __new__(cls, labels: Iterable[_Label], probabilities: Iterable[float]) -> Self:
        candidates = super().__new__(cls, labels)
        candidates.probabilities = tuple(probabilities)
        return candidates

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (tuple(self), self.probabilities)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, SoftCandidates)
            and self.probabilities == other.probabilities
            and super().__eq__(other)
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((super().__hash__(), self.probabilities))

    def __repr__(self) -> str:
        return repr(dict(zip(self, self.probabilities, strict=True)))


def from_probabilities(given: Mapping[_Label, Any], what: str) -> tuple[_Label, ...]:
    """The labels whose probability is above 0. `what` names the dict in an error.

    Only ratios matter, so equal probabilities give plain candidates.

    >>> [from_probabilities(x, "") for x in ({"A": 1, "B": 0}, {"B": 0.7, "A": 0.3})]
    [('A',), {'A': 0.3, 'B': 0.7}]
    """
    positive = {}
    for label, value in given.items():
        try:
            probability = math.nan if isinstance(value, str | bytes) else float(value)
        except (TypeError, ValueError, OverflowError):
            probability = math.nan
        if not 0 <= probability <= 1 + _ROUNDING:
            raise InputError(
                f"{what} gives {label!r} the probability {value!r}; expected a number from 0 to 1"
            )
        if probability > 0:
            positive[label] = probability
    if not positive:
        raise InputError(f"{what} has no probability above 0; give None if it is not known")
    return _candidates(positive)


def is_soft(candidates: tuple[_Label, ...]) -> bool:
    """Whether the candidates carry probabilities."""
    return isinstance(candidates, SoftCandidates)


def probabilities(candidates: tuple[_Label, ...]) -> tuple[float, ...] | None:
    """One for each candidate, or None for a plain set. They need not sum to 1."""
    return candidates.probabilities if isinstance(candidates, SoftCandidates) else None


def evidence(candidates: tuple[_Label, ...]) -> list[float]:
    """The log-probability of each candidate, shifted so that the likeliest has 0."""
    if not isinstance(candidates, SoftCandidates):
        return [0.0] * len(candidates)
    top = math.log(max(candidates.probabilities))
    return [math.log(p) - top for p in candidates.probabilities]


def likeliest(candidates: tuple[_Label, ...]) -> tuple[_Label, ...]:
    """The candidates that count as right in scoring, as a plain set."""
    return _at_least(candidates, 1.0)


def plausible(candidates: tuple[_Label, ...]) -> tuple[_Label, ...]:
    """The likeliest candidates, and those with a twentieth of the total probability or more.

    A model's marginals give every label some probability. Only the plausible ones count as seen
    when parameters and phrases are chosen, since otherwise everything would be seen everywhere.
    """
    return _at_least(candidates, _PLAUSIBLE)


def relabelled(candidates: Candidates, rename: Callable[[str], Iterable[str]]) -> Candidates:
    """With each label replaced by one or more others, each of which takes its probability.

    A label that several lead to takes the largest, which for plain sets is their union.
    """
    renamed: dict[str, float] = {}
    given = probabilities(candidates) or itertools.repeat(1.0)
    for label, probability in zip(candidates, given, strict=False):
        for new in rename(label):
            renamed[new] = max(probability, renamed.get(new, 0.0))
    return _candidates(renamed)


def _candidates(positive: Mapping[_Label, float]) -> tuple[_Label, ...]:
    labels = sorted(positive)
    if len(set(positive.values())) <= 1:
        return tuple(labels)
    return SoftCandidates(labels, map(positive.__getitem__, labels))


def _at_least(candidates: tuple[_Label, ...], fraction: float) -> tuple[_Label, ...]:
    """The likeliest candidates, and those with this fraction of the total probability."""
    if not isinstance(candidates, SoftCandidates):
        return candidates
    given = candidates.probabilities
    least = min(max(given), fraction * sum(given))
    return tuple(label for label, p in zip(candidates, given, strict=True) if p >= least)


class Control(NamedTuple):
    """Where a Label Studio project has a type: <Labels name="label" toName="text">."""

    type: str = ""
    from_name: str = "label"
    to_name: str = "text"


class Layout(NamedTuple):
    """Which of a file's columns the features read, and which holds the labels."""

    format: str
    width: int
    inputs: tuple[int, ...]
    label: int | None
    names: tuple[str, ...] = ()  # Of all columns, in lower case, if the file has a header.
    key: str | None = None  # Where the label is one key of several: in MISC, JSON or WebAnno.
    text_key: str | None = None  # Of JSON, if it is not a usual one.
    controls: tuple[Control, ...] = ()  # Of the Label Studio project that the labels came from.
    tokeniser: str | None = None  # How running text was cut; see `prose.tokens`.

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Layout":
        layout = cls(**data)
        return layout._replace(
            inputs=tuple(layout.inputs),
            names=tuple(layout.names),
            controls=tuple(Control(*each) for each in layout.controls),
        )


class Passage(NamedTuple):
    """A sentence as running text, and where each of its tokens stands in it."""

    text: str
    offsets: Sequence[tuple[int, int]]
    start: int = 0  # Where it begins, if it is part of a longer text.
    paragraph: int = 0


class MarkedSpan(NamedTuple):
    """Tokens from `start` up to `stop`, and the types that they may have."""

    start: int
    stop: int
    types: Candidates


class Marking(NamedTuple):
    """All the spans of a sentence, which may overlap in any way."""

    spans: tuple[MarkedSpan, ...]
    is_complete: bool  # Whether it is known to have no others.


class Record(NamedTuple):
    """A sentence as its file has it, with all that is needed to write it back."""

    source: str
    lines: Sequence[int]  # The line number of each token.
    fields: tuple[Column, ...]
    other_lines: tuple[tuple[int, str], ...] = ()  # Each with the number of tokens before it.
    document: str = ""  # Empty if the format has no documents.
    names: tuple[str, ...] = ()  # Of the fields, if the file has a header.
    attributes: Attributes | None = None
    weight: float = 1.0
    extra: Any = None  # What else its format needs to write it back.
    passage: Passage | None = None  # If the format has running text.
    labels: tuple[Candidates, ...] | None = None  # Those of the last field, if no marks apply.
    marking: Marking | None = None  # If the format has spans, and nested ones were asked for.


@dataclass(frozen=True, slots=True)
class Sentence:
    """Tokens column by column, such as words and then parts of speech, and perhaps labels."""

    columns: tuple[Column, ...]
    labels: tuple[Candidates, ...] | None = None
    record: Record | None = None
    layout: Layout | None = None
    attributes: Attributes | None = None  # Ready-made features, which take the columns' place.
    weight: float = 1.0  # How much it counts in training.

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    @property
    def tokens(self) -> Column:
        """The first column."""
        return self.columns[0] if self.columns else ()

    @property
    def is_prose(self) -> bool:
        """Whether it was cut from plain text."""
        return self.layout is not None and self.layout.format == "text"

    @property
    def text(self) -> str:
        """As it was written, if it was cut from running text; or else its tokens joined."""
        passage = self.record and self.record.passage
        return passage.text if passage else " ".join(self.tokens)

    @property
    def offsets(self) -> list[tuple[int, int]]:
        """Where each token begins and ends in the text that it was cut from, or else in `text`."""
        if passage := self.record and self.record.passage:
            return [(passage.start + a, passage.start + b) for a, b in passage.offsets]
        starts = itertools.accumulate((len(token) + 1 for token in self.tokens), initial=0)
        return [(start, following - 1) for start, following in itertools.pairwise(starts)]

    @property
    def paragraph(self) -> int:
        """The number of its paragraph in the text that it was cut from, from 0."""
        return self.record.passage.paragraph if self.record and self.record.passage else 0

    def place(self, number: int, token: int = 0) -> str:
        """For messages: file and line, or else this sentence's `number` in its list."""
        if self.record is not None and self.record.lines:
            return f"{self.record.source}:{self.record.lines[token]}"
        return f"sentence {number}, token {token}" if token else f"sentence {number}"


@dataclass(frozen=True, slots=True)
class MarkedSentence(Sentence):
    """A sentence with spans that may overlap. Its `labels` mark only one layer of them."""

    marking: Marking = Marking((), False)  # noqa: RUF009


@dataclass(frozen=True)
class Notation:
    """How a label cell says "unknown" and "one of these". An empty mark switches either off."""

    unknown: str = "?"
    separator: str = "|"
    names: tuple[str, ...] = ()  # What the labels 0, 1, 2, ... of a file stand for.

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))  # A model file gives a list.

    def parse(self, cell: str) -> Candidates:
        """The candidates in a cell.

        >>> [Notation().parse(cell) for cell in ("NN", "VBG|JJ", "?", "|")]
        [('NN',), ('JJ', 'VBG'), (), ('|',)]
        """
        return _parse(cell, self.unknown, self.separator)

    def parse_all(self, cells: Sequence[str]) -> tuple[Candidates, ...]:
        marks = itertools.repeat(self.unknown), itertools.repeat(self.separator)
        return tuple(map(_parse, cells, *marks))

    def answer(self, cell: str | None) -> str | None:
        """A predicted cell's label, or None if it does not settle on one."""
        labels = self.parse(str(cell)) if cell is not None else ()
        return labels[0] if len(labels) == 1 else None

    def format(self, candidates: Candidates) -> str:
        """The inverse of `parse`. Marks that are switched off are written as the usual ones."""
        return (self.separator or "|").join(candidates) or self.unknown or "?"


@functools.lru_cache(maxsize=1 << 14)
def _parse(cell: str, unknown: str, separator: str) -> Candidates:
    labels = cell.split(separator) if separator else [cell]
    if not all(labels):  # The separator is part of the label here, as in `|`.
        labels = [cell]
    return () if unknown in labels or not cell else tuple(sorted(set(labels)))


def transpose(rows: Iterable[Sequence[str]]) -> tuple[Column, ...]:
    """Rows as columns. Equal strings become one object, which saves most of a corpus's memory."""
    return tuple(tuple(map(sys.intern, column)) for column in zip(*rows, strict=True))


def annotation(sentence: Sentence, number: int) -> tuple[Candidates, ...]:
    """The labels of a sentence that must have them."""
    if sentence.labels is None and len(sentence):
        raise InputError(
            f"{sentence.place(number)}: there are no labels here; add them as the last column"
            if sentence.record
            else f"{sentence.place(number)} has no labels; pass them as `labels`"
        )
    return sentence.labels or ()
