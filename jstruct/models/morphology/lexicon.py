"""The tags that each word has been seen with, and the candidates that follow from those."""

import functools
import itertools
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from jstruct.corpus.tagged_text import Tags
from jstruct.models.morphology import guesses

Entry = tuple[str, ...]  # A word's tags. An empty one is not known.
Entries = dict[str, dict[Entry, int]]  # By `key`. Those of a dictionary alone have the count 0.

_FAMILIAR = 5  # A word that was seen less often may have tags that it was not seen with.


class Choice(NamedTuple):
    value: str
    name: str  # For features: the value, or the rule that made it.
    source: str  # How it was found, and how it ranks there.


@dataclass(frozen=True, eq=False)
class TagLexicon:
    width: int  # How many columns of tags there are.
    entries: Entries = field(default_factory=dict)
    guessed: Sequence[guesses.Guesses] = ()  # For each further column.

    def extended(self, words: Iterable[tuple[str, Tags]], count: int = 1) -> "TagLexicon":
        """In a corpus, a set of tags is no entry. In a dictionary (`count` 0), each of them is."""
        entries = {word: dict(own) for word, own in self.entries.items()}
        for (word, tags), times in Counter(words).items():
            padded = [*tags, *[()] * self.width][: self.width]
            choices = (x if len(x) == 1 or (x and not count) else ("",) for x in padded)
            for entry in filter(any, itertools.product(*choices)):
                own = entries.setdefault(key(word), {})
                own[entry] = own.get(entry, 0) + count * times
        return replace(self, entries=entries)

    def without(self, words: Iterable[tuple[str, Tags]], listed: "TagLexicon") -> "TagLexicon":
        """As if these words of the corpus had not been seen. What a dictionary `listed` stays."""
        entries = dict(self.entries)
        for word, own in TagLexicon(self.width).extended(words).entries.items():
            others = Counter(self.entries[word]) - Counter(own)
            entries[word] = listed.entries.get(word, {}) | others
        return replace(self, entries=entries)

    def has(self, word: str) -> bool:
        return key(word) in self.entries

    def classes(self, word: str) -> tuple[str, str]:
        """The first tags that a word has, and the commonest of them, as features."""
        if word not in self._classes:
            counts = _by_value(self.entries.get(key(word)) or self._lower(word), 0)
            total = sum(counts.values())
            usual = sorted(tag for tag, count in counts.items() if not 0 < 50 * count < total)
            commonest = next(iter(counts), "")
            self._classes[word] = f"({'|'.join(usual)})", f"({commonest})"
        return self._classes[word]

    def choices(self, word: str, before: Entry) -> list[Choice]:
        """For the column after the tags `before`, the likeliest first."""
        if (word, before) not in self._choices:
            self._choices[word, before] = self._find_choices(word, before)
        return self._choices[word, before]

    def with_guesses(self) -> "TagLexicon":
        def examples(column: int) -> Iterable[tuple[str, str, str]]:
            pairs = ((word, x) for word, own in self.entries.items() for x in own if x[column])
            return dict.fromkeys((word, x[0], key(x[column])) for word, x in pairs)

        return replace(self, guessed=[guesses.learn(examples(c)) for c in range(1, self.width)])

    def as_data(self) -> list[Any]:
        rows = [[word, *entry, n] for word, own in self.entries.items() for entry, n in own.items()]
        return [rows, self.guessed]

    @classmethod
    def from_data(cls, data: Sequence[Any], width: int) -> "TagLexicon":
        entries: Entries = defaultdict(dict)
        for word, *entry, count in data[0]:
            entries[word][tuple(entry)] = count
        return cls(width, dict(entries), data[1])

    def _lower(self, word: str) -> Mapping[Entry, int]:
        """A word at the start of a sentence has a capital that its entry lacks."""
        return self.entries.get(key(word).lower(), {})

    def _find_choices(self, word: str, before: Entry) -> list[Choice]:
        column, agrees = len(before), True
        entries = {x: n for x, n in self.entries.get(key(word), {}).items() if x[column]}
        for k, tag in enumerate(before):
            narrower = {x: n for x, n in entries.items() if x[k] in (tag, "")}
            agrees = agrees and (bool(narrower) or k > 0)
            entries = narrower or entries
        counts, found = _by_value(entries, column), {}
        total = sum(counts.values())
        for value, count in counts.items():
            source = f"seen {4 * count // max(total, 1)} of {min(total, 3)}" if agrees else "other"
            found[value] = Choice(value, f"{column} {value}", f"{column} {source}")
        is_listed = 0 in entries.values()
        if self.guessed and not (agrees and (total >= _FAMILIAR or is_listed)):
            rules = guesses.find(self.guessed[column - 1], guesses.contexts(key(word), before[0]))
            for rank, rule in enumerate(rules):
                if (value := rule.apply(word)) and value not in found:
                    name = f"{column} {rule.spelling} {rule.cut} {rule.added}"
                    source = f"{column} guess {rank} {'besides' if counts else 'alone'}"
                    found[value] = Choice(value, name, source)
        return list(found.values())

    @functools.cached_property
    def _classes(self) -> dict[str, tuple[str, str]]:
        return {}

    @functools.cached_property
    def _choices(self) -> dict[tuple[str, Entry], list[Choice]]:
        return {}


def key(word: str) -> str:
    """Words match whatever their width."""
    return unicodedata.normalize("NFKC", word)


def _by_value(entries: Mapping[Entry, int], column: int) -> dict[str, int]:
    """The count of each value in a column, the highest first."""
    counts: dict[str, int] = {}
    for entry, count in entries.items():
        if entry[column]:
            counts[entry[column]] = counts.get(entry[column], 0) + count
    return dict(sorted(counts.items(), key=lambda pair: -pair[1])) if len(counts) > 1 else counts
