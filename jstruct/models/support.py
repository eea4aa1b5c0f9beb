"""Choosing which weights of a family exist, and carrying them between a vector and a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jstruct.corpus.sentence import Sentence
from jstruct.features import attributes
from jstruct.features.expansion import Expansion
from jstruct.features.template import Line
from jstruct.features.vocabulary import ALL_BITS, Ids, Vocabulary, collect, feature_ids
from jstruct.learning.layout import Table, Vectors
from jstruct.learning.linear import Features, TableIndex
from jstruct.models.settings import FREQUENT, Settings
from jstruct.models.weights import FeatureWeights, Floats, Integers

Mask = NDArray[np.bool_]

_NEVER = np.iinfo(int).max


class Inherited(NamedTuple):
    """A family of the model that training continues from."""

    weights: FeatureWeights
    classes: Integers  # The new number of each of its classes.


@dataclass(frozen=True)
class Selection:
    """The weights that some data earns. A *cell* is numbered feature * num_classes + class."""

    counts: Integers  # How often each feature occurs.
    num_classes: int
    observed: Integers  # Cells of the features that are not complete.
    complete: Mask  # The features that get a weight for each of `usual`.
    usual: Integers

    def sizes(self) -> Integers:
        """How many weights each feature has. This allocates none of them."""
        sizes = np.bincount(self.observed // self.num_classes, minlength=len(self.counts))
        return sizes + self.complete * len(self.usual)

    def cells(self) -> Integers:
        complete = np.flatnonzero(self.complete)[:, None] * self.num_classes + self.usual
        return np.sort(np.append(self.observed, complete))


class Admission(NamedTuple):
    """Which features a family has."""

    known: Vocabulary  # These in any case.
    min_count: int | None  # And those that occur so often: all for 0, and none for None.

    @classmethod
    def of(cls, settings: Settings, inherited: Inherited | None) -> "Admission":
        none = Vocabulary.of([], settings.hash_bits or ALL_BITS)
        return cls(inherited.weights.vocabulary if inherited else none, max(settings.min_count, 1))


@dataclass(frozen=True)
class Tally:
    """All that the choice of a family's weights depends on. Those of a corpus's pieces add up."""

    vocabulary: Vocabulary
    counts: Integers  # For each feature.
    cutoffs: Integers  # The lowest `#min_count` of the lines that give it; 0 in a vector.
    cells: Integers  # Those that the annotation names, ascending.
    totals: NDArray[Any] | None  # Of their values, if there is a `min_pair_count`.
    named: Integers  # How often it names each class.

    def __add__(self, other: "Tally") -> "Tally":
        vocabulary = self.vocabulary.union(other.vocabulary).unpacked()
        first, second = self.over(vocabulary), other.over(vocabulary)
        cells, totals = np.append(first.cells, second.cells), None
        merged = distinct(cells, kind="stable")
        if first.totals is not None and second.totals is not None:
            totals = np.bincount(
                np.searchsorted(merged, cells), np.append(first.totals, second.totals), len(merged)
            )
        return Tally(
            vocabulary,
            first.counts + second.counts,
            np.minimum(first.cutoffs, second.cutoffs),
            merged,
            totals,
            first.named + second.named,
        )

    def over(self, vocabulary: Vocabulary) -> "Tally":
        """Renumbered, and without the features that the vocabulary lacks."""
        size, new = len(vocabulary), vocabulary.lookup(self.vocabulary.keys).astype(np.int64)
        counts, cutoffs = np.zeros(size + 1, int), np.full(size + 1, _NEVER)
        counts[new], cutoffs[new] = self.counts, self.cutoffs
        features, classes = np.divmod(self.cells, len(self.named))
        kept = new[features] < size
        cells = (new[features] * len(self.named) + classes)[kept]
        totals = None if self.totals is None else self.totals[kept]
        return Tally(vocabulary, counts[:-1], cutoffs[:-1], cells, totals, self.named)

    def passes(self, settings: Settings) -> Mask:
        """The features that occur often enough."""
        return (self.counts >= np.maximum(self.cutoffs, settings.min_count)) | (self.cutoffs == 0)

    def select(self, settings: Settings) -> Selection:
        kept, num_classes = self.passes(settings), len(self.named)
        least = {"all": 1, "frequent": FREQUENT, "observed": np.inf}[settings.weights]
        complete = kept & (self.counts >= least) | (self.cutoffs == 0)
        observed = self.cells
        if self.totals is not None:
            observed = observed[self.totals >= settings.min_pair_count]
        observed = observed[(kept & ~complete)[observed // num_classes]]
        usual = np.flatnonzero(self.named | (settings.weights == "all"))
        return Selection(self.counts, num_classes, observed, complete, usual)


@dataclass(frozen=True)
class Occurrences:
    """Where a family's features and classes occur among a corpus's N parts."""

    lines: Sequence[Line]
    vocabulary: Vocabulary
    ids: Ids  # [K, N]
    named: scipy.sparse.coo_array  # [N, classes]: what the annotation names.
    vectors: Vectors | None = None
    values: Floats | None = None  # [K, N]; None if all are 1.

    @classmethod
    def find(
        cls,
        expansion: Expansion,
        lines: Sequence[Line],
        where: Mask,
        named: scipy.sparse.coo_array,
        admission: Admission,
        vector_lines: Sequence[Line] = (),
    ) -> "Occurrences":
        """The lines' features at the tokens in `where`."""
        (vocabulary, min_count), (names, values) = admission, expansion.vectors(vector_lines)
        if min_count is not None:
            new = collect(expansion, lines, where, min_count, bits=vocabulary.bits)
            vocabulary = vocabulary.union(new).union(Vocabulary.of(names, vocabulary.bits))
        ids = feature_ids(expansion, lines, vocabulary)
        ids[:, ~where] = len(vocabulary)
        vectors = Vectors(vocabulary.find(names), values) if names else None
        return cls(lines, vocabulary, ids, named, vectors)

    @classmethod
    def of_attributes(
        cls, sentences: Sequence[Sentence], named: scipy.sparse.coo_array, admission: Admission
    ) -> "Occurrences":
        found, vocabulary = attributes.gather(sentences), admission.known
        names = found.vector_names
        if admission.min_count is not None:
            vocabulary = vocabulary.union(Vocabulary.of(found.names + names, vocabulary.bits))
        vectors = Vectors(vocabulary.find(names), found.vectors) if names else None
        lines = [
            Line(f"attribute {k + 1} of each token", "the data", ("",), ())
            for k in range(len(found.codes))
        ]
        values = None if (found.values == 1).all() else found.values
        return cls(lines, vocabulary, found.ids(vocabulary), named, vectors, values)

    def lay_out(
        self, table: Table, groups: Sequence[Integers], reuse: int
    ) -> tuple[TableIndex, list[Features]]:
        return table.lay_out(self.ids, groups, reuse, self.vectors, self.values)

    def without_zeros(self) -> "Occurrences":
        """Most real values are 0 or 1, and then need no multiplying."""
        if self.values is None or not ((self.values == 0) | (self.values == 1)).all():
            return self
        ids = np.where(self.values == 0, np.int32(len(self.vocabulary)), self.ids)
        return replace(self, ids=ids, values=None)

    def widened(self, slots: int, has_values: bool) -> "Occurrences":
        """With as many features to a part as other pieces have, and values if any has them."""
        more = (0, slots - len(self.ids)), (0, 0)
        ids = np.pad(self.ids, more, constant_values=len(self.vocabulary))
        values = np.ones(self.ids.shape, np.float32) if self.values is None else self.values
        return replace(self, ids=ids, values=np.pad(values, more) if has_values else None)

    def tally(self, settings: Settings, parts: Mask | None = None) -> Tally:
        """Of the parts, as if they were the whole corpus."""
        size, num_classes = len(self.vocabulary), self.named.shape[1]
        part, named = self.named.row, self.named.col
        if parts is not None:
            part, named = part[parts[part]], named[parts[part]]
        counts, cutoffs = np.zeros(size + 1, int), np.full(size + 1, _NEVER)
        found: list[Integers] = [np.empty(0, np.int64)]
        for line, row in zip(self.lines, self.ids, strict=True):
            here = np.bincount(row if parts is None else row[parts], minlength=size + 1)
            counts += here
            np.minimum(cutoffs, max(line.min_count, 1), out=cutoffs, where=here > 0)
            found.append(distinct(row[part] * np.int64(num_classes) + named))
        if self.vectors is not None:
            cutoffs[self.vectors.features] = 0
            counts[self.vectors.features] = self.ids.shape[1] if parts is None else parts.sum()
        cells, totals = distinct(np.concatenate(found)), None
        known = np.searchsorted(cells, size * num_classes)
        if settings.min_pair_count:
            pairs = self.ids[:, part] * np.int64(num_classes) + named
            sizes = None if self.values is None else np.abs(self.values[:, part]).ravel()
            totals = np.bincount(np.searchsorted(cells, pairs.ravel()), sizes, len(cells))
            totals = totals[:known]
        classes = np.bincount(named, minlength=num_classes)
        return Tally(self.vocabulary, counts[:-1], cutoffs[:-1], cells[:known], totals, classes)


