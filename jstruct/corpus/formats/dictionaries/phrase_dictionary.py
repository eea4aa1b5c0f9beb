"""Dictionaries of phrases: a TSV of surface, label and any further columns."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from jstruct.corpus.formats.dictionaries import tsutsuji
from jstruct.corpus.formats.dictionaries.entry import AFTER, Entry
from jstruct.corpus.textfiles import side_encodings, text
from jstruct.errors import InputError
from jstruct.files import FilePath

__all__ = ["AFTER", "Entries", "Entry", "entries"]

# A path, or several `Path`s and entries: each (surface, label), with any further columns.
Entries = FilePath | Iterable[Entry | Sequence[str] | os.PathLike[str]]


def entries(source: Entries, encoding: str | None = None) -> list[Entry]:
    result: list[Entry] = []
    for number, item in enumerate([source] if isinstance(source, str | os.PathLike) else source):
        if item is source or isinstance(item, os.PathLike):
            result += _read(Path(item), encoding)  # type: ignore[arg-type]
        elif isinstance(item, Entry):
            result.append(item)
        elif isinstance(item, list | tuple) and all(isinstance(cell, str) for cell in item):
            result.append(_entry(item, (), f"entry {number}"))
        else:
            raise InputError(f"entry {number}: got {repr(item)[:60]}; expected (surface, label)")
    return result


def _read(path: Path, encoding: str | None) -> Iterator[Entry]:
    encoding = side_encodings.encoding_of(path, encoding)
    if tsutsuji.recognises(path):
        yield from tsutsuji.read(path, encoding)
        return
    header: Sequence[str] | None = None
    count = 0
    for number, cells in text.table(path, encoding, spaces=False):
        if header is None:
            header = cells if [cell.lower() for cell in cells[:2]] == ["surface", "label"] else ()
            if header:
                continue
        count += 1
        yield _entry(cells, header, f"{path}:{number}")
    if not count:
        raise InputError(f"{path}: the dictionary is empty; write a phrase, a tab and its label")


def _entry(cells: Sequence[str], header: Sequence[str], place: str) -> Entry:
    """Columns that the header does not name are known by their numbers."""
    if len(cells) < 2 or not (cells[0].strip() and cells[1].strip()):
        raise InputError(f"{place}: an entry is a phrase, a tab and its label")
    names = [*header, *map(str, range(len(header), len(cells)))]
    return Entry(cells[0], cells[1], dict(zip(names[2:], cells[2:], strict=False)), place)
