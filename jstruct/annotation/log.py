"""The answers given on the page, in a file that only grows: a line of JSON for each."""

import contextlib
import json
import os
import sys
from pathlib import Path
from typing import Any, BinaryIO

from jstruct.annotation import answers
from jstruct.annotation.answers import Answer
from jstruct.annotation.pools import Place, Pool
from jstruct.errors import InputError
from jstruct.files import FilePath

SUFFIX = ".answers.jsonl"
_VERSION = 1


class Log:
    """Answers by their line number. An answer that is taken back gets a further line."""

    def __init__(self, pool: Pool, path: FilePath) -> None:
        self._pool, self._path = pool, Path(path)
        self._file = self._path.open("ab", buffering=0)
        try:
            _lock(self._file, path)
            self.answers, self._lines, size = _parse(pool, self._path)
        except InputError:
            self._file.close()
            raise
        self._file.truncate(size)  # A line cut short by a crash was never confirmed.

    def add(self, answer: Answer) -> None:
        """Returns only when the answer is on the disk."""
        place = answers.checked(self._pool, answer).place
        about = {"text": self._pool.text(*place), "check": self._pool.check(place.sentence)}
        self._append(place._asdict() | about | {"answer": answer.verdict, "labels": answer.labels})
        self.answers[self._lines] = answer

    def withdraw(self, number: int) -> None:
        if number not in self.answers:
            raise InputError("there is no such answer to take back")
        self._append({"withdraw": number})
        del self.answers[number]

    def close(self) -> None:
        self._file.close()

    def _append(self, entry: dict[str, Any]) -> None:
        line = json.dumps({"version": _VERSION} | entry).encode() + b"\n"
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


def read(pool: Pool, path: FilePath) -> list[Answer]:
    """The answers that stand."""
    return list(_parse(pool, Path(path))[0].values())


def _parse(pool: Pool, path: Path) -> tuple[dict[int, Answer], int, int]:
    """The answers, and the count and the size of the whole lines."""
    *lines, _ = path.read_bytes().split(b"\n")
    standing: dict[int, Answer] = {}
    for number, line in enumerate(lines, 1):
        try:
            entry = json.loads(line)
            if entry["version"] > _VERSION:
                raise InputError("a newer jstruct wrote this; upgrade it")
            if "withdraw" in entry:
                del standing[entry["withdraw"]]
                continue
            place = Place(*(int(entry[name]) for name in Place._fields))
            if place.sentence >= len(pool.units) or pool.check(place.sentence) != entry["check"]:
                raise InputError("this answer is about another text; give the file that it was for")
            standing[number] = answers.checked(
                pool, Answer(place, entry["answer"], tuple(entry["labels"]))
            )
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{path}:{number}: this line is damaged; restore the file") from None
    return standing, len(lines), sum(len(line) + 1 for line in lines)


def _lock(file: BinaryIO, path: FilePath) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{path}: another `jstruct annotate` is using this; end it first"
            ) from None
