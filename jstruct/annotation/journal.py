"""A file of JSON lines that only grows, and that one process writes at a time."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jstruct.errors import InputError
from jstruct.files import FilePath

SUFFIX = ".answers.jsonl"


class Journal:
    def __init__(self, path: FilePath, command: str) -> None:
        """`command` is the verb that uses it, for a message."""
        self.path = Path(path)
        self._file = self.path.open("ab", buffering=0)
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.close()
                raise InputError(
                    f"{path}: another `jstruct {command}` is using this; end it first"
                ) from None
        self._lines = 0

    def resume(self) -> None:
        """Once its lines are known to be answers. One cut short by a crash was never confirmed."""
        data = self.path.read_bytes()
        self._file.truncate(data.rfind(b"\n") + 1)
        self._lines = data.count(b"\n")

    def append(self, version: int, entry: dict[str, Any]) -> int:
        """Returns the line's number, and only when it is on the disk."""
        line = json.dumps({"version": version} | entry).encode() + b"\n"
        size = os.fstat(self._file.fileno()).st_size
        try:
            if self._file.write(line) != len(line):
                raise OSError(0, "the disk is full")
            os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(size)
            raise InputError(f"{self.path}: the answer was not saved: {error.strerror}") from error
        self._lines += 1
        return self._lines

    def close(self) -> None:
        self._file.close()


def lines(path: FilePath) -> Iterator[tuple[int, bytes]]:
    """The whole ones, with their numbers."""
    return enumerate(Path(path).read_bytes().split(b"\n")[:-1], 1)


@contextlib.contextmanager
def reading(path: FilePath, number: int) -> Iterator[None]:
    """Surrounds the reading of one line, and names it in any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}:{number}: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path}:{number}: this line is damaged; restore the file") from None


def entry(line: bytes, newest_version: int) -> dict[str, Any]:
    found: dict[str, Any] = json.loads(line)
    if found["version"] > newest_version:
        raise InputError("a newer jstruct wrote this; upgrade it")
    return found
