"""Expanding template lines at every token of many sentences at once."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus.sentence import Column, Sentence
from jstruct.features.fingerprints import Fingerprints, Keys, fingerprints
from jstruct.features.template import INPUT, Line, Macro, View

Indices = NDArray[np.intp]


class Coded(NamedTuple):
    """A column over all tokens, as numbers into its distinct values."""

    codes: Indices
    values: list[str]


# Columns that are not the input's, by source and number: `Coded`, or vectors [tokens, D].
Derived = Mapping[tuple[str, int], Any]


def coded(tokens: Sequence[str]) -> Coded:
    index = dict(zip(dict.fromkeys(tokens), itertools.count()))
    return Coded(np.fromiter(map(index.__getitem__, tokens), np.intp, len(tokens)), list(index))


class Expansion:
    """The sentences' tokens laid end to end, ready for the given lines to be expanded.

    Functions run once for each distinct token, and no expanded string is built unless `names`
    asks for it.
    """

    def __init__(
        self, sentences: Sequence[Sentence], lines: Sequence[Line], derived: Derived | None = None
    ) -> None:
        self._derived = derived or {}
        self.lengths = np.fromiter(map(len, sentences), np.intp, len(sentences))
        self.size = int(self.lengths.sum())
        ends = self.lengths.cumsum().repeat(self.lengths)
        self._after = ends - np.arange(self.size) - 1
        self._before = self.lengths.repeat(self.lengths) - self._after - 1

        macros = dict.fromkeys(macro for line in lines for macro in line.macros)
        self._reach = max((abs(macro.offset) for macro in macros), default=0)
        # What CRF++ reads outside a sentence. These come after each column's distinct tokens.
        outside = [f"_B{sign}{i + 1}" for sign in "-+" for i in range(self._reach)]
        self._codes: dict[tuple[View, int], Indices] = {}
        self._distinct: dict[View, list[str]] = {}
        for plain in {_plain(macro.view) for macro in macros}:
            self._codes[plain, 0], values = (
                _coded([s.columns[plain.column] for s in sentences if s.columns])
                if plain.source == INPUT
                else self._derived[plain.source, plain.column]
            )
            self._distinct[plain] = self._distinct[plain._replace(names=("x",))] = values

        self._values = {macro.view: [*self._apply(macro.view), *outside] for macro in macros}
        keys, shifts = fingerprints(list(itertools.chain.from_iterable(self._values.values())))
        bounds = itertools.pairwise([0, *itertools.accumulate(map(len, self._values.values()))])
        self._fingerprints = {
            view: Fingerprints(keys[start:stop], shifts[start:stop])
            for view, (start, stop) in zip(self._values, bounds, strict=True)
        }

    @property
    def starts(self) -> NDArray[np.bool_]:
        """Whether each token is the first of its sentence."""
        return self._before == 0

    def keys(self, line: Line) -> Keys:
        """The fingerprint of the line's expansion at each token."""
        literals = _literal_fingerprints(line.literals)
        keys = np.full(self.size, literals.keys[0])
        for i, macro in enumerate(line.macros, 1):
            values, codes = self._fingerprints[macro.view], self._codes_at(macro)
            keys *= values.shifts.take(codes)
            keys += values.keys.take(codes)
            if line.literals[i]:
                keys *= literals.shifts[i]
                keys += literals.keys[i]
        return keys

    def names(self, line: Line, tokens: Indices) -> list[str]:
        """The line's expansion at some tokens, as text."""
        pieces: list[Sequence[str]] = [[line.literals[0]] * len(tokens)]
        for macro, literal in zip(line.macros, line.literals[1:], strict=True):
            values = self._values[macro.view]
            pieces.append([values[code] for code in self._codes_at(macro)[tokens].tolist()])
            pieces.append([literal] * len(tokens))
        return list(map("".join, zip(*pieces, strict=True)))

    def vectors(self, lines: Sequence[Line]) -> tuple[list[str], NDArray[np.float32]]:
        """The names of the elements of all the lines' vectors, and their values [tokens, names]."""
        names, blocks = [], [np.empty((self.size, 0), np.float32)]
        for (before, after), [(view, offset)] in ((line.literals, line.macros) for line in lines):
            values = self._derived[view.source, view.column]
            names += [f"{before}{d}{after}" for d in range(values.shape[1])]
            inside = abs(offset) <= (self._before if offset < 0 else self._after)
            blocks.append(np.roll(values, -offset, axis=0) * inside[:, None] if offset else values)
        return names, np.concatenate(blocks, axis=1)

    def _apply(self, view: View) -> list[str]:
        """The view of each distinct token. Views that begin alike share that work."""
        if view not in self._distinct:
            inner = self._apply(_plain(view)._replace(names=view.names[:-1]))
            self._distinct[view] = list(map(view.last_function(), inner))
        return self._distinct[view]

    def _codes_at(self, macro: Macro) -> Indices:
        column, offset = _plain(macro.view), macro.offset
        if (column, offset) not in self._codes:
            beyond = abs(offset) - (self._before if offset < 0 else self._after)
            first = len(self._distinct[column]) + (self._reach if offset > 0 else 0)
            inside = self._codes[column, 0].take(np.arange(offset, self.size + offset), mode="clip")
            self._codes[column, offset] = np.where(beyond > 0, beyond + (first - 1), inside)
        return self._codes[column, offset]


def _plain(view: View) -> View:
    return View(view.column, (), None, view.source)


def _coded(cells: list[Column]) -> Coded:
    return coded(list(itertools.chain.from_iterable(cells)))


_literal_fingerprints = functools.lru_cache(maxsize=4096)(fingerprints)
