"""What `predict` and `eval` do alike for every kind of model."""

from collections.abc import Callable, Container, Iterable, Iterator, Sized
from pathlib import Path
from typing import Any, TypeVar

from absl import flags

from jstruct.corpus import streaming
from jstruct.corpus.textfiles import text

_NBEST_LABELS = 1 << 20  # About so many are found before any are written.
_WRITTEN_AT_ONCE = 1 << 20  # In characters.

Item = TypeVar("Item", bound=Sized)


def in_batches(
    sentences: Iterable[Item],
    path: str,
    predict: Callable[[list[Item]], Iterable[str]],
    nbest: int | None = None,
) -> Iterator[str]:
    """The output for a file's sentences as they are read, in strings of a bounded size."""
    for batch in streaming.batches(sentences, live=not text.is_file(path)):
        for some in streaming.chunks(batch, max(1, _NBEST_LABELS // (nbest or 1))):
            yield from map("".join, streaming.chunks(predict(some), _WRITTEN_AT_ONCE))


def with_dictionary(model: Any, values: flags.FlagValues, used: Container[str]) -> Any:
    """The model with the entries of --dictionary or --gazetteer, if it uses that flag."""
    for flag in ("dictionary", "gazetteer"):
        if flag in used and (paths := values[flag].value):
            return model.with_entries(list(map(Path, paths)), encoding=values.encoding)
    return model
