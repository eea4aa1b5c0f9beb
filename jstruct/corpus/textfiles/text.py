"""The one place where bytes become lines of text."""

import codecs
import contextlib
import gzip
import io
import itertools
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from jstruct.corpus.placed_error import PlacedError
from jstruct.corpus.textfiles import cells, encodings
from jstruct.errors import InputError, warn
from jstruct.files import FilePath, model_format

STANDARD_INPUT = "-"

MAX_LINE = 1 << 24  # Characters.
_MAX_JSON_LINE = 1 << 30
# No corpus that is larger than this shrinks so much. A file made to fill the memory does.
_LARGE, _MAX_RATIO = 1 << 26, 400
_CHUNK = 1 << 16
_AFTER_LINE = re.compile(r"(?<=\n)|(?<=\r)(?!\n)")
_GZIP = b"\x1f\x8b"
_ADVICE = "name the file's encoding with --encoding"
# Files that are taken for corpora, by their first bytes.
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file; save it as CSV or as text",
    b"PAR1\x15": "a Parquet file; write it as JSON lines",
    b"ARROW1\0": "an Arrow file; write it as JSON lines",
    b"%PDF-": "a PDF file; extract its text",
    b"\xfd7zXZ\0": "compressed with xz; unpack it, or use gzip",
    b"BZh91AY&": "compressed with bzip2; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"SQLite format 3\0": "a database; export the annotation as JSON",
}

OnEncoding = Callable[[str], object]  # Is told the encoding, once that is known.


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


def is_plain_utf8(path: FilePath) -> bool:
    """False for a file that begins with a byte-order mark, or with bytes that are no UTF-8."""
    if not is_file(path):  # A pipe cannot be looked at beforehand.
        return True
    with _faults(path, int), _chunks(path) as chunks:
        opening = next(chunks, b"")
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(opening).startswith("\ufeff")
    except UnicodeDecodeError:
        return False


def lines(
    path: FilePath,
    encoding: str | None = None,
    on_encoding: OnEncoding = lambda _: None,
    keep_ends: bool = False,
    on_arrival: Callable[[int], object] = lambda _: None,
) -> Iterator[str]:
    """The lines of a plain or gzipped file, or of standard input, as soon as they arrive.

    A line ends at LF, CRLF or CR and nowhere else. A byte-order mark decides the encoding, and is
    dropped. Without one it is `encoding`, or UTF-8, or else a guess, which is announced. With
    `keep_ends`, the lines join up to the unchanged text. `on_arrival` is told how many lines can
    be had in all without waiting.
    """
    count = 0
    with _faults(path, lambda: count), _chunks(path) as chunks:
        unfinished: list[str] = []
        size = 0
        for text in _decode(chunks, encoding, path, on_encoding, translate=not keep_ends):
            first, *others = _AFTER_LINE.split(text) if keep_ends else text.split("\n")
            unfinished.append(first)
            size += len(first)
            if size > MAX_LINE:
                _check_long_line(next(filter(None, unfinished)), size)
            if others:
                on_arrival(count + len(others))
                yield "".join(unfinished)
                yield from others[:-1]
                count, unfinished, size = count + len(others), others[-1:], len(others[-1])
        if size:
            yield "".join(unfinished)


def without_end(line: str) -> str:
    """A line that was read with `keep_ends`, as it would have been read without."""
    return line.rstrip("\r\n").removeprefix("\ufeff")


def whole(
    path: FilePath, encoding: str | None = None, on_encoding: OnEncoding = lambda _: None
) -> str:
    """A file's text with its line ends unchanged, for annotation that counts characters."""
    parts: list[str] = []
    with _faults(path, lambda: "".join(parts).count("\n")), _chunks(path) as chunks:
        for text in _decode(chunks, encoding, path, on_encoding, translate=False):
            parts.append(text)
    return "".join(parts)


def _check_long_line(opening: str, size: int) -> None:
    """Annotation tools write a whole export as one line of JSON, so that may be longer."""
    limit = _MAX_JSON_LINE if opening.startswith(("[", "{")) else MAX_LINE
    if size > limit:
        raise _NotText(f"this line is longer than {limit:,} characters; break it up")


@contextlib.contextmanager
def _faults(path: FilePath, lines_read: Callable[[], int]) -> Iterator[None]:
    try:
        yield
    except _NotText as error:
        line = lines_read() + error.lines_before + 1
        raise PlacedError(f"{name(path)}:{line}", error.cause) from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise PlacedError(
            f"{name(path)}:{lines_read() + 1}",
            "the gzip data is cut short or damaged; copy the file again",
        ) from error
    except OSError as error:
        raise PlacedError(name(path), f"cannot read: {error.strerror or error}") from error


class _NotText(Exception):
    def __init__(self, cause: str, good_text: str = "") -> None:
        self.cause, self.lines_before = cause, good_text.count("\n")


