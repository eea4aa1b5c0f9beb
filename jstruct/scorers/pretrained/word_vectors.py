"""Static word vectors, from the text files of word2vec, GloVe and fastText."""

import functools
import itertools
import json
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError, JstructWarning, warn
from jstruct.files import FilePath
from jstruct.scorers.pretrained import locating
from jstruct.scorers.pretrained.base import Halves, Tokens, VectorSource

_CHUNK_LINES = 4096
_LARGEST = float(np.finfo(np.float16).max)
_FORMAT = "each line needs a word and then its numbers, as in GloVe's and fastText's .vec files"


class _Table(NamedTuple):
    rows: dict[str, int]
    values: Halves  # With a last row of zeros, for unknown words.


@dataclass(frozen=True, eq=False, repr=False)
class WordVectors(VectorSource):
    """Get them from `WordVectors.load`.

    A word is looked up as written, then in lower case, then in lower case after NFKC. An unknown
    word gets zeros.
    """

    kind: ClassVar[str] = "word vectors"

    name: str
    checksum: str
    width: int
    encoding: str | None = None
    is_bundled: bool = False

    @classmethod
    def load(cls, path: FilePath, *, encoding: str | None = None) -> "WordVectors":
        """From a file, which may be gzipped, with a word and its numbers on each line."""
        table = _read(path, encoding)
        about = locating.checksum(Path(path)), table.values.shape[1], encoding
        return cls(str(Path(path).absolute()), *about)._with(table)

    def vectors(self, sentences: Sequence[Tokens], characters: bool = False) -> Halves:
        rows, values = self._table

        @functools.cache
        def row(word: str) -> int:
            spellings = word, word.lower(), unicodedata.normalize("NFKC", word).lower()
            return next((rows[each] for each in spellings if each in rows), len(rows))

        return values[np.fromiter(map(row, itertools.chain(*sentences)), np.intp)]

    @property
    def identity(self) -> str:
        return self.checksum

    def open(self) -> None:
        self._table  # noqa: B018

    def found_at(self, copy: Self) -> Self:
        return copy.bundled(self.is_bundled)

    def bundled(self, wanted: bool = True) -> Self:
        return replace(self, is_bundled=wanted)._with(self._table)

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        names = "name", "checksum", "width", "encoding", "is_bundled"
        arrays: serialization.Arrays = {}
        if self.is_bundled:
            rows, values = self._table
            arrays = {"words": serialization.packed(list(rows)), "values": values}
        return {name: getattr(self, name) for name in names}, arrays

    @classmethod
    def from_contents(cls, description: dict[str, Any], arrays: serialization.Arrays) -> Self:
        vectors = cls(**description)
        if not vectors.is_bundled:
            return vectors
        rows = dict(zip(json.loads(arrays["words"].tobytes()), itertools.count()))
        return vectors._with(_Table(rows, arrays["values"].reshape(len(rows) + 1, vectors.width)))

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return type(self).from_contents, self.contents()

    def __repr__(self) -> str:
        return f"<WordVectors {self.name}: {self.width} wide>"

    def _with(self, table: _Table) -> Self:
        vars(self)["_table"] = table
        return self

    @functools.cached_property
    def _table(self) -> _Table:
        def open_at(place: str) -> tuple[str, str]:
            return place, locating.checksum(Path(place))

        path = locating.again(self.name, self.checksum, open_at)
        with warnings.catch_warnings():  # Training has given them.
            warnings.simplefilter("ignore", JstructWarning)
            return _read(path, self.encoding)


def _read(path: FilePath, encoding: str | None) -> _Table:
    if not text.is_file(path):
        raise InputError(f"{path}: there is no such file; a model must be able to read it again")
    lines = ((n, line) for n, line in enumerate(text.lines(path, encoding), 1) if line.strip(" \t"))
    opening = list(itertools.islice(lines, 2))
    promised, width = _sizes([line for _, line in opening])
    if not width:
        raise InputError(f"{path}:{opening[0][0] if opening else 1}: {_FORMAT}")
    body = itertools.chain(opening if promised is None else opening[1:], lines)

    rows: dict[str, int] = {}
    blocks, repeats = [], []
    while chunk := list(itertools.islice(body, _CHUNK_LINES)):
        words, values = _parsed(chunk, width, path)
        is_new = np.ones(len(chunk), bool)
        for k, word in enumerate(words):
            if word in rows:
                is_new[k] = False
                repeats.append(chunk[k][0])
            rows.setdefault(word, len(rows))
        blocks.append(values[is_new].astype(np.float16))
    if promised is not None and promised != len(rows) + len(repeats):
        message = f"the first line says {promised:,} words, but {len(rows) + len(repeats):,} follow"
        warn(f"{path}: {message}")
    if repeats:
        message = f"{len(repeats):,} line(s) repeat a word, and only its first vector is used"
        warn(f"{path}:{repeats[0]}: {message}")
    return _Table(rows, np.concatenate([*blocks, np.zeros((1, width), np.float16)]))


def _sizes(opening: Sequence[str]) -> tuple[int | None, int]:
    """From the first two lines: how many words a header promises, and the width; 0 if unknown."""
    cells = [_cells(line) for line in opening]
    is_header = len(cells) == 2 and len(cells[0]) == 2 and all(x.isdecimal() for x in cells[0])
    if is_header and len(cells[1]) > 2:
        return int(cells[0][0]), int(cells[0][1])
    numbers = itertools.takewhile(_is_number, reversed(cells[0][1:] if cells else []))
    return None, len(list(numbers))


def _parsed(
    lines: Sequence[tuple[int, str]], width: int, path: FilePath
) -> tuple[list[str], Floats]:
    words, rests = zip(*(_halves(line, width) for _, line in lines), strict=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(rests, np.float32, comments=None, ndmin=2)
        if values.shape == (len(lines), width) and (np.abs(values) <= _LARGEST).all():
            return list(words), values
    except ValueError:
        pass
    number, fault = next(_faults([n for n, _ in lines], rests, width), (lines[0][0], "bad numbers"))
    raise InputError(f"{path}:{number}: {fault}; {_FORMAT}")


def _halves(line: str, width: int) -> tuple[str, str]:
    """The word, which may have spaces in it, and its numbers."""
    line = line.replace("\t", " ").rstrip(" ")
    if line.count(" ") == width:
        word, _, rest = line.partition(" ")
        return word, rest
    cells = _cells(line)
    # A surplus number is more likely a mistake than the end of a word, and is left to be found.
    size = len(cells) - width
    size = size if size > 1 and not _is_number(cells[size - 1]) else 1
    return " ".join(cells[:size]), " ".join(cells[size:])


def _faults(numbers: Sequence[int], rests: Sequence[str], width: int) -> Iterator[tuple[int, str]]:
    for number, cells in zip(numbers, map(str.split, rests), strict=True):
        if len(cells) != width:
            yield number, f"this word has {len(cells)} number(s), where the others have {width}"
        for cell in cells:
            if not (_is_number(cell) and abs(float(cell)) <= _LARGEST):
                yield number, f"{cell[:30]!r} is not a number between ±{_LARGEST:,.0f}"


def _cells(line: str) -> list[str]:
    """Only ASCII separates them, as other white space can be a word."""
    return list(filter(None, line.replace("\t", " ").split(" ")))


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return cell.isascii() and "_" not in cell
