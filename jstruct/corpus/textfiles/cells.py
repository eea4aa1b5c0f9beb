"""The cells of a row, as spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

MARKS = "\t;,| "  # What may stand between cells, the likeliest first.
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[\t;,]*', re.IGNORECASE)  # Excel's, above the header.
_BETWEEN_SPACES = re.compile(r'"((?:[^"]|"")*+)"(?![^ ])|([^ ]+)')
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(r"\s*(?:[-=+@'＝＋－＠]|[(.$]*\d|(?:true|false)$)|[\t\r]", re.IGNORECASE)


class Row(NamedTuple):
    number: int  # Of its line.
    cells: list[str]


def split(line: str, mark: str) -> list[str]:
    """A row's cells. A quote that does not enclose a whole cell is text, like the token `"`."""
    if mark == " ":
        return re.findall(r"[^ \t]+", line)
    if '"' not in line:
        return [cell.strip(" ") for cell in line.split(mark)]
    # With tabs, `"<TAB>"` is two cells, as in the tagged token `"`.
    quoted = r'(?!\t*")(?:[^"]|"")*+|(?:[^"\t]|"")*+' if mark == "\t" else r'(?:[^"]|"")*+'
    cell = re.compile(f' *"({quoted})" *(?=[{mark}]|$)|([^{mark}]*)')
    cells, at = [], 0
    while at <= len(line) and (match := cell.match(line, at)):
        cells.append(match[2].strip(" ") if match[1] is None else match[1].replace('""', '"'))
        at = match.end() + 1
    return cells


def trimmed(line: str, mark: str) -> list[str]:
    """The cells of a hand-made table: `split`, without spaces around them or marks at the end.

    Here quotes also hold a cell together where spaces separate the cells.
    """
    line = line.rstrip(f" \t{mark}")
    if mark != " ":
        return [cell.strip(" ") for cell in split(line, mark)]
    return [bare or x.replace('""', '"').strip(" ") for x, bare in _BETWEEN_SPACES.findall(line)]


def as_text(cell: str) -> str:
    """With an apostrophe in front, if a spreadsheet would not keep it as text."""
    return f"'{cell}" if _NOT_TEXT.match(cell) else cell


def filled(lines: Iterable[str]) -> list[tuple[int, str]]:
    """The numbered lines that have any cell, without Excel's `sep=` line."""
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip(" \t,;")]
    return numbered[1:] if numbered and SEPARATOR_LINE.fullmatch(numbered[0][1]) else numbered


def separator(lines: Sequence[str]) -> str:
    """The first of tab, semicolon and comma that most of the lines have, or else a space."""
    if 2 * sum("\t" in line.rstrip() for line in lines) >= len(lines):
        return "\t"
    for mark in ";,":  # Either may be a word, so half the lines are not enough.
        if 2 * sum(mark in line.rstrip() for line in lines) > len(lines):
            return mark
    return " "


def folded(name: str) -> str:
    """The name without differences of case, of width, or of how its accents are encoded."""
    return unicodedata.normalize("NFKC", name).casefold()
