"""Simulated answers in the span editor, from gold spans, with a count of what they cost."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

from jstruct.annotation import answers, quality, selection
from jstruct.annotation.edits import Edit
from jstruct.annotation.pools import Annotation, Place, Pool
from jstruct.annotation.questions import Question


class Person:
    """Never wrong, and never says more than it takes to put the marked part right.

    `cost` counts the questions; the units and the spans that were labelled; the units that were
    shown, which is the whole sentence for each question; and the decisions. Each span that is
    accepted, corrected, added or deleted is a decision, and so is "the rest is in no span".
    """

    def __init__(self, labelled: Pool) -> None:
        """It answers from the labels that are `given` there."""
        self._pool = replace(labelled, given={})
        numbers = range(len(labelled.units))
        self.gold = [labelled.known_spans(k, labelled.given.get(k, ())) for k in numbers]
        self.annotation: Annotation = {}
        self.places: set[Place] = set()
        self._edits: dict[int, list[Edit]] = defaultdict(list)
        self._outcomes: list[quality.Outcome] = []
        self._labelled: set[tuple[int, int]] = set()
        self.cost = Counter[str]()

    def answer_first(self, sentences: Iterable[int]) -> None:
        """Labels whole sentences in this order, for as long as the page would ask for them."""
        for number in sentences:
            if not selection.knows_too_little(self._pool, self.annotation):
                return
            self.answer_all([selection.whole(self._pool, number)], "labelled", math.inf)

    def answer_all(self, questions: Iterable[Question], cost: str, budget: float) -> None:
        """Until that cost reaches the budget. As on the page, what is settled is not asked."""
        for question in questions:
            if self.cost[cost] >= budget:
                return
            number = question.place.sentence
            if not self._pool.is_settled(question.place, self.annotation):
                self._edits[number].append(edit := self.answer(question))
                labels, _ = answers.resolve_sentence(self._pool, number, self._edits[number])
                self.annotation[number] = labels
                self.places.add(question.place)
                if edit.sample is not None:
                    self._outcomes.append(quality.outcome(edit.sample, edit.spans))

    def estimate(self) -> quality.Estimate | None:
        """The one that the page would show."""
        return quality.estimate(self._outcomes)

    def answer(self, question: Question) -> Edit:
        number, start, stop = question.place
        spans = [x for x in self.gold[number] if x.start < stop and start < x.stop]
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
