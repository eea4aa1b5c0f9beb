"""Proposing phrases: from dictionaries, from rules, and from the phrases of a training corpus."""

import functools
import itertools
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jstruct.arrays import Indices
from jstruct.corpus.formats.dictionaries.phrase_dictionary import AFTER, Entry
from jstruct.corpus.phrases import OTHER, Gold, is_spaced, join, part_of
from jstruct.features.batching import by_sentence
from jstruct.features.dictionary import Dictionary
from jstruct.features.expansion import coded
from jstruct.features.lattices import edges, patterns, rules
from jstruct.features.lattices.edges import Edge, Edges
from jstruct.features.lattices.lattice_graph import meeting
from jstruct.features.lattices.patterns import TAGS, Tokens
from jstruct.features.lattices.rules import Rules
from jstruct.features.templates import functions

# Who proposed a candidate, as bits. Longest match prefers them in this order, and skips the last 4.
CORPUS, PATTERN, VARIANT, LISTED, WEAK, MISFIT, ALIKE, EDGES, GOLD = (1 << bit for bit in range(9))
_NOVEL_PHRASES = 3  # So many phrases, each seen once, make their tags a pattern for their label.


class Proposals(NamedTuple):
    """Candidates in sentences that stand end to end, sorted by start, stop and label."""

    start: Indices
    stop: Indices
    label: Indices  # Into `labels`.
    origin: Indices
    entry: Indices  # Into `Phrasebook.entries`, or -1.
    rank: Indices  # Lower is preferred among those of one span.
    labels: list[str]


class Learnt(NamedTuple):
    """What a corpus adds. Each is a list, so that it can be stored as it is."""

    phrases: Sequence[tuple[str, str, int]] = ()  # Surface, label and count; the commonest first.
    tags: Sequence[tuple[Sequence[str], str]] = ()  # Tags that a label is often given to anew.


Single = Set[tuple[str, str] | Edge]  # Surfaces with their labels, and edges, of just one sentence.


