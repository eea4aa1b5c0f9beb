"""`jstruct predict` with a segmenter: a sentence on each line in, and its words out."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from absl import flags

from jstruct.cli import options
from jstruct.corpus import kytea, segmented_reading
from jstruct.corpus.segmented import Segmented

if TYPE_CHECKING:
    from jstruct import Segmenter


def read(path: str, values: flags.FlagValues) -> Iterator[Segmented]:
    """Raw text, unless the flags say that it is annotated."""
    if values.valid or values.decode != "best":
        raise options.UsageError("--valid and --decode are for taggers, and this is a segmenter")
    return segmented_reading.read(
        path, values.format or (None if values.constrain else "raw"), values.encoding
    )


def predict(
    segmenter: "Segmenter", batch: Sequence[Segmented], values: flags.FlagValues
) -> Iterator[str]:
    texts = [each if values.constrain else each.text for each in batch]
    if values.nbest:
        for paths in segmenter.predict_nbest(texts, values.nbest):
            for rank, (words, probability) in enumerate(paths):
                yield f"# {rank} {probability:.6f}\n{_spaced(words)}\n"
        return
    if values.threshold is None:
        lines = map(_spaced, segmenter.predict(texts))
    else:
        lines = map(kytea.write_partial, segmenter.predict_partial(texts, values.threshold))
    if not (values.confidence or values.marginals):
        yield from (f"{line}\n" for line in lines)
        return
    for line, probabilities in zip(lines, segmenter.predict_marginals(texts), strict=True):
        yield f"{line}\n{' '.join(f'{p:.6f}' for p in probabilities)}\n"


def _spaced(words: list[str]) -> str:
    """One space between words, except where the text has its own."""
    pieces = words[:1]
    for word in words[1:]:
        pieces.append(word if word.startswith(" ") or pieces[-1].endswith(" ") else f" {word}")
    return "".join(pieces)
