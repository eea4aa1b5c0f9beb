"""Expanding template lines at every token of many sentences at once."""

import abc
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Indices
from jstruct.corpus.sentence import Sentence
from jstruct.features.fingerprints import Fingerprints, Keys, fingerprints
from jstruct.features.templates import regexes, wapiti
from jstruct.features.templates.template import INPUT, Line, Macro, View

_SHORT = 64
_TOKENS = np.arange(_SHORT)


class Coded(NamedTuple):
    """A column over all tokens, as numbers into its distinct values."""

    codes: Indices
    values: list[str]


# Columns that are not the input's, by source and number: `Coded`, or vectors [tokens, D].
Derived = Mapping[tuple[str, int], Any]


def coded(tokens: Sequence[str]) -> Coded:
    index: dict[str, int] = defaultdict(itertools.count().__next__)
    return Coded(np.fromiter(map(index.__getitem__, tokens), np.intp, len(tokens)), list(index))


def input_column(sentences: Sequence[Sentence], column: int) -> Coded:
    cells = (sentence.columns[column] for sentence in sentences if sentence.columns)
    return coded(list(itertools.chain.from_iterable(cells)))


class Expander(abc.ABC):
    """Expands lines at `size` places. A subclass says what each macro reads there.

    Functions run once for each distinct value, and no expanded string is built unless `names`
    asks for it.
    """

    def __init__(self, size: int, lines: Sequence[Line]) -> None:
        self.size = size
        self._reads = _reads(tuple(lines))
        views, columns, self._reach, outside, _ = self._reads
        self._codes: dict[tuple[View, int], Indices] = {}
        self._distinct: dict[View, list[str]] = {}
        for plain in columns:
            values = self._plain_values(plain)
            self._distinct[plain] = self._distinct[_plain(plain, ("x",))] = values

        self._values: list[str] = []  # Those of all views, end to end.
        self._stretches: dict[View, slice] = {}  # Where each view's are.
        for view in views:
            first = len(self._values)
            try:
                if view.wapiti:
                    self._values += view.apply_last(self._distinct[_plain(view)] + wapiti.PADDING)
                else:
                    self._values += self._apply(view) + outside
            except regexes.TooSlow as error:
                line = next(x for x in lines if any(macro.view == view for macro in x.macros))
                raise error.at(line.place, str(view.argument)) from None
            self._stretches[view] = slice(first, len(self._values))
        self._fingerprints = fingerprints(self._values)

    def keys(self, lines: Sequence[Line]) -> Keys:
        """[lines, places]: the fingerprint of each line's expansion at each place."""
        plan = _plan(tuple(lines))
        places = self._places(plan)
        shifts, values = (
            self._fingerprints.shifts.take(places),
            self._fingerprints.keys.take(places),
        )
        keys = plan.opening.repeat(self.size, axis=1)
        for count, macros, literals in plan.steps:
            part = keys[:count]
            part *= shifts[macros]
            part += values[macros]
            if literals is not None:
                part *= literals.shifts
                part += literals.keys
        return keys[plan.rank]

    def tabulated(self, line: Line) -> tuple[Keys, Indices] | None:
        """The fingerprints of all that the line could expand to, and which is at each place.

        None unless they are far fewer than the places. A fingerprint may be listed several times.
        """
        stretches = [self._stretches[macro.view] for macro in line.macros]
        if 2 * math.prod(each.stop - each.start for each in stretches) > self.size:
            return None
        literals, codes = fingerprints(line.literals), np.zeros(self.size, np.intp)
        keys = literals.keys[:1]
        for i, (macro, own) in enumerate(zip(line.macros, stretches, strict=True), 1):
            keys = keys[:, None] * self._fingerprints.shifts[own] + self._fingerprints.keys[own]
            keys = keys.ravel() * literals.shifts[i] + literals.keys[i]
            here = self._codes_at(macro)
            codes = here if i == 1 else codes * (own.stop - own.start) + here
        return keys, codes

    def names(self, line: Line, tokens: Indices) -> list[str]:
        """The line's expansion at some tokens, as text."""
        parts: list[Sequence[str]] = [[line.literals[0]] * len(tokens)]
        for macro, literal in zip(line.macros, line.literals[1:], strict=True):
            places = self._codes_at(macro)[tokens] + self._stretches[macro.view].start
            parts.append(list(map(self._values.__getitem__, places.tolist())))
            parts.append([literal] * len(tokens))
        return list(map("".join, zip(*parts, strict=True)))

    def _places(self, plan: "_Plan") -> Indices:
        """[macros, places]: where in `_values` each of the plan's macros reads."""
        codes = list(map(self._codes_at, plan.macros))
        first = np.array([self._stretches[macro.view].start for macro in plan.macros], np.intp)
        places = np.array(codes, np.intp).reshape(len(codes), self.size)
        places += first[:, None]
        return places

    def _apply(self, view: View) -> list[str]:
        """The view of each distinct token. Views that begin alike share that work."""
        if view not in self._distinct:
            inner = self._apply(_plain(view, view.names[:-1]))
            self._distinct[view] = view.apply_last(inner)
        return self._distinct[view]

    def _codes_at(self, macro: Macro) -> Indices:
        key = _plain(macro.view), macro.offset
        if key not in self._codes:
            self._codes[key] = self._find_codes(*key)
        return self._codes[key]

    def _or_outside(
        self, view: View, inside: Indices | int, beyond: Indices | int, after: bool
    ) -> Indices:
        """The codes `inside`, except at places that lie so many steps `beyond` their sentence."""
        first = len(self._distinct[view]) + (self._reach if after else 0)
        return np.where(beyond > 0, beyond + (first - 1), inside)

    @abc.abstractmethod
    def _plain_values(self, view: View) -> list[str]:
        """The distinct values of a column."""

    @abc.abstractmethod
    def _find_codes(self, view: View, offset: int) -> Indices:
        """Which of them each place reads at this offset."""


