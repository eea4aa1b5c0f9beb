"""Trained weights, kept by feature so that they outlive the corpus that they came from."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jstruct.arrays import Floats, Integers
from jstruct.features.vocabulary import ALL_BITS, Ids, Vocabulary
from jstruct.serialization import Arrays

_MAX_DENSE_ENTRIES = 1 << 26
_CACHED_ENTRIES = 1 << 15
_FEW_PARTS = 64


@dataclass(frozen=True, eq=False)
class FeatureWeights:
    """A sparse matrix [features + 1, classes]. Its last row, for unknown features, is empty."""

    vocabulary: Vocabulary
    counts: Integers  # How often each feature occurred in training.
    matrix: scipy.sparse.csr_array

    @classmethod
    def of(
        cls,
        vocabulary: Vocabulary,
        counts: Integers,
        features: Integers,
        classes: Integers,
        values: Floats,
        width: int,
    ) -> "FeatureWeights":
        """From the matrix's entries. Zeros are left out."""
        keep = values != 0
        where = features[keep].astype(np.int32), classes[keep].astype(np.int32)
        return cls(
            vocabulary,
            counts,
            scipy.sparse.csr_array((values[keep], where), (len(vocabulary) + 1, width)),
        )

    def entries(self) -> tuple[Integers, Integers, Floats]:
        """The feature, the class and the value of each weight."""
        entries = self.matrix.tocoo()
        return entries.row, entries.col, entries.data

    def strongest(self, top: int | None) -> list[tuple[str, int, float]]:
        """The name, class and value of each class's `top` largest weights, of either sign."""
        features, classes, values = self.entries()
        order = np.lexsort((-np.abs(values), classes))
        rank = np.arange(len(order)) - np.searchsorted(classes[order], classes[order])
        order = order if top is None else order[rank < top]
        names = self.vocabulary.names()[features[order]]
        return list(zip(names, classes[order].tolist(), values[order].tolist(), strict=True))

    def with_classes(self, keep: NDArray[np.bool_]) -> "FeatureWeights":
        return FeatureWeights(self.vocabulary, self.counts, self.matrix[:, np.flatnonzero(keep)])

    def pruned(self) -> "FeatureWeights":
        """Without the features that have no weight."""
        return self._subset(np.diff(self.matrix.indptr)[:-1] > 0)

    def emptied(self) -> "FeatureWeights":
        return self._subset(np.zeros(len(self.vocabulary), bool))

    def with_features(self, prefixes: tuple[str, ...]) -> "FeatureWeights":
        """Only the features whose names begin in one of these ways."""
        return self._subset(
            np.array([name.startswith(prefixes) for name in self.vocabulary.names()], bool)
        )

    def _subset(self, used: NDArray[np.bool_]) -> "FeatureWeights":
        rows = np.flatnonzero(np.append(used, True))
        return FeatureWeights(self.vocabulary.subset(used), self.counts[used], self.matrix[rows])

    def scores(self, ids: Ids, values: Floats | None = None) -> Floats:
        """[N, classes]: the sum of the weights of each part's features, `ids` [K, N]."""
        # All three ways add in the same order. The dense table is repaid only in bulk.
        if ids.shape[1] <= _FEW_PARTS:
            return self._by_entries(ids, values)
        if (
            ids.shape[1] > 1000
            and values is None
            and np.prod(self.matrix.shape) <= _MAX_DENSE_ENTRIES
        ):
            return self._by_rows(ids)
        count, size = ids.shape
        amounts = np.ones(ids.size, np.float32) if values is None else values.T.ravel()
        entries = amounts, ids.T.ravel(), np.arange(size + 1, dtype=np.int32) * count
        return (
            scipy.sparse.csr_array(entries, (size, self.matrix.shape[0])) @ self.matrix
        ).toarray()

    def _by_rows(self, ids: Ids) -> Floats:
        result = np.zeros((ids.shape[1], self.matrix.shape[1]), np.float32)
        step = max(1, _CACHED_ENTRIES // result.shape[1])
        for first in range(0, len(result), step):
            part = result[first : first + step]
            for row in ids[:, first : first + step]:
                part += self._dense.take(row, axis=0)
        return result

    def _by_entries(self, ids: Ids, values: Floats | None) -> Floats:
        """Making a SciPy matrix takes longer than scoring a sentence."""
        matrix, (count, size) = self.matrix, ids.shape
        width, ends = matrix.shape[1], matrix.indptr[ids.ravel() + 1]
        counts = ends - matrix.indptr[ids.ravel()]
        entries = (ends - counts.cumsum()).repeat(counts)
        entries += np.arange(len(entries))
        places = np.tile(np.arange(size) * width, count).repeat(counts) + matrix.indices[entries]
        amounts, result = matrix.data[entries], np.zeros(size * width, np.float32)
        np.add.at(result, places, amounts if values is None else amounts * values.repeat(counts))
        return result.reshape(size, width)

    def rows(self, names: Sequence[str]) -> Floats:
        """[names, classes]: the weights of the features with these names."""
        return self.matrix[self.vocabulary.find(names)].toarray()

    def arrays(self) -> Arrays:
        return {
            "keys": self.vocabulary.keys,
            "names": np.frombuffer(self.vocabulary.packed_names(), np.uint8),
            "bits": np.array([self.vocabulary.bits], np.uint8),
            "counts": self.counts,
            "pointers": self.matrix.indptr,
            "classes": self.matrix.indices,
            "values": self.matrix.data,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays, width: int) -> "FeatureWeights":
        [bits] = arrays.get("bits", [ALL_BITS])
        vocabulary = Vocabulary(arrays["keys"], arrays["names"].tobytes(), int(bits))
        parts = arrays["values"], arrays["classes"], arrays["pointers"]
        matrix = scipy.sparse.csr_array(parts, (len(vocabulary) + 1, width))
        matrix.check_format()  # SciPy's products trust their indices.
        return cls(vocabulary, arrays["counts"].reshape(len(vocabulary)), matrix)

    @functools.cached_property
    def _dense(self) -> Floats:
        return self.matrix.toarray()
