"""The training loop around any trainer: progress, dev scores, early stopping and Ctrl-C."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jstruct.errors import InputError
from jstruct.evaluation.scores import merit
from jstruct.learning import devices, layout, loop
from jstruct.learning.lbfgs import LBFGS
from jstruct.learning.perceptron import Perceptron
from jstruct.learning.problem import Hyperparameters, Problem, Status, Trainer
from jstruct.learning.sgd import SGD
from jstruct.models.progress import Progress, deferring_interrupt, stop_reason
from jstruct.models.settings import ONLINE, Settings
from jstruct.models.weights import Floats

# An iteration of L-BFGS changes much less than an epoch does.
_ITERATIONS_PER_CHECK = 5
_COMMON_WEIGHTS = 1 << 16  # Up to here, vectors are padded so that compiled code is used again.
# The curvature that one occurrence of a feature adds to the loss, roughly: a stand-in for the old
# data, which would have held common features in place.
_STIFFNESS = np.float32(0.01)


class Outcome(NamedTuple):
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


def device_count(settings: Settings) -> int:
    """The perceptron's batches are too small to be worth sharing among devices."""
    return devices.count(1 if settings.algorithm in ONLINE else settings.devices)


def trainer(settings: Settings) -> Trainer[Any]:
    if settings.algorithm in ONLINE:
        rule = f"pa{settings.pa_type}" if settings.algorithm == "pa" else settings.algorithm
        averaged = settings.averaging and rule != "arow"
        return Perceptron(settings.iterations, rule, averaged, settings.variance, settings.gamma)
    if settings.algorithm == "sgd":
        return SGD(settings.iterations)
    return LBFGS(settings.l1 > 0, settings.tolerance, settings.iterations)


def hyperparameters(settings: Settings, example_weights: Floats) -> Hyperparameters:
    return Hyperparameters(
        example_weights=np.append(example_weights, np.float32(0)),
        active=np.True_,
        labels=np.True_,
        origin=np.float32(0),
        l1=np.float32(settings.l1),
        l2=np.float32(settings.l2),
        alpha=np.float32(settings.alpha or 0),
        learning_rate=np.float32(settings.learning_rate),
        aggressiveness=np.float32(settings.aggressiveness),
        entity_range=np.float32(settings.entity_ratio or 0)
        + np.array([-1, 1], np.float32) * np.float32(settings.entity_margin),
    )


def fit(
    problem: Problem,
    initial: Floats,
    example_weights: Floats,
    settings: Settings,
    evidence: Floats | None = None,
    dev_score: Callable[[Floats], tuple[str, float]] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """Trains a problem that is on its devices. The result is the best on dev, or else the last.

    With `evidence`, the penalty is anchored at `initial`, more stiffly where there is more of it.
    """
    size = (
        layout.common_size(len(initial), _COMMON_WEIGHTS // 4)
        if len(initial) <= _COMMON_WEIGHTS
        else len(initial)
    )
    spare = (0, size - len(initial) + -size % device_count(settings))
    initial = np.pad(initial, spare)
    examples = layout.common_size(len(example_weights), 1024)
    hyper = hyperparameters(settings, np.pad(example_weights, (0, examples - len(example_weights))))
    if evidence is not None:
        hyper = hyper._replace(origin=initial, l2=hyper.l2 + _STIFFNESS * np.pad(evidence, spare))
    period = _ITERATIONS_PER_CHECK if settings.algorithm == "lbfgs" else 1
    statuses = loop.iterate(trainer(settings), problem, hyper, initial, settings.seed)
    return follow(statuses, settings.iterations, settings.patience, period, dev_score, progress)


def follow(
    statuses: Iterable[Status],
    limit: int,
    patience: int,
    period: int,
    dev_score: Callable[[Any], tuple[str, float]] | None,
    progress: Callable[[Progress], None] | None,
) -> Outcome:
    """Reports each iteration, checks dev after each `period`, and stops when it is time."""
    best: Outcome | None = None
    misses = 0
    with contextlib.ExitStack() as stack:
        interrupt = threading.Event()
        for status in statuses:
            iteration, objective = int(status.iteration), float(status.objective)
            if not math.isfinite(objective):
                raise InputError("training diverged; lower --learning_rate, or the penalties")
            stopped = stop_reason(bool(status.done), iteration, interrupt.is_set(), limit)
            if iteration == 1:  # Until now there was nothing to keep, and Ctrl-C acted at once.
                stack.enter_context(deferring_interrupt(interrupt))

            now = Progress(iteration, objective, None)
            if dev_score is not None and (stopped or iteration % period == 0):
                weights = jax.device_get(status.weights)
                now = now._replace(dev=dev_score(weights))
                # A tie goes to the later model and costs no patience: a small dev set ties often.
                misses += 1
                if best is None or _dev(now) >= _dev(best.kept):
                    best, misses = Outcome(weights, now, iteration, ""), 0
                if patience and misses >= patience:
                    stopped = stopped or "no better on dev"
            if progress is not None:
                progress(now)
            if stopped:
                break
    best = best or Outcome(jax.device_get(status.weights), now, iteration, "")
    return best._replace(
        iterations=iteration, stopped="interrupted" if interrupt.is_set() else stopped
    )


def place(problem: Problem, settings: Settings) -> Problem:
    return devices.place(problem, devices.mesh(device_count(settings)))


def _dev(progress: Progress) -> float:
    return merit(*progress.dev) if progress.dev else -math.inf
