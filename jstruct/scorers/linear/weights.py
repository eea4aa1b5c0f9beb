"""Trained weights, kept by feature so that they outlive the corpus that they came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats, Integers
from jstruct.features.vocabulary import ALL_BITS, Ids, Vocabulary
from jstruct.scorers.linear.sparse_rows import SparseRows
from jstruct.serialization import Arrays

if TYPE_CHECKING:
    import scipy.sparse


@dataclass(frozen=True, eq=False)
class FeatureWeights:
    """A sparse matrix [features + 1, classes]. Its last row, for unknown features, is empty."""

    vocabulary: Vocabulary
    counts: Integers  # How often each feature occurred in training.
    by_feature: SparseRows

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "matrix" in state:  # A pickle of format version 1.
            state = state | {"by_feature": SparseRows.of(state["matrix"])}
        vars(self).update({name: state[name] for name in ("vocabulary", "counts", "by_feature")})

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
        import scipy.sparse

        keep = values != 0
        where = features[keep].astype(np.int32), classes[keep].astype(np.int32)
        matrix = scipy.sparse.csr_array((values[keep], where), (len(vocabulary) + 1, width))
        return cls(vocabulary, counts, SparseRows.of(matrix))

    @property
    def matrix(self) -> "scipy.sparse.csr_array":
        return self.by_feature.matrix

    @property
    def size(self) -> int:
        """The number of weights."""
        return len(self.by_feature.values)

    def with_matrix(self, matrix: "scipy.sparse.csr_array") -> "FeatureWeights":
        return FeatureWeights(self.vocabulary, self.counts, SparseRows.of(matrix))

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
        return self.with_matrix(self.matrix[:, np.flatnonzero(keep)])

    def pruned(self) -> "FeatureWeights":
        """Without the features that have no weight."""
        return self._subset(np.diff(self.by_feature.pointers)[:-1] > 0)

    def emptied(self) -> "FeatureWeights":
        return self._subset(np.zeros(len(self.vocabulary), bool))

    def with_features(self, prefixes: tuple[str, ...]) -> "FeatureWeights":
        """Only the features whose names begin in one of these ways."""
        return self._subset(
            np.array([name.startswith(prefixes) for name in self.vocabulary.names()], bool)
        )

    def _subset(self, used: NDArray[np.bool_]) -> "FeatureWeights":
        rows = SparseRows.of(self.matrix[np.flatnonzero(np.append(used, True))])
        return FeatureWeights(self.vocabulary.subset(used), self.counts[used], rows)

    def scores(self, ids: Ids, values: Floats | None = None) -> Floats:
        """[N, classes]: the sum of the weights of each part's features, `ids` [K, N]."""
        return self.by_feature.sums(ids, values)

    def rows(self, names: Sequence[str]) -> Floats:
        """[names, classes]: the weights of the features with these names."""
        return self.scores(self.vocabulary.find(names)[None])

    def arrays(self) -> Arrays:
        return {
            "keys": self.vocabulary.keys,
            "names": np.frombuffer(self.vocabulary.packed_names(), np.uint8),
            "bits": np.array([self.vocabulary.bits], np.uint8),
            "counts": self.counts,
            "pointers": self.by_feature.pointers,
            "classes": self.by_feature.columns,
            "values": self.by_feature.values,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays, width: int) -> "FeatureWeights":
        [bits] = arrays.get("bits", [ALL_BITS])
        vocabulary = Vocabulary(arrays["keys"], arrays["names"].tobytes(), int(bits))
        rows = SparseRows(arrays["values"], arrays["classes"], arrays["pointers"], width)
        rows.check(len(vocabulary) + 1)
        return cls(vocabulary, arrays["counts"].reshape(len(vocabulary)), rows)
