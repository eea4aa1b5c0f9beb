"""The tags that each word has been seen with, and guesses from spelling for the other words."""

import functools
import itertools
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from jstruct.corpus.tagged_text import Tags
from jstruct.features.templates.functions import shape

Entry = tuple[str, ...]  # A word's tags. An empty one is not known.
Entries = dict[str, Counter[Entry]]  # By `key`. Those of a dictionary alone have the count 0.

_FAMILIAR = 5  # A word that was seen less often may have tags that it was not seen with.
_SUFFIX, _FEWEST_WORDS, _LEAST_SHARE, _GUESSES = 4, 5, 0.1, 3
_KATAKANA = {code: code + 0x60 for code in range(ord("ぁ"), ord("ゖ") + 1)}
_HIRAGANA = {katakana: hiragana for hiragana, katakana in _KATAKANA.items()}
_SPELLINGS: dict[str, Callable[[str], str]] = {
    "same": str,
    "lower": str.lower,
    "hiragana": lambda word: word.translate(_HIRAGANA),
    "katakana": lambda word: word.translate(_KATAKANA),
}


class Rule(NamedTuple):
    """From a word to a tag: respell it, cut off some characters, and add others. Or a constant."""

    spelling: str  # Empty for a constant.
    cut: int
    added: str

    def apply(self, word: str) -> str:
        """Empty if the word is not of the script or the case that the rule changes."""
        stem = _SPELLINGS[self.spelling](word) if self.spelling else ""
        if stem == word and self.spelling != "same":
            return ""
        return stem[: max(len(stem) - self.cut, 0)] + self.added


class Choice(NamedTuple):
    value: str
    name: str  # For features: the value, or the rule that made it.
    source: str  # How it was found, and how it ranks there.


