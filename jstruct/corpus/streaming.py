"""Grouping a stream of sentences into batches, without making a slow writer wait."""

import itertools
import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Never, TypeVar

Sentence = TypeVar("Sentence", bound=Sized)
Item = TypeVar("Item")

_BATCH_TOKENS = 1 << 15
_READ_AHEAD = 4096
_PAUSE_SECONDS = 0.005


def batches(sentences: Iterable[Sentence], live: bool = False) -> Iterator[list[Sentence]]:
    """Batches of a bounded size. If the source is `live`, a pause in it also ends a batch.

    When reading fails, the sentences before the fault are still given out first.
    """
    batch: list[Sentence] = []
    tokens = 0
    for item in _with_pauses(sentences) if live else _with_error(sentences):
        if item is not None and not isinstance(item, Exception):
            batch.append(item)
            tokens += max(len(item), 1)
        if batch and (tokens >= _BATCH_TOKENS or item is None or isinstance(item, Exception)):
            yield batch
            batch, tokens = [], 0
        if isinstance(item, Exception):
            raise item
    if batch:
        yield batch


def chunks(sentences: Iterable[Sentence], tokens: int) -> Iterator[list[Sentence]]:
    """Lists of about so many tokens."""
    chunk, size = [], 0
    for sentence in sentences:
        chunk.append(sentence)
        size += len(sentence)
        if size >= tokens:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def read_ahead(
    items: Iterable[Item], most: int, until: Callable[[Item], object] = lambda _: False
) -> tuple[list[Item], Iterator[Item]]:
    """The first items, and an iterator over all of them. The sample ends early at `until`.

    A fault within the sample is raised only when the iterator comes to it.
    """
    items = iter(items)
    sample: list[Item] = []
    for item in _with_error(itertools.islice(items, most)):
        if isinstance(item, Exception):
            return sample, itertools.chain(sample, _raising(item))
        sample.append(item)
        if until(item):
            break
    return sample, itertools.chain(sample, items)


def _raising(error: Exception) -> Iterator[Never]:
    yield from ()
    raise error


def _with_error(items: Iterable[Item]) -> Iterator[Item | Exception]:
    try:
        yield from items
    except Exception as error:
        yield error


def _with_pauses(sentences: Iterable[Sentence]) -> Iterator[Sentence | Exception | None]:
    """The sentences, read by another thread, with None wherever they keep us waiting."""
    waiting: queue.Queue[Sentence | Exception | None] = queue.Queue(_READ_AHEAD)

    def read() -> None:
        for item in _with_error(sentences):
            waiting.put(item)
        waiting.put(None)

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            item = waiting.get(timeout=_PAUSE_SECONDS)
        except queue.Empty:
            yield None
            item = waiting.get()
        if item is None:
            return
        yield item
