"""The parameter index: which feature and class each element of the weight vector belongs to.

Element 0 stands for every weight that does not exist. Then comes one block for each family, and
last the dense matrix for an encoder's vectors, if there is one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Floats, Integers, Mask
from jstruct.features.vocabulary import Vocabulary
from jstruct.scorers.linear.counts import FeatureCounts, Selection
from jstruct.scorers.linear.weights import FeatureWeights


class Inherited(NamedTuple):
    """One family's weights in the model that training continues from."""

    weights: FeatureWeights
    classes: Integers  # The new number of each of its classes.

    @classmethod
    def of_one_class(cls, weights: FeatureWeights) -> "Inherited":
        return cls(weights, np.zeros(1, np.intp))


@dataclass(frozen=True)
class ParameterBlock:
    """One family's slice of the vector, and the sparse feature × class matrix that it fills."""

    vocabulary: Vocabulary
    counts: Integers  # Of each feature, in this corpus or the earlier model's, whichever had more.
    uses: Integers  # Of each feature, in this corpus.
    num_classes: int
    features: Integers  # Of each weight, as are the next three.
    classes: Integers
    initial: Floats
    prior_counts: Floats  # How often the earlier model had seen the feature; 0 for a new weight.
    # The features, classes and values of the earlier model's weights that are not trained.
    untouched: tuple[Integers, Integers, Floats]
    is_bias: bool

    @classmethod
    def allocate(
        cls, counts: FeatureCounts, selection: Selection, inherited: Inherited | None
    ) -> "ParameterBlock":
        """A parameter for each selected entry, and for each inherited one whose feature occurs.

        An inherited feature that the corpus lacks keeps its weights: the penalty would erase them.
        """
        vocabulary, width = counts.vocabulary, selection.num_classes
        features: Integers = np.empty(0, np.int64)
        classes, values = features, np.empty(0, np.float32)
        earlier = np.zeros(len(vocabulary), np.int32)
        if inherited is not None:
            old_features, old_classes, values = inherited.weights.entries()
            renumbered = vocabulary.lookup(inherited.weights.vocabulary.keys)
            features = renumbered[old_features].astype(np.int64)
            classes = inherited.classes[old_classes]
            earlier[renumbered] = inherited.weights.counts
        occurs = selection.counts[features] > 0
        continued = (features * width + classes)[occurs]
        entries = distinct(np.append(selection.entries(), continued))
        initial = np.zeros(len(entries), np.float32)
        initial[np.searchsorted(entries, continued)] = values[occurs]
        rows, columns = (x.astype(np.int32) for x in np.divmod(entries, width))
        return cls(
            vocabulary,
            counts=np.maximum(earlier, selection.counts).astype(np.int32),
            uses=selection.counts,
            num_classes=width,
            features=rows,
            classes=columns,
            initial=initial,
            prior_counts=np.where(initial != 0, earlier[rows], 0).astype(np.float32),
            untouched=(features[~occurs], classes[~occurs], values[~occurs]),
            is_bias=counts.bias_weights is not None,
        )

    def __len__(self) -> int:
        return len(self.initial)

    def weights(self, values: Floats) -> FeatureWeights:
        features, classes, kept = self.untouched
        where = np.append(self.features, features), np.append(self.classes, classes)
        return FeatureWeights.of(
            self.vocabulary, self.counts, *where, np.append(values, kept), self.num_classes
        )

    def starting_at(self, other: Inherited | None) -> Floats:
        """`initial`, with the values of the weights that another model has too."""
        result = self.initial.copy()
        if other is not None and len(self):
            features, classes, values = other.weights.entries()
            renumbered = self.vocabulary.lookup(other.weights.vocabulary.keys)[features]
            wanted = renumbered * np.int64(self.num_classes) + other.classes[classes]
            entries = self.entries()
            at = np.searchsorted(entries, wanted).clip(max=len(self) - 1)
            result[at[entries[at] == wanted]] = values[entries[at] == wanted]
        return result

    def within(self, selection: Selection) -> Mask:
        """Which of the weights a selection from a part of the same corpus has."""
        usual = np.zeros(self.num_classes, bool)
        usual[selection.usual] = True
        result = selection.complete[self.features] & usual[self.classes]
        result[np.searchsorted(self.entries(), selection.observed)] = True
        return result

    def entries(self) -> Integers:
        return self.features * np.int64(self.num_classes) + self.classes


