"""Keeps packed shards, padded to a common shape so that the training step compiles once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from jstruct.config.settings import Streaming
from jstruct.corpus.disk_list import DiskList
from jstruct.learning import devices
from jstruct.training.host_sharding import HostSharding

Shard = TypeVar("Shard")


class ShardCache(Sequence[Shard]):
    """In memory, or with `stream` on disk. A shard reaches the devices when it is asked for."""

    def __init__(
        self,
        shards: Iterable[Any],
        sharding: HostSharding,
        mesh: Mesh | None,
        settings: Streaming,
        wrap: Callable[[Any], Shard],
    ) -> None:
        """Each shard is a pytree of this process's stacks of blocks, in which zeros are padding."""
        shapes: list[list[tuple[int, ...]]] = []

        def measured() -> Iterator[Any]:
            for shard in shards:
                leaves, self._tree = jax.tree.flatten(shard)
                shapes.append([leaf.shape for leaf in leaves])
                yield leaves

        self._shards = DiskList(measured(), settings.cache) if settings.stream else list(measured())
        self._mesh, self._wrap = mesh, wrap
        everywhere = sharding.gather(shapes)
        self._count = max(map(len, everywhere))
        by_leaf = zip(*(shard for process in everywhere for shard in process), strict=True)
        self._shapes = [tuple(map(max, zip(*each, strict=True))) for each in by_leaf]

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: Any) -> Any:
        if number >= self._count:
            raise IndexError(number)
        # A process that has run out of shards still takes part, with nothing but padding.
        own = number < len(self._shards)
        leaves = self._shards[number if own else 0]
        stacks = [
            _padded(leaf if own else leaf[:0], shape)
            for leaf, shape in zip(leaves, self._shapes, strict=True)
        ]
        return self._wrap(devices.deal_own(jax.tree.unflatten(self._tree, stacks), self._mesh))


def _padded(array: Any, shape: tuple[int, ...]) -> Any:
    widths = [(0, size - now) for size, now in zip(shape, array.shape, strict=True)]
    return array if array.shape == shape else np.pad(array, widths)
