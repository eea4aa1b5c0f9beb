"""Marking the names of a list in text, and leaving everything else unknown."""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from jstruct.corpus import lists, spans
from jstruct.corpus.formats import word_lines
from jstruct.corpus.lists import Tokens
from jstruct.corpus.prose import tokens
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import cells, side_files
from jstruct.errors import InputError
from jstruct.features.dictionary import Dictionary
from jstruct.files import FilePath

_NAME = re.compile(r"(?i)name|term|phrase|surface|entity|text|word")
_TYPE = re.compile(r"(?i)type|label|tag|class|category")

Match = tuple[int, int, set[str]]  # Its first token, its end, and its types.
_Types = str | Iterable[str]


class Gazetteer:
    """Names with their types. No list is complete, so what it lacks is unknown, and not O.

    >>> [found] = Gazetteer({"New York": ["CITY", "STATE"]}).label([["in", "New", "York"]])
    >>> found.labels
    ((), ('B-CITY', 'B-STATE'), ('I-CITY', 'I-STATE'))
    """

    _entries: Sequence[tuple[str, set[str]]] = ()  # Pickles of format version 1 lack these.

    def __init__(self, entries: Mapping[str, _Types] | Iterable[tuple[str, _Types]]) -> None:
        types: dict[str, set[str]] = defaultdict(set)
        for entry in entries.items() if isinstance(entries, Mapping) else entries:
            if not isinstance(entry, tuple | list) or len(entry) != 2:
                raise InputError(f"a gazetteer's entry is a name and its type, not {entry!r:.60}")
            name, own = entry
            types[name].update([own] if isinstance(own, str) else own)
        self._entries = list(types.items())
        self._dictionary, self._types = _indexed(self._entries, _whole)

    @property
    def types(self) -> list[str]:
        return sorted(set[str]().union(*self._types.values()))

    def as_dict(self) -> dict[str, list[str]]:
        """As the constructor takes it."""
        if not self._entries and self._types:
            raise InputError("this gazetteer's pickle lacks its names; read it from its file again")
        return {name: sorted(types) for name, types in self._entries}

    @classmethod
    def read(cls, path: FilePath, encoding: str | None = None) -> "Gazetteer":
        """From lines of `name<TAB>type`. A name may stand on several, with other types."""
        entries: dict[str, list[str]] = defaultdict(list)
        for _, name, kind in read_entries(path, encoding):
            entries[name].append(kind)
        return cls(entries)

    def label(self, data: Iterable[Tokens]) -> list[Sentence]:
        """IOB2 labels for the longest matches, from left to right. Labels that are there stay."""
        sentences = [lists.sentence(tokens, number) for number, tokens in enumerate(data)]
        return list(map(with_matches, sentences, self.matches(sentences)))

    def matches(self, sentences: Sequence[Sentence]) -> list[list[Match]]:
        """All of them, overlapping ones too."""
        is_cut = [bool(self._entries and x.record and x.record.passage) for x in sentences]
        found = {}
        for kind in set(is_cut):
            own = (x.tokens for x, cut in zip(sentences, is_cut, strict=True) if cut == kind)
            index = self._of_pieces if kind else (self._dictionary, self._types)
            found[kind] = iter(_matches(*index, own, _pieces if kind else _whole))
        return [next(found[kind]) for kind in is_cut]

    @functools.cached_property
    def _of_pieces(self) -> tuple[Dictionary, dict[int, set[str]]]:
        """For running text, where a name must match however the tokeniser has cut it."""
        return _indexed(self._entries, _pieces)


def with_matches(sentence: Sentence, matches: Iterable[Match]) -> Sentence:
    """Marks the longest from left to right, where there are no labels yet."""
    labels = list(sentence.labels or [()] * len(sentence))
    for first, end, types in sorted(matches, key=lambda m: (m[0], -m[1])):
        if not any(labels[first:end]):
            paths = (spans.mark(each, end - first, "iob2") for each in sorted(types))
            labels[first:end] = zip(*paths, strict=True)
    return replace(sentence, labels=tuple(labels))


def read_entries(path: FilePath, encoding: str | None) -> list[tuple[int, str, str]]:
    """The line, name and type of each entry of a file."""
    rows = _rows(path, encoding)
    for number, name, kind in rows:
        if not (name and kind) or "\t" in kind:
            raise InputError(f"{path}:{number}: write a name, a tab and its type on each line")
    if not rows:
        raise InputError(f"{path}: the gazetteer is empty; write name<TAB>type on each line")
    return rows


def _indexed(
    entries: Sequence[tuple[str, set[str]]], pieces: Callable[[str], list[str]]
) -> tuple[Dictionary, dict[int, set[str]]]:
    """The names as sequences of the `pieces` of their words, and the types of each entry."""
    words = (word_lines.split(name) for name, _ in entries)
    dictionary = Dictionary([[x for word in each for x in pieces(word)] for each in words])
    types: dict[int, set[str]] = defaultdict(set)
    for first, (_, own) in zip(dictionary.first_alike.tolist(), entries, strict=True):
        types[first] |= own
    return dictionary, types


def _matches(
    dictionary: Dictionary,
    types: Mapping[int, set[str]],
    sentences: Iterable[Sequence[str]],
    pieces: Callable[[str], list[str]],
) -> list[list[Match]]:
    """For each sentence, the first token, the end and the types of each match of whole tokens."""
    rows, starts, ends, at = [], {}, {}, 0
    for number, words in enumerate(sentences):
        cut = list(map(pieces, words))
        rows.append([piece for each in cut for piece in each])
        for t, own in enumerate(cut):
            starts[at], at = (number, t), at + len(own)
            ends[at] = t + 1
            if own[1:] and own[-1] == ".":  # An abbreviation may be listed without it.
                ends[at - 1] = t + 1
    matches: list[list[Match]] = [[] for _ in rows]
    for start, stop, entry in zip(*(x.tolist() for x in dictionary.find(rows)), strict=True):
        if start in starts and stop in ends:
            matches[starts[start][0]].append((starts[start][1], ends[stop], types[entry]))
    return matches


def _whole(token: str) -> list[str]:
    return [token]


@functools.lru_cache(maxsize=1 << 16)
def _pieces(token: str) -> list[str]:
    plain = token.replace("’", "'")
    return [plain[start:end] for start, end in tokens.offsets(plain, tokens.SIMPLE)] or [token]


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
