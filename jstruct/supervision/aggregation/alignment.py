"""Matching the sentences of several annotators, by their characters without white space.

Tools cut the same text into different tokens and sentences, and each annotator sees only part of
it. A sentence that matches nothing joins the corpus, so no label is lost.
"""

import bisect
import functools
import itertools
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus import spans
from jstruct.corpus.sentence import Candidates, Column, Sentence, relabelled

_EDGE = -1  # Before the first sentence, and after the last.
_OPENING, _MOST_TRIES = 12, 20  # Sentences that are cut elsewhere are found by their first letters.
_TREEBANK = {"``": '"', "''": '"', "-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]"}
_TREEBANK |= {"-LCB-": "{", "-RCB-": "}"}
_PLAIN = str.maketrans("“”„‘’", '"""\'\'', "\u200b\ufeff\xad")


class Match(NamedTuple):
    """An annotator's labels for the same characters as some sentences of the corpus."""

    sentences: tuple[int, ...]
    tokens: Column
    labels: Sequence[Candidates]


class Alignment:
    """The corpus so far. Sentences are numbered as they arrive, and `order` has their sequence."""

    def __init__(self) -> None:
        self._versions: list[dict[Column, Sentence]] = []  # Of each sentence, by their tokens.
        self._votes: list[Counter[Column]] = []
        self._keys: list[str] = []
        self._documents: list[str] = []
        self._known_documents: set[str] = set()
        self._by_key: dict[str, list[int]] = defaultdict(list)
        self._by_opening: dict[str, list[int]] = defaultdict(list)
        self._after, self._before = {_EDGE: _EDGE}, {_EDGE: _EDGE}
        self.taken: dict[object, set[int]] = defaultdict(set)  # The sentences of each annotator.

    def __len__(self) -> int:
        return len(self._keys)

    def add(
        self, annotator: object, sentences: Sequence[Sentence], document: str = "", votes: int = 1
    ) -> list[Match]:
        """Places a run of one annotator's sentences, which have `votes` for their tokens."""
        keys = ["".join(map(characters, sentence.tokens)) for sentence in sentences]
        taken, scope = self.taken[annotator], self._scope(document, keys)
        waiting: list[int] = []
        matches, last, at = [], None, 0
        while at < len(sentences):
            count, numbers = self._find(keys, at, last, taken, scope)
            if numbers:
                for number in waiting:
                    self._link(number, after=self._before[numbers[0]])
                waiting = []
            else:
                numbers = (self._new(keys[at], document),)
                if last is None or waiting:  # Its place is not known until something matches.
                    waiting.append(numbers[0])
                else:
                    self._link(numbers[0], after=last)
            taken.update(numbers)
            matches.append(self._match(numbers, sentences[at : at + count], votes))
            last, at = numbers[-1], at + count
        for number in waiting:
            self._link(number, after=self._before[_EDGE])
        self._known_documents.add(document)
        return matches

    def order(self) -> Iterator[int]:
        number = _EDGE
        while (number := self._after[number]) != _EDGE:
            yield number

    def sentence(self, number: int) -> Sentence:
        """With the tokens that most annotators had, or else those of the first."""
        [(tokens, _)] = self._votes[number].most_common(1)
        return self._versions[number][tokens]

    def _scope(self, document: str, keys: Sequence[str]) -> str | None:
        """The document to match within. A new one shares its headings with others by chance."""
        is_known = document in self._known_documents
        is_renamed = 2 * sum(key in self._by_key for key in keys) >= len(keys)
        has_no_names = "" in self._known_documents
        return document if document and (is_known or not (is_renamed or has_no_names)) else None

    def _find(
        self, keys: Sequence[str], at: int, last: int | None, taken: set[int], scope: str | None
    ) -> tuple[int, tuple[int, ...]]:
        """How many of the annotator's sentences match which of the corpus, if any do."""
        following = self._after[_EDGE] if last is None else self._after.get(last, _EDGE)
        equal = self._by_key.get(keys[at], [])
        later = bisect.bisect_right(equal, _EDGE if last is None else last)
        opening = "".join(keys[at : at + _OPENING])[:_OPENING]
        shorter = (self._by_key.get(opening[:size], [])[:_MOST_TRIES] for size in range(_OPENING))
        alike = itertools.chain(self._by_opening.get(opening, [])[:_MOST_TRIES], *shorter)
        for first in itertools.chain([following], equal[later:], equal[:later], alike):
            is_free = first != _EDGE and first not in taken
            if is_free and scope in (None, self._documents[first]):
                count, numbers = self._run(keys, at, first, taken)
                if numbers:
                    return count, numbers
        return 1, ()

    def _run(
        self, keys: Sequence[str], at: int, first: int, taken: set[int]
    ) -> tuple[int, tuple[int, ...]]:
        """Reads on in both until a sentence of each ends at the same character."""
        own, other, count, numbers = keys[at], self._keys[first], 1, [first]
        while own != other:
            following = self._after.get(numbers[-1], _EDGE)
            if other.startswith(own) and at + count < len(keys):
                own, other, count = keys[at + count], other[len(own) :], count + 1
            elif own.startswith(other) and following != _EDGE and following not in taken:
                own, other = own[len(other) :], self._keys[following]
                numbers.append(following)
            else:
                return 1, ()
        return count, tuple(numbers)

    def _match(self, numbers: tuple[int, ...], own: Sequence[Sentence], votes: int) -> Match:
        rows = [each.labels or ((),) * len(each) for each in own]
        if len(own) > 1 or len(numbers) > 1:
            tokens = tuple(token for each in own for token in each.tokens)
            return Match(numbers, tokens, tuple(itertools.chain(*rows)))
        tokens = tuple(own[0].tokens)
        first = self._versions[numbers[0]].setdefault(tokens, own[0])
        self._votes[numbers[0]][tokens] += votes
        return Match(numbers, first.tokens, rows[0])

    def _new(self, key: str, document: str) -> int:
        self._by_key[key].append(len(self))
        self._by_opening[key[:_OPENING]].append(len(self))
        self._versions.append({})
        self._votes.append(Counter())
        self._documents.append(document)
        self._keys.append(key)
        return len(self) - 1

    def _link(self, number: int, after: int) -> None:
        following = self._after[after]
        self._after[after], self._after[number] = number, following
        self._before[following], self._before[number] = number, after


