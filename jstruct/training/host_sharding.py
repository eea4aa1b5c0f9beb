"""Which part of a corpus this process takes, when several train together."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import jax

from jstruct.errors import InputError
from jstruct.learning import hosts
from jstruct.learning.hosts import Value

Key = TypeVar("Key")
Sentence = TypeVar("Sentence", bound=Sized)


@dataclass(frozen=True)
class HostSharding:
    """Whole files if they divide evenly among the processes, and otherwise every n-th sentence."""

    data: Any  # What this process reads.
    processes: int = 1
    of_files: bool = False

    @classmethod
    def of(cls, data: Any, sharded: bool, splits_files: bool = True) -> "HostSharding":
        count = hosts.count() if sharded else 1
        if count == 1 or isinstance(data, str | bytes | dict) or not isinstance(data, Iterable):
            return cls(data, count)
        items = iter(data)
        opening = list(itertools.islice(items, 1))
        if not (splits_files and opening and isinstance(opening[0], os.PathLike)):
            return cls(itertools.chain(opening, items), count)
        paths = [*opening, *items]
        check_same({"files": [Path(x).name for x in paths if isinstance(x, os.PathLike)]})
        if len(paths) % count:
            return cls(paths, count)
        first = jax.process_index() * len(paths) // count
        return cls(paths[first : first + len(paths) // count], count, of_files=True)

    def marked(self, sentences: Iterable[Sentence]) -> Iterator[tuple[Sentence, bool]]:
        """Each sentence that is read, and whether it is this process's."""
        if self.processes == 1 or self.of_files:
            yield from zip(sentences, itertools.repeat(True))
            return
        number, tokens, own = 0, 0, jax.process_index()
        for number, sentence in enumerate(sentences):
            tokens += len(sentence)
            yield sentence, number % self.processes == own
        check_same({"data": (number, tokens)})

    def gather(self, value: Value) -> list[Value]:
        """The value for each process that has a part of the corpus."""
        return hosts.gather(value) if self.processes > 1 else [value]

    def total(self, counts: Iterable[Mapping[Key, int]]) -> dict[Key, int]:
        """The sums of these counts and of all other processes'."""
        own, total = Counter[Key](), Counter[Key]()
        for each in counts:
            own.update(each)
        for each in self.gather(own):
            total.update(each)
        return dict(total)

    def check_not_empty(self, is_empty: bool) -> None:
        if any(idle := self.gather(is_empty)):
            raise InputError(
                f"process {idle.index(True)} has nothing to learn from in its part of the data; "
                "use fewer processes"
            )


def check_same(values: dict[str, Any]) -> None:
    """Fails in all processes if one of them has other values than the first."""
    first, *others = hosts.gather(values)
    for number, other in enumerate(others, 1):
        if names := [x for x in first | other if first.get(x) != other.get(x)]:
            raise InputError(
                f"processes 0 and {number} differ in {', '.join(names)}; give all the same command "
                "and the same files, and each takes its part"
            )
