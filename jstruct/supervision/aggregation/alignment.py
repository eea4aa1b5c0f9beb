"""Matching the sentences of several annotators, by their characters without white space.

Tools cut the same text into different tokens and sentences, and each annotator sees only part of
it. A sentence that matches nothing joins the corpus, so no label is lost.
"""

import bisect
import functools
import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus import spans
from jstruct.corpus.sentence import Candidates, Column, Sentence, relabelled

_EDGE = -1  # Before the first sentence, and after the last.
_OPENING, _MOST_TRIES = 12, 20  # Sentences that are cut elsewhere are found by their first letters.
_SHORT_OPENING = 5
_END = re.compile(r"""[.!?。]+["')」]*""")
_TREEBANK = {"``": '"', "''": '"', "-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]"}
_TREEBANK |= {"-LCB-": "{", "-RCB-": "}"}
_PLAIN = str.maketrans("“”„‘’", '"""\'\'', "\u200b\ufeff\xad")


class Match(NamedTuple):
    """An annotator's labels for the same characters as some sentences of the corpus."""

    sentences: tuple[int, ...]
    tokens: Column
    labels: Sequence[Candidates]
    offset: int | None = None  # Where they begin, if they are only part of one sentence.


class _Place(NamedTuple):
    size: int  # Of the annotator's sentences.
    sentences: tuple[int, ...]
    offset: int | None = None


class _Taken:
    """What one annotator has answered. Equal text that it answers again is another sentence."""

    def __init__(self) -> None:
        self.sentences: set[int] = set()
        self.parts: set[tuple[int, int]] = set()
        self.equal: dict[str, int] = {}  # For much repeated text, how many of its first are taken.


