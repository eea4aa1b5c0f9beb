"""The design matrix: which features occur at each part of some sentences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from jstruct.arrays import Floats, Integers, Mask
from jstruct.corpus.sentence import Sentence
from jstruct.features import attributes
from jstruct.features.expansion import Expander
from jstruct.features.templates.template import Line
from jstruct.features.vocabulary import Ids, Vocabulary, collect, feature_ids
from jstruct.scorers.linear.counts import NEVER, FeatureCounts, summed
from jstruct.scorers.linear.magnitudes import Gram, Moments
from jstruct.scorers.linear.tables import Vectors

BIAS = "bias"


class VocabularyPolicy(NamedTuple):
    """Which features get a number."""

    known: Vocabulary  # These in any case.
    min_count: int | None  # And those that occur so often: all for 0, and none for None.
    # Whether a feature also gets one if it occurs at a part that the annotation names.
    admits_named: bool = False
    names: bool = True  # Whether new features' names are made now, or left to `fill_names`.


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
    expander: Expander | None = None  # What the lines were expanded with.
    bias_weights: str | None = None  # See `FeatureCounts`.

    @classmethod
    def find(
        cls,
        expander: Expander,
        lines: Sequence[Line],
        named: scipy.sparse.coo_array,
        policy: VocabularyPolicy,
        where: Mask | None = None,
        vectors: tuple[list[str], Floats] | None = None,
    ) -> "Occurrences":
        """The lines' features at the parts in `where`, and real features with their names."""
        vocabulary, names = policy.known, vectors[0] if vectors else []
        if policy.min_count is None:
            ids = feature_ids(expander, lines, vocabulary, where)
        else:
            known = vocabulary.union(Vocabulary.of(names, vocabulary.bits))
            where = np.ones(expander.size, bool) if where is None else where
            always = named.sum(1) > 0 if policy.admits_named else None
            vocabulary, ids = collect(
                expander, lines, where, policy.min_count, known, always, policy.names
            )
        real = Vectors(vocabulary.find(names), vectors[1]) if vectors and names else None
        return cls(lines, vocabulary, ids, named, real, expander=expander)

    @classmethod
    def of_bias(cls, named: scipy.sparse.coo_array, weights: str | None) -> "Occurrences":
        """One feature that every part has; or, with `weights` None, no feature at all."""
        vocabulary = Vocabulary.of([] if weights is None else [BIAS])
        ids = np.empty((0, named.shape[0]), np.int32)
        return cls((), vocabulary, ids, named, bias_weights=weights or "observed")

    @classmethod
    def of_attributes(
        cls,
        sentences: Sequence[Sentence],
        named: scipy.sparse.coo_array,
        policy: VocabularyPolicy,
    ) -> "Occurrences":
        found, vocabulary = attributes.gather(sentences), policy.known
        names = found.vector_names
        if policy.min_count is not None:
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

    def without_zeros(self) -> "Occurrences":
        """Most real values are 0 or 1, and then need no multiplying."""
        if self.values is None or not ((self.values == 0) | (self.values == 1)).all():
            return self
        ids = np.where(self.values == 0, np.int32(len(self.vocabulary)), self.ids)
        return replace(self, ids=ids, values=None)

    def widened(self, slots: int, has_values: bool, elements: Integers) -> "Occurrences":
        """With the slots, the values and the vectors' `elements` that any other shard has."""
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

    def count(self, parts: Mask | None = None) -> FeatureCounts:
        """Of the parts, as if they were the whole corpus."""
        size, num_classes = len(self.vocabulary), self.named.shape[1]
        part, named = self.named.row, self.named.col
        if parts is not None:
            part, named = part[parts[part]], named[parts[part]]
        classes = np.bincount(named, minlength=num_classes)
        if self.bias_weights is not None:
            ones, seen = np.ones(size, int), np.flatnonzero(np.tile(classes, size))
            totals = classes[seen].astype(np.float32)
            return FeatureCounts(
                self.vocabulary, ones, ones, seen, totals, classes, None, self.bias_weights
            )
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
        entries, totals = summed(*map(np.concatenate, zip(*found, strict=True)))
        known = slice(np.searchsorted(entries, size * num_classes))
        moments = None
        if self.ready_made:
            moments = Moments.of(size, self.ids, self.values, self.vectors, self._mask(parts))
        return FeatureCounts(
            self.vocabulary,
            counts[:-1],
            cutoffs[:-1],
            entries[known],
            totals[known],
            classes,
            moments,
        )

    def gram(self, features: Integers, parts: Mask | None = None) -> Gram:
        size = len(self.vocabulary)
        return Gram.of(features, size, self.ids, self.values, self.vectors, self._mask(parts))

    def _mask(self, parts: Mask | None) -> Mask:
        return np.ones(self.ids.shape[1], bool) if parts is None else parts
