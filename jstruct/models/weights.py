"""Trained weights, kept by feature so that they outlive the corpus that they came from."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jstruct.features.vocabulary import ALL_BITS, Ids, Vocabulary
from jstruct.models.store import Arrays

Floats = NDArray[np.float32]
Integers = NDArray[np.integer[Any]]

_MAX_DENSE_CELLS = 1 << 26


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
        count, size = ids.shape
        pointers = np.arange(size + 1, dtype=np.int32) * count
        fired = scipy.sparse.csr_array(
            (
                np.ones(ids.size, np.float32) if values is None else values.T.ravel(),
                ids.T.ravel(),
                pointers,
            ),
            (size, self.matrix.shape[0]),
        )
        # Both products add in the same order. The dense one repays its table only in bulk.
        if size > 1000 and np.prod(self.matrix.shape) <= _MAX_DENSE_CELLS:
            return fired @ self._dense
        return (fired @ self.matrix).toarray()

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

    def __getstate__(self) -> dict[str, Any]:
        return {"vocabulary": self.vocabulary, "counts": self.counts, "matrix": self.matrix}

    @functools.cached_property
    def _dense(self) -> Floats:
        return self.matrix.toarray()
