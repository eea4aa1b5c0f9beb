"""The vectors of a training corpus: encoded once, standardised, and placed in blocks."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jstruct.arrays import Indices
from jstruct.config import machine
from jstruct.config.machine import GIGABYTE
from jstruct.config.settings import Settings
from jstruct.corpus.disk_list import DiskList
from jstruct.errors import InputError, warn
from jstruct.scorers.linear.vector_weights import VectorWeights
from jstruct.scorers.pretrained import units
from jstruct.scorers.pretrained.base import Halves
from jstruct.scorers.pretrained.units import NO_UNIT, Sums, Texts
from jstruct.training.host_sharding import HostSharding

# Of a unit's vector in half precision: as encoded, in a padded block, and on a device.
_BYTES_PER_VALUE = 8


class CorpusVectors:
    """A featuriser calls `observe` for each shard, then `settle`, then `placed` for each shard."""

    def __init__(self, start: VectorWeights, settings: Settings) -> None:
        """`start` has the source, and the scaling and weights of any model to continue from."""
        self.weights, self._sums, self._placed = start, Sums(), 0
        # A corpus may be larger than the cache of vectors, so they wait here between the passes.
        self._shards: DiskList[Halves] | list[Halves] = []
        if settings.stream:
            self._shards = DiskList([], settings.cache)

    def observe(self, texts: Texts, with_axes: bool = False) -> None:
        sides = texts.sides()
        self._check_memory(sides.shape[1], texts.gaps)
        vectors = self.weights.source.vectors(*texts)
        self._shards.append(vectors)
        if self.weights.scaling is None:
            sums = (Sums.of(each, with_axes) for each in units.in_chunks(vectors, sides))
            self._sums = functools.reduce(Sums.plus, sums, self._sums)

    def settle(self, sharding: HostSharding) -> None:
        """Fits the scaling, unless earlier weights depend on theirs."""
        if self.weights.scaling is not None:
            return
        sums = functools.reduce(Sums.plus, sharding.gather(self._sums))
        if 2 * sums.zeros > sums.units:
            warn(
                f"{self.weights.source.name}: there is no vector for {sums.zeros / sums.units:.0%} "
                "of the training tokens; check that these are of the corpus's language"
            )
        self.weights = replace(self.weights, scaling=sums.scaling())

    def placed(self, texts: Texts, stacks: Sequence[Indices]) -> list[Any]:
        """For each stack [blocks, ...] of the next shard's units, their vectors."""
        vectors, scaling, sides = self._shards[self._placed], self.weights.scaling, texts.sides()
        assert scaling is not None
        self._placed += 1
        if self._placed == len(self._shards):
            self._shards = []
        result = []
        for stack in stacks:
            flat, first = np.zeros((stack.size, len(scaling.mean)), np.float16), 0
            filled = np.flatnonzero(stack != NO_UNIT)
            for chunk in units.in_chunks(vectors, sides[:, stack.ravel()[filled]]):
                flat[filled[first : first + len(chunk)]] = scaling.apply(chunk)
                first += len(chunk)
            result.append(flat.reshape(*stack.shape, -1))
        return result

    def _check_memory(self, count: int, gaps: bool) -> None:
        needed = count * units.unit_width(self.weights.source.width, gaps) * _BYTES_PER_VALUE
        if needed > machine.memory():
            advice = "" if isinstance(self._shards, DiskList) else "add --stream, or "
            raise InputError(
                f"the vectors of {count:,} tokens would need about {needed / GIGABYTE:.3g} GB of "
                f"memory, and {machine.memory() / GIGABYTE:.3g} GB is available; {advice}use a "
                "narrower encoder"
            )