@dataclass(frozen=True)
class ParameterIndex:
    blocks: tuple[ParameterBlock, ...]
    # [D, columns]: the initial weights of an encoder's vectors.
    matrix: Floats = field(default_factory=lambda: np.zeros((0, 0), np.float32))

    @classmethod
    def allocate(
        cls,
        counts: Sequence[FeatureCounts],
        selections: Sequence[Selection],
        inherited: Sequence[Inherited | None],
    ) -> "ParameterIndex":
        return cls(tuple(map(ParameterBlock.allocate, counts, selections, inherited)))

    @property
    def bounds(self) -> list[int]:
        """Where each block begins, and where the last one ends."""
        return list(np.cumsum([1, *map(len, self.blocks)]).tolist())

    @property
    def count(self) -> int:
        return self.bounds[-1] - 1 + self.matrix.size

    def matrix_places(self) -> Integers:
        """Where each element of the dense matrix is."""
        return np.arange(self.bounds[-1], self.count + 1, dtype=np.int32).reshape(self.matrix.shape)

    def initial(self) -> Floats:
        return _vector([*(block.initial for block in self.blocks), self.matrix.ravel()])

    def starting_at(self, others: Sequence[Inherited | None], matrix: Floats) -> Floats:
        return _vector([*map(ParameterBlock.starting_at, self.blocks, others), matrix.ravel()])

    def prior_counts(self) -> Floats:
        """Biases and vectors occur everywhere, so they count as the commonest feature does."""
        most = self.blocks[0].prior_counts.max(initial=0)
        counts = (
            np.where(x.initial != 0, most, 0) if x.is_bias else x.prior_counts for x in self.blocks
        )
        return _vector([*counts, np.where(self.matrix.ravel() != 0, most, 0)])

    def observed(self, counts: Sequence[FeatureCounts]) -> Floats:
        """How often the annotation names each weight of the blocks.

        All are zero if there are vectors, whose elements have no counts to compare with the others.
        """
        if not counts[0].cutoffs.all():
            return np.zeros(self.bounds[-1], np.float32)
        pairs = zip(counts, self.blocks, strict=True)
        return _vector([each.totals_at(block.entries()) for each, block in pairs])

    def within(self, selections: Sequence[Selection]) -> Mask:
        """Which weights the selections from a part of the corpus have."""
        sparse = map(ParameterBlock.within, self.blocks, selections)
        return _vector([*sparse, np.ones(self.matrix.size, bool)]) != 0

    def places(self, features: Integers) -> Integers:
        """[classes, features]: where some of the first block's features have weights; or 0."""
        block = self.blocks[0]
        own = np.flatnonzero(np.isin(block.features, features))
        places = np.zeros((block.num_classes, len(features)), np.int32)
        columns = np.searchsorted(features, block.features[own])
        places[block.classes[own], columns] = self.bounds[0] + own
        return places

    def weights(self, vector: Floats) -> tuple[FeatureWeights, ...]:
        """Each family's matrix. The vector may be padded."""
        return tuple(map(ParameterBlock.weights, self.blocks, np.split(vector, self.bounds)[1:-1]))

    def count_untouched(self) -> int:
        """The inherited weights that are not in the vector, and go into the model as they were."""
        return sum(len(block.untouched[2]) for block in self.blocks)

    def count_nonzero(self, vector: Floats) -> int:
        return int(np.count_nonzero(vector[1 : self.count + 1])) + self.count_untouched()


def _vector(parts: Sequence[Floats | Mask]) -> Floats:
    return np.concatenate([np.zeros(1), *parts], dtype=np.float32)


def distinct(values: Integers) -> Integers:
    """`np.unique`, which without further outputs takes a slower way than sorting."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])] if len(values) else values
