"""Vectors on disk, found by a digest of all that they depend on.

It is one SQLite file, so processes can share it. Past its limit, what was used longest ago goes.
"""

import contextlib
import functools
import math
import os
import sqlite3
import tempfile
import time
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from jstruct import files
from jstruct.config.machine import GIGABYTE
from jstruct.errors import InputError, warn

LIMIT = "JSTRUCT_VECTOR_CACHE"  # The environment's name for the limit, in gigabytes.
_USUAL_LIMIT = 10.0
_WAIT_SECONDS = 60
_STALE_SECONDS = 600  # Reading writes a new time of use only after so long.
_EVICTED_AT_ONCE = 16
_SCHEMA = """
PRAGMA auto_vacuum = FULL;
PRAGMA page_size = 16384;
PRAGMA synchronous = OFF;
CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, used REAL, crc INTEGER, value BLOB);
CREATE INDEX IF NOT EXISTS by_use ON entries (used);
"""

Result = TypeVar("Result")


class VectorCache:
    """A cache never stops the work: if its file fails, it goes on in one for this run alone."""

    def __init__(self, path: Path | None, limit: float) -> None:
        """`limit` is in bytes."""
        self._path, self._limit = path, limit

    def get(self, keys: Iterable[bytes]) -> dict[bytes, bytes]:
        """Those that it has whole."""
        wanted, now = set(keys), time.time()

        def read(database: sqlite3.Connection) -> dict[bytes, bytes]:
            found, stale = {}, []
            for key in wanted:
                query = "SELECT used, crc, value FROM entries WHERE key = ?"
                for used, crc, value in database.execute(query, (key,)):
                    if isinstance(value, bytes) and zlib.crc32(value) == crc:
                        found[key] = value
                        stale += [(now, key)] if now - used > _STALE_SECONDS else []
            database.executemany("UPDATE entries SET used = ? WHERE key = ?", stale)
            return found

        return self._transaction(read)

    def add(self, entries: Mapping[bytes, bytes]) -> None:
        def write(database: sqlite3.Connection) -> None:
            rows = ((key, time.time(), zlib.crc32(x), x) for key, x in entries.items())
            database.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)", rows)
            oldest = f"SELECT key FROM entries ORDER BY used LIMIT {_EVICTED_AT_ONCE}"
            while _size(database) > self._limit:
                if not database.execute(f"DELETE FROM entries WHERE key IN ({oldest})").rowcount:
                    break

        self._transaction(write)

    def _transaction(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        path = self._path or Path(self._scratch.name, "vectors.sqlite")
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with contextlib.closing(sqlite3.connect(path, timeout=_WAIT_SECONDS)) as database:
                database.executescript(_SCHEMA)
                with database:
                    return work(database)
        except (OSError, sqlite3.Error) as error:
            cause = f"{path}: cannot keep vectors here: {getattr(error, 'strerror', 0) or error}"
            if self._path is None:
                raise InputError(f"{cause}; make room, or set TMPDIR to another folder") from error
        advice = "delete the file, or set XDG_CACHE_HOME to another folder"
        warn(f"{cause}, so each run encodes anew; {advice}")
        self._path = None
        return self._transaction(work)

    @functools.cached_property
    def _scratch(self) -> "tempfile.TemporaryDirectory[str]":
        return tempfile.TemporaryDirectory(prefix="jstruct-", ignore_cleanup_errors=True)


def shared() -> VectorCache:
    """The one that the environment names."""
    written = os.environ.get(LIMIT) or str(_USUAL_LIMIT)
    try:
        limit = float(written)
    except ValueError:
        limit = math.nan
    if not limit >= 0:
        raise InputError(f"{LIMIT} is a number of gigabytes, or 0 for no cache, not {written!r}")
    try:
        path = files.cache_folder() / "vectors.sqlite" if limit else None
    except RuntimeError:  # There is no home folder.
        path = None
    return _opened(path, (limit or _USUAL_LIMIT) * GIGABYTE)


_opened = functools.cache(VectorCache)


def _size(database: sqlite3.Connection) -> int:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)
