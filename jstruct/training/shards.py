"""A training corpus: one list in memory, or shards that are on disk or in several processes."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sized
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from jstruct.config.settings import Streaming
from jstruct.corpus import streaming
from jstruct.corpus.disk_list import DiskList
from jstruct.training.host_sharding import HostSharding

SHARD_TOKENS = 1 << 17
_OPENING = 200  # Examples.

Example = TypeVar("Example", bound=Sized)
# Passes examples on, and says of each whether it shows something that no earlier one has.
Sampler = Callable[[Iterator[Example]], Iterator[tuple[Example, bool]]]


@dataclass(frozen=True)
class Corpus(Generic[Example]):
    shards: Callable[[], Iterable[list[Example]]]  # This process's. Each call reads them anew.
    # The same in all processes: a whole corpus, or else its first examples and the novel ones.
    sample: list[Example]
    sharding: HostSharding
    is_whole: bool  # Whether it is one list, which every process holds.

    @classmethod
    def of(
        cls,
        examples: Iterable[Example],
        sharding: HostSharding,
        settings: Streaming,
        sampler: Sampler[Example],
    ) -> "Corpus[Example]":
        if sharding.processes == 1 and not settings.stream:
            return cls._whole(list(examples))
        sample: list[Example] = []

        def sampled() -> Iterator[Example]:
            own = (example for example, is_own in sharding.marked(examples) if is_own)
            for example, is_novel in sampler(own):
                if len(example) and (is_novel or len(sample) < _OPENING):
                    sample.append(example)
                yield example

        shards: Iterable[list[Example]]
        if settings.stream:
            shards = DiskList(streaming.chunks(sampled(), SHARD_TOKENS), settings.cache)
        else:
            shards = [list(sampled())]
        return cls(lambda: shards, list(itertools.chain(*sharding.gather(sample))), sharding, False)

    def mapped(self, function: Callable[[list[Example]], list[Example]]) -> "Corpus[Example]":
        """With the function applied to each shard as it is read, and to the sample."""
        if self.is_whole:
            return self._whole(function(self.sample))
        return replace(
            self,
            shards=lambda: filter(None, map(function, self.shards())),
            sample=function(self.sample),
        )

    def with_first_shard(self, examples: list[Example]) -> "Corpus[Example]":
        if self.is_whole:
            return self._whole(examples)
        rest = self.shards
        return replace(
            self, shards=lambda: itertools.chain([examples], itertools.islice(rest(), 1, None))
        )

    def all_shards(self) -> Iterator[list[Example]]:
        """Those of every process, one at a time. All processes must read them together."""
        own = iter(self.shards())
        while shards := [x for x in self.sharding.gather(next(own, None)) if x is not None]:
            yield from shards

    @classmethod
    def _whole(cls, examples: list[Example]) -> "Corpus[Example]":
        return cls(lambda: [examples], examples, HostSharding(None), True)
