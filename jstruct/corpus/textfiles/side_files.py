"""The files that go with a corpus, such as hierarchies and matrices, as people save them."""

import csv
import unicodedata
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from jstruct.corpus.textfiles import text
from jstruct.corpus.textfiles.cells import SEPARATOR_LINE
from jstruct.corpus.textfiles.side_encodings import encoding_of
from jstruct.errors import InputError, JstructWarning
from jstruct.files import FilePath

MAX_TITLES = 5  # Rows above a table.


class Row(NamedTuple):
    number: int
    cells: list[str]


def lines(path: FilePath, encoding: str | None = None) -> list[str]:
    """`encoding` is the one that the user named for the whole command."""
    return list(text.lines(path, encoding_of(path, encoding)))


def filled(lines: Sequence[str]) -> list[tuple[int, str]]:
    """The numbered lines that have any cell."""
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip(" \t,;")]
    return numbered[1:] if numbered and SEPARATOR_LINE.match(numbered[0][1]) else numbered


def separator(lines: Sequence[str]) -> str:
    """The first of tab, semicolon and comma that most lines have, so a title does not decide."""
    if 2 * sum("\t" in line.rstrip() for line in lines) >= len(lines):
        return "\t"
    for mark in ";,":  # Either may be a word, so half the lines are not enough.
        if 2 * sum(mark in line.rstrip() for line in lines) > len(lines):
            return mark
    return " "


def split(line: str, separator: str, place: str) -> list[str]:
    """The cells, without their quotes and without empty ones at the end."""
    try:
        [cells] = csv.reader(
            [line.rstrip(f" \t{separator}")], delimiter=separator, skipinitialspace=True
        )
    except csv.Error as error:
        raise InputError(f"{place}: {error}") from None
    cells = [cell.strip(" ") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def table(path: FilePath, encoding: str | None = None) -> list[Row]:
    """The rows, without blank lines and `# ` comments."""
    numbered = [(n, line) for n, line in filled(lines(path, encoding)) if not line.startswith("# ")]
    mark = separator([line for _, line in numbered])
    rows = (Row(n, split(line, mark, f"{text.name(path)}:{n}")) for n, line in numbered)
    return [row for row in rows if row.cells]


def plain(name: str) -> str:
    """Without the differences of case, width and accents' encoding that typing brings."""
    return unicodedata.normalize("NFKC", name).casefold().strip(". ")


def announce_titles(path: FilePath, rows: Sequence[Row]) -> None:
    if rows:
        shown = ", ".join(repr(" ".join(filter(None, row.cells))) for row in rows)
        message = f"{text.name(path)}:{rows[0].number}: skipped as a title or a header: {shown}"
        warnings.warn(message, JstructWarning, stacklevel=2)


def announce_columns(path: FilePath, header: Row, names: Sequence[str]) -> None:
    if named := ", ".join(filter(None, names)):
        message = f"{text.name(path)}:{header.number}: these columns are not used: {named}"
        warnings.warn(message, JstructWarning, stacklevel=2)