class Expansion(Expander):
    """At the tokens of sentences that are laid end to end."""

    def __init__(
        self, sentences: Sequence[Sentence], lines: Sequence[Line], derived: Derived | None = None
    ) -> None:
        self._sentences, self._columns = sentences, dict(derived or {})
        self.lengths = np.fromiter(map(len, sentences), np.intp, len(sentences))
        self._framed: dict[View, Indices] = {}
        self._wapiti_codes: dict[Macro, Indices] = {}
        # A short sentence alone has its tokens for values, repeated or not. Where each macro reads
        # then depends only on the length, and is worked out once for all such sentences.
        self._is_alone = len(sentences) == 1 and 0 < len(sentences[0]) <= _SHORT and not derived
        super().__init__(sum(self.lengths.tolist()), lines)

    @property
    def starts(self) -> NDArray[np.bool_]:
        """Whether each token is the first of its sentence."""
        return self._is_outside(-1)

    def vectors(self, lines: Sequence[Line]) -> tuple[list[str], NDArray[np.float32]]:
        """The names of the elements of all the lines' vectors, and their values [tokens, names]."""
        names, blocks = [], [np.empty((self.size, 0), np.float32)]
        for line in lines:
            (before, after), [(view, offset, _)] = line.literals, line.macros
            values = self._columns[view.source, view.column]
            names += [f"{before}{d}{after}" for d in range(values.shape[1])]
            inside = ~self._is_outside(offset)
            blocks.append(np.roll(values, -offset, axis=0) * inside[:, None] if offset else values)
        return names, np.concatenate(blocks, axis=1)

    def _plain_values(self, view: View) -> list[str]:
        if view.source == INPUT and self._is_alone:
            tokens = list(self._sentences[0].columns[view.column])
            self._columns[INPUT, view.column] = Coded(_TOKENS[: self.size], tokens)
        elif view.source == INPUT:
            self._columns[INPUT, view.column] = input_column(self._sentences, view.column)
        return list(self._columns[view.source, view.column].values)

    def _places(self, plan: "_Plan") -> Indices:
        if not self._is_alone:
            return super()._places(plan)
        known, key = self._reads.places, (plan, self.size)
        if key not in known:
            known[key] = super()._places(plan)
        return known[key]

    def _find_codes(self, view: View, offset: int) -> Indices:
        codes: Indices = self._columns[view.source, view.column].codes
        if not offset:
            return codes
        if view not in self._framed:
            self._framed[view] = self._frame(codes, len(self._distinct[view]))
        first = self._reach + offset
        if len(self.lengths) == 1:
            return self._framed[view][first : first + self.size]
        return self._framed[view][first:].take(self._spaced)

    def _codes_at(self, macro: Macro) -> Indices:
        if not macro.view.wapiti:
            return super()._codes_at(macro)
        macro = macro._replace(view=_plain(macro.view))
        if macro not in self._wapiti_codes:
            self._wapiti_codes[macro] = self._find_wapiti_codes(macro)
        return self._wapiti_codes[macro]

    def _find_wapiti_codes(self, macro: Macro) -> Indices:
        """Wapiti's rows have no limit, so they are not read from a frame around each sentence."""
        view, offset, absolute = macro
        stop = self.lengths.cumsum().repeat(self.lengths)
        start = stop - self.lengths.repeat(self.lengths)
        if not absolute:
            at = np.arange(self.size) + offset
        else:
            at = stop + offset if offset < 0 else start + offset - 1
        codes: Indices = self._columns[view.source, view.column].codes.take(at, mode="clip")
        first = len(self._distinct[view])
        for distance, padding in ((start - at, first), (at + 1 - stop, first + wapiti.FARTHEST)):
            outside = distance > 0
            codes[outside] = padding + np.minimum(distance[outside], wapiti.FARTHEST) - 1
        return codes

    def _frame(self, codes: Indices, count: int) -> Indices:
        """The codes with those of the outside values around each sentence."""
        reach, lengths = self._reach, self.lengths
        before, after = np.arange(count, count + 2 * reach).reshape(2, reach)
        if len(lengths) == 1:
            return np.concatenate([before[::-1], codes, after])
        framed = np.empty(self.size + 2 * reach * len(lengths), np.intp)
        ends, steps = (lengths + 2 * reach).cumsum()[:, None] - reach, np.arange(reach)
        framed[ends - lengths[:, None] - 1 - steps], framed[ends + steps] = before, after
        framed[reach:][self._spaced] = codes
        return framed

    @functools.cached_property
    def _spaced(self) -> Indices:
        """The tokens' numbers, with room for two margins after each sentence."""
        gaps = 2 * self._reach * np.arange(len(self.lengths))
        return gaps.repeat(self.lengths) + np.arange(self.size)

    def _is_outside(self, offset: int) -> NDArray[np.bool_]:
        position = np.arange(self.size) - (self.lengths.cumsum() - self.lengths).repeat(
            self.lengths
        )
        return (position + offset < 0) | (position + offset >= self.lengths.repeat(self.lengths))


