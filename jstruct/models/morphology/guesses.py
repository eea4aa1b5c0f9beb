"""Guessing a word's further tags from the words with its first tag, shape and ending."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from jstruct.features.templates.functions import shape

_SUFFIX, _FEWEST_WORDS, _LEAST_SHARE, _GUESSES = 4, 5, 0.1, 3
_SPELT_SHARE = 0.2  # In a column such as lemmas, at least so many values begin as their word does.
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


# For one column: the common rules in each context that has enough words. It is plain data.
Guesses = Mapping[str, Sequence[Sequence[str | int]]]


def learn(examples: Iterable[tuple[str, str, str]]) -> Guesses:
    """From each different word, first tag and value."""
    examples = list(examples)
    spelt = [_spelling_rule(word, value) for word, _, value in examples]
    is_spelt = sum(map(bool, spelt)) >= _SPELT_SHARE * len(spelt)
    fitting: dict[str, list[Rule]] = defaultdict(list)
    words, widest = Counter[str](), set[str]()
    for (word, tag, value), rule in zip(examples, spelt, strict=True):
        own, rules = (
            contexts(word, tag),
            [Rule("", 0, value), *([rule] if rule and is_spelt else [])],
        )
        words.update(own)
        widest.add(own[-1])
        for context in own:
            fitting[context] += rules

    def common(context: str) -> list[Rule]:
        least = max(min(2, words[context]), _LEAST_SHARE * words[context])
        return [rule for rule, n in Counter(fitting[context]).most_common(_GUESSES) if n >= least]

    return {x: common(x) for x, count in words.items() if count >= _FEWEST_WORDS or x in widest}


def find(guesses: Guesses, own: Iterable[str]) -> list[Rule]:
    """The rules of the first of a word's `contexts` that is known, the commonest first."""
    return list(map(Rule._make, next((guesses[x] for x in own if x in guesses), ())))


def contexts(word: str, tag: str) -> list[str]:
    """From the narrowest to the widest."""
    shaped = f"{tag}\t{shape(word)}"
    suffixes = (f"{shaped}\t{word[-n:]}" for n in range(min(_SUFFIX, len(word)), 0, -1))
    return [*suffixes, shaped, tag]


def _spelling_rule(word: str, value: str) -> Rule | None:
    """The one that keeps the most of the word, if any keeps some."""
    kept = {name: _shared(respell(word), value) for name, respell in _SPELLINGS.items()}
    name = max(kept, key=kept.__getitem__)
    cut = len(_SPELLINGS[name](word)) - kept[name]
    return Rule(name, cut, value[kept[name] :]) if kept[name] else None


def _shared(first: str, second: str) -> int:
    """The length of their common prefix."""
    pairs = zip(first, second, strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))
