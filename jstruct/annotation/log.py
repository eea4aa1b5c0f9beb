"""The answers given on the page, in a file that only grows: a line of JSON for each."""

import contextlib
import functools
import json
import os
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from jstruct.annotation import answers, edits
from jstruct.annotation.answers import Answer
from jstruct.annotation.edits import Edit, Sample
from jstruct.annotation.pools import Place, Pool
from jstruct.errors import InputError
from jstruct.files import FilePath

SUFFIX = ".answers.jsonl"
# A line has the lowest version that can hold it. Version 2 adds edits and types.
_NEWEST_VERSION = 2


class Contents(NamedTuple):
    pool: Pool  # With the types that the log names.
    answers: dict[int, Answer | Edit]  # Those that stand, by their line number.
    lines: int
    size: int  # Of the whole lines, in bytes.


class Log:
    """Answers by their line number. An answer that is taken back gets a further line."""

    def __init__(self, pool: Pool, path: FilePath) -> None:
        self._path = Path(path)
        self._file = self._path.open("ab", buffering=0)
        try:
            _lock(self._file, path)
            self.pool, self.answers, self._lines, size = parse(pool, self._path)
        except InputError:
            self._file.close()
            raise
        self._file.truncate(size)  # A line cut short by a crash was never confirmed.

    def add(self, answer: Answer | Edit) -> int:
        """Returns its number, and only when the answer is on the disk."""
        place = answers.checked(self.pool, answer).place
        entry = place._asdict() | {"text": self.pool.text(*place)}
        entry["check"] = self.pool.check(place.sentence)
        if isinstance(answer, Edit):
            said = {name: getattr(answer, name) for name in Edit._fields[1:]}
            self._append(2, entry | said | {"units": list(self.pool.units[place.sentence])})
        else:
            self._append(1, entry | {"answer": answer.verdict, "labels": answer.labels})
        self.answers[self._lines] = answer
        return self._lines

    def withdraw(self, number: int) -> Answer | Edit:
        if number not in self.answers:
            raise InputError("there is no such answer to take back")
        self._append(1, {"withdraw": number})
        return self.answers.pop(number)

    def add_type(self, name: str) -> None:
        if (pool := self.pool.with_types([name])) is not self.pool:
            self._append(2, {"type": name})
            self.pool = pool

    def close(self) -> None:
        self._file.close()

    def _append(self, version: int, entry: dict[str, Any]) -> None:
        line = json.dumps({"version": version} | entry).encode() + b"\n"
        size = os.fstat(self._file.fileno()).st_size
        try:
            if self._file.write(line) != len(line):
                raise OSError(0, "the disk is full")
            os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(size)
            raise InputError(f"{self._path}: the answer was not saved: {error.strerror}") from error
        self._lines += 1


def read(pool: Pool, path: FilePath) -> list[Answer | Edit]:
    """The answers that stand."""
    return list(parse(pool, path).answers.values())


def parse(pool: Pool, path: FilePath) -> Contents:
    *lines, _ = Path(path).read_bytes().split(b"\n")
    standing: dict[int, Answer | Edit] = {}
    finder = _Finder(pool)
    for number, line in enumerate(lines, 1):
        try:
            entry = json.loads(line)
            if entry["version"] > _NEWEST_VERSION:
                raise InputError("a newer jstruct wrote this; upgrade it")
            if "withdraw" in entry:
                del standing[entry["withdraw"]]
            elif "type" in entry:
                pool = pool.with_types([entry["type"]])
            else:
                answer = _answer(entry, finder.place(entry))
                if pool.model is None and isinstance(answer, Answer):
                    pool = pool.with_types(x for x in answer.labels if x not in pool.choices)
                pool = pool.with_types(entry.get("offered", ()))
                standing[number] = answers.checked(pool, answer)
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"{path}:{number}: this line is damaged; restore the file") from None
    return Contents(pool, standing, len(lines), sum(len(line) + 1 for line in lines))


class _Finder:
    """Finds an answer's sentence. In prose its number changes with any edit before it."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def place(self, entry: dict[str, Any]) -> Place:
        pool, place = self._pool, Place(*(int(entry[name]) for name in Place._fields))
        if place.sentence < len(pool.units) and pool.check(place.sentence) == entry["check"]:
            return place
        moved = [place._replace(sentence=k) for k in self._by_check.get(entry["check"], ())]
        moved = [each for each in moved if pool.text(*each) == entry["text"]]
        if not moved:
            raise InputError(
                f"this answer is about another text, which had {entry['text'][:40]!r}; give the "
                "file that it was for"
            )
        return min(moved, key=lambda each: abs(each.sentence - place.sentence))

    @functools.cached_property
    def _by_check(self) -> dict[str, list[int]]:
        numbers = defaultdict(list)
        for number, sentence in enumerate(self._pool.sentences):
            if (layout := getattr(sentence, "layout", None)) and layout.format == "text":
                numbers[self._pool.check(number)].append(number)
        return numbers


def _answer(entry: dict[str, Any], place: Place) -> Answer | Edit:
    if "answer" in entry:
        return Answer(place, entry["answer"], tuple(entry["labels"]))
    sample = None
    if entry["sample"] is not None:
        unit, weight, guess = entry["sample"]
        sample = Sample(int(unit), float(weight), guess and edits.span(guess))
    spans, outside = map(edits.span, entry["spans"]), map(int, entry["outside"])
    return Edit(place, tuple(spans), tuple(outside), tuple(entry["offered"]), sample)


def _lock(file: BinaryIO, path: FilePath) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{path}: another `jstruct annotate` is using this; end it first"
            ) from None
