"""A sentence as units that depend on one another: bunsetsu of morphemes, or single words."""

import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats, Indices
from jstruct.corpus.formats import mecab
from jstruct.corpus.sentence import Candidates, from_probabilities, likeliest
from jstruct.errors import InputError

BUNSETSU, WORDS, MORPHEMES = "bunsetsu", "words", "morphemes"  # The last are not grouped yet.
MAX_UNITS = 256
CROSSING, NO_TREE = "two arcs cross", "they allow no tree"  # For messages about heads.
_LEAST_LIKELY = 1e-7  # Of the arcs whose relations a tree keeps.

# A morpheme has the columns of `mecab.NAMES`. A word has its form, and then any tags.
Token = tuple[str, ...]
# The heads that a unit may have, counted from 1 with 0 for the root; none if that is not known.
# If they were given with probabilities, the tuple is a `SoftCandidates`.
Heads = tuple[int, ...]
# A head as a caller gives it: a number, a set of them, a dict of probabilities, or None.
Head = int | Iterable[int] | Mapping[int, float] | None
Relation = str | Iterable[str] | Mapping[str, float] | None  # Likewise.


class Source(NamedTuple):
    """A sentence as its file has it."""

    format: str
    name: str
    lines: Sequence[tuple[int, str]]  # With their numbers.
    token_lines: Sequence[int]  # For each token, its place in `lines`.


class LabelledArcs(NamedTuple):
    """The probability of each relation on the likely arcs of a sentence."""

    relations: tuple[str, ...]
    unit: Indices  # [arcs]: the dependent, counted from 0. Every unit has an arc.
    head: Indices  # [arcs]
    probabilities: Floats  # [arcs, relations]: of that head and that relation together.

    @classmethod
    def likely(
        cls,
        relations: tuple[str, ...],
        marginals: Floats,
        heads: Sequence[int],
        given_arcs: Callable[[NDArray[np.bool_]], Floats],
    ) -> "LabelledArcs":
        """Those of the `heads`, and all that are not negligible in `marginals` [units, units + 1].

        `given_arcs` has P(relation | arc) for a mask of that shape.
        """
        kept = marginals >= _LEAST_LIKELY
        kept[np.arange(len(heads)), heads] = True
        unit, head = np.nonzero(kept)
        return cls(relations, unit, head, marginals[kept][:, None] * given_arcs(kept))

    def marginals(self) -> Floats:
        """[units, relations]: the probability of each relation, whatever the head."""
        return self._by_unit(np.ones(len(self.unit), bool))

    def at(self, heads: Sequence[int]) -> Floats:
        """[units, relations]: the probability of each unit's given head with each relation."""
        return self._by_unit(self.head == np.asarray(heads)[self.unit])

    def _by_unit(self, chosen: NDArray[np.bool_]) -> Floats:
        total = np.zeros((self.unit.max() + 1, len(self.relations)), np.float32)
        np.add.at(total, self.unit[chosen], self.probabilities[chosen])
        return np.minimum(total, 1)


@dataclass(frozen=True)
class DependencyTree:
    """Trees are equal if their units, heads and weight are. Compare `relations` apart."""

    units: tuple[tuple[Token, ...], ...]
    heads: tuple[Heads, ...]
    kind: str
    # [units, units + 1]: the probability of each head, if a parser gave them.
    probabilities: NDArray[np.float32] | None = field(default=None, compare=False)
    source: Source | None = field(default=None, compare=False)
    weight: float = 1.0  # How much it counts in training.
    # The relations that each unit may have to its head. Empty if the tree says nothing of them.
    relations: tuple[Candidates, ...] = field(default=(), compare=False)
    # From a parser: whether it chose the `relations`, and how likely it finds each.
    has_new_relations: bool = field(default=False, compare=False)
    labelled_arcs: LabelledArcs | None = field(default=None, compare=False)

    def __len__(self) -> int:
        return len(self.units)

    @property
    def texts(self) -> list[str]:
        return ["".join(token[0] for token in unit) for unit in self.units]

    def place(self, number: int) -> str:
        """For messages: file and line, or else this sentence's `number` in its list."""
        source = self.source
        return (
            f"{source.name}:{source.lines[0][0]}"
            if source and source.lines
            else f"sentence {number}"
        )

    def known_heads(self) -> list[int]:
        """Each unit's head, or -1 unless it has exactly one that exists."""
        return [x[0] if len(x) == 1 and 0 <= x[0] <= len(self) else -1 for x in self.heads]

    def likeliest_heads(self) -> list[int]:
        """As `known_heads`, where of probabilities the highest counts."""
        return replace(self, heads=tuple(map(likeliest, self.heads))).known_heads()

    def known_relations(self) -> list[str | None]:
        """Each unit's relation, or None unless it has exactly one."""
        return [x[0] if len(x) == 1 else None for x in self.candidate_relations()]

    def candidate_relations(self) -> tuple[Candidates, ...]:
        """`relations`, with an entry for each unit in any case."""
        return self.relations or ((),) * len(self)

    @property
    def is_annotated(self) -> bool:
        return any(self.heads) or any(self.relations)

    def relation_probabilities(self) -> list[dict[str, float]]:
        """For each unit, the probability that the parser gave each relation, whatever the head."""
        if self.labelled_arcs is None:
            return [{} for _ in self.units]
        names, rows = self.labelled_arcs.relations, self.labelled_arcs.marginals().tolist()
        return [dict(zip(names, row, strict=True)) for row in rows]

    def relation_confidences(self) -> list[float]:
        """The probability of each unit's relation, or of the likeliest where it is open."""
        pairs = zip(self.relation_probabilities(), self.known_relations(), strict=True)
        return [row.get(x, 1.0) if x else max(row.values(), default=0.0) for row, x in pairs]


