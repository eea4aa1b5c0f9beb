"""An annotated corpus of any kind, as an audit sees it.

As in `annotation.pools`, a finding is about *units*: tokens, characters or bunsetsu. Labels stand
at *positions*: the units themselves, or the gaps between them. A head's number is a label too.
"""

import abc
import functools
import hashlib
import tempfile
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from jstruct.arrays import Floats
from jstruct.corpus.readers.account import Account
from jstruct.corpus.sentence import Candidates, Notation
from jstruct.corpus.spans import Span
from jstruct.corpus.writers.patching.source import Lines, Unpatchable
from jstruct.errors import InputError, warn
from jstruct.files import FilePath

Changes = dict[int, Candidates]  # New labels for some positions of one sentence.


class Belief(NamedTuple):
    """What a model that has not seen a sentence makes of it."""

    labels: Sequence[str]
    marginals: Floats  # [positions, labels]
    details: Any = None  # What else the subject needs to make proposals.


class Subject(abc.ABC):
    task: ClassVar[str]
    joiner: ClassVar[str] = " "
    # Labels are expected to be the same where so many units on each side are; None for all.
    context: ClassVar[int | None]

    examples: list[Any]  # As the kind's `train` takes them.
    units: Sequence[Sequence[str]]
    given: Sequence[Sequence[Candidates]]
    notation = Notation()
    per_unit = 1  # How many positions a token, a gap or a bunsetsu has.

    def __init__(
        self, data: Any, labels: Any, reading: Mapping[str, Any], model: Any = None
    ) -> None:
        """`data` is one path, which can then be `copied`; or else as for the kind's `train`."""
        self.path: FilePath | None = data if isinstance(data, str | Path) else None
        self.account = Account("")
        self._reading, self._model = reading, model
        self.examples = self._read(data, labels)
        self.units = list(map(self._units, self.examples))
        self.given = list(map(self._labels, self.examples))

    def text(self, sentence: int, start: int | None = None, stop: int | None = None) -> str:
        return self.joiner.join(self.units[sentence][start:stop])

    def check(self, sentence: int) -> str:
        """A short digest, by which an answer notices that its sentence or labels have changed."""
        content = [list(self.units[sentence]), list(map(list, self.given[sentence]))]
        return hashlib.sha256(ascii(content).encode()).hexdigest()[:8]

    def labelled(self, sentence: int, changes: Changes) -> list[Candidates]:
        return [changes.get(t, own) for t, own in enumerate(self.given[sentence])]

    def changed(self, changes: Mapping[int, Changes]) -> list[Any]:
        """All the examples, with these changes to some."""
        return [
            self._with_labels(x, self.labelled(k, changes[k])) if k in changes else x
            for k, x in enumerate(self.examples)
        ]

    def copied(self, changes: Mapping[int, Changes], to: str | None = None) -> bytes:
        """The file with these changes and no others; or else the corpus in the format `to`."""
        assert self.path is not None
        new = self.changed(changes)
        for sentence in changes:
            earlier = {fault for _, fault in self.faults(sentence, self.given[sentence])}
            for positions, fault in self.faults(sentence, self._labels(new[sentence])):
                if fault not in earlier:
                    place = self.place(sentence, positions[-1] // self.per_unit)
                    warn(f"{place}: with the corrections, {fault}")
        if to is None:
            try:
                return self._patched(self.path, new)
            except Unpatchable as error:
                to = self._other_format(new)
                warn(f"{self.path}: the copy is written as {to}, and lacks all else, since {error}")
        return self._converted(new, to).encode("utf-8", "backslashreplace")

    def _patched(self, path: FilePath, new: list[Any]) -> bytes:
        """It is read back, so that a copy never differs from what was meant."""
        lines = Lines(path, self.account.encoding)
        unchecked = self._patch(lines, new) or ()
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            copy = Path(folder) / Path(path).name
            copy.write_bytes(data := lines.encoded())
            reading = {**self._reading, "encoding": self.account.encoding or None}
            try:
                back = type(self)(copy, None, reading, self._model).examples
            except InputError:
                back = []
        pairs = (pair for k, pair in enumerate(zip(back, new, strict=False)) if k not in unchecked)
        if len(back) != len(new) or any(self._content(x) != self._content(y) for x, y in pairs):
            raise Unpatchable("its own format would not keep the changes")
        return data

    def place(self, sentence: int, unit: int) -> str:
        file, line = self.origin(sentence, unit)
        return f"{file}:{line}" if file else f"sentence {sentence}"

    def frequency(self, sentence: int, labels: Candidates) -> float:
        """How often a guess would be one of these labels."""
        return sum(map(self._frequencies.__getitem__, labels))

    @functools.cached_property
    def _frequencies(self) -> dict[str, float]:
        """A tenth is spread evenly, as a slip of the hand can give any label."""
        counts = Counter(label for row in self.given for each in row for label in each)
        return {x: 0.9 * count / counts.total() + 0.1 / len(counts) for x, count in counts.items()}

    def positions(self, start: int, stop: int) -> range:
        """Those within some units."""
        return range(start, stop)

    def contexts(self, sentence: int) -> Iterator[Hashable]:
        """For each position, the text around it."""
        units, radius = tuple(self.units[sentence]), self.context
        if radius is None:
            return ((units, t) for t in range(len(self.given[sentence])))
        padded = (None,) * radius + units + (None,) * radius
        return (padded[t : t + 2 * radius + 1] for t in range(len(self.given[sentence])))

    def proposal(self, sentence: int, position: int, label: str, belief: Belief) -> Changes:
        """Another label for a position, and what must change around it."""
        return {position: (label,)}

    def extent(self, sentence: int, changes: Changes) -> tuple[int, int]:
        """The units that some changes are about."""
        return min(changes), max(changes) + 1

    def written(self, labels: Candidates) -> str:
        return self.notation.format(labels)

    def shown(self, sentence: int, start: int, stop: int, changes: Changes) -> tuple[str, ...]:
        """The labels of some units, as a person reads and writes them."""
        own = self.given[sentence]
        return tuple(self.written(changes.get(t, own[t])) for t in self.positions(start, stop))

    def meaning(self, sentence: int, start: int, stop: int, shown: Sequence[str]) -> Changes:
        """The inverse of `shown`."""
        if len(shown) != stop - start:
            raise InputError(
                f"write {stop - start} label(s), with spaces between, not {' '.join(shown)!r}"
            )
        return dict(enumerate(map(self.notation.parse, shown), start))

    def surroundings(self, sentence: int, start: int, stop: int) -> tuple[str, str]:
        """The text to show on the left of some units, and that on their right."""
        return self.text(sentence, None, start)[-60:], self.text(sentence, stop)[:60]

    def faults(
        self, sentence: int, labels: Sequence[Candidates]
    ) -> Iterator[tuple[Sequence[int], str]]:
        """Positions whose labels cannot all be right, and why."""
        return iter(())

    def allows(self, sentence: int, changes: Changes) -> bool:
        """Whether the changed positions would have no fault."""
        faults = self.faults(sentence, self.labelled(sentence, changes))
        return all(changes.keys().isdisjoint(positions) for positions, _ in faults)

    @property
    def choices(self) -> tuple[str, ...]:
        """What any units may be called instead: the types of spans, or plain tags."""
        return ()

    def spans(self, labels: Sequence[Candidates]) -> list[Span] | None:
        """What the span editor shows; None if it cannot be used."""
        return None

    def marked(
        self, labels: Sequence[Candidates], spans: Sequence[Any], outside: Sequence[int]
    ) -> Changes:
        """What the span editor's answer changes. A span has a start, a stop and types."""
        raise InputError("there are no spans to edit here")

    @abc.abstractmethod
    def beliefs(self, model: Any, numbers: Sequence[int]) -> Iterator[Belief]: ...

    @abc.abstractmethod
    def origin(self, sentence: int, unit: int) -> tuple[str | None, int | None]:
        """File and line."""

    @abc.abstractmethod
    def _read(self, data: Any, labels: Any) -> list[Any]:
        """The examples that are not empty. For a `path`, it fills in the `account`."""

    @abc.abstractmethod
    def _units(self, example: Any) -> Sequence[str]: ...

    @abc.abstractmethod
    def _labels(self, example: Any) -> Sequence[Candidates]: ...

    @abc.abstractmethod
    def _with_labels(self, example: Any, labels: Sequence[Candidates]) -> Any: ...

    @abc.abstractmethod
    def _patch(self, lines: Lines, new: list[Any]) -> Collection[int] | None:
        """Returns any sentences that will be read otherwise than meant, and has warned of them."""

    @abc.abstractmethod
    def _other_format(self, new: list[Any]) -> str:
        """One that can hold these examples."""

    @abc.abstractmethod
    def _converted(self, new: list[Any], to: str) -> str: ...

    def _content(self, example: Any) -> object:
        return list(self._units(example)), list(self._labels(example))
