"""Expanding template lines at every token of many sentences at once."""

import abc
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus.sentence import Sentence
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
        macros = dict.fromkeys(macro for line in lines for macro in line.macros)
        self._reach = max([1, *(abs(macro.offset) for macro in macros)])
        # What CRF++ reads outside a sentence. These come after each column's distinct values.
        outside = [f"_B{sign}{i + 1}" for sign in "-+" for i in range(self._reach)]
        self._codes: dict[tuple[View, int], Indices] = {}
        self._distinct: dict[View, list[str]] = {}
        for plain in {_plain(macro.view) for macro in macros}:
            values = self._plain_values(plain)
            self._distinct[plain] = self._distinct[plain._replace(names=("x",))] = values

        self._values = {macro.view: [*self._apply(macro.view), *outside] for macro in macros}
        keys, shifts = fingerprints(list(itertools.chain.from_iterable(self._values.values())))
        bounds = itertools.pairwise([0, *itertools.accumulate(map(len, self._values.values()))])
        self._fingerprints = {
            view: Fingerprints(keys[start:stop], shifts[start:stop])
            for view, (start, stop) in zip(self._values, bounds, strict=True)
        }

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

    def _apply(self, view: View) -> list[str]:
        """The view of each distinct token. Views that begin alike share that work."""
        if view not in self._distinct:
            inner = self._apply(_plain(view)._replace(names=view.names[:-1]))
            self._distinct[view] = list(map(view.last_function(), inner))
        return self._distinct[view]

    def _codes_at(self, macro: Macro) -> Indices:
        key = _plain(macro.view), macro.offset
        if key not in self._codes:
            self._codes[key] = self._find_codes(*key)
        return self._codes[key]

    def _or_outside(self, view: View, inside: Any, beyond: Any, after: bool) -> Indices:
        """The codes `inside`, except at places that lie so many steps `beyond` their sentence."""
        first = len(self._distinct[view]) + self._reach * after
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
        size = int(self.lengths.sum())
        self._after = self.lengths.cumsum().repeat(self.lengths) - np.arange(size) - 1
        self._before = self.lengths.repeat(self.lengths) - self._after - 1
        super().__init__(size, lines)

    @property
    def starts(self) -> NDArray[np.bool_]:
        """Whether each token is the first of its sentence."""
        return self._before == 0

    def vectors(self, lines: Sequence[Line]) -> tuple[list[str], NDArray[np.float32]]:
        """The names of the elements of all the lines' vectors, and their values [tokens, names]."""
        names, blocks = [], [np.empty((self.size, 0), np.float32)]
        for (before, after), [(view, offset)] in ((line.literals, line.macros) for line in lines):
            values = self._columns[view.source, view.column]
            names += [f"{before}{d}{after}" for d in range(values.shape[1])]
            inside = abs(offset) <= (self._before if offset < 0 else self._after)
            blocks.append(np.roll(values, -offset, axis=0) * inside[:, None] if offset else values)
        return names, np.concatenate(blocks, axis=1)

    def _plain_values(self, view: View) -> list[str]:
        if view.source == INPUT:
            self._columns[INPUT, view.column] = input_column(self._sentences, view.column)
        return list(self._columns[view.source, view.column].values)

    def _find_codes(self, view: View, offset: int) -> Indices:
        codes: Indices = self._columns[view.source, view.column].codes
        if not offset:
            return codes
        beyond = abs(offset) - (self._before if offset < 0 else self._after)
        inside = codes.take(np.arange(offset, self.size + offset), mode="clip")
        return self._or_outside(view, inside, beyond, offset > 0)


def _plain(view: View) -> View:
    return View(view.column, (), None, view.source)


_literal_fingerprints = functools.lru_cache(maxsize=4096)(fingerprints)
