"""Packed pieces of a corpus, in memory or on disk, that all reach the devices in one shape."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jstruct.config.settings import Streaming
from jstruct.disk_list import DiskList
from jstruct.learning import devices
from jstruct.training.host_sharding import HostSharding


def stocked(
    pieces: Iterable[Any],
    share: HostSharding,
    mesh: Mesh | None,
    settings: Streaming,
) -> Sequence[Any]:
    """Each piece is a pytree of this process's stacks of blocks, in which zeros are padding."""
    stock = _Stock(pieces, share, mesh, settings)
    return stock if settings.stream else list(stock)


class Mapped(Sequence[Any]):
    """`map` for a sequence whose items are read when they are asked for."""

    def __init__(self, items: Sequence[Any], function: Callable[[Any], Any]) -> None:
        self._items, self._function = items, function

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, number: Any) -> Any:
        return self._function(self._items[number])


class _Stock(Sequence[Any]):
    def __init__(
        self,
        pieces: Iterable[Any],
        share: HostSharding,
        mesh: Mesh | None,
        settings: Streaming,
    ) -> None:
        shapes: list[list[tuple[int, ...]]] = []

        def measured() -> Iterator[Any]:
            for piece in pieces:
                leaves, self._tree = jax.tree.flatten(piece)
                shapes.append([leaf.shape for leaf in leaves])
                yield leaves

        self._pieces = DiskList(measured(), settings.cache) if settings.stream else list(measured())
        self._mesh = mesh
        everywhere = share.gather(shapes)
        self._count = max(map(len, everywhere))
        by_leaf = zip(*(piece for process in everywhere for piece in process), strict=True)
        self._shapes = [tuple(map(max, zip(*each, strict=True))) for each in by_leaf]

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: Any) -> Any:
        if number >= self._count:
            raise IndexError(number)
        # A process that has run out of pieces still takes part, with nothing but padding.
        own = number < len(self._pieces)
        leaves = self._pieces[number if own else 0]
        stacks = [
            _padded(leaf if own else leaf[:0], shape)
            for leaf, shape in zip(leaves, self._shapes, strict=True)
        ]
        return devices.deal_own(jax.tree.unflatten(self._tree, stacks), self._mesh)


def _padded(array: Any, shape: tuple[int, ...]) -> Any:
    widths = [(0, size - now) for size, now in zip(shape, array.shape, strict=True)]
    return array if array.shape == shape else np.pad(array, widths)
