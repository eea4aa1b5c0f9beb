"""A corpus's annotation as arrays."""

import itertools
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jstruct.arrays import Floats, log_potential
from jstruct.corpus.sentence import Candidates


@dataclass(frozen=True)
class LabelSets:
    """Each token names one of a few sets: first each single label, and last "unknown"."""

    members: NDArray[np.bool_]  # [sets, L]
    of_token: NDArray[np.int32]  # [N]
    exact: bool  # Whether every label is known.
    # [N, L], if any label is given as probabilities: evidence to add to that of the sets.
    soft: Floats | None = None

    @classmethod
    def of(
        cls,
        annotation: Sequence[Sequence[Candidates]],
        labels: Sequence[str],
        elsewhere: Set[Candidates] = frozenset(),
    ) -> "LabelSets":
        """The sets include those that other pieces of the corpus have."""
        tokens = list(itertools.chain.from_iterable(annotation))
        written = {*tokens, *elsewhere}
        ambiguous = sorted(candidates for candidates in written if len(candidates) > 1)
        sets = [*((label,) for label in labels), *ambiguous, ()]
        numbers = {candidates: i for i, candidates in enumerate(sets)}
        members = np.zeros((len(sets), len(labels)), bool)
        for row, candidates in zip(members, sets, strict=True):
            row[[numbers[label,] for label in candidates]] = True
        of_token = np.fromiter(map(numbers.__getitem__, tokens), np.int32, len(tokens))
        return cls(members, of_token, not ambiguous and () not in written)

    def allowed(self, width: int) -> NDArray[np.bool_]:
        """[sets, width]: an unknown label allows all, and nothing allows the padding."""
        allowed = self.members | ~self.members.any(1, keepdims=True)
        return np.pad(allowed, ((0, 0), (0, width - allowed.shape[1])))

    def evidence(self, width: int) -> Floats:
        """[sets, width]: `allowed` as a log-potential."""
        return log_potential(self.allowed(width))

    def costs(self, matrix: NDArray[np.float32], width: int) -> NDArray[np.float32]:
        """[sets, width]: what each label costs against the nearest member of each set."""
        nearest = np.stack([matrix[row].min(0) for row in self.allowed(len(matrix))])
        return np.pad(nearest, ((0, 0), (0, width - len(matrix))))

    def named(self, tokens: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """[L]: the labels that the annotation names at any of the tokens."""
        return np.asarray(self.members[np.unique(self.of_token[tokens])].any(0))

    def named_labels(self) -> scipy.sparse.coo_array:
        """[N, L]: the labels that the annotation names at each token."""
        return scipy.sparse.csr_array(self.members)[self.of_token].tocoo()

    def named_pairs(self, starts: NDArray[np.bool_]) -> scipy.sparse.coo_array:
        """[N, L²]: the pairs that it names for the step into each token."""
        size, num_labels = len(self.of_token), self.members.shape[1]
        second = self.named_labels()
        inner = ~starts[second.row]
        token, label = second.row[inner], second.col[inner]
        first = scipy.sparse.csr_array(self.members)[self.of_token[token - 1]].tocoo()
        where = token[first.row], first.col * num_labels + label[first.row]
        return scipy.sparse.coo_array((first.data, where), (size, num_labels**2))