@dataclass(frozen=True, eq=False)
class Phrasebook:
    rules: Rules
    listed: tuple[Entry, ...] = ()
    learnt: Learnt = Learnt()  # noqa: RUF009
    edges: Edges = Edges()  # noqa: RUF009

    def __post_init__(self) -> None:
        for entry in self.entries:
            patterns.parse(entry.columns.get(AFTER, ""), entry.place)

    @property
    def entries(self) -> tuple[Entry, ...]:
        return self.listed + self.rules.entries

    def with_entries(self, more: Iterable[Entry]) -> "Phrasebook":
        return replace(self, listed=(*self.listed, *more))

    def taught(
        self, shards: Iterable[tuple[Tokens, Sequence[Gold]]], with_edges: bool = True
    ) -> tuple["Phrasebook", Single]:
        """With the phrases of a corpus; and what just one of its sentences has."""
        earlier = Counter({(surface, label): n for surface, label, n in self.learnt.phrases})
        counts, sentences, tags = earlier.copy(), Counter[tuple[str, str]](), {}
        tally = edges.Tally()
        for tokens, gold in shards:
            tally.add(tokens, gold if with_edges else ())
            homes = set()
            for key, (start, stop, label, _) in _keyed(tokens, gold):
                counts[key] += 1
                homes.add((key, int(tokens.sentence[start])))
                tags[key] = tuple(_tags(tokens, start, stop)), label
            sentences.update(key for key, _ in homes)
        novel = Counter(tags[key] for key in tags if counts[key] == 1)
        often = [key for key, count in novel.items() if count >= _NOVEL_PHRASES]
        learnt = Learnt(
            [(*key, count) for key, count in counts.most_common()],
            list(dict.fromkeys([*((tuple(x), y) for x, y in self.learnt.tags), *often])),
        )
        single = {x for x, count in sentences.items() if count == 1 and x not in earlier}
        all_edges, single_edges = tally.joined(self.edges)
        return replace(self, learnt=learnt, edges=all_edges), single | single_edges

    def propose_for_training(
        self, tokens: Tokens, gold: Sequence[Gold], single: Single
    ) -> Proposals:
        """The candidates to train on, which include `gold`.

        A phrase or an edge that only a `single` sentence has is not offered to that sentence.
        New text will have unknown phrases too, and the model must learn what to make of them.
        """
        homes = {key: tokens.sentence[x.start] for key, x in _keyed(tokens, gold) if key in single}
        only = [homes.get((surface, label), -1) for surface, label, _ in self.learnt.phrases]
        withheld = {edge: home for edge, home in edges.homes(tokens, gold) if edge in single}
        return self.propose(tokens, gold, np.array(only, np.intp), withheld)

    def propose(
        self,
        tokens: Tokens,
        gold: Sequence[Gold] = (),
        only: Indices | None = None,
        withheld: Mapping[Edge, int] | None = None,
    ) -> Proposals:
        """Every token is also a candidate with the label `OTHER`, so a path always exists."""
        number: dict[str, int] = defaultdict(itertools.count().__next__)
        every = np.arange(len(tokens))
        found = [_rows(every, every + 1, number[OTHER], 0)]
        found += self._from_entries(tokens, number, only)
        for rank, (label, match, after, before, weak) in enumerate(self.rules.patterns):
            start, stop = tokens.find(match)
            fits = (tokens.follows(after, start) if after else start >= 0) & (
                tokens.precedes(before, stop) if before else True
            )
            found.append(
                _rows(start[fits], stop[fits], number[label], WEAK if weak else PATTERN, rank=rank)
            )
        if self.learnt.tags:
            matches = self._tags.find(by_sentence(_tags(tokens, 0, len(tokens)), tokens.lengths))
            at, which = _each_alike(self._tags, matches.entry)
            labels = np.array([number[label] for _, label in self.learnt.tags])[which]
            found.append(_rows(matches.start[at], matches.stop[at], labels, ALIKE))
        if self.edges.widths:
            found.append(_rows(*self.edges.find(tokens, number, withheld or {}), EDGES))
        spans = np.array([(x.start, x.stop, number[x.label]) for x in gold], np.intp).reshape(-1, 3)
        found.append(_rows(spans[:, 0], spans[:, 1], spans[:, 2], GOLD))
        return _merged(np.concatenate(found, axis=1), list(number))

    def as_dict(self) -> dict[str, Any]:
        listed = [entry[:3] for entry in self.listed]
        more = {"edges": self.edges.seen, "widths": self.edges.widths} if self.edges.seen else {}
        return {"rules": self.rules.text, "listed": listed, **self.learnt._asdict(), **more}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Phrasebook":
        listed = tuple(Entry(*each) for each in data["listed"])
        learnt = Learnt(data["phrases"], data["tags"])
        seen = Edges(*([tuple(x) for x in data.get(key, ())] for key in ("edges", "widths")))
        return cls(rules.parse(data["rules"], "the model's rules"), listed, learnt, seen)

    def _from_entries(
        self, tokens: Tokens, number: dict[str, int], only: Indices | None
    ) -> Iterator[Indices]:
        entries, phrases = self.entries, self.learnt.phrases
        start, stop, which = _find(self._surfaces, tokens)
        names = [
            entries[i].label if i < len(entries) else phrases[i - len(entries)][1]
            for i in which.tolist()
        ]
        label = np.array([number[name] for name in names], np.intp)
        learnt = which >= len(entries)
        keep = learnt.copy()
        if only is not None:
            keep[learnt] = only[which[learnt] - len(entries)] != tokens.sentence[start[learnt]]
        yield _rows(start[keep], stop[keep], label[keep], CORPUS, rank=which[keep])

        start, stop, which, label = (each[~learnt] for each in (start, stop, which, label))
        fits = np.ones(len(start), bool)
        tests = coded([entries[i].columns.get(AFTER, "") for i in which.tolist()])
        for code, test in enumerate(tests.values):
            if test:
                here = tests.codes == code
                entry = entries[which[here.argmax()]]
                place = entry.place or f"the dictionary's entry {entry.surface}"
                fits[here] = tokens.follows(patterns.parse(test, place), start[here])
        yield _rows(start, stop, label, np.where(fits, LISTED, MISFIT), which, which)
        for of, part, match in self.rules.variants:
            matching = np.isin(
                start * len(tokens) + stop, np.dot([len(tokens), 1], tokens.find(match))
            )
            at = [i for i in np.flatnonzero(matching) if part_of(entries[which[i]].label) == of]
            changed = [number[part + entries[i].label.removeprefix(of)] for i in which[at]]
            yield _rows(
                start[at],
                stop[at],
                changed,
                np.where(fits[at], VARIANT, MISFIT),
                which[at],
                which[at],
            )

    @functools.cached_property
    def _surfaces(self) -> Dictionary:
        listed = (_key(entry.surface.split()) for entry in self.entries)
        return Dictionary([*listed, *(surface for surface, _, _ in self.learnt.phrases)])

    @functools.cached_property
    def _tags(self) -> Dictionary:
        return Dictionary([tags for tags, _ in self.learnt.tags])


