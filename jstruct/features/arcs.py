"""The arcs that a sentence's units might have, and template lines expanded at each.

%head[r,c]  %dependent[r,c]   column c of the unit r places from that end of the arc
%same[0,c]                    whether both ends have the same value in column c
%between[0,c]                 how many units under the arc have any value there: 0, 1 or more
%rivals[0,c]  %siblings[0,c]  how many of those have the head's value; the dependent's
%arc[0,0]  %arc[0,1]          its direction and length; whether an end is first or last
"""

import copy
import functools
from collections.abc import Callable, Sequence

import numpy as np

from jstruct.arrays import Floats, Indices, Mask, log_potential
from jstruct.corpus.sentence import evidence, is_soft, plausible
from jstruct.corpus.trees import BUNSETSU, DependencyTree, Heads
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
    """The possible arcs of some sentences. A sentence's *nodes* are its root and then its units.

    Arcs are sorted by dependent. A bunsetsu's head comes later, and only the last has the root.
    """

    def __init__(
        self, trees: Sequence[DependencyTree], kind: str, derive: Derive | None = None
    ) -> None:
        """`derive` gives further columns. A bunsetsu has the values of its content word."""
        self.lengths = np.array(list(map(len, trees)), np.intp)
        self._trees, self.kind = trees, kind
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
            self.columns += self._derived(derive)

        pairs = [_pairs(length, kind == BUNSETSU) for length in self.lengths.tolist()]
        self.sentence = np.arange(len(trees)).repeat([each.shape[1] for each in pairs])
        # Counted within the sentence.
        self.dependent, self.head = np.concatenate(pairs, axis=1)
        self.column = functools.cache(self._column)

    def __len__(self) -> int:
        return len(self.head)

    def subset(self, chosen: Mask | Indices) -> "Arcs":
        """Only some of the arcs, in the same sentences."""
        arcs = copy.copy(self)
        arcs.sentence, arcs.dependent, arcs.head = (
            each[chosen] for each in (self.sentence, self.dependent, self.head)
        )
        arcs.column = functools.cache(arcs._column)
        return arcs

    @property
    def unit(self) -> Indices:
        """Each arc's dependent, counted through the units of all the sentences."""
        return self._dependent_nodes() - self.sentence - 1

    @functools.cached_property
    def sentences(self) -> list[list[str]]:
        """The words of each."""
        return [[token[0] for unit in tree.units for token in unit] for tree in self._trees]

    @functools.cached_property
    def words(self) -> Indices:
        """[1 or 2, nodes]: the words that stand for each node, counted through the `sentences`.

        A bunsetsu has its content word and its last. A root has -1.
        """
        units = [unit for tree in self._trees for unit in tree.units]
        ends = np.cumsum(list(map(len, units)))
        words = [ends - 1]
        if self.kind == BUNSETSU:
            starts = np.append(0, ends[:-1])
            words.insert(0, starts + list(map(bunsetsu.content_place, units)))
        return np.insert(np.stack(words), self.lengths.cumsum() - self.lengths, -1, axis=1)

    def allowed(self, trees: Sequence[DependencyTree]) -> tuple[Mask, Mask]:
        """Whether the annotation allows each arc, and whether it names it; see `plausible`."""
        heads = _heads_of_nodes(trees)
        unknown = np.array([not each for each in heads])[self._dependent_nodes()]
        named = self._are_among(heads)
        if any(map(is_soft, heads)):
            return named | unknown, self._are_among(list(map(plausible, heads)))
        return named | unknown, named

    def evidence(self, trees: Sequence[DependencyTree]) -> Floats:
        """The annotation as a log-potential of each arc."""
        potential, heads = log_potential(self.allowed(trees)[0]), _heads_of_nodes(trees)
        first = np.searchsorted(self._dependent_nodes(), np.arange(len(heads) + 1))
        for node, candidates in enumerate(heads):
            if is_soft(candidates):
                terms = dict(zip(candidates, evidence(candidates), strict=True))
                own = slice(first[node], first[node + 1])
                potential[own] = [terms.get(head, -np.inf) for head in self.head[own].tolist()]
        return potential

    def _dependent_nodes(self) -> Indices:
        return self.roots[self.sentence] + self.dependent

    def _are_among(self, heads: Sequence[Heads]) -> Mask:
        """Whether each arc's head is among those that are listed for its dependent's node."""
        size = int(self.lengths.max()) + 1
        listed = [node * size + h for node, each in enumerate(heads) for h in each if 0 <= h < size]
        return np.isin(self._dependent_nodes() * size + self.head, listed)

    def _derived(self, derive: Derive) -> list[Coded]:
        return [
            Coded(np.append(codes, len(values))[self.words[0]], [*values, ROOT])
            for codes, values in derive(self.sentences)
        ]

    def _column(self, source: str, column: int) -> Coded:
        """The value at each arc of a macro that describes the whole arc, such as %between."""
        head, dependent = (self.roots[self.sentence] + each for each in (self.head, self.dependent))
        if source == ARC and column == 0:
            length = np.searchsorted(_LENGTHS, abs(head - dependent), "right")
            signed = np.where(head < dependent, length + len(_LENGTHS), length)
            codes = np.where(self.head == 0, 0, signed)
            return Coded(codes, [ROOT, *(f"{sign}{n}" for sign in "+-" for n in _LENGTHS)])
        if source == ARC:
            last = np.maximum(self.head, self.dependent) == self.lengths[self.sentence]
            first = np.minimum(self.head, self.dependent) == 1
            codes = np.select([first & last, first, last], [3, 2, 1])
            return Coded(codes, ["", "last", "first", "both"])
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


def _heads_of_nodes(trees: Sequence[DependencyTree]) -> list[Heads]:
    return [each for tree in trees for each in ((), *tree.heads)]


@functools.cache
def _pairs(length: int, head_final: bool) -> Indices:
    dependent, head = np.indices((length + 1, length + 1))
    possible = (
        (head > dependent) | ((head == 0) & (dependent == length))
        if head_final
        else head != dependent
    )
    return np.array(np.nonzero(possible & (dependent > 0)))
