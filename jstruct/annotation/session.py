"""The state behind the annotation page: answers in, a partial corpus and a better model out."""

import itertools
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jstruct import files
from jstruct.annotation import display, questions, selection
from jstruct.annotation.answers import Answer, is_skip
from jstruct.annotation.edits import Edit, Sample
from jstruct.annotation.learner import Asking
from jstruct.annotation.ledger import Ledger
from jstruct.annotation.pools import Place, Pool
from jstruct.annotation.questions import Question
from jstruct.annotation.worker import Encoded, Failure, Job, Report, Result, Setup, Worker
from jstruct.errors import InputError, JstructWarning
from jstruct.evaluation.report import score_text

_SHOWN, _RECENT = 8, 4
_BATCH = 100  # Questions from each model. The next model usually comes long before they run out.


@dataclass(frozen=True)
class Plan:
    """What to ask, and what to do with the answers."""

    output: files.FilePath
    asking: Asking = Asking()  # noqa: RUF009
    budget: int | None = 100
    retrain_every: int = 10  # 0 for never.
    dev: Sequence[Any] | None = None  # As the model's `evaluate` takes it.
    save_model: files.FilePath | None = None


class Session:
    """Its methods may be called from several threads. None but `save_model` waits for training."""

    def __init__(self, pool: Pool, plan: Plan) -> None:
        self._plan, self._ledger = plan, Ledger(pool, plan.output)
        self._lock = threading.Condition(threading.RLock())
        self._result: Result | None = None
        self._samples: dict[Place, Sample] = {}
        self._dev: list[tuple[int, tuple[str, float]]] = []  # With the answers behind each.
        self._learnt: frozenset[int] = frozenset()  # The numbers of the answers in the model.
        self._tried: frozenset[int] | None = None  # Those that the last retraining was given.
        self._ranked_for: frozenset[int] | None = None
        self._job: Job | None = None
        self._encoded = float(pool.encoder is None)
        self._unsaved = self._failure = ""
        self._is_over, self._has_worker = False, True
        is_cold = pool.model is None
        self._sentences = (
            selection.first_sentences(pool, np.random.default_rng(0)) if is_cold else []
        )
        setup = Setup(pool, plan.asking, plan.dev, plan.save_model if is_cold else None)
        self._worker = Worker(setup, self._on_report)
        try:
            with self._lock:
                self._changed()
                self._lock.wait_for(lambda: is_cold or self._result or self._failure)
                if self._failure and not is_cold:
                    raise InputError(self._failure)
        except BaseException:
            self.stop()
            raise

    def answer(self, answer: Answer | Edit) -> None:
        with self._lock:
            if isinstance(answer, Edit):
                given = self._ledger.answers.values()
                earlier = [x for x in given if isinstance(x, Edit) and x.place == answer.place]
                if earlier and earlier[-1]._replace(sample=None) == answer:
                    answer = earlier[-1]
                elif not earlier:
                    answer = answer._replace(sample=self._samples.get(answer.place))
            self._apply(lambda: self._ledger.add(answer))

    def withdraw(self, number: int) -> None:
        self._apply(lambda: self._ledger.withdraw(number))

    def add_type(self, name: str) -> None:
        self._apply(lambda: self._ledger.add_type(name))

    def remove_type(self, name: str) -> None:
        self._apply(lambda: self._ledger.remove_type(name))

    def earlier(self, number: int) -> dict[str, Any]:
        """An answer that stands, to look at again."""
        with self._lock:
            if number not in self._ledger.answers:
                raise InputError("there is no such answer")
            return display.answer(self._ledger, number)

    def view(self) -> dict[str, Any]:
        """All that the page shows."""
        with self._lock:
            ledger, plan, result = self._ledger, self._plan, self._result
            return display.standing(ledger, _RECENT) | {
                "budget": plan.budget,
                "questions": [display.question(ledger, each) for each in self._next()],
                "prefers_editor": bool(ledger.pool.types) and not plan.asking.is_ranked,
                "busy": self._job is not None,
                "retraining": self._job is not None and self._job.retrains,
                "learnt": len(self._learnt) if self._has_model else 0,
                "has_model": self._has_model,
                "has_settled": bool(result and result.has_settled),
                "encoded": self._encoded,
                "dev": [score_text(*score) for _, score in self._dev[:1] + self._dev[1:][-1:]],
                "dev_curve": [[count, value] for count, (_, value) in self._dev],
                "files": [str(x) for x in (plan.output, plan.save_model) if x is not None],
                "problem": self._unsaved
                or (self._failure and f"retraining failed: {self._failure}"),
            }

    def stop(self) -> None:
        """Takes no more answers, and gives up any retraining."""
        with self._lock:
            self._is_over = True
        self._worker.close()
        self._ledger.close()

    def save_model(self) -> bool:
        """Trains it afresh on all the answers, and says whether they were enough for one."""
        assert self._plan.save_model is not None
        with warnings.catch_warnings(action="ignore", category=JstructWarning):
            model = self._ledger.pool.retrained(self._ledger.annotation)
        if model is not None:
            model.save(self._plan.save_model)
        return model is not None

    def _apply(self, change: Callable[[], None]) -> None:
        with self._lock:
            if self._is_over:
                raise InputError("not saved: the server is ending; start it again")
            change()
            self._changed()

    def _changed(self) -> None:
        try:
            self._ledger.write()
            self._unsaved = ""
        except InputError as error:  # The answers are safe in the log, so the work can go on.
            self._unsaved = str(error)
        self._start_job()

    def _next(self) -> list[Question]:
        ledger, budget = self._ledger, self._plan.budget
        count = _SHOWN if budget is None else max(0, min(_SHOWN, budget - len(ledger.answers)))
        if self._is_beginning():
            return list(itertools.islice(self._whole_sentences(), count))
        found = list(itertools.islice(self._ranked(), count))
        if not found and self._job is not None:
            return list(itertools.islice(self._whole_sentences(), count))
        return found

    def _is_beginning(self) -> bool:
        ledger = self._ledger
        return not self._has_model or selection.knows_too_little(ledger.pool, ledger.annotation)

    def _ranked(self) -> Iterator[Question]:
        ledger, asking = self._ledger, self._plan.asking
        pool, places = ledger.pool, ledger.places

        def is_done(question: Question) -> bool:
            return question.place in places or pool.is_settled(question.place, ledger.annotation)

        ranked = self._result.questions if self._result else []
        if not asking.is_ranked:
            return itertools.filterfalse(is_done, ranked)
        asked = [pool.text(*x.place) for x in ledger.answers.values() if not is_skip(x)]
        return questions.select(ranked, asking.per_word, asked, is_done)

    def _whole_sentences(self) -> Iterator[Question]:
        ledger, places = self._ledger, self._ledger.places
        for question in (selection.whole(ledger.pool, k) for k in self._sentences):
            place = question.place
            if place not in places and not ledger.pool.is_settled(place, ledger.annotation):
                yield question

    def _start_job(self) -> None:
        if self._job is not None or self._is_over or not self._has_worker:
            return
        ledger, current = self._ledger, frozenset(self._ledger.answers)
        said = frozenset(number for number, x in ledger.answers.items() if not is_skip(x))
        retrains = self._is_retraining_due(said)
        if (
            retrains
            or self._ranked_for is None
            or (current != self._ranked_for and self._runs_out())
        ):
            about = ledger.pool.added, dict(ledger.annotation), len(said), ledger.places
            self._job = Job(*about, _BATCH, retrains, afresh=bool(self._learnt - said))
            self._tried, self._ranked_for = said if retrains else self._tried, current
            self._worker.submit(self._job)

    def _is_retraining_due(self, said: frozenset[int]) -> bool:
        """After enough new answers, or as soon as one that was learnt is taken back.

        The first model of a cold start is trained as soon as it can be.
        """
        pool, every = self._ledger.pool, self._plan.retrain_every
        if not self._has_model:
            return said != self._tried and pool.can_train(self._ledger.annotation)
        if self._tried is None and pool.given:
            return bool(every)
        tried = self._tried or frozenset()
        return bool(every) and (len(said - tried) >= every or bool(tried - said))

    def _runs_out(self) -> bool:
        """Whether the last model's questions are nearly used up, so that it must choose more."""
        is_chosen = self._has_model and not self._plan.asking.is_ranked
        return is_chosen and not any(itertools.islice(self._ranked(), _SHOWN, None))

    @property
    def _has_model(self) -> bool:
        return self._ledger.pool.model is not None or bool(self._result and self._result.has_model)

    def _on_report(self, report: Report) -> None:
        with self._lock:
            if isinstance(report, Encoded):
                self._encoded = report.share
                return
            job, self._job = self._job, None
            if isinstance(report, Failure):
                self._failure = "" if self._is_over else report.message
            else:
                if job is not None and job.retrains:
                    self._learnt = self._tried or frozenset()
                is_first = not self._dev and self._ledger.pool.model is not None
                counts = [0] * is_first + [len(self._learnt)]
                self._dev += zip(counts, report.dev, strict=False)
                self._samples |= {x.place: x.sample for x in report.questions if x.sample}
                self._result, self._failure = report, ""
            self._has_worker = not (isinstance(report, Failure) and report.is_final)
            self._lock.notify_all()
            self._start_job()
