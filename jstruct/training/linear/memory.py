"""Refusing, before anything is allocated, a model that would not fit."""

import math
from collections.abc import Sequence

import jax
import numpy as np

from jstruct.config import machine
from jstruct.config.machine import GIGABYTE
from jstruct.config.settings import Settings
from jstruct.errors import InputError
from jstruct.scorers.linear.counts import Selection
from jstruct.scorers.linear.occurrences import Occurrences

# L-BFGS keeps twelve vectors of history, and about as many more for the search and the indices.
BYTES_PER_WEIGHT = {
    "lbfgs": 128,
    "sgd": 64,
    "adam": 72,
    "optax": 72,
    "perceptron": 48,
    "pa": 52,
    "arow": 60,
}
_BYTES_PER_TABLE_ENTRY = 12
_MAX_WEIGHTS = 2**31 - 1024  # They are numbered in int32.


def budget(settings: Settings) -> float:
    """In bytes: `max_memory`, or else what the machine and its container have."""
    if settings.max_memory is not None:
        return settings.max_memory * GIGABYTE
    return machine.memory()


def lanes(weights: int, table_entries: int, settings: Settings, devices: int) -> tuple[int, int]:
    """Within the budget: how many of its devices a process can use, and the cells on each."""
    cell = weights * BYTES_PER_WEIGHT[settings.algorithm] + table_entries * _BYTES_PER_TABLE_ENTRY
    room = budget(settings)
    if settings.max_memory is None:  # Leave room for the corpus, and for scoring.
        on_device = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", math.inf)
        room = min(room, on_device * devices) / 2
    cells = max(1, int(min(room / cell, 1 << 20)))
    return min(devices, cells), max(1, cells // devices)


def check(
    selections: Sequence[Selection], settings: Settings, families: Sequence[Occurrences] = ()
) -> None:
    """Fails with the estimate, and the template line in `families` that adds most to it."""
    count = sum(int(selection.sizes().sum()) for selection in selections)
    needed, room = count * BYTES_PER_WEIGHT[settings.algorithm], budget(settings)
    if needed <= room and count <= _MAX_WEIGHTS:
        return
    message = (
        f"training would need about {needed / GIGABYTE:.3g} GB of memory for {count:,} weights, "
        f"and {room / GIGABYTE:.3g} GB is available"
    )
    if not any(family.lines for family in families):
        raise InputError(f"{message}; set --hash_bits lower, or raise --min_count")
    sizes = [
        (int(np.append(selection.sizes(), 0)[np.unique(row)].sum()), line)
        for family, selection in zip(families, selections, strict=True)
        for row, line in zip(family.ids, family.lines, strict=True)
    ]
    size, line = max(sizes, key=lambda pair: pair[0])
    raise InputError(
        f"{line.place}: {message}; {line.text} alone makes {size:,}."
        " Remove that line, raise --min_count, or use --weights=observed"
    )
