"""A labelled corpus that no process holds whole: it is on disk, or shared among several."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jstruct.config.settings import Streaming
from jstruct.corpus import lists, streaming
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Layout, Sentence
from jstruct.disk_list import DiskList
from jstruct.training import host_sharding
from jstruct.training.host_sharding import HostSharding

SHARD_TOKENS = 1 << 17
_OPENING = 200  # Sentences.


class Pieces(NamedTuple):
    share: HostSharding
    own: Iterable[list[Sentence]]  # This process's sentences. They can be read again and again.
    # The same in all processes: the first sentences, and one for each two labels that are ever
    # neighbours. So they have the labels and the span scheme of the whole.
    typical: list[Sentence]

    @classmethod
    def read(
        cls,
        data: Data,
        labels: Iterable[Labels] | None,
        reader: Reader,
        trained: Layout | None,
        settings: Streaming,
        shared: bool,
        max_labels: int,
    ) -> "Pieces":
        """Reading ends early if there are too many labels, so that those can be refused."""
        share, typical = (
            HostSharding.of(data, shared, splits_files=labels is None),
            list[Sentence](),
        )

        def surveyed() -> Iterator[Sentence]:
            pairs: set[tuple[Candidates | None, ...]] = set()
            names: set[str] = set()
            found = lists.each(share.data, labels, reader=reader, trained=trained)
            for sentence, is_own in share.marked(found):
                if not is_own:
                    continue
                known, written = len(pairs), sentence.labels or ()
                pairs.update(itertools.pairwise([None, *written]))
                if len(pairs) > known or len(typical) < _OPENING:
                    typical.append(sentence)
                    names.update(*written)
                if len(names) > max_labels and share.processes == 1:
                    return
                yield sentence

        own: Iterable[list[Sentence]] = (
            DiskList(streaming.chunks(surveyed(), SHARD_TOKENS), settings.cache)
            if settings.stream
            else [list(surveyed())]
        )
        if share.of_files:
            host_sharding.check_same({"the columns that they read": typical[0].layout})
        return cls(share, own, list(itertools.chain(*share.gather(typical))))
