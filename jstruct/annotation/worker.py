"""A `Learner` in a process of its own, so that the page never waits for Python's lock.

Jobs and results are pickled over the process's standard input and output. It ends when its input
does, and so never outlives the server.
"""

import contextlib
import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import IO, Any, NamedTuple

from jstruct.annotation.learner import Asking, Learner
from jstruct.annotation.pools import Annotation, Place, Pool
from jstruct.annotation.questions import Question
from jstruct.files import FilePath

_NICENESS = 10


class Setup(NamedTuple):
    pool: Pool
    asking: Asking
    dev: Sequence[Any] | None
    draft: FilePath | None  # Where each new model is saved.


class Job(NamedTuple):
    types: tuple[str, ...]
    annotation: Annotation
    answers: int  # How many there are, besides skips.
    asked: frozenset[Place]
    wanted: int  # How many questions.
    retrains: bool
    afresh: bool


class Result(NamedTuple):
    questions: list[Question]
    has_model: bool
    dev: list[tuple[str, float]]  # Of the first model, once; and then of each new one.
    has_settled: bool


class Encoded(NamedTuple):
    share: float


class Failure(NamedTuple):
    message: str
    is_final: bool = False  # The process has ended.


Report = Result | Encoded | Failure


class Worker:
    """`on_report` is called from another thread, with a `Result` or a `Failure` for each job."""

    def __init__(self, setup: Setup, on_report: Callable[[Report], None]) -> None:
        # Messages are pickled at once, since the server's threads go on using what is in them.
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._outbox.put(pickle.dumps(setup))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the server.
        )
        self._threads = [
            threading.Thread(target=self._send, daemon=True),
            threading.Thread(target=self._receive, args=[on_report], daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, job: Job) -> None:
        self._outbox.put(pickle.dumps(job))

    def close(self) -> None:
        """Gives up any job at work."""
        self._outbox.put(None)
        for thread in self._threads:
            thread.join()
        self._process.wait()

    def _send(self) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError), self._process.stdin as stream:
            for message in iter(self._outbox.get, None):
                stream.write(message)
                stream.flush()

    def _receive(self, on_report: Callable[[Report], None]) -> None:
        assert self._process.stdout is not None
        with contextlib.suppress(EOFError, pickle.UnpicklingError), self._process.stdout as stream:
            while True:
                on_report(pickle.load(stream))
        on_report(Failure("its process has ended; run the command again", is_final=True))


def main() -> None:
    from jstruct.scorers.pretrained import progress

    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not get among the reports.
    gc.set_threshold(100_000)
    warnings.simplefilter("ignore")  # They would be about a corpus that is not finished.
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    saving = threading.Lock()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(sys.stdin.buffer))
        finally:
            with saving:
                os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with progress.quiet(), contextlib.suppress(BrokenPipeError):
        _serve(inbox, reports, saving)
    os._exit(0)


def _serve(inbox: "queue.SimpleQueue[Any]", reports: IO[bytes], saving: threading.Lock) -> None:
    pool, asking, dev, draft = inbox.get()
    learner, can_encode, is_first = Learner(pool, asking), True, True

    def score() -> list[tuple[str, float]]:
        return [] if dev is None or learner.model is None else [pool.score(learner.model, dev)]

    def work(job: Job) -> Result:
        nonlocal is_first
        learner.pool = replace(learner.pool, added=job.types)
        scores, is_first = score() if is_first else [], False
        if job.retrains:
            learner.retrain(job.annotation, job.answers, job.afresh)
            scores += score()
            if draft is not None and learner.model is not None:
                with saving:
                    learner.model.save(draft)
        questions = learner.questions(job.annotation, job.wanted, job.asked)
        return Result(questions, learner.model is not None, scores, learner.stability.has_settled)

    while True:
        if inbox.empty() and learner.encoded < 1 and can_encode:
            try:
                learner.encode_more()
            except Exception:  # The next retraining meets the same fault, and reports it.
                can_encode = False
            _write(reports, Encoded(learner.encoded))
            continue
        job = inbox.get()
        try:
            report: Report = work(job)
        except Exception as error:  # It is shown on the page, where the work can go on.
            report = Failure(str(error) or type(error).__name__)
        _write(reports, report)


def _write(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()