class Alignment:
    """The corpus so far. Sentences are numbered as they arrive, and `order` has their sequence."""

    def __init__(self) -> None:
        self._versions: list[dict[Column, Sentence]] = []  # Of each sentence, by their tokens.
        self._votes: list[Counter[Column]] = []
        self._keys: list[str] = []
        self._documents: list[str] = []
        self._known_documents: set[str] = set()
        self._by_key: dict[str, list[int]] = defaultdict(list)
        self._by_opening: dict[str, list[tuple[int, int]]] = defaultdict(list)  # With offsets.
        self._after, self._before = {_EDGE: _EDGE}, {_EDGE: _EDGE}
        self._taken: dict[object, _Taken] = defaultdict(_Taken)
        self.near_misses: list[tuple[int, int]] = []  # A new sentence, and one that is nearly it.

    def __len__(self) -> int:
        return len(self._keys)

    def add(
        self, annotator: object, sentences: Sequence[Sentence], document: str = "", votes: int = 1
    ) -> list[Match]:
        """Places a run of one annotator's sentences, which have `votes` for their tokens."""
        keys = ["".join(map(characters, sentence.tokens)) for sentence in sentences]
        taken, scope = self._taken[annotator], self._scope(document, keys)
        waiting: list[int] = []
        matches, last, at = [], None, 0
        while at < len(sentences):
            place = self._whole(keys, at, last, taken, scope) or self._part(keys[at], taken, scope)
            if place is not None:
                for number in waiting:
                    self._link(number, after=self._before.get(place.sentences[0], _EDGE))
                waiting = []
            else:
                place = _Place(1, (self._new(keys[at], document, taken, scope),))
                if last is None or waiting:  # Its place is not known until something matches.
                    waiting += place.sentences
                else:
                    self._link(place.sentences[0], after=last)
            if place.offset is None:
                taken.sentences.update(place.sentences)
            else:
                taken.parts.add((place.sentences[0], place.offset))
            matches.append(self._match(place, sentences[at : at + place.size], votes))
            last, at = place.sentences[-1], at + place.size
        for number in waiting:
            self._link(number, after=self._before[_EDGE])
        self._known_documents.add(document)
        return matches

    def take(self, annotator: object, sentences: Iterable[int]) -> None:
        """Notes that the annotator has answered these in another way."""
        self._taken[annotator].sentences.update(sentences)

    def order(self) -> Iterator[int]:
        number = _EDGE
        while (number := self._after[number]) != _EDGE:
            yield number

    def sentence(self, number: int) -> Sentence:
        """With the tokens that differ least from all annotators', or else those of the first."""
        votes, versions = self._votes[number], self._versions[number]
        cuts = {tokens: set(_edges(tokens)) for tokens in votes} if len(votes) > 1 else {}

        def distance(tokens: Column) -> int:
            return sum(votes[other] * len(own ^ cuts[tokens]) for other, own in cuts.items())

        return versions[min(versions, key=distance)]

    def _scope(self, document: str, keys: Sequence[str]) -> str | None:
        """The document to match within. A new one shares its headings with others by chance."""
        is_known = document in self._known_documents
        is_renamed = 2 * sum(key in self._by_key for key in keys) >= len(keys)
        has_no_names = "" in self._known_documents
        return document if document and (is_known or not (is_renamed or has_no_names)) else None

    def _whole(
        self, keys: Sequence[str], at: int, last: int | None, taken: _Taken, scope: str | None
    ) -> _Place | None:
        """Some of the annotator's sentences that are together some of the corpus's."""
        following = self._after[_EDGE] if last is None else self._after.get(last, _EDGE)
        opening = "".join(keys[at : at + _OPENING])[:_OPENING]
        alike = (number for number, offset in self._opening_with(opening) if not offset)
        shorter = (self._by_key.get(opening[:size], [])[:_MOST_TRIES] for size in range(_OPENING))
        equal = self._equal(keys[at], last, taken)
        for first in itertools.chain(
            [following], equal, alike, itertools.chain.from_iterable(shorter)
        ):
            if self._is_free(first, taken, scope) and (place := self._run(keys, at, first, taken)):
                return place
        return None

    def _equal(self, key: str, last: int | None, taken: _Taken) -> Iterator[int]:
        """The sentences with these characters, first those after the `last` one matched."""
        equal, first = self._by_key.get(key, []), taken.equal.get(key, 0)
        while first < len(equal) and equal[first] in taken.sentences:
            first += 1
        if first > _MOST_TRIES:
            taken.equal[key] = first
        later = max(first, bisect.bisect_right(equal, _EDGE if last is None else last))
        yield from map(
            equal.__getitem__, itertools.chain(range(later, len(equal)), range(first, later))
        )

    def _run(self, keys: Sequence[str], at: int, first: int, taken: _Taken) -> _Place | None:
        """Reads on in both until a sentence of each ends at the same character."""
        own, other, count, numbers = keys[at], self._keys[first], 1, [first]
        while own != other:
            following = self._after.get(numbers[-1], _EDGE)
            if other.startswith(own) and at + count < len(keys):
                own, other, count = keys[at + count], other[len(own) :], count + 1
            elif own.startswith(other) and self._is_free(following, taken, None):
                own, other = own[len(other) :], self._keys[following]
                numbers.append(following)
            else:
                return None
        return _Place(count, tuple(numbers))

    def _part(self, key: str, taken: _Taken, scope: str | None) -> _Place | None:
        """A sentence within a paragraph, or one that has lost its full stop."""
        for number, offset in self._opening_with(key[:_OPENING]):
            whole, end = self._keys[number], offset + len(key)
            is_there = whole.startswith(key, offset) and (number, offset) not in taken.parts
            has_ended = end == len(whole) or _END.match(whole, end) or _END.search(key[-3:])
            if is_there and has_ended and self._is_free(number, taken, scope):
                return _Place(1, (number,), offset)
        return None

    def _opening_with(self, opening: str) -> list[tuple[int, int]]:
        """Where a sentence, or one within a paragraph, begins so. The text there may be longer."""
        for_short = self._by_opening.get(opening[:_SHORT_OPENING], [])
        return (self._by_opening.get(opening, []) if len(opening) == _OPENING else for_short)[
            :_MOST_TRIES
        ]

    def _is_free(self, number: int, taken: _Taken, scope: str | None) -> bool:
        is_open = number != _EDGE and number not in taken.sentences
        return is_open and scope in (None, self._documents[number])

    def _match(self, place: _Place, own: Sequence[Sentence], votes: int) -> Match:
        _, numbers, offset = place
        rows = [each.labels or ((),) * len(each) for each in own]
        if len(own) > 1 or len(numbers) > 1 or offset is not None:
            tokens = tuple(token for each in own for token in each.tokens)
            return Match(numbers, tokens, tuple(itertools.chain(*rows)), offset)
        tokens = tuple(own[0].tokens)
        first = self._versions[numbers[0]].setdefault(tokens, own[0])
        self._votes[numbers[0]][tokens] += votes
        return Match(numbers, first.tokens, rows[0])

    def _new(self, key: str, document: str, taken: _Taken, scope: str | None) -> int:
        number = len(self)
        for other, offset in self._opening_with(key[:_OPENING]):
            if (
                not offset
                and self._is_free(other, taken, scope)
                and _are_near(key, self._keys[other])
            ):
                self.near_misses.append((number, other))
                break
        self._by_key[key].append(number)
        for offset in (0, *(end.end() for end in _END.finditer(key) if end.end() < len(key))):
            for opening in {key[offset : offset + size] for size in (_SHORT_OPENING, _OPENING)}:
                self._by_opening[opening].append((number, offset))
        self._versions.append({})
        self._votes.append(Counter())
        self._documents.append(document)
        self._keys.append(key)
        return number

    def _link(self, number: int, after: int) -> None:
        following = self._after[after]
        self._after[after], self._after[number] = number, following
        self._before[following], self._before[number] = number, after


