"""Training a linear model: from its settings to a trainer, its devices and its hyperparameters."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax.sharding import Mesh

from jstruct.arrays import Floats
from jstruct.config.settings import ONLINE, Settings
from jstruct.learning import devices, steps
from jstruct.learning.optimisers.adagrad import AdaGrad
from jstruct.learning.optimisers.coupling import Coupling
from jstruct.learning.optimisers.lbfgs import LBFGS
from jstruct.learning.optimisers.perceptron import Perceptron
from jstruct.learning.problem import Hyperparameters, Problem, Trainer
from jstruct.scorers.linear import tables as table_layout
from jstruct.training.checkpoints import Checkpoint
from jstruct.training.loop import Dev, TrainResult, run_loop
from jstruct.training.progress import OnProgress

# An iteration of L-BFGS changes much less than an epoch does.
_ITERATIONS_PER_CHECK = 5
_COMMON_WEIGHTS = 1 << 16  # Up to here, vectors are padded so that compiled code is used again.
# The curvature that one occurrence of a feature adds to the loss, roughly: a stand-in for the old
# data, which would have held common features in place.
STIFFNESS = np.float32(0.01)
_FEW_OBSERVED, _SCALE_POWER = 3, 0.15


class Weights(Protocol):
    """What the elements of a weight vector are."""

    def initial(self) -> Floats:
        """Where training starts."""

    def evidence(self) -> Floats:
        """For each, how often the model that it came from had seen its feature."""


class Preconditioner(NamedTuple):
    """See `Hyperparameters`."""

    scale: Floats | np.float32
    coupling: Coupling | None = None


class Run(NamedTuple):
    """What a training is given besides its data."""

    settings: Settings
    checkpoint: Checkpoint
    progress: OnProgress


def mesh(settings: Settings) -> Mesh | None:
    """The perceptron's batches are too small to be worth sharing among devices."""
    return None if settings.algorithm in ONLINE else devices.mesh(settings.devices)


def trainer(settings: Settings) -> Trainer[Any]:
    if settings.algorithm in ONLINE:
        rule = f"pa{settings.pa_type}" if settings.algorithm == "pa" else settings.algorithm
        averaged = settings.averaging and rule != "arow"
        return Perceptron(settings.iterations, rule, averaged, settings.variance, settings.gamma)
    holds_ratio = settings.entity_ratio is not None
    if settings.algorithm == "sgd":
        return AdaGrad(settings.iterations, holds_ratio)
    return LBFGS(settings.l1 > 0, settings.tolerance, settings.iterations, holds_ratio=holds_ratio)


def has_one_optimum(settings: Settings, exact: bool) -> bool:
    """Whether L-BFGS ends at the same weights by any route. `exact` says all labels are known."""
    convex = exact and settings.entity_ratio is None
    return settings.algorithm == "lbfgs" and convex and settings.l2 > 0


def scale(settings: Settings, exact: bool, observed: Floats) -> Floats:
    """A preconditioner: shorter steps for the weights that the annotation often names.

    The curvature grows with those counts. But common features overlap, which leaves flat directions
    among them too, so the full square root would slow the last iterations.
    """
    helps = has_one_optimum(settings, exact) and not (settings.l1 or settings.anchor)
    return np.power(1 + observed / _FEW_OBSERVED, -_SCALE_POWER * helps, dtype=np.float32)


def hyperparameters(settings: Settings, example_weights: Floats) -> Hyperparameters:
    return Hyperparameters(
        example_weights=np.append(example_weights, np.float32(0)),
        active=np.True_,
        labels=np.True_,
        origin=np.float32(0),
        scale=np.float32(1),
        l1=np.float32(settings.l1),
        l2=np.float32(settings.l2),
        alpha=np.float32(settings.alpha or 0),
        learning_rate=np.float32(settings.learning_rate),
        aggressiveness=np.float32(settings.aggressiveness),
        entity_range=np.float32(settings.entity_ratio or 0)
        + np.array([-1, 1], np.float32) * np.float32(settings.entity_margin),
    )


def fit(
    run: Run,
    pieces: Sequence[Problem],
    weights: Weights,
    example_weights: Floats,
    dev_score: Callable[[Floats], tuple[str, float]] | None,
    preconditioner: Preconditioner | None = None,
) -> TrainResult:
    """Trains on problems that are on their devices."""
    settings, initial = run.settings, weights.initial()
    size = len(initial)
    if size <= _COMMON_WEIGHTS:
        size = table_layout.common_size(size, _COMMON_WEIGHTS // 4)
    spare = (0, size - len(initial) + -size % devices.count(mesh(settings)))
    initial = np.pad(initial, spare)
    examples = table_layout.common_size(len(example_weights), 1024)
    hyper = hyperparameters(settings, np.pad(example_weights, (0, examples - len(example_weights))))
    if settings.algorithm != "lbfgs" and not run.checkpoint.scales_steps:
        # Its weights and sums are in raw units. L-BFGS finds its optimum in any coordinates.
        preconditioner = None
    if preconditioner is not None and preconditioner.scale.ndim:
        scale = np.pad(preconditioner.scale, spare, constant_values=1)
        hyper = hyper._replace(scale=scale, coupling=preconditioner.coupling)
    if settings.anchor:  # The more evidence there was for a weight, the more stiffly it is held.
        stiffness = STIFFNESS * np.pad(weights.evidence(), spare)
        hyper = hyper._replace(origin=initial, l2=hyper.l2 + stiffness)
    period = _ITERATIONS_PER_CHECK if settings.algorithm == "lbfgs" else 1
    return run_loop(
        functools.partial(steps.iterate, trainer(settings), pieces, hyper, initial, settings.seed),
        initial,
        settings.iterations,
        run.checkpoint,
        run.progress,
        dev_score and Dev(dev_score, settings.patience, period),
    )
