"""The training loop: progress, dev scores, early stopping, checkpoints and Ctrl-C."""

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from jstruct.errors import InputError, TrainingInterrupted, warn
from jstruct.evaluation.scores import merit
from jstruct.learning import devices, hosts
from jstruct.learning.problem import Status
from jstruct.learning.steps import Restore, Step
from jstruct.training.checkpoints import Checkpoint
from jstruct.training.progress import OnProgress, Progress

Trained = TypeVar("Trained")


class Diverged(InputError):
    """The objective is no longer finite."""


class Dev(NamedTuple):
    """How held-out data decides which weights are kept, and when to stop."""

    score: Callable[[Any], tuple[str, float]]
    patience: int
    period: int = 1  # Iterations between two scores.


class TrainResult(NamedTuple):
    weights: Any
    kept: Progress  # Where `weights` are from.
    iterations: int
    stopped: str

    def summary(self) -> dict[str, Any]:
        result = {
            "objective": self.kept.objective,
            "iterations": self.iterations,
            "stopped": self.stopped,
        }
        if self.kept.dev is not None:
            name, value = self.kept.dev
            result |= {"best_iteration": self.kept.iteration, f"dev_{name}": value}
        return result

    def raise_if_interrupted(self, model: Trained) -> Trained:
        """Returns the model, or after Ctrl-C raises an exception that holds it."""
        if self.stopped == "interrupted":
            raise TrainingInterrupted(model)
        return model


class _Best(NamedTuple):
    weights: Any
    iteration: int = 0
    objective: float = 0.0
    name: str = ""  # Of the dev score. Empty until there is one.
    score: float = 0.0
    misses: int = 0  # Scores in a row below it.

    def after(self, weights: Any, now: Progress) -> "_Best":
        """A tie goes to the later model and costs no patience: a small dev set ties often."""
        assert now.dev is not None
        if self.name and merit(*now.dev) < merit(self.name, self.score):
            return self._replace(misses=self.misses + 1)
        return _Best(weights, now.iteration, now.objective, now.dev[0], float(now.dev[1]))


def run(
    steps: Callable[[Restore], Iterator[Step]],
    like: Any,
    limit: int,
    checkpoint: Checkpoint,
    progress: OnProgress,
    dev: Dev | None = None,
) -> TrainResult:
    """Takes steps until it is time to stop. The result is the best on dev, or else the last.

    `like` has the shapes of the weights. A run that has ended leaves only its result behind.
    """
    if checkpoint.has("outcome"):
        empty = TrainResult(like, Progress(0, 0.0, dev and ("", 0.0)), 0, "")
        result: TrainResult = checkpoint.restore({"outcome": empty})["outcome"]
        return _announced(result)
    interrupt = threading.Event()
    result = _iterate(steps, _Best(dev and like), limit, checkpoint, progress, dev, interrupt)
    if result.stopped != "interrupted":
        checkpoint.save({"outcome": result})
    [interrupted] = hosts.anywhere(interrupt.is_set())  # Perhaps only in the last iteration.
    return result._replace(stopped="interrupted") if interrupted else _announced(result)


def warn_of_stall(iterations: int, what: str = "training") -> None:
    warn(
        f"{what} stalled after {iterations:,} iterations: no step lowers the objective, though it "
        "is not at its minimum; if features have real values, centre them and clip outliers, or "
        "else raise the L2 penalty"
    )


def _announced(result: TrainResult) -> TrainResult:
    if result.stopped == "stalled":
        warn_of_stall(result.iterations)
    return result


def _why_stopped(status: Status, limit: int) -> str:
    """Empty if training goes on."""
    if int(status.iteration) >= limit:
        return "iteration limit"
    if not status.done:
        return ""
    return "stalled" if status.stalled else "converged"


def _iterate(
    steps: Callable[[Restore], Iterator[Step]],
    best: _Best,
    limit: int,
    checkpoint: Checkpoint,
    progress: OnProgress,
    dev: Dev | None,
    interrupt: threading.Event,
) -> TrainResult:
    def restore(state: Any) -> Any:
        nonlocal best
        restored = checkpoint.restore({"run": state, "best": best})
        best = restored["best"]
        return restored["run"]

    def scored(weights: Any, now: Progress) -> Progress:
        nonlocal best
        if dev is not None and now.dev is None:
            weights = devices.fetch(weights)
            now = now._replace(dev=dev.score(weights))
            best = best.after(weights, now)
        return now

    now, stopped = None, ""
    with contextlib.ExitStack() as stack:
        for status, state in steps(restore):
            if status is not None:
                if now is None:  # Until now there was nothing to keep, and Ctrl-C acted at once.
                    stack.enter_context(deferring_interrupt(interrupt))
                now = Progress(int(status.iteration), float(status.objective), None)
                if not math.isfinite(now.objective):
                    raise Diverged("training diverged; lower --learning_rate, or the penalties")
                stopped = _why_stopped(status, limit)
                if dev is not None and (stopped or now.iteration % dev.period == 0):
                    now = scored(status.weights, now)
                    if not stopped and 0 < dev.patience <= best.misses:
                        stopped = "no better on dev"

            is_due, interrupted = hosts.anywhere(checkpoint.is_due(), interrupt.is_set())
            interrupted = interrupted and status is not None and not stopped
            if (is_due or interrupted) and not stopped:
                checkpoint.save({"run": state, "best": best})
            if status is None or now is None:
                continue
            if interrupted:  # This score comes after the checkpoint: a resumed run knows of none.
                now, stopped = scored(status.weights, now), "interrupted"
            if progress is not None:
                progress(now)
            if stopped:
                break
    assert status is not None and now is not None
    if dev is None:
        return TrainResult(devices.fetch(status.weights), now, now.iteration, stopped)
    kept = Progress(best.iteration, best.objective, (best.name, best.score))
    return TrainResult(best.weights, kept, now.iteration, stopped)


@contextlib.contextmanager
def deferring_interrupt(interrupt: threading.Event) -> Iterator[None]:
    """The first Ctrl-C only sets the event, so that the step can finish. A second one raises."""

    def defer(*_: object) -> None:
        interrupt.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextlib.contextmanager
def preliminary() -> Iterator[None]:
    """Ctrl-C in here is a plain `KeyboardInterrupt`, as there is no model so far to hand out.

    Whoever catches `TrainingInterrupted` saves its model as the result. So every part is trained
    under this, and before the whole, which then has all its parts whenever it is interrupted.
    """
    try:
        yield
    except TrainingInterrupted:
        raise KeyboardInterrupt from None
