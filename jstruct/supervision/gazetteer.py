"""Marking the names of a list in text, and leaving everything else unknown."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from jstruct.corpus import lists, spans
from jstruct.corpus.formats import word_lines
from jstruct.corpus.lists import Tokens
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import cells, side_files
from jstruct.errors import InputError
from jstruct.features.dictionary import Dictionary
from jstruct.files import FilePath

_NAME = re.compile(r"(?i)name|term|phrase|surface|entity|text|word")
_TYPE = re.compile(r"(?i)type|label|tag|class|category")


class Gazetteer:
    """Names with their types. No list is complete, so what it lacks is unknown, and not O.

    >>> [found] = Gazetteer({"New York": ["CITY", "STATE"]}).label([["in", "New", "York"]])
    >>> found.labels
    ((), ('B-CITY', 'B-STATE'), ('I-CITY', 'I-STATE'))
    """

    def __init__(self, entries: Mapping[str, str | Iterable[str]]) -> None:
        self._dictionary = Dictionary([word_lines.split(name) for name in entries])
        self._types: dict[int, set[str]] = defaultdict(set)
        for first, types in zip(
            self._dictionary.first_alike.tolist(), entries.values(), strict=True
        ):
            self._types[first].update([types] if isinstance(types, str) else types)

    @classmethod
    def read(cls, path: FilePath, encoding: str | None = None) -> "Gazetteer":
        """From lines of `name<TAB>type`. A name may stand on several, with other types."""
        entries: dict[str, list[str]] = defaultdict(list)
        for number, name, kind in _rows(path, encoding):
            if not (name and kind) or "\t" in kind:
                raise InputError(f"{path}:{number}: write a name, a tab and its type on each line")
            entries[name].append(kind)
        if not entries:
            raise InputError(f"{path}: the gazetteer is empty; write name<TAB>type on each line")
        return cls(entries)

    def label(self, data: Iterable[Tokens]) -> list[Sentence]:
        """IOB2 labels for the longest matches, from left to right. Labels that are there stay."""
        sentences = [lists.sentence(tokens, number) for number, tokens in enumerate(data)]
        words = [sentence.tokens for sentence in sentences]
        labels = [each for s in sentences for each in s.labels or [()] * len(s)]
        start, stop, entry = (column.tolist() for column in self._dictionary.find(words))
        for first, end, number in sorted(
            zip(start, stop, entry, strict=True), key=lambda m: (m[0], -m[1])
        ):
            if not any(labels[first:end]):
                paths = (
                    spans.mark(kind, end - first, "iob2") for kind in sorted(self._types[number])
                )
                labels[first:end] = zip(*paths, strict=True)
        bounds = itertools.pairwise([0, *itertools.accumulate(map(len, sentences))])
        return [
            replace(s, labels=tuple(labels[a:b]))
            for s, (a, b) in zip(sentences, bounds, strict=True)
        ]


def _rows(path: FilePath, encoding: str | None) -> list[tuple[int, str, str]]:
    """The line, name and type of each row below any header. Commas may stand in for tabs."""
    numbered = cells.filled(side_files.lines(path, encoding))
    mark = cells.separator([line for _, line in numbered])
    rows = []
    for number, line in numbered:
        name, *others = cells.split(line.rstrip(" \t"), mark if mark != " " else "\t")
        rows.append((number, name, "\t".join(others).rstrip("\t")))
    for at, (_, name, kind) in enumerate(rows[: side_files.MAX_TITLES + 1]):
        if _NAME.fullmatch(name) and _TYPE.fullmatch(kind):
            titles = [cells.Row(row[0], list(row[1:])) for row in rows[:at]]
            side_files.announce_unused(path, titles)
            return rows[at + 1 :]
        if kind:  # An entry, so no header can follow.
            break
    return rows
