"""Training one model of any kind that has a `Task`."""

import functools
from typing import Any

import numpy as np

from jstruct.errors import TrainingInterrupted, warn
from jstruct.evaluation.scores import merit
from jstruct.learning import devices, steps
from jstruct.learning.optimisers.lbfgs import LBFGS
from jstruct.scorers.base import Parameters
from jstruct.scorers.linear.tables import common_size
from jstruct.training import loop, optimisation, packing
from jstruct.training.checkpoints import Checkpoint
from jstruct.training.progress import OnProgress
from jstruct.training.run_hash import digest
from jstruct.training.task import Record, Task, Trained

# An iteration of L-BFGS changes much less than an epoch does.
_ITERATIONS_PER_CHECK = 5


def fit(
    task: Task[Any, Trained],
    dev: list[Any] | None = None,
    progress: OnProgress = None,
    with_parts: bool = True,
) -> Trained:
    """Trains on the corpus that the task has loaded. `dev` is from its `held_out`.

    A model that will only be scored can go without what `Task.train_parts` adds.
    """
    if (model := task.untrained()) is not None:
        return model
    frozen = _fit(task, dev, progress, with_parts)
    if not task.settings.finetune:
        return frozen
    from jstruct.training.pretrained.finetuning import FineTuning  # Flax is slow to import.

    try:
        return _better(frozen, _fit(FineTuning(task, frozen), dev, progress, with_parts=False))
    except TrainingInterrupted as error:
        raise TrainingInterrupted(_better(frozen, error.model)) from None
    except KeyboardInterrupt:
        _warn_of_frozen("fine-tuning was interrupted in its first epoch")
        raise TrainingInterrupted(frozen) from None
    except loop.Diverged:
        _warn_of_frozen("fine-tuning diverged; lower --finetune_rate")
        return frozen


def _better(frozen: Trained, tuned: Trained) -> Trained:
    before, after = _dev_merit(frozen), _dev_merit(tuned)
    if before is None or after is None or after > before:
        return tuned
    _warn_of_frozen("fine-tuning did no better on the dev data")
    return frozen


def _warn_of_frozen(cause: str) -> None:
    warn(f"the model with the frozen encoder is kept: {cause}")


def _dev_merit(model: Any) -> float | None:
    scores = (each for each in model.summary.items() if each[0].startswith("dev_"))
    return next((merit(*each) for each in scores), None)


def _fit(
    task: Task[Any, Trained], dev: list[Any] | None, progress: OnProgress, with_parts: bool
) -> Trained:
    mesh = task.mesh()
    checkpoint = Checkpoint(
        task.settings,
        task.stage,
        lambda: {"dev": digest(dev), "devices": devices.count(mesh)} | task.identity(),
    )
    if with_parts:
        task.train_parts()
    resolved = task.resolved()
    settings, featuriser = resolved.settings, resolved.featuriser()
    shards, weights, batches, counts = packing.pack(resolved, featuriser, mesh)

    # Padded, so that corpora of like sizes share compiled code.
    weights = np.pad(weights, (0, common_size(len(weights), 1024) - len(weights)))
    initial, hyper = featuriser.start(
        optimisation.hyperparameters(settings, weights),
        devices.count(mesh),
        checkpoint.scales_steps,
    )
    trainer = resolved.trainer(batches)

    def dev_score(parameters: Parameters) -> tuple[str, float]:
        return resolved.headline(resolved.model(featuriser, parameters, None), dev or [])

    period = _ITERATIONS_PER_CHECK if isinstance(trainer, LBFGS) else 1
    result = loop.run(
        functools.partial(steps.iterate, trainer, shards, hyper, initial, settings.seed),
        initial,
        settings.iterations,
        checkpoint,
        progress,
        loop.Dev(dev_score, settings.patience, period) if dev else None,
    )
    del shards
    if result.stopped == "converged" and featuriser.hides_progress():
        result = result._replace(stopped="stalled")
    summary = result.summary() | featuriser.summary(result.weights) | resolved.summary(featuriser)
    record = Record(resolved.recorded(), summary | counts | {"devices": devices.count(mesh)})
    return result.raise_if_interrupted(resolved.model(featuriser, result.weights, record))
