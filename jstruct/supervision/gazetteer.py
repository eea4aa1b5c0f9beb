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

_Match = tuple[int, int, set[str]]


class Gazetteer:
    """Names with their types. No list is complete, so what it lacks is unknown, and not O.

    >>> [found] = Gazetteer({"New York": ["CITY", "STATE"]}).label([["in", "New", "York"]])
    >>> found.labels
    ((), ('B-CITY', 'B-STATE'), ('I-CITY', 'I-STATE'))
    """

    def __init__(self, entries: Mapping[str, str | Iterable[str]]) -> None:
        self._names = list(entries)
        self._types = [{x} if isinstance(x, str) else set(x) for x in entries.values()]

    @property
    def types(self) -> list[str]:
        return sorted(set[str]().union(*self._types))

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
        is_cut = [bool(x.record and x.record.passage) for x in sentences]
        found = {}
        for kind in set(is_cut):
            own = (x.tokens for x, cut in zip(sentences, is_cut, strict=True) if cut == kind)
            found[kind] = iter((self._of_pieces if kind else self._of_words).find(own))
        result = []
        for sentence, kind in zip(sentences, is_cut, strict=True):
            labels = list(sentence.labels or [()] * len(sentence))
            for first, end, types in sorted(next(found[kind]), key=lambda m: (m[0], -m[1])):
                if not any(labels[first:end]):
                    paths = (spans.mark(each, end - first, "iob2") for each in sorted(types))
                    labels[first:end] = zip(*paths, strict=True)
            result.append(replace(sentence, labels=tuple(labels)))
        return result

    @functools.cached_property
    def _of_words(self) -> "_Index":
        return _Index(self._names, self._types, lambda token: [token])

    @functools.cached_property
    def _of_pieces(self) -> "_Index":
        """For running text, where a name must match however the tokeniser has cut it."""
        return _Index(self._names, self._types, _pieces)


class _Index:
    """Names as sequences of the pieces of tokens. A match must cover whole tokens."""

    def __init__(
        self, names: list[str], types: list[set[str]], pieces: Callable[[str], list[str]]
    ) -> None:
        self._pieces = functools.lru_cache(1 << 16)(pieces)
        spelt = [[x for word in word_lines.split(name) for x in pieces(word)] for name in names]
        self._dictionary = Dictionary(spelt)
        self._types: dict[int, set[str]] = defaultdict(set)
        for first, own in zip(self._dictionary.first_alike.tolist(), types, strict=True):
            self._types[first] |= own

    def find(self, sentences: Iterable[Sequence[str]]) -> list[list[_Match]]:
        """For each sentence, the first token, the end and the types of every match."""
        rows, starts, ends, at = [], {}, {}, 0
        for number, words in enumerate(sentences):
            rows.append([piece for word in words for piece in self._pieces(word)])
            for t, pieces in enumerate(map(self._pieces, words)):
                starts[at], at = (number, t), at + len(pieces)
                ends[at] = t + 1
                if pieces[1:] and pieces[-1] == ".":  # An abbreviation may be listed without it.
                    ends[at - 1] = t + 1
        matches: list[list[_Match]] = [[] for _ in rows]
        for start, stop, entry in zip(
            *(x.tolist() for x in self._dictionary.find(rows)), strict=True
        ):
            if start in starts and stop in ends:
                matches[starts[start][0]].append((starts[start][1], ends[stop], self._types[entry]))
        return matches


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
