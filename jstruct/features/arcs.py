"""The arcs that a sentence's units might have, and template lines expanded at each.

%head[r,c]  %dependent[r,c]   column c of the unit r places from that end of the arc
%same[0,c]                    whether both ends have the same value in column c
%between[0,c]                 how many units under the arc have any value there: 0, 1 or more
%rivals[0,c]  %siblings[0,c]  how many of those have the head's value; the dependent's
%arc[0,0]  %arc[0,1]          its direction and length; whether an end is first or last
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats, Indices, log_potential
from jstruct.corpus.trees import BUNSETSU, DependencyTree
from jstruct.errors import InputError
from jstruct.features import bunsetsu
from jstruct.features.expansion import Coded, Expander, coded
from jstruct.features.templates.template import (
    ARC,
    BETWEEN,
    DEPENDENT,
    HEAD,
    OF_ARCS,
    RIVALS,
    SAME,
    Line,
    Template,
    View,
)

# From the words of some sentences to columns over all those words.
Derive = Callable[[Sequence[Sequence[str]]], list[Coded]]

ROOT = "<root>"
_LENGTHS = np.array([1, 2, 3, 4, 5, 6, 8, 11])  # Each begins a class of lengths.


def num_columns(kind: str) -> int:
    return len(bunsetsu.Summary._fields) if kind == BUNSETSU else 5


def check(template: Template, columns: int) -> None:
    template.refuse_wapiti("a parser")
    for line in template.lines:
        for view, row, _ in line.macros:
            if view.source not in OF_ARCS or line.text[0] != "U":
                names = ", ".join(f"%{name}" for name in OF_ARCS)
                raise InputError(f"{line.place}: a parser's template has U lines that read {names}")
            if row and view.source not in (HEAD, DEPENDENT):
                raise InputError(f"{line.place}: %{view.source} has only row 0")
    for source in OF_ARCS:
        template.check_columns(2 if source == ARC else columns, source)


class Arcs:
    """Of sentences end to end. Each has its root as *node* 0, and then its units.

    Arcs are sorted by dependent. A bunsetsu's head comes later, and only the last has the root.
    """

    def __init__(
        self, trees: Sequence[DependencyTree], kind: str, derive: Derive | None = None
    ) -> None:
        """`derive` gives further columns. A bunsetsu has the values of its content word."""
        self.lengths = np.array(list(map(len, trees)), np.intp)
        self.roots = (self.lengths + 1).cumsum() - self.lengths - 1
        rows: list[Sequence[str]] = []
        for tree in trees:
            rows.append([ROOT] * num_columns(kind))
            rows += (
                map(bunsetsu.summarise, tree.units)
                if kind == BUNSETSU
                else (x[0][:5] for x in tree.units)
            )
        self.columns = [coded(column) for column in zip(*rows, strict=True)]
        if derive is not None:
            self.columns += self._derived(trees, kind, derive)

        pairs = [_pairs(length, kind == BUNSETSU) for length in self.lengths.tolist()]
        self.sentence = np.arange(len(trees)).repeat([each.shape[1] for each in pairs])
        # Counted within the sentence.
        self.dependent, self.head = np.concatenate(pairs, axis=1)
        self.column = functools.cache(self._column)

    def __len__(self) -> int:
        return len(self.head)

    def allowed(
        self, trees: Sequence[DependencyTree]
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Whether the annotation allows each arc, and whether it names it."""
        size, node = int(self.lengths.max()) + 1, self.roots[self.sentence] + self.dependent
        heads = [each for tree in trees for each in ((), *tree.heads)]
        named = np.isin(
            node * size + self.head, [i * size + h for i, x in enumerate(heads) for h in x]
        )
        return named | np.array([not each for each in heads])[node], named

    def evidence(self, trees: Sequence[DependencyTree]) -> Floats:
        """The annotation as a log-potential of each arc."""
        return log_potential(self.allowed(trees)[0])

    def _derived(self, trees: Sequence[DependencyTree], kind: str, derive: Derive) -> list[Coded]:
        columns = derive([[token[0] for unit in tree.units for token in unit] for tree in trees])
        if not columns:
            return []
        units = [unit for tree in trees for unit in tree.units]
        words = np.cumsum([0, *map(len, units[:-1])])
        if kind == BUNSETSU:
            words += list(map(bunsetsu.content_place, units))
        before = self.lengths.cumsum() - self.lengths
        return [
            Coded(np.insert(codes[words], before, len(values)), [*values, ROOT])
            for codes, values in columns
        ]

    def _column(self, source: str, column: int) -> Coded:
        """For the sources that describe a whole arc."""
        head, dependent = (self.roots[self.sentence] + each for each in (self.head, self.dependent))
        if source == ARC and column == 0:
            length = np.searchsorted(_LENGTHS, abs(head - dependent), "right")
            codes = np.where(self.head == 0, 0, length + len(_LENGTHS) * (head < dependent))
            return Coded(codes, [ROOT, *(f"{sign}{n}" for sign in "+-" for n in _LENGTHS)])
        if source == ARC:
            last = np.maximum(self.head, self.dependent) == self.lengths[self.sentence]
            return Coded(
                2 * (np.minimum(self.head, self.dependent) == 1) + last,
                ["", "last", "first", "both"],
            )
        codes, values = self.columns[column]
        if source == SAME:
            return Coded((codes[head] == codes[dependent]).astype(np.intp), ["false", "true"])
        low, high = np.minimum(head, dependent) + 1, np.maximum(head, dependent)
        if source == BETWEEN:
            filled = np.append(0, np.array(list(map(bool, values)))[codes].cumsum())
            counts = filled[high] - filled[low]
        else:  # In order of value and then of place, the units with one value are a run.
            keys = codes * len(codes)
            ordered, own = (
                np.sort(keys + np.arange(len(codes))),
                keys[head if source == RIVALS else dependent],
            )
            counts = np.searchsorted(ordered, own + high) - np.searchsorted(ordered, own + low)
        return Coded(np.minimum(counts, 2), ["0", "1", "2"])


class ArcExpansion(Expander):
    def __init__(self, arcs: Arcs, lines: Sequence[Line]) -> None:
        self._arcs = arcs
        super().__init__(len(arcs), lines)

    def _plain_values(self, view: View) -> list[str]:
        if view.source in (HEAD, DEPENDENT):
            return self._arcs.columns[view.column].values
        return self._arcs.column(view.source, view.column).values

    def _find_codes(self, view: View, offset: int) -> Indices:
        arcs = self._arcs
        if view.source not in (HEAD, DEPENDENT):
            return arcs.column(view.source, view.column).codes
        at = (arcs.head if view.source == HEAD else arcs.dependent) + offset
        inside = arcs.columns[view.column].codes.take(arcs.roots[arcs.sentence] + at, mode="clip")
        beyond = -at if offset < 0 else at - arcs.lengths[arcs.sentence]
        return self._or_outside(view, inside, beyond, offset > 0)


@functools.cache
def _pairs(length: int, head_final: bool) -> Indices:
    dependent, head = np.indices((length + 1, length + 1))
    possible = (
        (head > dependent) | ((head == 0) & (dependent == length))
        if head_final
        else head != dependent
    )
    return np.array(np.nonzero(possible & (dependent > 0)))