def _keyed(tokens: Tokens, gold: Sequence[Gold]) -> Iterator[tuple[tuple[str, str], Gold]]:
    """Each whole phrase, after its surface and label."""
    for phrase in gold:
        if phrase.whole:
            yield (_key(_cells(tokens, 0, phrase.start, phrase.stop)), phrase.label), phrase


def _key(words: Sequence[str]) -> str:
    if len(words) == 1:
        return unicodedata.normalize("NFKC", words[0])
    return join([unicodedata.normalize("NFKC", word) for word in words])


def _cells(tokens: Tokens, column: int, start: int, stop: int) -> list[str]:
    codes, values = tokens.columns[column]
    return [values[code] for code in codes[start:stop].tolist()]


def _tags(tokens: Tokens, start: int, stop: int) -> list[str]:
    """Parts of speech; or, if there is only one column, the words' shapes."""
    if len(tokens.columns) > TAGS:
        return _cells(tokens, TAGS, start, stop)
    return list(map(functions.shape, _cells(tokens, 0, start, stop)))


def _find(dictionary: Dictionary, tokens: Tokens) -> tuple[Indices, Indices, Indices]:
    """The runs of tokens that spell an entry, however they divide it: start, stop and entry."""
    codes, values = tokens.columns[0]
    normal = [unicodedata.normalize("NFKC", value) for value in values]
    edges = np.array([(is_spaced(x[:1]), is_spaced(x[-1:])) for x in normal])[codes]
    spaces, sizes = (
        np.append(False, edges[:-1, 1] & edges[1:, 0]),
        np.array(list(map(len, normal)))[codes],
    )
    ends = (spaces + sizes).cumsum()
    begins, written = ends - sizes, np.array([normal, [f" {x}" for x in normal]], object)
    matches = dictionary.find(["".join(written[spaces.astype(np.intp), codes].tolist())])
    start = np.searchsorted(begins, matches.start).clip(max=len(tokens) - 1)
    last = np.searchsorted(ends, matches.stop)
    whole = (
        (begins[start] == matches.start)
        & (ends[last] == matches.stop)
        & (last < tokens.limit[start])
    )
    at, entry = _each_alike(dictionary, matches.entry[whole])
    return start[whole][at], last[whole][at] + 1, entry


def _each_alike(dictionary: Dictionary, found: Indices) -> tuple[Indices, Indices]:
    """A match names the first entry of its spelling. This gives (match, entry) for all of them."""
    entry, match = meeting(dictionary.first_alike, found)
    return match, entry


def _rows(
    start: Indices, stop: Indices, label: Any, origin: Any, entry: Any = -1, rank: Any = 0
) -> Indices:
    return np.array(np.broadcast_arrays(start, stop, label, origin, entry, rank), np.intp)


def _merged(rows: Indices, labels: list[str]) -> Proposals:
    """One candidate for each span and label, with all its origins and its best entry."""
    start, stop, label, origin, entry, rank = rows[:, np.lexsort(rows[[5, 3, 2, 1, 0]])]
    first = np.flatnonzero(np.diff(np.stack([start, stop, label]), prepend=-1).any(0))
    group = np.arange(len(first)).repeat(np.diff(first, append=len(start)))
    best = np.full(len(first), -1)
    best[group[entry >= 0][::-1]] = entry[entry >= 0][::-1]
    origins = np.bitwise_or.reduceat(origin, first) if len(first) else first
    return Proposals(start[first], stop[first], label[first], origins, best, rank[first], labels)


def longest_match(proposals: Proposals, tokens: Tokens, rule_set: Rules) -> Indices:
    """The candidates that a pass from the left takes: at each token the longest that may follow."""
    may_follow = functools.cache(rule_set.may_follow)
    start, stop, label, origin, _, rank, labels = proposals
    preference = np.where(origin == 0, MISFIT, origin & -origin)
    usable = np.flatnonzero((preference < MISFIT) | (origin == 0))
    usable = usable[np.lexsort([each[usable] for each in (rank, preference, -stop, start)])]
    chosen, position, before = [], 0, OTHER
    for i in usable.tolist():
        before = OTHER if start[i] == tokens.first[start[i]] == position else before
        if start[i] == position and (not origin[i] or may_follow(before, labels[label[i]])):
            chosen.append(i)
            position, before = stop[i], labels[label[i]]
    return np.array(chosen, np.intp)
