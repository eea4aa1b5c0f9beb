"""The one place where bytes become lines of text."""

import codecs
import contextlib
import csv
import gzip
import io
import itertools
import sys
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from jstruct.errors import InputError
from jstruct.files import FilePath

STANDARD_INPUT = "-"

_CHUNK = 1 << 16
_GZIP = b"\x1f\x8b"
# The little-endian UTF-32 mark begins with the UTF-16 one, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def name(path: FilePath) -> str:
    """What messages call the file."""
    return "<stdin>" if str(path) == STANDARD_INPUT else str(path)


def exists(path: FilePath) -> bool:
    try:
        return Path(path).exists()
    except (OSError, ValueError):  # Not even a possible name, such as a template's whole text.
        return False


def is_file(path: FilePath) -> bool:
    """False for a pipe or a terminal, whose lines may be slow to come."""
    return str(path) != STANDARD_INPUT and Path(path).is_file()


def lines(path: FilePath, encoding: str | None = None) -> Iterator[str]:
    """The lines of a plain or gzipped file, or of standard input, as soon as they arrive.

    A line ends at LF, CRLF or CR and nowhere else. A byte-order mark decides the encoding, and is
    dropped; without one it is `encoding`, or UTF-8.
    """
    count = 0
    try:
        with _open(path) as stream:
            unfinished = ""
            for text in _decode(iter(partial(stream.read1, _CHUNK), b""), encoding):
                *finished, unfinished = (unfinished + text).split("\n")
                yield from finished
                count += len(finished)
            if unfinished:
                yield unfinished
    except _NotText as error:
        line = count + error.lines_before + 1
        raise InputError(f"{name(path)}:{line}: {error.cause}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{name(path)}:{count + 1}: the gzip data is cut short or damaged; copy the file again"
        ) from error
    except OSError as error:
        raise InputError(f"{name(path)}: cannot read: {error.strerror or error}") from error


class _NotText(Exception):
    def __init__(self, cause: str, good_text: str) -> None:
        self.cause, self.lines_before = cause, good_text.count("\n")


@contextlib.contextmanager
def _open(path: FilePath) -> Iterator[io.BufferedIOBase]:
    # Standard input gets a reader of its own: Python's would block the exit while it is in use.
    is_input = str(path) == STANDARD_INPUT
    with (
        open(sys.stdin.fileno(), "rb", closefd=False) if is_input else Path(path).open("rb") as raw
    ):
        yield gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw


def _decode(chunks: Iterator[bytes], encoding: str | None) -> Iterator[str]:
    first = next(chunks, b"")
    marked = (codec for mark, codec in _MARKS.items() if first.startswith(mark))
    encoding = next(marked, encoding or "utf-8")
    try:
        "".encode(encoding)  # Refuses codecs that are not for text, such as base64.
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), True)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; try utf-8, cp932 or cp1252") from None
    advice = "name the file's encoding with --encoding"
    for chunk in itertools.chain([first], chunks, [b""]):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            good = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            cause = f"this is not {encoding} text; {advice}"
            raise _NotText(cause, good.decode(encoding, "replace")) from None
        if "\0" in text:
            cause = f"a NUL character, so this is binary or UTF-16; if it is text, {advice}"
            raise _NotText(cause, text.partition("\0")[0])
        # Files that were joined have a mark at the start of a line.
        text = text.replace("\n\ufeff", "\n")
        yield text.removeprefix("\ufeff") if chunk is first else text


def table(
    path: FilePath, encoding: str | None = None, spaces: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows of a small table, without blank lines and `# ` comments.

    Cells are separated by tabs, semicolons, commas or, if allowed, spaces: the first of them in the
    first row.
    """
    delimiter = None
    for number, line in enumerate(lines(path, encoding), 1):
        if not line.strip(" \t,;") or line.startswith("# "):
            continue
        delimiter = delimiter or next(
            (mark for mark in "\t;," if mark in line.rstrip()), " " if spaces else "\t"
        )
        try:
            [row] = csv.reader(
                [line.rstrip(f" \t{delimiter}")], delimiter=delimiter, skipinitialspace=True
            )
        except csv.Error as error:
            raise InputError(f"{name(path)}:{number}: {error}") from None
        yield number, [cell.strip(" ") for cell in row]
