"""Counting a family's features and labels, and choosing from the counts which weights exist."""

from dataclasses import dataclass

import numpy as np

from jstruct.arrays import Floats, Integers, Mask
from jstruct.config.settings import FREQUENT, Settings
from jstruct.features.vocabulary import Vocabulary
from jstruct.scorers.linear.magnitudes import Moments

NEVER = np.iinfo(int).max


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
class FeatureCounts:
    """All that the choice of a family's weights depends on. Those of a corpus's pieces add up."""

    vocabulary: Vocabulary
    counts: Integers  # For each feature.
    cutoffs: Integers  # The lowest `#min_count` of the lines that give it; 0 in a vector.
    cells: Integers  # Those that the annotation names, ascending.
    totals: Floats  # How often it names each of them, weighed by the feature's values.
    named: Integers  # How often it names each class.
    moments: Moments | None = None  # If the features are ready-made, and so may have any values.

    def __add__(self, other: "FeatureCounts") -> "FeatureCounts":
        vocabulary = self.vocabulary.union(other.vocabulary).unpacked()
        first, second = self.over(vocabulary), other.over(vocabulary)
        cells, totals = summed(
            np.append(first.cells, second.cells), np.append(first.totals, second.totals)
        )
        return FeatureCounts(
            vocabulary,
            first.counts + second.counts,
            np.minimum(first.cutoffs, second.cutoffs),
            cells,
            totals,
            first.named + second.named,
            first.moments and second.moments and first.moments.plus(second.moments),
        )

    def over(self, vocabulary: Vocabulary) -> "FeatureCounts":
        """Renumbered, and without the features that the vocabulary lacks."""
        size, new = len(vocabulary), vocabulary.lookup(self.vocabulary.keys).astype(np.int64)
        counts, cutoffs = np.zeros(size + 1, int), np.full(size + 1, NEVER)
        counts[new], cutoffs[new] = self.counts, self.cutoffs
        features, classes = np.divmod(self.cells, len(self.named))
        kept = new[features] < size
        cells = (new[features] * len(self.named) + classes)[kept]
        totals, moments = self.totals[kept], self.moments and self.moments.renumbered(new, size)
        return FeatureCounts(
            vocabulary, counts[:-1], cutoffs[:-1], cells, totals, self.named, moments
        )

    def totals_at(self, cells: Integers) -> Floats:
        """For any cells, ascending."""
        result = np.zeros(len(cells), np.float32)
        places = np.searchsorted(cells, self.cells)
        there = np.append(cells, -1)[places] == self.cells
        result[places[there]] = self.totals[there]
        return result

    def passes(self, settings: Settings) -> Mask:
        """The features that occur often enough."""
        return (self.counts >= np.maximum(self.cutoffs, settings.min_count)) | (self.cutoffs == 0)

    def select(self, settings: Settings) -> Selection:
        kept, num_classes = self.passes(settings), len(self.named)
        least = {"all": 1, "frequent": FREQUENT, "observed": np.inf}[settings.weights]
        complete = kept & (self.counts >= least) | (self.cutoffs == 0)
        observed = self.cells[self.totals >= settings.min_pair_count]
        observed = observed[(kept & ~complete)[observed // num_classes]]
        usual = np.flatnonzero(self.named | (settings.weights == "all"))
        return Selection(self.counts, num_classes, observed, complete, usual)


def summed(cells: Integers, amounts: Floats | None = None) -> tuple[Integers, Floats]:
    """The distinct cells, ascending, and the sum of each one's amounts: by default, of ones."""
    if amounts is None:
        cells, counts = np.unique(cells, return_counts=True)
        return cells, counts.astype(np.float32)
    cells, places = np.unique(cells, return_inverse=True)
    return cells, np.bincount(places, amounts, len(cells)).astype(np.float32)
