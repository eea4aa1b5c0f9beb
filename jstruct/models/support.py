"""Choosing which weights of a family exist, and carrying them between a vector and a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jstruct.corpus.sentence import Sentence
from jstruct.features import attributes
from jstruct.features.expansion import Expansion
from jstruct.features.template import Line
from jstruct.features.vocabulary import Ids, Vocabulary, collect, feature_ids
from jstruct.learning.layout import Vectors
from jstruct.models.settings import FREQUENT, Settings
from jstruct.models.weights import FeatureWeights, Floats, Integers

Mask = NDArray[np.bool_]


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
        min_count: int,
        inherited: Inherited | None,
        vector_lines: Sequence[Line] = (),
    ) -> "Occurrences":
        """The lines' features at the tokens in `where`."""
        vocabulary = collect(expansion, lines, where, min_count)
        names, values = expansion.vectors(vector_lines)
        if names:
            vocabulary = vocabulary.union(Vocabulary.of(names))
        if inherited is not None:
            vocabulary = inherited.weights.vocabulary.union(vocabulary)
        ids = feature_ids(expansion, lines, vocabulary)
        ids[:, ~where] = len(vocabulary)
        vectors = Vectors(vocabulary.find(names), values) if names else None
        return cls(lines, vocabulary, ids, named, vectors)

    @classmethod
    def of_attributes(
        cls,
        sentences: Sequence[Sentence],
        named: scipy.sparse.coo_array,
        inherited: Inherited | None,
    ) -> "Occurrences":
        found = attributes.gather(sentences)
        vocabulary = Vocabulary.of(found.names + found.vector_names)
        if inherited is not None:
            vocabulary = inherited.weights.vocabulary.union(vocabulary)
        vectors = (
            Vectors(vocabulary.find(found.vector_names), found.vectors)
            if found.vector_names
            else None
        )
        lines = [
            Line(f"attribute {k + 1} of each token", "the data", ("",), ())
            for k in range(len(found.codes))
        ]
        return cls(lines, vocabulary, found.ids(vocabulary), named, vectors, found.values)

    def select(self, settings: Settings, parts: Mask | None = None) -> Selection:
        """The weights that the parts would get if they were the whole corpus."""
        size, num_classes = len(self.vocabulary), self.named.shape[1]
        part, named = self.named.row, self.named.col
        if parts is not None:
            part, named = part[parts[part]], named[parts[part]]
        counts, needed = np.zeros(size + 1, int), np.full(size + 1, np.iinfo(int).max)
        cells: list[Integers] = [np.empty(0, np.int64)]
        for line, row in zip(self.lines, self.ids, strict=True):
            here = np.bincount(row if parts is None else row[parts], minlength=size + 1)
            counts += here
            needed[here > 0] = np.minimum(needed[here > 0], max(settings.min_count, line.min_count))
            cells.append(distinct(row[part] * np.int64(num_classes) + named))
        kept = counts >= needed
        kept[size] = False
        complete = kept & (
            counts >= {"all": 1, "frequent": FREQUENT, "observed": np.inf}[settings.weights]
        )
        if self.vectors is not None:
            complete[self.vectors.features] = True
            counts[self.vectors.features] = self.ids.shape[1] if parts is None else parts.sum()
        observed = distinct(np.concatenate(cells))
        if settings.min_pair_count:
            pairs = self.ids[:, part] * np.int64(num_classes) + named
            sizes = None if self.values is None else np.abs(self.values[:, part]).ravel()
            totals = np.bincount(np.searchsorted(observed, pairs.ravel()), sizes, len(observed))
            observed = observed[totals >= settings.min_pair_count]
        observed = observed[(kept & ~complete)[observed // num_classes]]
        usual = np.arange(num_classes) if settings.weights == "all" else distinct(named)
        return Selection(counts[:-1], num_classes, observed, complete[:-1], usual)


@dataclass(frozen=True)
class Family:
    """The weights that will be trained, and those of an earlier model that will not."""

    vocabulary: Vocabulary
    counts: Integers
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
    return Family(vocabulary, counts, width, rows, columns, initial, evidence, untouched)


def distinct(values: Integers) -> Integers:
    """`np.unique`, which without further outputs takes a slower way than sorting."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])] if len(values) else values