@functools.lru_cache(maxsize=1 << 16)
def characters(token: str) -> str:
    """Without what tools change: spaces, the form of accents and quotes, and escaped brackets."""
    plain = unicodedata.normalize("NFKD", _TREEBANK.get(token, token)).translate(_PLAIN)
    return "".join(plain.split())


def transfer(match: Match, tokens: Sequence[str]) -> tuple[list[Candidates], bool]:
    """The labels for other tokens of the same characters, and whether a span had to be widened.

    A token takes the first label of its pieces that is not O. The labels must be IOB2 or plain.
    """
    own, other = (
        [0, *itertools.accumulate(len(characters(x)) for x in each)]
        for each in (match.tokens, tokens)
    )
    labels: list[Candidates] = []
    is_widened, outside = False, (spans.OUTSIDE,)
    for start, stop in itertools.pairwise(other):
        first = min(bisect.bisect_right(own, start), len(match.tokens)) - 1
        pieces = range(first, max(bisect.bisect_left(own, stop), first + 1))
        said = [match.labels[k] for k in pieces]
        chosen = next((k for k in pieces if match.labels[k] not in ((), outside)), None)
        if chosen is None:
            labels.append(outside if () not in said else ())
            continue
        goes_on = own[chosen] < start or start == stop
        labels.append(_continued(match.labels[chosen]) if goes_on else match.labels[chosen])
        is_widened = is_widened or any(x != _continued(said[0]) for x in said[1:])
    return labels, is_widened


@functools.lru_cache(maxsize=1 << 12)
def _continued(candidates: Candidates) -> Candidates:
    return relabelled(candidates, lambda x: [f"I{x[1:]}" if spans.split(x)[0] == "B" else x])
