"""From settings to a trainer, its devices and its hyperparameters."""

from typing import Any

import numpy as np
from jax.sharding import Mesh

from jstruct.arrays import Floats
from jstruct.config.settings import ONLINE, OptaxAlgorithm, Settings
from jstruct.learning import devices
from jstruct.learning.optimisers.lbfgs import LBFGS
from jstruct.learning.optimisers.perceptron import Perceptron
from jstruct.learning.problem import Hyperparameters, Trainer


def mesh(settings: Settings) -> Mesh | None:
    """The perceptron's batches are too small to be worth dividing among devices."""
    return None if settings.algorithm in ONLINE else devices.mesh(settings.devices)


def trainer(settings: Settings) -> Trainer[Any]:
    algorithm, iterations = settings.algorithm, settings.iterations
    if algorithm in ONLINE:
        rule = f"pa{settings.pa_type}" if algorithm == "pa" else algorithm
        averaged = settings.averaging and rule != "arow"
        return Perceptron(iterations, rule, averaged, settings.variance, settings.gamma)
    holds_ratio = settings.entity_range is not None
    if algorithm == "lbfgs":
        return LBFGS(settings.l1 > 0, settings.tolerance, iterations, holds_ratio=holds_ratio)
    # optax takes as long to import as L-BFGS takes on a hundred sentences.
    from jstruct.learning.optimisers.adagrad import AdaGrad
    from jstruct.learning.optimisers.minibatch import Adam, MiniBatch

    if isinstance(algorithm, OptaxAlgorithm):
        return MiniBatch(iterations, algorithm.transformation, holds_ratio)
    if algorithm == "adam":
        return Adam(iterations, holds_ratio=holds_ratio)
    return AdaGrad(iterations, holds_ratio)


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
        entity_range=np.array(settings.entity_range or (0, 1), np.float32),
    )