@dataclass(frozen=True, eq=False)
class TagLexicon:
    width: int  # How many columns of tags there are.
    entries: Entries = field(default_factory=dict)
    whole: "TagLexicon | None" = None  # If this is a part of one, whose guesses it shares.

    def extended(self, words: Iterable[tuple[str, Tags]], count: int = 1) -> "TagLexicon":
        """In a corpus, a set of tags is no entry. In a dictionary (`count` 0), each of them is."""
        entries: Entries = defaultdict(Counter, {x: own.copy() for x, own in self.entries.items()})
        for (word, tags), times in Counter(words).items():
            padded = [*tags, *[()] * self.width][: self.width]
            choices = (x if len(x) == 1 or (x and not count) else ("",) for x in padded)
            for entry in filter(any, itertools.product(*choices)):
                entries[key(word)][entry] += count * times
        return replace(self, entries=dict(entries))

    def without(self, words: Iterable[tuple[str, Tags]], listed: "TagLexicon") -> "TagLexicon":
        """As if these words of the corpus had not been seen. What a dictionary `listed` stays."""
        entries = dict(self.entries)
        for word, own in TagLexicon(self.width).extended(words).entries.items():
            entries[word] = Counter(listed.entries.get(word))
            entries[word].update(self.entries[word] - own)
        return TagLexicon(self.width, entries, self)

    def has(self, word: str) -> bool:
        return key(word) in self.entries

    def classes(self, word: str) -> tuple[str, str]:
        """The first tags that a word has, and the commonest of them, as features."""
        if word not in self._classes:
            counts = _by_value(self.entries.get(key(word)) or self._lower(word), 0)
            total = counts.total()
            usual = sorted(tag for tag, count in counts.items() if not 0 < 50 * count < total)
            commonest = max(counts, key=counts.__getitem__, default="")
            self._classes[word] = f"({'|'.join(usual)})", f"({commonest})"
        return self._classes[word]

    def choices(self, word: str, before: Entry) -> list[Choice]:
        """For the column after the tags `before`, the likeliest first."""
        if (word, before) not in self._choices:
            self._choices[word, before] = self._find_choices(word, before)
        return self._choices[word, before]

    def as_data(self) -> list[Any]:
        return [[word, *entry, n] for word, own in self.entries.items() for entry, n in own.items()]

    @classmethod
    def from_data(cls, rows: Iterable[Sequence[Any]], width: int) -> "TagLexicon":
        entries: Entries = defaultdict(Counter)
        for word, *entry, count in rows:
            entries[word][tuple(entry)] = count
        return cls(width, dict(entries))

    def _lower(self, word: str) -> Counter[Entry]:
        """A word at the start of a sentence has a capital that its entry lacks."""
        return self.entries.get(key(word).lower(), Counter())

    def _find_choices(self, word: str, before: Entry) -> list[Choice]:
        column = len(before)
        entries = {x: n for x, n in self.entries.get(key(word), {}).items() if x[column]}
        agrees = True
        for k, tag in enumerate(before):
            narrower = {x: n for x, n in entries.items() if x[k] in (tag, "")}
            agrees = agrees and (bool(narrower) or k > 0)
            entries = narrower or entries
        counts = _by_value(entries, column)
        total, found = counts.total(), {}
        for value, count in counts.most_common():
            source = f"seen {4 * count // max(total, 1)} of {min(total, 3)}" if agrees else "other"
            found[value] = Choice(value, f"{column} {value}", f"{column} {source}")
        is_listed = 0 in entries.values()
        if not (agrees and (total >= _FAMILIAR or is_listed)):
            for rank, rule in enumerate((self.whole or self)._guesses(word, before[0], column)):
                if value := rule.apply(word):
                    source = f"{column} guess {rank} {'besides' if counts else 'alone'}"
                    found.setdefault(value, Choice(value, f"{column} {rule}", source))
        return list(found.values())

    def _guesses(self, word: str, tag: str, column: int) -> list[Rule]:
        """The common rules of the words that are most like it, if there are enough of those."""
        contexts = [self._rules.get((column, *each)) for each in _contexts(word, tag)]
        known = [each for each in contexts if each is not None]
        if not known:
            return []
        rules = next((each for each in known if each[None] >= _FEWEST_WORDS), known[-1])
        least = max(min(2, rules[None]), _LEAST_SHARE * rules[None])
        common = [rule for rule, count in rules.most_common(_GUESSES + 1) if count >= least]
        return list(filter(None, common))

    @functools.cached_property
    def _rules(self) -> dict[tuple[Any, ...], Counter[Rule | None]]:
        """By column and context: how many words each rule fits. None counts all the words."""
        fitting: dict[tuple[Any, ...], list[Rule | None]] = defaultdict(list)
        for word, entries in self.entries.items():
            for column in range(1, self.width):
                for tag, value in dict.fromkeys((x[0], x[column]) for x in entries if x[column]):
                    rules = [None, *_rules_between(word, value)]
                    for context in _contexts(word, tag):
                        fitting[column, *context] += rules
        return {context: Counter(rules) for context, rules in fitting.items()}

    @functools.cached_property
    def _classes(self) -> dict[str, tuple[str, str]]:
        return {}

    @functools.cached_property
    def _choices(self) -> dict[tuple[str, Entry], list[Choice]]:
        return {}


def key(word: str) -> str:
    """Words match whatever their width."""
    return unicodedata.normalize("NFKC", word)


def _by_value(entries: dict[Entry, int], column: int) -> Counter[str]:
    counts = Counter[str]()
    for entry, count in entries.items():
        if entry[column]:
            counts[entry[column]] += count
    return counts


def _contexts(word: str, tag: str) -> list[tuple[str, ...]]:
    """From the narrowest to the widest."""
    word = key(word)
    own = shape(word)
    suffixes = ((tag, own, word[-n:]) for n in range(min(_SUFFIX, len(word)), 0, -1))
    return [*suffixes, (tag, own), (tag,)]


def _rules_between(word: str, value: str) -> Iterator[Rule]:
    """The constant, and the rule that keeps the most of the word."""
    yield Rule("", 0, value)
    value = key(value)
    kept = {name: _shared(x(word), value) for name, x in _SPELLINGS.items()}
    name = max(kept, key=kept.__getitem__)
    if kept[name]:
        yield Rule(name, len(_SPELLINGS[name](word)) - kept[name], value[kept[name] :])


def _shared(first: str, second: str) -> int:
    """The length of their common prefix."""
    pairs = zip(first, second, strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))
