"""When a parser is neural by default, how long it is trained, and in what batches."""

import math
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Indices
from jstruct.config.settings import Settings
from jstruct.corpus.trees import BUNSETSU
from jstruct.features import batching

RATE = 4e-3
_FURTHER_RATE = 4e-4
PRIOR_PRECISION = 100.0  # Of the Gaussian that `anchor` puts around each weight of a network.
_SMALL_EPOCHS = 6
_BATCH_UNITS, _FEWEST_BATCHES = 600, 16
_FEWEST_EPOCHS, _MOST_EPOCHS, _UNITS_SEEN = 15, 40, 500_000
_LEAST_HEADS = 3000
# A further size class takes as long to compile as about so many units take to train on.
_UNITS_PER_CLASS, _MOST_CLASSES = 100_000, 6


class Schedule(NamedTuple):
    epochs: int
    batch_size: int  # In sentences of the mean length.
    batch_units: int
    rate: float = RATE

    def plan(self, sizes: Indices, epochs: int, devices: int) -> batching.Plan:
        """Batches of like sentences. With k classes, about 1 / k of a batch is padding."""
        classes = round(math.sqrt(epochs * int(sizes.sum()) / _UNITS_PER_CLASS))
        limits = batching.least_padding(sizes, min(max(classes, 1), _MOST_CLASSES))
        means = [(limit, sizes[x].mean()) for limit, x in batching.size_classes(sizes, limits)]

        def width(size: int) -> int:
            mean = next(mean for limit, mean in means if size <= limit)
            return max(1, round(self.batch_units / (mean * devices)))

        return batching.Plan(limits, width, "tight", "dealt")


def small(settings: Settings, sentences: int, units: int) -> Schedule:
    """For `--method=network`."""
    size = settings.sentences_per_batch(sentences)
    return Schedule(_SMALL_EPOCHS, size, size * units // sentences)


def biaffine(settings: Settings, sentences: int, units: int, continues: bool) -> Schedule:
    """A small corpus gets smaller batches and more epochs. A trained network gets small steps."""
    mean = units / sentences
    size = settings.batch_size or max(1, round(min(_BATCH_UNITS, units / _FEWEST_BATCHES) / mean))
    if continues:
        return Schedule(_FEWEST_EPOCHS, size, round(size * mean), _FURTHER_RATE)
    epochs = int(np.clip(_UNITS_SEEN // units, _FEWEST_EPOCHS, _MOST_EPOCHS))
    return Schedule(epochs, size, round(size * mean))


def default_scorer(kind: str, heads: int) -> str | None:
    """For so many known heads; None for the linear one.

    The template of bunsetsu is a match for the network, and they make different mistakes.
    """
    if heads < _LEAST_HEADS:
        return None
    return "both" if kind == BUNSETSU else "biaffine"
