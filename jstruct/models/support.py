"""Choosing which weights of a family exist, and carrying them between a vector and a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jstruct.features.expansion import Expansion
from jstruct.features.template import Line
from jstruct.features.vocabulary import Ids, Vocabulary, collect, feature_ids
from jstruct.models.settings import FREQUENT, Settings
from jstruct.models.weights import FeatureWeights, Floats, Integers


class Inherited(NamedTuple):
    """A family of the model that training continues from."""

    weights: FeatureWeights
    classes: Integers  # The new number of each of its classes.


@dataclass(frozen=True)
class Candidates:
    """A family's features in a corpus, before any weight is allocated."""

    lines: Sequence[Line]
    vocabulary: Vocabulary
    ids: Ids  # [K, N]
    counts: Integers  # How often each feature occurs.
    num_classes: int
    observed: Integers  # Cells, numbered feature * num_classes + class.
    complete: NDArray[np.bool_]  # The features that get a weight for each of `usual`.
    usual: Integers

    def weights_by_line(self) -> list[int]:
        """About how many weights each line of the template makes."""
        sizes = np.bincount(self.observed // self.num_classes, minlength=len(self.counts))
        sizes = np.append(np.where(self.complete, len(self.usual), sizes), 0)
        return [int(sizes[np.unique(row)].sum()) for row in self.ids]


@dataclass(frozen=True)
class Family:
    """The weights that will be trained, and those of an earlier model that will not."""

    vocabulary: Vocabulary
    num_classes: int
    features: Integers
    classes: Integers
    initial: Floats
    untouched: tuple[Integers, Integers, Floats]

    def weights(self, values: Floats) -> FeatureWeights:
        features, classes, kept = self.untouched
        cells = np.append(self.features, features), np.append(self.classes, classes)
        return FeatureWeights.of(self.vocabulary, *cells, np.append(values, kept), self.num_classes)


def find_candidates(
    expansion: Expansion,
    lines: Sequence[Line],
    where: NDArray[np.bool_],
    annotated: scipy.sparse.coo_array,
    settings: Settings,
    inherited: Inherited | None,
) -> Candidates:
    """The lines' features at the parts in `where`. `annotated` [N, classes] is what labels name."""
    vocabulary = collect(expansion, lines, where, settings.min_count)
    if inherited is not None:
        vocabulary = inherited.weights.vocabulary.union(vocabulary)
    ids = feature_ids(expansion, lines, vocabulary)
    ids[:, ~where] = size = len(vocabulary)
    counts = sum((np.bincount(row, minlength=size + 1) for row in ids), np.zeros(size + 1, int))[
        :-1
    ]

    num_classes = annotated.shape[1]
    cells = [_distinct(row[annotated.row] * np.int64(num_classes) + annotated.col) for row in ids]
    observed = _distinct(np.concatenate([np.empty(0, np.int64), *cells]))
    threshold = {"all": 1, "frequent": FREQUENT, "observed": np.inf}[settings.weights]
    usual = np.arange(num_classes) if settings.weights == "all" else _distinct(annotated.col)
    observed = observed[observed < size * num_classes]
    return Candidates(
        lines, vocabulary, ids, counts, num_classes, observed, counts >= threshold, usual
    )


def allocate(candidates: Candidates, inherited: Inherited | None) -> Family:
    """Gives the candidates their weights, starting from the inherited ones.

    An inherited feature that the corpus lacks keeps its weights: the penalty would erase them.
    """
    width = candidates.num_classes
    classes: Integers
    features, classes, values = (
        np.empty(0, np.int64),
        np.empty(0, np.int64),
        np.empty(0, np.float32),
    )
    if inherited is not None:
        old_features, old_classes, values = inherited.weights.entries()
        renumbered = candidates.vocabulary.lookup(inherited.weights.vocabulary.keys)
        features, classes = (
            renumbered[old_features].astype(np.int64),
            inherited.classes[old_classes],
        )
    occurs = candidates.counts[features] > 0
    continued = (features * width + classes)[occurs]

    complete = np.flatnonzero(candidates.complete)[:, None] * width + candidates.usual
    cells = _distinct(np.concatenate([candidates.observed, complete.ravel(), continued]))
    initial = np.zeros(len(cells), np.float32)
    initial[np.searchsorted(cells, continued)] = values[occurs]
    untouched = (
        features[~occurs].astype(np.int32),
        classes[~occurs].astype(np.int32),
        values[~occurs],
    )
    rows, columns = (x.astype(np.int32) for x in np.divmod(cells, width))
    return Family(candidates.vocabulary, width, rows, columns, initial, untouched)


def _distinct(values: Integers) -> Integers:
    """`np.unique`, which without further outputs takes a slower way than sorting."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])] if len(values) else values