@dataclass(frozen=True)
class Family:
    """The weights that will be trained, and those of an earlier model that will not."""

    vocabulary: Vocabulary
    counts: Integers  # In this corpus or the earlier model's, whichever had more.
    uses: Integers  # In this corpus.
    num_classes: int
    features: Integers
    classes: Integers
    initial: Floats
    evidence: Floats  # For each inherited weight, how often its feature had occurred before.
    untouched: tuple[Integers, Integers, Floats]

    def weights(self, values: Floats) -> FeatureWeights:
        features, classes, kept = self.untouched
        cells = np.append(self.features, features), np.append(self.classes, classes)
        return FeatureWeights.of(
            self.vocabulary, self.counts, *cells, np.append(values, kept), self.num_classes
        )

    def within(self, selection: Selection) -> Mask:
        """Which of the weights a selection from a part of the same corpus has."""
        usual = np.zeros(self.num_classes, bool)
        usual[selection.usual] = True
        result = selection.complete[self.features] & usual[self.classes]
        cells = self.features * np.int64(self.num_classes) + self.classes
        result[np.searchsorted(cells, selection.observed)] = True
        return result


def allocate(vocabulary: Vocabulary, selection: Selection, inherited: Inherited | None) -> Family:
    """Makes the selected weights, starting from the inherited ones.

    An inherited feature that the corpus lacks keeps its weights: the penalty would erase them.
    """
    width = selection.num_classes
    classes: Integers
    features, classes, values = (
        np.empty(0, np.int64),
        np.empty(0, np.int64),
        np.empty(0, np.float32),
    )
    earlier = np.zeros(len(vocabulary), np.int32)
    if inherited is not None:
        old_features, old_classes, values = inherited.weights.entries()
        renumbered = vocabulary.lookup(inherited.weights.vocabulary.keys)
        features, classes = (
            renumbered[old_features].astype(np.int64),
            inherited.classes[old_classes],
        )
        earlier[renumbered] = inherited.weights.counts
    occurs = selection.counts[features] > 0
    continued = (features * width + classes)[occurs]

    cells = distinct(np.append(selection.cells(), continued))
    initial = np.zeros(len(cells), np.float32)
    initial[np.searchsorted(cells, continued)] = values[occurs]
    untouched = (
        features[~occurs].astype(np.int32),
        classes[~occurs].astype(np.int32),
        values[~occurs],
    )
    rows, columns = (x.astype(np.int32) for x in np.divmod(cells, width))
    counts = np.maximum(earlier, selection.counts).astype(np.int32)
    evidence = np.where(initial != 0, earlier[rows], 0).astype(np.float32)
    return Family(
        vocabulary, counts, selection.counts, width, rows, columns, initial, evidence, untouched
    )


def distinct(values: Integers, kind: Literal["stable"] | None = None) -> Integers:
    """`np.unique`, which without further outputs takes a slower way than sorting."""
    values = np.sort(values, kind=kind)
    return values[np.append(True, values[1:] != values[:-1])] if len(values) else values
