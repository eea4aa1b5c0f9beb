"""Counting features and labels, and selecting from the counts the weights that will exist.

An *entry* is a pair of a feature and a class, numbered feature * num_classes + class.
"""

from dataclasses import dataclass

import numpy as np

from jstruct.arrays import Floats, Integers, Mask
from jstruct.config.settings import FREQUENT, Settings
from jstruct.features.vocabulary import Vocabulary
from jstruct.scorers.linear.magnitudes import Moments

NEVER = np.iinfo(int).max
# For each value of `Settings.weights`, the count from which a feature has a weight for every class.
LEAST_FOR_ALL_CLASSES = {"all": 1, "frequent": FREQUENT, "observed": NEVER}


@dataclass(frozen=True)
class Selection:
    """The entries that pass the cut-offs, and so get a weight."""

    counts: Integers  # How often each feature occurs.
    num_classes: int
    observed: Integers  # Entries of the features that are not complete.
    complete: Mask  # The features that get a weight for each of `usual`.
    usual: Integers

    def sizes(self) -> Integers:
        """How many weights each feature has. This allocates none of them."""
        sizes = np.bincount(self.observed // self.num_classes, minlength=len(self.counts))
        return sizes + self.complete * len(self.usual)

    def entries(self) -> Integers:
        complete = np.flatnonzero(self.complete)[:, None] * self.num_classes + self.usual
        return np.sort(np.append(self.observed, complete))


@dataclass(frozen=True)
class FeatureCounts:
    """All that the selection of one family's weights depends on. Those of shards add up."""

    vocabulary: Vocabulary
    counts: Integers  # For each feature.
    cutoffs: Integers  # The lowest `#min_count` of the lines that give it; 0 in a vector.
    entries: Integers  # Those that the annotation names, ascending.
    totals: Floats  # How often it names each of them, weighed by the feature's values.
    named: Integers  # How often it names each class.
    moments: Moments | None = None  # If the features are ready-made, and so may have any values.
    # For a family with one constant feature, which no cut-off drops: its own `Settings.weights`.
    bias_weights: str | None = None

    def __add__(self, other: "FeatureCounts") -> "FeatureCounts":
        vocabulary = self.vocabulary.union(other.vocabulary).unpacked()
        first, second = self.over(vocabulary), other.over(vocabulary)
        entries, totals = summed(
            np.append(first.entries, second.entries), np.append(first.totals, second.totals)
        )
        return FeatureCounts(
            vocabulary,
            first.counts + second.counts,
            np.minimum(first.cutoffs, second.cutoffs),
            entries,
            totals,
            first.named + second.named,
            first.moments and second.moments and first.moments.plus(second.moments),
            self.bias_weights,
        )

    def over(self, vocabulary: Vocabulary) -> "FeatureCounts":
        """Renumbered, and without the features that the vocabulary lacks."""
        size, new = len(vocabulary), vocabulary.lookup(self.vocabulary.keys).astype(np.int64)
        counts, cutoffs = np.zeros(size + 1, int), np.full(size + 1, NEVER)
        counts[new], cutoffs[new] = self.counts, self.cutoffs
        features, classes = np.divmod(self.entries, len(self.named))
        kept = new[features] < size
        entries = (new[features] * len(self.named) + classes)[kept]
        totals, moments = self.totals[kept], self.moments and self.moments.renumbered(new, size)
        return FeatureCounts(
            vocabulary,
            counts[:-1],
            cutoffs[:-1],
            entries,
            totals,
            self.named,
            moments,
            self.bias_weights,
        )

    def totals_at(self, entries: Integers) -> Floats:
        """For any entries, ascending."""
        result = np.zeros(len(entries), np.float32)
        places = np.searchsorted(entries, self.entries)
        there = np.append(entries, -1)[places] == self.entries
        result[places[there]] = self.totals[there]
        return result

    def passes(self, settings: Settings) -> Mask:
        """The features that occur often enough."""
        if self.bias_weights is not None:
            return np.ones(len(self.counts), bool)
        return (self.counts >= np.maximum(self.cutoffs, settings.min_count)) | (self.cutoffs == 0)

    def select(self, settings: Settings) -> Selection:
        kept, num_classes = self.passes(settings), len(self.named)
        weights = self.bias_weights or settings.weights
        complete = kept & (self.counts >= LEAST_FOR_ALL_CLASSES[weights]) | (self.cutoffs == 0)
        observed = self.entries[self.totals >= settings.min_pair_count]
        observed = observed[(kept & ~complete)[observed // num_classes]]
        usual = np.arange(num_classes) if weights == "all" else np.flatnonzero(self.named)
        return Selection(self.counts, num_classes, observed, complete, usual)


def summed(entries: Integers, amounts: Floats | None = None) -> tuple[Integers, Floats]:
    """The distinct entries, ascending, and the sum of each one's amounts: by default, of ones."""
    if amounts is None:
        entries, counts = np.unique(entries, return_counts=True)
        return entries, counts.astype(np.float32)
    entries, places = np.unique(entries, return_inverse=True)
    return entries, np.bincount(places, amounts, len(entries)).astype(np.float32)
