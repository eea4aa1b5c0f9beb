"""A corpus's annotation as arrays."""

import itertools
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jstruct.arrays import Floats, Integers, log_potential
from jstruct.corpus.sentence import Candidates, evidence, is_soft, plausible

_ROWS = 32  # A table has a multiple of this, so corpora with other labels share compiled code.


@dataclass(frozen=True)
class LabelSets:
    """Each token's candidates, as a row of a table of the distinct sets.

    The table has each single label first, then the larger sets, and last the empty one for
    "unknown", which also fills it up. A token with probabilities has the set of the labels whose
    probability is above 0.
    """

    members: NDArray[np.bool_]  # [sets, L]
    of_token: NDArray[np.int32]  # [N]
    exact: bool  # Whether every label is known.
    # [N, L], if any label is given as probabilities: evidence to add to that of the sets.
    soft: Floats | None = None
    # [N, L], along with `soft`: the labels that count as seen at each token.
    seen: scipy.sparse.csr_array | None = None

    @classmethod
    def of(
        cls,
        annotation: Sequence[Sequence[Candidates]],
        labels: Sequence[str],
        elsewhere: Set[Candidates] = frozenset(),
    ) -> "LabelSets":
        """`elsewhere` has the candidates of other shards, so that all shards get one table."""
        tokens = list(itertools.chain.from_iterable(annotation))
        written = {*tokens, *elsewhere}
        ambiguous = sorted({tuple(candidates) for candidates in written if len(candidates) > 1})
        sets: list[Candidates] = [*((label,) for label in labels), *ambiguous]
        sets += [()] * (_ROWS - len(sets) % _ROWS)
        numbers = {candidates: i for i, candidates in enumerate(sets)}
        members = np.zeros((len(sets), len(labels)), bool)
        for row, candidates in zip(members, sets, strict=True):
            row[[numbers[label,] for label in candidates]] = True
        of_token = np.fromiter(map(numbers.__getitem__, map(tuple, tokens)), np.int32, len(tokens))
        if not any(map(is_soft, written)):
            return cls(members, of_token, not ambiguous and () not in written)

        column = {label: k for k, label in enumerate(labels)}
        soft, seen = np.zeros((len(tokens), len(labels)), np.float32), members[of_token]
        for t, candidates in enumerate(tokens):
            if is_soft(candidates):
                soft[t, [column[label] for label in candidates]] = evidence(candidates)
                seen[t] = False
                seen[t, [column[label] for label in plausible(candidates)]] = True
        return cls(members, of_token, False, soft, scipy.sparse.csr_array(seen))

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
        """[N, L]: the labels that the annotation names at each token; see `plausible`."""
        return self._named_at(np.arange(len(self.of_token)))

    def named_pairs(self, starts: NDArray[np.bool_]) -> scipy.sparse.coo_array:
        """[N, L²]: the pairs that it names for the step into each token."""
        size, num_labels = len(self.of_token), self.members.shape[1]
        second = self.named_labels()
        inner = ~starts[second.row]
        token, label = second.row[inner], second.col[inner]
        first = self._named_at(token - 1)
        where = token[first.row], first.col * num_labels + label[first.row]
        return scipy.sparse.coo_array((first.data, where), (size, num_labels**2))

    def _named_at(self, tokens: Integers) -> scipy.sparse.coo_array:
        if self.seen is not None:
            return self.seen[tokens].tocoo()
        return scipy.sparse.csr_array(self.members)[self.of_token[tokens]].tocoo()
