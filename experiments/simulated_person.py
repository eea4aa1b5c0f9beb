"""Simulated answers in the span editor, from gold spans, with a count of what they cost."""

import itertools
from collections import Counter
from collections.abc import Sequence

from jstruct.annotation.edits import Edit
from jstruct.annotation.pools import Marked, Pool
from jstruct.annotation.questions import Question


class Person:
    """Never wrong, and never says more than it takes to put the marked part right.

    `cost` counts the questions; the units and the spans that were labelled; the units that were
    shown, which is the whole sentence for each question; and the decisions. Each span that is
    accepted, corrected, added or deleted is a decision, and so is "the rest is in no span".
    """

    def __init__(self, pool: Pool, gold: Sequence[Sequence[Marked]]) -> None:
        self._pool, self._gold = pool, gold
        self._labelled: set[tuple[int, int]] = set()
        self.cost = Counter[str]()

    def answer(self, question: Question) -> Edit:
        number, start, stop = question.place
        spans = [x for x in self._gold[number] if x.start < stop and start < x.stop]
        inside = set(itertools.chain(*(range(x.start, x.stop) for x in spans)))
        outside = tuple(t for t in range(start, stop) if t not in inside)
        edit = Edit(question.place, tuple(spans), outside, self._pool.types, question.sample)

        shown = (range(x.start, x.stop) for x in question.spans if start <= x.start < stop)
        deleted = sum(map(inside.isdisjoint, shown))
        new = {(number, t) for t in edit.units} - self._labelled
        self._labelled |= new
        self.cost.update(
            questions=1,
            labelled=len(new),
            spans=sum((number, x.start) in new for x in spans),
            shown=len(self._pool.units[number]),
            decisions=len(spans) + deleted + (bool(outside) and (question.is_whole or not deleted)),
        )
        return edit
