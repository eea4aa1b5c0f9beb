"""Patterns over tokens, such as `<DT>?<JJ>*<NN.*>+` or `<名詞.*><動詞.* & 4=する>`.

A test in angle brackets is regular expressions joined by ` & `. Each must match a whole cell: of
the column before its `=`, or else of column 1. Tests joined by a bar are alternatives.
"""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Indices, Mask
from jstruct.errors import InputError
from jstruct.features.expansion import Coded
from jstruct.features.templates import regexes

MAX_TOKENS = 12  # In a match of a pattern that repeats.
TAGS = 1

_STEP = re.compile(r"\s*(<[^<>]+>(?:\|<[^<>]+>)*)([?*+]?)\s*")
_COLUMN = re.compile(r"([0-9]{1,3})=(.*)", re.DOTALL)

Test = tuple[tuple[tuple[int, re.Pattern[str]], ...], ...]  # Any of these has all of those.


class Step(NamedTuple):
    test: Test
    repeat: str
    place: str = "the rules"  # Where it is written.


Pattern = tuple[Step, ...]


def parse(text: str, place: str) -> Pattern:
    try:
        return tuple(step._replace(place=place) for step in _parse(text))
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{place}: cannot read the pattern {text!r}: {error}") from None


def columns(pattern: Pattern) -> int:
    """How many columns the pattern needs."""
    return max((c + 1 for step in pattern for terms in step.test for c, _ in terms), default=0)


class Tokens:
    """Sentences end to end, to match patterns in."""

    def __init__(self, columns: Sequence[Coded], lengths: Indices) -> None:
        self.columns, self.lengths = columns, lengths
        self.sentence = np.arange(len(lengths)).repeat(lengths)
        self.limit = lengths.cumsum()[self.sentence]
        self.first = self.limit - lengths[self.sentence]
        self._cells: dict[tuple[int, re.Pattern[str]], Mask] = {}

    def __len__(self) -> int:
        return len(self.sentence)

    def find(self, pattern: Pattern) -> tuple[Indices, Indices]:
        """The start and stop of every match that is not empty, overlapping ones too."""
        longest = max(MAX_TOKENS, len(pattern))
        spans = np.arange(len(self))[None].repeat(2, 0)
        for step in pattern:
            passes, repeat = np.append(self.passing(step), False), step.repeat
            reached = [spans] if repeat in ("?", "*") else []
            while spans.size:
                start, stop = spans
                going = passes[stop] & (stop < self.limit[start]) & (stop - start < longest)
                reached.append(spans := np.stack([start[going], stop[going] + 1]))
                if repeat not in ("*", "+"):
                    break
            spans = np.concatenate([spans[:, :0], *reached], axis=1)
            spans = np.unique(spans, axis=1) if repeat else spans
        start, stop = spans[:, spans[1] > spans[0]]
        return start, stop

    def follows(self, pattern: Pattern, start: Indices) -> Mask:
        """Whether a match of the pattern stops at each `start`, within its sentence."""
        if len(pattern) == 1 and not pattern[0].repeat:  # As a dictionary's many tests are.
            return self.passing(pattern[0], start - 1) & (start > self.first[start])
        return np.isin(start, self.find(pattern)[1]) & (start > self.first[start])

    def precedes(self, pattern: Pattern, stop: Indices) -> Mask:
        """Whether a match of the pattern starts at each `stop`, within its sentence."""
        return np.isin(stop, self.find(pattern)[0]) & (stop < self.limit[stop - 1])

    def passing(self, step: Step, at: Indices | slice = slice(None)) -> Mask:
        options = [
            np.all([self._matching_cells(*term, step.place)[at] for term in terms], axis=0)
            for terms in step.test
        ]
        return np.asarray(np.any(options, axis=0))

    def _matching_cells(self, column: int, expression: re.Pattern[str], place: str) -> Mask:
        if column >= len(self.columns):  # A dictionary's test of a column that the text lacks.
            return np.ones(len(self), bool)
        if (column, expression) not in self._cells:
            codes, values = self.columns[column]
            self._cells[column, expression] = matching(expression, values, place)[codes]
        return self._cells[column, expression]


def matching(expression: re.Pattern[str], texts: Sequence[str], place: str) -> Mask:
    """Whether the expression, which is written at `place`, matches the whole of each text."""
    try:
        return np.array([x is not None for x in regexes.find(expression, texts, whole=True)], bool)
    except regexes.TooSlow as error:
        raise error.at(place, expression.pattern) from None


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> Pattern:
    steps, at = [], 0
    while at < len(text):
        if not (match := _STEP.match(text, at)):
            raise re.error(f"expected <...> at {text[at:]!r}")
        options = match[1][1:-1].split(">|<")
        steps.append(Step(tuple(tuple(map(_term, x.split(" & "))) for x in options), match[2]))
        at = match.end()
    return tuple(steps)


def _term(text: str) -> tuple[int, re.Pattern[str]]:
    match = _COLUMN.fullmatch(text)
    return (int(match[1]), re.compile(match[2])) if match else (TAGS, re.compile(text))