class _Counted(io.RawIOBase):
    """Counts the bytes that are taken from a stream, which may be a pipe."""

    def __init__(self, stream: io.BufferedReader) -> None:
        self._stream, self.count = stream, 0

    def readinto(self, buffer: Any) -> int:
        size = self._stream.readinto1(buffer)
        self.count += size
        return size


@contextlib.contextmanager
def _chunks(path: FilePath) -> Iterator[Iterator[bytes]]:
    # Standard input gets a reader of its own: Python's would block the exit while it is in use.
    is_input = str(path) == STANDARD_INPUT
    with (
        open(sys.stdin.fileno(), "rb", closefd=False) if is_input else Path(path).open("rb") as raw
    ):
        yield (
            _unzipped(raw)
            if raw.peek(2).startswith(_GZIP)
            else iter(partial(raw.read1, _CHUNK), b"")
        )


def _unzipped(raw: io.BufferedReader) -> Iterator[bytes]:
    counted, size = _Counted(raw), 0
    for chunk in iter(partial(gzip.GzipFile(fileobj=counted, mode="rb").read1, _CHUNK), b""):
        size += len(chunk)
        if size > max(_LARGE, _MAX_RATIO * counted.count):
            raise _NotText(f"this unpacks to over {_MAX_RATIO} times its size; unpack it first")
        yield chunk


def _decode(
    chunks: Iterator[bytes],
    encoding: str | None,
    path: FilePath,
    on_encoding: OnEncoding,
    translate: bool = True,
) -> Iterator[str]:
    first = next(chunks, b"")
    if model_format(first):
        raise _NotText("this is a model, not text; name a model with --model")
    for opening, kind in _NOT_TEXT.items():
        if first.startswith(opening):
            raise _NotText(f"this is {kind}")
    if str(path).endswith(".spacy") and first.startswith(b"\x78\x9c"):
        raise _NotText("this is spaCy's binary form; write each Doc's to_json() on a line")
    encoding = encodings.marked(first) or encoding or _announced(encodings.wide(first), path)
    on_encoding(encoding or "utf-8")
    newlines, decoder = io.IncrementalNewlineDecoder(None, translate), _decoder(encoding or "ascii")
    for chunk in itertools.chain([first], chunks, [b""]):
        is_first, is_last = chunk is first, not chunk
        if encoding is None and not chunk.isascii():  # Until now, every encoding read the same.
            if is_file(path) or not chunk.endswith((b"\n", b"\r")):  # A pipe is not waited for.
                chunk += next(chunks, b"")
            encoding = _guess(chunk, path)
            on_encoding(encoding)
            decoder = _decoder(encoding)
        try:
            text = newlines.decode(decoder.decode(chunk, is_last), is_last)
        except UnicodeError as error:
            good = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            cause = f"this is not {encoding} text; {_ADVICE}"
            raise _NotText(cause, good.decode(encoding or "ascii", "replace")) from None
        if "\0" in text:
            cause = f"a NUL character, so this is binary or UTF-16; if it is text, {_ADVICE}"
            raise _NotText(cause, text.partition("\0")[0])
        if translate:  # Files that were joined have a mark at the start of a line.
            text = text.replace("\n\ufeff", "\n")
        yield text.removeprefix("\ufeff") if is_first else text


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)  # Refuses codecs that are not for text, such as base64.
        # Files called Shift_JIS are nearly always Microsoft's, which has more characters.
        is_sjis = codecs.lookup(encoding).name == "shift_jis"
        return codecs.getincrementaldecoder("cp932" if is_sjis else encoding)()
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; try utf-8, cp932 or cp1252") from None


def _guess(sample: bytes, path: FilePath) -> str:
    fitting = encodings.candidates(sample)
    if len(fitting) > 1:
        before = re.split(rb"[\x80-\xff]", sample, maxsplit=1)[0].decode()
        raise _NotText(f"this is not UTF-8, and could be {' or '.join(fitting)}; {_ADVICE}", before)
    if fitting in ([], ["utf-8"]):
        return "utf-8"
    _announced(fitting[0], path)
    return fitting[0]


def _announced(encoding: str | None, path: FilePath) -> str | None:
    if encoding is not None:
        message = f"this is not UTF-8, and is read as {encoding}; if that is wrong, {_ADVICE}"
        warn(f"{name(path)}: {message}")
    return encoding


def table(
    path: FilePath, encoding: str | None = None, spaces: bool = True, titles: bool = False
) -> Iterator[cells.Row]:
    """The numbered rows of a small table, without blank lines and `# ` comments.

    Cells are separated by tabs, semicolons, commas or, if allowed, `spaces`. The first row says
    which, unless `titles` may stand above the table; then most rows do.
    """
    numbered = [(n, x) for n, x in cells.filled(lines(path, encoding)) if not x.startswith("# ")]
    mark = cells.separator([line for _, line in (numbered if titles else numbered[:1])])
    if mark == " " and not spaces:
        mark = "\t"
    return (cells.Row(number, cells.trimmed(line, mark)) for number, line in numbered)
