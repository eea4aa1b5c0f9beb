"""What every kind of model offers.

A `Model` can be saved and inspected. A `StructuredModel` also gives each sentence a structure, and
says how sure it is in one shape whatever that structure is. To add a kind of model, subclass one of
them, add a line to `registry.KINDS`, and write its module in `jstruct.cli.tasks`.
"""

import abc
from collections.abc import Callable, Sequence, Sized
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.config.settings import ONLINE
from jstruct.corpus.sentence import from_probabilities
from jstruct.errors import InputError
from jstruct.files import FilePath
from jstruct.models import registry

Structure = TypeVar("Structure")
Label = TypeVar("Label", str, int)
_NEGLIGIBLE = 0.02  # Of the likeliest label's probability.


class Decision(NamedTuple):
    """One choice in a sentence's best structure: a token's label, a phrase, or a unit's head."""

    start: int  # It is about the tokens, gaps or units from here up to `stop`, counted from 0.
    stop: int
    label: str  # A head is written as its number.
    probability: float  # The marginal probability of this choice; 1 if the model has none.
    entropy: float  # Over this choice and its alternatives, in nats.
    correct: bool | None  # By the sentence's own annotation; None if it is not scored.


class Analysis(NamedTuple, Generic[Structure]):
    """One entry of an n-best list. The structure is in the form that `predict` gives."""

    structure: Structure
    probability: float


class Model(abc.ABC):
    """Models do not change, so threads may share them. They can be pickled."""

    kind: ClassVar[str]
    settings: dict[str, Any]  # Those that it was trained with.
    summary: dict[str, Any]  # What `jstruct train --json` prints.

    def save(self, path: FilePath) -> None:
        """Writes one file, with all that prediction needs, that `jstruct.load` opens."""
        serialization.write(path, self.contents())

    def inspect(self, top: int | None = 10) -> dict[str, Any]:
        """As plain data: the settings, and the `top` strongest of what was learnt, or all of it."""
        about = {"kind": self.kind, "settings": self.settings, "summary": self.summary}
        return about | self._details(top)

    def __reduce__(self) -> tuple[Callable[[bytes], "Model"], tuple[bytes]]:
        """A pickle holds the model file's bytes, and so names no class that could change."""
        return unpickle, (serialization.to_bytes(self.contents()),)

    @abc.abstractmethod
    def contents(self) -> serialization.Contents:
        """What `save` writes."""

    @classmethod
    @abc.abstractmethod
    def from_contents(cls, contents: serialization.Contents) -> Self:
        """The inverse of `contents`."""

    @abc.abstractmethod
    def _details(self, top: int | None) -> dict[str, Any]:
        """What `inspect` shows of this kind."""


class StructuredModel(Model):
    """`data` is sentences in whatever forms the kind takes, and results have an entry for each."""

    @abc.abstractmethod
    def predict(self, data: Any, /) -> Sequence[object]:
        """The best structure."""

    @abc.abstractmethod
    def decisions(self, data: Any, /) -> list[list[Decision]]:
        """The choices that make up the best structure, from left to right.

        Annotation in the data is only compared with them. Curves and questions are made of these.
        """

    def predict_nbest(self, data: Any, n: int, /) -> Sequence[Sequence[tuple[object, float]]]:
        """The n most probable structures with their probabilities, or as many as exist."""
        raise InputError(f"a model of kind {self.kind} gives no n-best lists")

    def read_raw(self, path: FilePath, encoding: str | None, /) -> Sequence[object]:
        """A file of plain lines, or in any format that it predicts from, for `pseudo_labelled`."""
        raise InputError(f"a model of kind {self.kind} cannot be distilled")

    def pseudo_labelled(self, data: Any, /) -> Sequence[Sized]:
        """The data as training examples, with this model's probabilities as their labels."""
        raise InputError(f"a model of kind {self.kind} cannot be distilled")

    def blank(self) -> Self:
        """Where a student starts: with its template and dictionaries, but no weights or encoder."""
        raise InputError(f"a model of kind {self.kind} cannot be distilled")

    @abc.abstractmethod
    def evaluate(self, data: Any, /) -> object:
        """The scores of its predictions on all the data."""


def unit_decisions(
    labels: Sequence[str],
    probabilities: Sequence[float],
    marginals: Floats,
    gold: Sequence[Sequence[str]] | None = None,
) -> list[Decision]:
    """For a structure that gives each unit one label. `marginals` is [units, labels].

    `gold` has the right labels of each unit, and none where it is not scored.
    """
    rows = zip(labels, probabilities, entropies(marginals), gold or [()] * len(labels), strict=True)
    return [
        Decision(t, t + 1, label, probability, entropy, label in right if right else None)
        for t, (label, probability, entropy, right) in enumerate(rows)
    ]


def soft_labels(distributions: Floats, labels: Sequence[Label]) -> list[tuple[Label, ...]]:
    """The candidates of each row, with their probabilities. Unlikely ones would only cost time."""
    kept = distributions >= _NEGLIGIBLE * distributions.max(1, keepdims=True, initial=0)
    return [
        from_probabilities({labels[k]: row[k] for k in np.flatnonzero(own).tolist()}, "the teacher")
        for row, own in zip(distributions, kept, strict=True)
    ]


def has_probabilities(settings: dict[str, Any]) -> bool:
    """Whether a model that was trained so has probabilities to teach, and not only a ranking."""
    return settings.get("algorithm") not in ONLINE


def for_student(settings: dict[str, Any]) -> dict[str, Any]:
    """Those of a teacher's settings that describe its features, and not how it was trained."""
    return {x: settings[x] for x in ("template", "hash_bits", "maxent") if x in settings}


def entropies(distributions: Floats) -> list[float]:
    """The entropy of each row, in nats."""
    logs = np.log(np.where(distributions > 0, distributions, 1), dtype=float)
    return abs((distributions * logs).sum(1)).tolist()


def restore(contents: serialization.Contents) -> Model:
    """The inverse of `contents`, for a model of any kind."""
    return registry.BY_NAME[contents.kind].model_class().from_contents(contents)


def nest(model: Model, name: str, arrays: serialization.Arrays) -> dict[str, Any]:
    """Adds a model's arrays to another's under a name. Returns the description to store."""
    _, description, own = model.contents()
    arrays.update(serialization.prefixed(name, own))
    return description


def unnest(kind: str, description: dict[str, Any], name: str, arrays: serialization.Arrays) -> Any:
    """The inverse of `nest`."""
    return restore(serialization.Contents(kind, description, serialization.part(name, arrays)))


def unpickle(data: bytes) -> Model:
    """Pickles name this function, so it keeps its name and its module."""
    return restore(serialization.from_bytes(data, "the pickle"))
