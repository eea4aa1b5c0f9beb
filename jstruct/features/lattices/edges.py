"""Spans that no dictionary offers, but that begin and end as a corpus's phrases of one label do."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np

from jstruct.arrays import Indices
from jstruct.corpus.phrases import Gold
from jstruct.features.lattices.lattice_graph import meeting
from jstruct.features.lattices.patterns import MAX_TOKENS, Tokens

Edge = tuple[str, int, str, str]  # "first" or "last", a column, that token's cell, and the label.
Width = tuple[str, int]  # A label, and the number of tokens of a phrase that had it.

# A column of tags would offer nearly every span. One of lemmas has about as many values as words.
_LEAST_SHARE_OF_WORDS = 0.5


def homes(tokens: Tokens, gold: Sequence[Gold]) -> Iterator[tuple[Edge, int]]:
    """The edges of each whole phrase in every column, with its sentence."""
    for start, stop, label, _ in (phrase for phrase in gold if phrase.whole):
        for column, (codes, values) in enumerate(tokens.columns):
            for side, at in (("first", start), ("last", stop - 1)):
                yield (side, column, values[codes[at]], label), tokens.sentence.item(start)


@dataclass
class Tally:
    """Counts a corpus's edges, shard by shard."""

    sentences: Counter[Edge] = field(default_factory=Counter)
    widths: set[Width] = field(default_factory=set)
    values: defaultdict[int, set[str]] = field(default_factory=lambda: defaultdict(set))

    def add(self, tokens: Tokens, gold: Sequence[Gold]) -> None:
        self.sentences.update(edge for edge, _ in set(homes(tokens, gold)))
        self.widths.update((x.label, x.stop - x.start) for x in gold if x.whole)
        for column, (_, values) in enumerate(tokens.columns):
            self.values[column].update(values)

    def joined(self, earlier: "Edges") -> tuple["Edges", Set[Edge]]:
        """All the edges; and the new ones that just one sentence has."""
        least = _LEAST_SHARE_OF_WORDS * len(self.values[0])
        new = {edge for edge in self.sentences if len(self.values[edge[1]]) >= least}
        widths = {x for x in self.widths if x[1] <= MAX_TOKENS}.union(earlier.widths)
        single = {edge for edge in new.difference(earlier.seen) if self.sentences[edge] == 1}
        return Edges(sorted(new.union(earlier.seen)), sorted(widths)), single


@dataclass(frozen=True, eq=False)
class Edges:
    seen: Sequence[Edge] = ()
    widths: Sequence[Width] = ()

    def find(
        self, tokens: Tokens, number: Mapping[str, int], withheld: Mapping[Edge, int]
    ) -> tuple[Indices, Indices, Indices]:
        """The start, stop and label's `number` of each span with both edges and a known width.

        An edge is `withheld` from one sentence.
        """
        first, last = (self._at(side, tokens, number, withheld) for side in ("first", "last"))
        labels, widths = np.array([(number[x], n) for x, n in self.widths]).reshape(-1, 2).T
        label, start = np.divmod(first, len(tokens))
        which, at = meeting(labels, label)
        at, width = at[which >= 0], widths[which[which >= 0]]
        fits = (start[at] + width <= tokens.limit[start[at]]) & np.isin(first[at] + width - 1, last)
        return start[at][fits], (start[at] + width)[fits], label[at][fits]

    def _at(
        self, side: str, tokens: Tokens, number: Mapping[str, int], withheld: Mapping[Edge, int]
    ) -> Indices:
        """Where phrases may have this side, as label × the number of tokens + token."""
        found = []
        for column, (codes, values) in enumerate(tokens.columns):
            rows = [
                (code, number[label], withheld.get((side, column, value, label), -1))
                for code, value in enumerate(values)
                for label in self._labels.get((side, column, value), ())
            ]
            code, label, home = np.array(rows, np.intp).reshape(-1, 3).T
            token, row = meeting(codes, code)
            is_offered = (token >= 0) & (home[row] != tokens.sentence[token])
            found.append((label[row] * len(tokens) + token)[is_offered])
        return np.unique(np.concatenate(found))

    @functools.cached_property
    def _labels(self) -> dict[tuple[str, int, str], list[str]]:
        labels = defaultdict(list)
        for side, column, value, label in self.seen:
            labels[side, column, value].append(label)
        return labels