def defect(tree: DependencyTree, projective: bool) -> str | None:
    """Why the heads that are known cannot be part of a tree, if that is so."""
    if any(not 0 <= head <= len(tree) for heads in tree.heads for head in heads):
        return "a head is out of range"
    arcs = [(heads[0], unit) for unit, heads in enumerate(tree.heads, 1) if len(heads) == 1]
    if tree.kind == BUNSETSU and any(0 < head <= unit for head, unit in arcs):
        return "a head does not point forwards"
    if sum(head == 0 for head, _ in arcs) > 1:
        return "there are several roots"
    above = {unit: head for head, unit in arcs}
    for _ in range(len(tree).bit_length()):
        above = {unit: above.get(head, 0) for unit, head in above.items()}
    if any(above.values()):
        return "the heads form a cycle"
    return CROSSING if projective and _cross(arcs) else None


def from_lists(
    units: object,
    heads: Iterable[Head] | None,
    number: int,
    relations: Iterable[Relation] | None = None,
) -> DependencyTree:
    """A word is a string or a tuple of columns, and a bunsetsu is a list of such tuples."""
    place = f"sentence {number}"
    if isinstance(units, str | bytes | os.PathLike) or not isinstance(units, Iterable):
        raise InputError(f"{place}: got {repr(units)[:60]}; expected a list of words or bunsetsu")
    items = [(unit,) if isinstance(unit, str) else unit for unit in units]
    grouped = any(isinstance(x, Sequence) and x and not isinstance(x[0], str) for x in items)
    tokens = tuple(tuple(_token(x, place) for x in (unit if grouped else [unit])) for unit in items)
    if not all(tokens):
        raise InputError(f"{place}: a bunsetsu is empty")
    given = [None] * len(tokens) if heads is None else list(heads)
    if len(given) != len(tokens):
        raise InputError(f"{place} has {len(tokens)} units but {len(given)} heads")
    candidates = tuple(_heads(head, place, unit) for unit, head in enumerate(given, 1))
    named = () if relations is None else tuple(_relations(each, place) for each in relations)
    if relations is not None and (len(named) != len(tokens) or isinstance(relations, str)):
        raise InputError(f"{place} has {len(tokens)} units, and needs a list of as many relations")
    return DependencyTree(tokens, candidates, BUNSETSU if grouped else WORDS, relations=named)


def _token(token: object, place: str) -> Token:
    if not (isinstance(token, list | tuple) and token and all(isinstance(x, str) for x in token)):
        raise InputError(f"{place}: got {repr(token)[:60]}; expected a tuple of strings")
    return (*token, *"*" * len(mecab.NAMES))[: len(mecab.NAMES)]


def _heads(head: Head, place: str, unit: int) -> Heads:
    if isinstance(head, Mapping):
        what = f"{place}: the head of unit {unit}"
        if not all(isinstance(key, int | np.integer) for key in head):
            raise InputError(f"{what} is {head!r}; expected a dict from numbers to probabilities")
        return from_probabilities({int(key): p for key, p in head.items()}, what)
    options = [] if head is None else head if isinstance(head, Iterable) else [head]
    if not all(isinstance(each, int | np.integer) for each in options):
        raise InputError(f"{place}: a head is a number, a set of numbers or None, not {head!r}")
    return tuple(sorted(set(map(int, options))))


def _relations(relation: Relation, place: str) -> Candidates:
    is_several = isinstance(relation, Iterable) and not isinstance(relation, str)
    options: list[Any] = [*relation] if is_several else [relation]  # type: ignore[misc]
    if relation is None:
        return ()
    if not all(
        isinstance(each, str) and each.isprintable() and each.strip() and "|" not in each
        for each in options
    ):
        raise InputError(
            f"{place}: a relation is a name without a bar, a set of names or None, not {relation!r}"
        )
    if isinstance(relation, Mapping):
        return from_probabilities(relation, f"{place}: a relation")
    return tuple(sorted(set(options) - {"_", "?"}))


def _cross(arcs: list[tuple[int, int]]) -> bool:
    spans = sorted(map(sorted, arcs))
    return any(a < c < b < d for (a, b), (c, d) in itertools.combinations(spans, 2))
