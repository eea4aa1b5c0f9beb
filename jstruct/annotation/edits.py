"""What a person says in the span editor: these are spans, and those units are in none."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from jstruct.annotation.pools import Marked, Pattern, Place, Pool
from jstruct.errors import InputError


class Sample(NamedTuple):
    """A unit that was drawn at random, and what the model said of it before it knew the answer."""

    unit: int
    weight: float  # The inverse of its chance, where an equal chance for all units would be 1.
    guess: Marked | None  # The span that it was thought to be in.


class Edit(NamedTuple):
    """It says nothing of the sentence's other units."""

    place: Place  # What was asked.
    spans: tuple[Marked, ...]
    outside: tuple[int, ...]
    offered: tuple[str, ...] = ()  # The types that there were to choose from.
    sample: Sample | None = None

    @property
    def units(self) -> frozenset[int]:
        """Those that it speaks of."""
        return frozenset(self.outside).union(*(range(x.start, x.stop) for x in self.spans))


def span(written: object) -> Marked:
    """From JSON's [start, stop, [types]]."""
    match written:
        case [int(start), int(stop), list(types)] if all(isinstance(x, str) for x in types):
            return Marked(start, stop, tuple(sorted(set(types))))
    raise InputError("a span has a start, a stop and a list of types")


def span_at(unit: int, spans: Sequence[Marked]) -> Marked | None:
    return next((span for span in spans if span.start <= unit < span.stop), None)


def check(pool: Pool, edit: Edit) -> None:
    if not pool.has_spans:
        raise InputError(f"this {pool.kind} has no spans to edit")
    check_edges(edit, len(pool.units[edit.place.sentence]))
    if not set(edit.offered) <= set(pool.types) or (pool.types and not edit.offered):
        raise InputError("these are not the types on offer; load the page again")
    pattern(pool, edit.place.sentence, [edit])


def check_edges(edit: Edit, units: int) -> None:
    ranges = sorted([*(span[:2] for span in edit.spans), *((t, t + 1) for t in edit.outside)])
    edges = [0, *itertools.chain(*ranges), units]
    if edges != sorted(edges) or any(start == stop for start, stop in ranges):
        raise InputError("an answer's spans must be within the sentence, and must not overlap")
    if not ranges:
        raise InputError("this answer says nothing; mark a span, or skip")


def pattern(pool: Pool, sentence: int, edits: Sequence[Edit]) -> Pattern:
    """The labels that the text came with, and over them each edit in turn.

    A span that a later edit touches is gone as a whole, since its edges are no longer known.
    """
    spans: list[Marked] = []
    outside: Pattern = {}
    given = dict(enumerate(map(frozenset, pool.given.get(sentence, ()))))
    given_spans = pool.known_spans(sentence, pool.given[sentence]) if given and edits else []
    for edit in edits:
        units = edit.units
        spans = [*(x for x in spans if units.isdisjoint(range(x.start, x.stop))), *edit.spans]
        outside = {t: labels for t, labels in outside.items() if t not in units}
        outside |= {t: pool.outside(edit.offered) for t in edit.outside}
        touched = (range(x.start, x.stop) for x in given_spans)
        for t in units.union(*(each for each in touched if not units.isdisjoint(each))):
            given.pop(t, None)
    known = {t: labels for t, labels in given.items() if labels} | outside
    for span in spans:
        for t, labels in pool.marked(sentence, span).items():
            known[t] = known.get(t, labels) & labels or labels
    return known
