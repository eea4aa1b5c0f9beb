"""Labels that share weights through what they have in common.

A label's weight for a feature is the sum of its own and those of its *groups*: B-PER has those of
(PER), (B-) and (any span), and under a hierarchy those of its type's ancestors. So what is learnt
of B-PER also serves I-PER, and a rare type learns from the others where spans begin.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jstruct.arrays import Floats
from jstruct.corpus import spans
from jstruct.corpus.hierarchy import Hierarchy

if TYPE_CHECKING:
    import scipy.sparse

Member = TypeVar("Member")


@dataclass(frozen=True, eq=False)
class Groups:
    """Of so many plain classes. Each group is a further class, which is numbered after those."""

    plain: int
    members: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.members)

    @functools.cached_property
    def shares(self) -> Floats:
        """[groups, plain]: 1 where a class is in a group."""
        matrix = np.zeros((len(self), self.plain), np.float32)
        for row, members in zip(matrix, self.members.values(), strict=True):
            row[list(members)] = 1
        return matrix

    def widened(self, named: "scipy.sparse.coo_array") -> "scipy.sparse.coo_array":
        """From [parts, plain]: a group is named wherever any of its members is."""
        import scipy.sparse  # Prediction does not need it.

        if not self.members:
            return named
        of_groups = named.tocsr() @ scipy.sparse.csr_array(self.shares.T > 0)
        return scipy.sparse.hstack([named, of_groups], format="coo")

    def folded(self, scores: Floats) -> Floats:
        """From [..., plain + groups] to each plain class's total."""
        if not self.members:
            return scores
        return scores[..., : self.plain] + scores[..., self.plain :] @ self.shares

    def among(self, keep: Sequence[bool] | Any) -> "Groups":
        """With only some of the plain classes."""
        kept = self.shares[:, keep]
        members = (np.flatnonzero(row).tolist() for row in kept)
        return Groups(kept.shape[1], dict(zip(self.members, members, strict=True)))


def of_labels(labels: Sequence[str], scheme: str | None, hierarchy: Hierarchy | None) -> Groups:
    """
    >>> dict(of_labels(["B-X", "I-X", "O"], "iob2", None).members)
    {'(B-)': [0], '(I-)': [1], '(X)': [0, 1], '(any span)': [0, 1]}
    """

    def names(label: str) -> Iterator[str]:
        role, kind = spans.split(label)
        if scheme in spans.SCHEMES and role != spans.OUTSIDE:
            yield from (f"{role}-", "any span", *filter(None, [kind]))
        category = hierarchy.split(label)[1] if hierarchy else None
        if hierarchy and category is not None:
            yield from (each for each in hierarchy.ancestors(category) if each != label)

    return _grouped(labels, names)


def of_transitions(labels: Sequence[str], scheme: str | None) -> Groups:
    """Pairs of labels with the same two roles, and all that the scheme forbids."""
    if scheme not in spans.SCHEMES:
        return Groups(len(labels) ** 2)

    def names(pair: tuple[str, str]) -> Iterator[str]:
        (before, first), (after, second) = map(spans.split, pair)
        yield f"{before} {after}{', one type' if first == second else ''}"
        if not spans.may_follow(*pair, str(scheme)):
            yield "forbidden"

    return _grouped(list(itertools.product(labels, labels)), names)


def _grouped(classes: Sequence[Member], names: Callable[[Member], Iterable[str]]) -> Groups:
    members = defaultdict(list)
    for number, each in enumerate(classes):
        for name in set(names(each)):
            members[f"({name})"].append(number)
    return Groups(len(classes), dict(sorted(members.items())))
