"""A family of weights: where its features occur, and its way between a vector and a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from jstruct.arrays import Floats, Integers, Mask
from jstruct.config.settings import Settings
from jstruct.corpus.sentence import Sentence
from jstruct.features import attributes
from jstruct.features.expansion import Expansion
from jstruct.features.templates.template import Line
from jstruct.features.vocabulary import ALL_BITS, Ids, Vocabulary, collect, feature_ids
from jstruct.scorers.linear.apply import Features, TableIndex
from jstruct.scorers.linear.counts import NEVER, FeatureCounts, Selection, summed
from jstruct.scorers.linear.magnitudes import Gram, Moments
from jstruct.scorers.linear.tables import Table, Vectors
from jstruct.scorers.linear.weights import FeatureWeights


class Inherited(NamedTuple):
    """A family of the model that training continues from."""

    weights: FeatureWeights
    classes: Integers  # The new number of each of its classes.


class VocabularyPolicy(NamedTuple):
    """Which features a family has."""

    known: Vocabulary  # These in any case.
    min_count: int | None  # And those that occur so often: all for 0, and none for None.

    @classmethod
    def of(cls, settings: Settings, inherited: Inherited | None) -> "VocabularyPolicy":
        none = Vocabulary.of([], settings.hash_bits or ALL_BITS)
        return cls(inherited.weights.vocabulary if inherited else none, max(settings.min_count, 1))


@dataclass(frozen=True)
class Occurrences:
    """Where a family's features and classes occur among a corpus's N parts."""

    lines: Sequence[Line]
    vocabulary: Vocabulary
    ids: Ids  # [K, N]
    named: scipy.sparse.coo_array  # [N, classes]: what the annotation names.
    vectors: Vectors | None = None
    values: Floats | None = None  # [K, N]; None if all are 1.
    ready_made: bool = False

    @classmethod
    def find(
        cls,
        expansion: Expansion,
        lines: Sequence[Line],
        where: Mask,
        named: scipy.sparse.coo_array,
        admission: VocabularyPolicy,
        vector_lines: Sequence[Line] = (),
    ) -> "Occurrences":
        """The lines' features at the tokens in `where`."""
        (vocabulary, min_count), (names, values) = admission, expansion.vectors(vector_lines)
        if min_count is None:
            ids = feature_ids(expansion, lines, vocabulary, where)
        else:
            known = vocabulary.union(Vocabulary.of(names, vocabulary.bits))
            vocabulary, ids = collect(expansion, lines, where, min_count, known)
        vectors = Vectors(vocabulary.find(names), values) if names else None
        return cls(lines, vocabulary, ids, named, vectors)

    @classmethod
    def of_attributes(
        cls,
        sentences: Sequence[Sentence],
        named: scipy.sparse.coo_array,
        admission: VocabularyPolicy,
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
        return cls(
            lines, vocabulary, found.ids(vocabulary), named, vectors, values, ready_made=True
        )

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

    def widened(self, slots: int, has_values: bool, elements: Integers) -> "Occurrences":
        """With the slots, the values and the vectors' `elements` that any other piece has."""
        more = (0, slots - len(self.ids)), (0, 0)
        ids = np.pad(self.ids, more, constant_values=len(self.vocabulary))
        values = np.ones(self.ids.shape, np.float32) if self.values is None else self.values
        by_element = np.zeros((len(elements), ids.shape[1]), np.float32)
        if self.vectors is not None:
            places = np.searchsorted(elements, self.vectors.features)
            for place, column in zip(places, self.vectors.values.T, strict=True):
                by_element[place] += column
        return replace(
            self,
            ids=ids,
            vectors=Vectors(elements, by_element.T) if len(elements) else None,
            values=np.pad(values, more) if has_values else None,
        )

    def tally(self, parts: Mask | None = None) -> FeatureCounts:
        """Of the parts, as if they were the whole corpus."""
        size, num_classes = len(self.vocabulary), self.named.shape[1]
        part, named = self.named.row, self.named.col
        if parts is not None:
            part, named = part[parts[part]], named[parts[part]]
        counts, cutoffs = np.zeros(size + 1, int), np.full(size + 1, NEVER)
        found = [summed(np.empty(0, np.int64))]
        for k, (line, row) in enumerate(zip(self.lines, self.ids, strict=True)):
            here = np.bincount(row if parts is None else row[parts], minlength=size + 1)
            counts += here
            np.minimum(cutoffs, max(line.min_count, 1), out=cutoffs, where=here > 0)
            sizes = None if self.values is None else np.abs(self.values[k, part])
            found.append(summed(row[part] * np.int64(num_classes) + named, sizes))
        if self.vectors is not None:
            cutoffs[self.vectors.features] = 0
            counts[self.vectors.features] = self.ids.shape[1] if parts is None else parts.sum()
        cells, totals = summed(*map(np.concatenate, zip(*found, strict=True)))
        known = slice(np.searchsorted(cells, size * num_classes))
        classes = np.bincount(named, minlength=num_classes)
        moments = None
        if self.ready_made:
            moments = Moments.of(size, self.ids, self.values, self.vectors, self._mask(parts))
        return FeatureCounts(
            self.vocabulary,
            counts[:-1],
            cutoffs[:-1],
            cells[known],
            totals[known],
            classes,
            moments,
        )

    def gram(self, features: Integers, parts: Mask | None = None) -> Gram:
        size = len(self.vocabulary)
        return Gram.of(features, size, self.ids, self.values, self.vectors, self._mask(parts))

    def _mask(self, parts: Mask | None) -> Mask:
        return np.ones(self.ids.shape[1], bool) if parts is None else parts


@dataclass(frozen=True)
class ParameterBlock:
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
        result[np.searchsorted(self.cells(), selection.observed)] = True
        return result

    def cells(self) -> Integers:
        return self.features * np.int64(self.num_classes) + self.classes


def allocate(
    vocabulary: Vocabulary, selection: Selection, inherited: Inherited | None
) -> ParameterBlock:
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
    return ParameterBlock(
        vocabulary, counts, selection.counts, width, rows, columns, initial, evidence, untouched
    )


def distinct(values: Integers) -> Integers:
    """`np.unique`, which without further outputs takes a slower way than sorting."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])] if len(values) else values
