"""The names that a span may spell: those of gazetteers, and those marked in training."""

import functools
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jstruct.arrays import Indices
from jstruct.corpus.sentence import Sentence
from jstruct.features.dictionary import Dictionary
from jstruct.features.expansion import Expansion
from jstruct.features.gazetteer import Gazetteer
from jstruct.features.templates import template
from jstruct.files import FilePath

Gazetteers = Gazetteer | FilePath | Iterable[Gazetteer | FilePath | tuple[str, str]]
LINES = template.parse("U_span:%x[0,0]\n").unary


class Matches(NamedTuple):
    """Each is one feature of one span. Tokens are counted over sentences that stand end to end."""

    start: Indices
    stop: Indices
    features: list[str]

    def expansion(self) -> Expansion:
        """For `LINES`. It has one more place than there are matches, so it is never empty."""
        return Expansion([Sentence(((*self.features, ""),))], LINES)


@dataclass(frozen=True, eq=False)
class Names:
    listed: Mapping[str, Sequence[str]] = field(default_factory=dict)  # The gazetteers' types.
    learnt: Sequence[Sequence[str]] = ()  # Tokens in lower case.

    def with_gazetteers(self, given: Gazetteers, encoding: str | None) -> "Names":
        listed = {name: set(types) for name, types in self.listed.items()}
        items: Any = [Gazetteer(given)] if isinstance(given, Mapping) else given
        items = (
            list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
        )
        is_source = [isinstance(x, Gazetteer | str | os.PathLike) for x in items]
        pairs = Gazetteer(x for x, source in zip(items, is_source, strict=True) if not source)
        for item in [*itertools.compress(items, is_source), pairs]:
            gazetteer = item if isinstance(item, Gazetteer) else Gazetteer.read(item, encoding)
            for name, types in gazetteer.as_dict().items():
                listed.setdefault(name, set()).update(types)
        return Names({name: sorted(types) for name, types in listed.items()}, self.learnt)

    def with_learnt(self, names: Iterable[Sequence[str]]) -> "Names":
        spelt = {tuple(map(str.lower, name)) for name in itertools.chain(self.learnt, names)}
        return Names(self.listed, sorted(spelt))

    def find(self, sentences: Sequence[Sentence], longest: int) -> Matches:
        start, stop, entry = self._learnt.find([list(map(str.lower, x.tokens)) for x in sentences])
        features = [f"name {' '.join(self.learnt[k])}" for k in entry.tolist()]
        extents = list(zip(start.tolist(), stop.tolist(), strict=True))
        offsets = itertools.accumulate(map(len, sentences), initial=0)
        for at, matches in zip(offsets, self._listed.matches(sentences), strict=False):
            for first, end, types in matches:
                features += [f"listed as {kind}" for kind in sorted(types)]
                extents += [(at + first, at + end)] * len(types)
        start, stop = np.array(extents, np.intp).reshape(-1, 2).T
        fits = stop - start <= longest
        return Matches(start[fits], stop[fits], list(itertools.compress(features, fits)))

    @functools.cached_property
    def _learnt(self) -> Dictionary:
        return Dictionary(self.learnt)

    @functools.cached_property
    def _listed(self) -> Gazetteer:
        return Gazetteer(self.listed)