@functools.lru_cache(maxsize=4096)
def _plain(view: View, names: tuple[str, ...] = ()) -> View:
    return View(view.column, names, None, view.source)


class _Reads(NamedTuple):
    views: list[View]
    columns: list[View]  # Those that the views begin with.
    reach: int  # The farthest offset.
    outside: list[str]  # What CRF++ reads outside a sentence. They follow a column's own values.
    places: dict[tuple["_Plan", int], Indices]  # For a short sentence alone, by its length.


@functools.lru_cache(maxsize=256)
def _reads(lines: tuple[Line, ...]) -> _Reads:
    macros = [macro for line in lines for macro in line.macros]
    views = list(dict.fromkeys(macro.view for macro in macros))
    reach = max([1, *(abs(macro.offset) for macro in macros if not macro.view.wapiti)])
    outside = [f"_B{sign}{i + 1}" for sign in "-+" for i in range(reach)]
    return _Reads(views, list(dict.fromkeys(map(_plain, views))), reach, outside, {})


class _Step(NamedTuple):
    lines: int  # How many have a further macro.
    macros: slice | Indices
    literals: Fingerprints | None  # Those that follow the macros, unless all are empty.


@dataclass(frozen=True, eq=False)
class _Plan:
    """For expanding lines side by side. The longest come first, so that each step takes a slice."""

    macros: list[Macro]
    opening: Keys  # [lines, 1]
    steps: list[_Step]
    rank: slice | Indices  # Where each line has been put.


@functools.lru_cache(maxsize=4096)
def _plan(lines: tuple[Line, ...]) -> _Plan:
    order = np.argsort([-len(line.macros) for line in lines], kind="stable")
    macros = list(dict.fromkeys(macro for line in lines for macro in line.macros))

    def literals(lines: Sequence[Line], i: int) -> Fingerprints:
        return Fingerprints(*(x[:, None] for x in fingerprints([x.literals[i] for x in lines])))

    ordered, steps = [lines[number] for number in order], []
    for i in range(len(ordered[0].macros)):
        longer = [line for line in ordered if len(line.macros) > i]
        own, after = _index([macros.index(x.macros[i]) for x in longer]), literals(longer, i + 1)
        steps.append(_Step(len(longer), own, after if after.keys.any() else None))
    return _Plan(macros, literals(ordered, 0).keys, steps, _index(order.argsort()))


def _index(rows: list[int] | Indices) -> slice | Indices:
    """One row is taken as a slice, which copies nothing: a whole corpus goes line by line."""
    return slice(rows[0], rows[0] + 1) if len(rows) == 1 else np.array(rows)