@functools.lru_cache(maxsize=1 << 16)
def characters(token: str) -> str:
    """Without what tools change: spaces, the form of accents and quotes, and escaped brackets."""
    plain = unicodedata.normalize("NFKD", _TREEBANK.get(token, token)).translate(_PLAIN)
    return "".join(plain.split())


def transfer(match: Match, tokens: Sequence[str]) -> tuple[int, list[Candidates], bool]:
    """The labels for other tokens of the same characters, which must be IOB2 or plain.

    A token takes the first label of its pieces that is not O. Returns the first token that the
    match covers, the labels from there on, and whether a span had to be widened.
    """
    own = _edges(match.tokens, match.offset or 0)
    other = list(itertools.pairwise(_edges(tokens)))
    covered = [
        t for t, (a, b) in enumerate(other) if match.offset is None or (a < own[-1] and own[0] < b)
    ]
    labels: list[Candidates] = []
    is_widened, outside = False, (spans.OUTSIDE,)
    for start, stop in ((max(other[t][0], own[0]), min(other[t][1], own[-1])) for t in covered):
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
    return min(covered, default=0), labels, is_widened


def _edges(tokens: Iterable[str], offset: int = 0) -> list[int]:
    return list(itertools.accumulate((len(characters(token)) for token in tokens), initial=offset))


def _are_near(first: str, second: str) -> bool:
    """Whether they differ only in a few characters at one place, and those are no digits."""
    most = 1 + len(first) // 20
    for _ in range(2):  # From the start, and then from the end.
        pairs = itertools.takewhile(
            lambda pair: pair[0] == pair[1], zip(first, second, strict=False)
        )
        same = sum(1 for _ in pairs)
        first, second = first[same:][::-1], second[same:][::-1]
    differing = first + second
    return len(differing) <= most and not any(map(str.isdigit, differing))


@functools.lru_cache(maxsize=1 << 12)
def _continued(candidates: Candidates) -> Candidates:
    return relabelled(candidates, lambda x: [f"I{x[1:]}" if spans.split(x)[0] == "B" else x])
