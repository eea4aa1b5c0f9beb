"""Expanding template lines at candidate phrases, and at pairs and triples of them.

    %phrase[r,c]  %first[r,c]  %last[r,c]   column c of the phrase r places back: all, or one token
    %x[r,c]                                 of the token r places before or after the phrase
    %label[r,0]  %label[r,1]                its label, and its part
    %entry[r,0]  %entry[r,k]                the dictionary's labels for its span; a further column
    %candidate[r,0]  %candidate[r,1]        who proposed it, and how many tokens it has

A line is joined with the phrase's label, and a B line with the one before too, unless it reads
that `%label` itself.
"""

import functools
from collections.abc import Sequence

import numpy as np

from jstruct.arrays import Indices
from jstruct.corpus.formats.dictionaries.phrase_dictionary import Entry
from jstruct.corpus.phrases import OTHER, part_of
from jstruct.errors import InputError
from jstruct.features.expansion import Coded, Expander, coded
from jstruct.features.lattices import phrasebook
from jstruct.features.lattices.patterns import Tokens
from jstruct.features.lattices.phrasebook import Proposals
from jstruct.features.templates.template import (
    CANDIDATE,
    ENTRY,
    FIRST,
    INPUT,
    LABEL,
    LAST,
    PHRASE,
    Line,
    Macro,
    Template,
    View,
)

_ORIGINS = {
    phrasebook.CORPUS: "c",
    phrasebook.PATTERN | phrasebook.WEAK: "p",
    phrasebook.VARIANT | phrasebook.LISTED: "d",
    phrasebook.MISFIT: "m",
    phrasebook.ALIKE: "a",
    phrasebook.EDGES: "e",
}
_LONGEST = 5  # Longer phrases count as this long.


def families(template: Template, columns: int) -> tuple[list[Line], list[Line], list[Line]]:
    """The lines for single phrases, pairs and triples, each joined with its labels."""
    template.refuse_wapiti("a phrase tagger")
    for source in (INPUT, PHRASE, FIRST, LAST):
        template.check_columns(columns, source)
    lines: tuple[list[Line], ...] = [], [], []
    transitions = [Line("B", "", ("B",), ())] if template.transitions else []
    for line in (*template.lines, *transitions):
        rows, farthest = ([0, -1], -2) if line.text[0] == "B" else ([0], 0)
        for view, row, _ in line.macros:
            if view.source not in (INPUT, PHRASE, FIRST, LAST, LABEL, ENTRY, CANDIDATE):
                raise InputError(f"{line.place}: %{view.source} is for taggers, not for phrases")
            if view.source in (LABEL, CANDIDATE) and view.column > 1:
                raise InputError(f"{line.place}: %{view.source} has only columns 0 and 1")
            if view.source != INPUT and not farthest <= row <= 0:
                raise InputError(
                    f"{line.place}: %{view.source} reads row 0, and in a B line also -1 and -2"
                )
            if view.source != INPUT:
                rows.append(row)
        # Row 0 of the input is the phrase itself.
        macros = (
            Macro(view._replace(source=PHRASE) if (view.source, row) == (INPUT, 0) else view, row)
            for view, row, _ in line.macros
        )
        line = line._replace(macros=tuple(macros))
        read = {row for view, row, _ in line.macros if view.source == LABEL}
        for row in (row for row in range(min(rows), 1) if row not in read):
            literals = (*line.literals[:-1], f"{line.literals[-1]}|", "")
            line = line._replace(
                literals=literals, macros=(*line.macros, Macro(View(0, ("x",), None, LABEL), row))
            )
        lines[-min(rows)].append(line)
    return lines[0], lines[1], lines[2]


@functools.cache
def _origin_name(origin: int) -> str:
    if origin & phrasebook.CORPUS:  # Its edges say nothing more.
        origin &= ~phrasebook.EDGES
    return "".join(letter for bits, letter in _ORIGINS.items() if origin & bits)


class CandidateColumns:
    """What lines can read of each candidate. The families share it."""

    def __init__(
        self,
        tokens: Tokens,
        proposals: Proposals,
        entries: Sequence[Entry],
        derived: Sequence[Coded] = (),
    ) -> None:
        """`derived` are further columns of the tokens, which only features read."""
        self.tokens = Tokens([*tokens.columns, *derived], tokens.lengths)
        self.proposals, self._entries = proposals, entries
        self.column = functools.cache(self._column)
        keys = proposals.start * (len(tokens) + 1) + proposals.stop
        _, self._witness, self._span = np.unique(keys, return_index=True, return_inverse=True)

    def _column(self, source: str, column: int) -> Coded:
        start, stop, label, origin, entry, _, labels = self.proposals
        if source == LABEL:
            parts = [part_of(name) or ("*" if name == OTHER else "+") for name in labels]
            return Coded(label, parts if column else labels)
        if source == CANDIDATE and column:
            return Coded(np.minimum(stop - start, _LONGEST), list(map(str, range(_LONGEST + 1))))
        if source == CANDIDATE:
            return Coded(origin, list(map(_origin_name, range(2 * phrasebook.GOLD))))
        if source == ENTRY and column:
            distinct, codes = np.unique(entry, return_inverse=True)
            cells = ([*self._entries[i].columns.values()] if i >= 0 else [] for i in distinct)
            return Coded(codes, ["".join(each[column - 1 : column]) for each in cells])
        if source == ENTRY:
            listed: list[set[str]] = [set() for _ in self._witness]
            for span, i in zip(
                self._span[entry >= 0].tolist(), entry[entry >= 0].tolist(), strict=True
            ):
                listed[span].add(self._entries[i].label)
            codes, values = coded([" ".join(sorted(each)) for each in listed])
            return Coded(codes[self._span], values)
        codes, values = self.tokens.columns[column]
        if source in (FIRST, LAST):
            return Coded(codes[start if source == FIRST else stop - 1], values)
        cells = np.array(values, object)[codes].tolist()
        spans = zip(start[self._witness].tolist(), stop[self._witness].tolist(), strict=True)
        codes, values = coded([" ".join(cells[a:b]) for a, b in spans])
        return Coded(codes[self._span], values)


class PhraseExpansion(Expander):
    """`members` [size, parts] holds each part's candidates, from the last back to the first."""

    def __init__(self, columns: CandidateColumns, members: Indices, lines: Sequence[Line]) -> None:
        self._columns, self._members = columns, members
        super().__init__(members.shape[1], lines)

    def _plain_values(self, view: View) -> list[str]:
        if view.source == INPUT:
            return self._columns.tokens.columns[view.column].values
        return self._columns.column(view.source, view.column).values

    def _find_codes(self, view: View, offset: int) -> Indices:
        tokens, (start, stop, *_) = self._columns.tokens, self._columns.proposals
        if view.source == INPUT:
            at = start + offset if offset < 0 else stop - 1 + offset
            beyond = tokens.first[start] - at if offset < 0 else at + 1 - tokens.limit[start]
            inside = tokens.columns[view.column].codes.take(at, mode="clip")
            codes, row = self._or_outside(view, inside, beyond, offset > 0), 0
        else:
            codes, row = self._columns.column(view.source, view.column).codes, offset
        # Members -2 and -1 are after a sentence and before it.
        edges = [self._or_outside(view, 0, 1, after) for after in (True, False)]
        return np.append(codes, edges)[self._members[-row]]
