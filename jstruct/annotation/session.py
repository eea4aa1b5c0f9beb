"""The state behind the annotation page: answers in, a partial corpus and a better model out."""

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from jstruct import files
from jstruct.annotation import answers, log, questions
from jstruct.annotation.answers import SKIP, Answer
from jstruct.annotation.pools import Place, Pool
from jstruct.annotation.questions import Question
from jstruct.errors import InputError
from jstruct.evaluation.report import score_text
from jstruct.models.base import Model

_SHOWN, _RECENT = 8, 4


@dataclass(frozen=True)
class Plan:
    """What to ask, and what to do with the answers."""

    output: files.FilePath
    words: Sequence[str] | None = None
    ranking: str = "entropy"
    budget: int = 100
    per_word: int = 1
    retrain_every: int = 10  # 0 for never.
    dev_score: Callable[[Model], tuple[str, float]] | None = None
    save_model: files.FilePath | None = None


class Session:
    """Its methods may be called from several threads."""

    def __init__(self, pool: Pool, plan: Plan) -> None:
        self._pool, self._plan = pool, plan
        self._log = log.Log(pool, f"{plan.output}{log.SUFFIX}")
        self._lock, self._worker = threading.RLock(), threading.Thread()
        self._busy, self._problem, self._learnt = False, "", set[int]()
        self._ranked = questions.rank(pool, pool.model, plan.words, plan.ranking)
        self._dev = [] if plan.dev_score is None else [plan.dev_score(pool.model)]
        self._changed()

    def answer(self, answer: Answer) -> None:
        with self._lock:
            # A request that is sent again must not count twice.
            if answer not in self._log.answers.values():
                self._log.add(answer)
                self._changed()

    def withdraw(self, number: int) -> None:
        with self._lock:
            self._log.withdraw(number)
            self._changed()

    def view(self) -> dict[str, Any]:
        """All that the page shows."""
        with self._lock:
            given = self._log.answers
            numbers = {answer: number for number, answer in given.items()}
            return {
                "choices": self._pool.choices,
                "spaced": bool(self._pool.joiner),
                "answered": len(given),
                "budget": self._plan.budget,
                "questions": [
                    self._row(each.place) | {"guess": each.guess} for each in self._next()
                ],
                "recent": [self._answer_row(number) for number in list(given)[-_RECENT:]],
                "conflicts": [
                    [self._answer_row(numbers[answer]) for answer in clash]
                    for clash in self._resolution.conflicts
                ],
                "retraining": self._busy,
                "learnt": len(self._learnt),
                "dev": [score_text(*score) for score in self._dev[:1] + self._dev[1:][-1:]],
                "problem": self._problem,
            }

    def close(self) -> None:
        """Waits for retraining, and if a model is to be saved, brings it up to date."""
        if self._worker.is_alive():
            self._worker.join()
        if self._plan.save_model is not None:
            self._pool.retrained(self._resolution.annotation).save(self._plan.save_model)
        self._log.close()

    def _next(self) -> list[Question]:
        given = self._log.answers.values()
        places, known = {answer.place for answer in given}, self._resolution.annotation

        def settled(question: Question) -> bool:
            labels = known.get(question.place.sentence)
            fixed = labels is not None and all(
                len(labels[t]) == 1 for t in self._pool.positions(question.place)
            )
            return fixed or question.place in places

        asked = [self._pool.text(*answer.place) for answer in given if answer.verdict != SKIP]
        count = max(0, min(_SHOWN, self._plan.budget - len(given)))
        return list(
            itertools.islice(
                questions.select(self._ranked, self._plan.per_word, asked, settled), count
            )
        )

    def _changed(self) -> None:
        self._resolution = answers.resolve(self._pool, self._log.answers.values())
        try:
            with files.replacing(self._plan.output) as stream:
                stream.write(self._pool.write(self._resolution.annotation).encode())
            self._problem = ""
        except InputError as error:  # The answers are safe in the log, so the work can go on.
            self._problem = str(error)
        if self._due() and not self._busy:
            self._busy = True
            self._worker = threading.Thread(target=self._retrain)
            self._worker.start()

    def _due(self) -> bool:
        """After enough new answers, or as soon as one that was learnt from is taken back."""
        every, current = self._plan.retrain_every, self._log.answers.keys()
        return bool(every) and (
            len(current - self._learnt) >= every or bool(self._learnt - current)
        )

    def _retrain(self) -> None:
        """Always from the first model, so that an answer taken back leaves no trace."""
        while True:
            with self._lock:
                self._busy = self._due()
                if not self._busy:
                    return
                numbers, annotation = set(self._log.answers), self._resolution.annotation
            try:
                model = self._pool.retrained(annotation)
                ranked = questions.rank(self._pool, model, self._plan.words, self._plan.ranking)
                dev = [] if self._plan.dev_score is None else [self._plan.dev_score(model)]
            except Exception as error:  # Shown on the page; the thread has no one else to tell.
                with self._lock:
                    self._problem, self._busy = f"retraining failed: {error}", False
                return
            with self._lock:
                self._ranked, self._learnt, self._dev = ranked, numbers, self._dev + dev

    def _row(self, place: Place) -> dict[str, Any]:
        left, right = self._pool.context(place)
        return {"place": place, "left": left, "word": self._pool.text(*place), "right": right}

    def _answer_row(self, number: int) -> dict[str, Any]:
        place, verdict, labels = self._log.answers[number]
        return self._row(place) | {"number": number, "verdict": verdict, "labels": labels}
