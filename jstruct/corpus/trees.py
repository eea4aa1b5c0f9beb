"""A sentence as units that depend on one another: bunsetsu of morphemes, or single words."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus.formats import mecab
from jstruct.corpus.sentence import from_probabilities
from jstruct.errors import InputError

BUNSETSU, WORDS, MORPHEMES = "bunsetsu", "words", "morphemes"  # The last are not grouped yet.
MAX_UNITS = 256

# A morpheme has the columns of `mecab.NAMES`. A word has its form, and then any tags.
Token = tuple[str, ...]
# The heads that a unit may have, counted from 1 with 0 for the root; none if that is not known.
# If they were given with probabilities, the tuple is a `SoftCandidates`.
Heads = tuple[int, ...]
# A head as a caller gives it: a number, a set of them, a dict of probabilities, or None.
Head = int | Iterable[int] | Mapping[int, float] | None


class Source(NamedTuple):
    """A sentence as its file has it."""

    format: str
    name: str
    lines: Sequence[tuple[int, str]]  # With their numbers.
    token_lines: Sequence[int]  # For each token, its place in `lines`.


@dataclass(frozen=True)
class DependencyTree:
    units: tuple[tuple[Token, ...], ...]
    heads: tuple[Heads, ...]
    kind: str
    # [units, units + 1]: the probability of each head, if a parser gave them.
    probabilities: NDArray[np.float32] | None = field(default=None, compare=False)
    source: Source | None = field(default=None, compare=False)
    weight: float = 1.0  # How much it counts in training.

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
    return "two arcs cross" if projective and _cross(arcs) else None


def from_lists(units: object, heads: Iterable[Head] | None, number: int) -> DependencyTree:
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
    return DependencyTree(tokens, candidates, BUNSETSU if grouped else WORDS)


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


def _cross(arcs: list[tuple[int, int]]) -> bool:
    spans = sorted(map(sorted, arcs))
    return any(a < c < b < d for (a, b), (c, d) in itertools.combinations(spans, 2))
