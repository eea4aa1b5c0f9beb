"""The verbs for a segmenter. It predicts from a sentence on each line, and writes its words."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli.support import display, prediction
from jstruct.cli.support.unused import CURVES, TEXT, Uses
from jstruct.cli.tasks.tagging import details
from jstruct.corpus.formats import kytea
from jstruct.corpus.readers import segmented_reading
from jstruct.corpus.readers.segmented_reading import read_segmented
from jstruct.corpus.segmented import Segmented
from jstruct.errors import warn
from jstruct.evaluation.report import report
from jstruct.models.segmentation.model import Segmenter

__all__ = ["describe", "details", "evaluate", "predict", "read", "read_raw", "uses"]


def uses(model: Segmenter) -> Uses:
    predict = ("confidence", "marginals", "nbest", "threshold", "constrain")
    return Uses("a segmenter", TEXT, predict, CURVES)


def predict(model: Segmenter, path: str, values: flags.FlagValues) -> Iterator[str]:
    """The text is raw, unless the flags say that it is annotated."""
    if values.nbest and (values.confidence or values.marginals):
        warn(
            "a segmenter's --nbest gives the probability of each whole segmentation, so "
            "--confidence and --marginals are ignored"
        )
    format = values.format or (None if values.constrain else "raw")
    texts = segmented_reading.read(path, format, values.encoding)
    return prediction.in_batches(
        texts, path, lambda batch: _predict(model, batch, values), values.nbest
    )


def read(model: Segmenter, paths: list[str], values: flags.FlagValues) -> list[Segmented]:
    return read_segmented(map(Path, paths), format=values.format, encoding=values.encoding)


def read_raw(
    model: Segmenter, paths: list[str], values: flags.FlagValues, with_labels: bool
) -> list[Segmented]:
    """Any line could be raw text, so annotation is read only in a format that is named."""
    format = values.format if values.format == "text" or with_labels else None
    how = format or "raw", values.encoding
    return [each for path in paths for each in segmented_reading.read(path, *how)]


def evaluate(model: Segmenter, gold: list[Segmented], values: flags.FlagValues) -> tuple[Any, str]:
    scores = model.evaluate(gold)
    return scores.as_dict(), report(scores)


def describe(model: Segmenter, summary: dict[str, Any]) -> str:
    return display.describe(summary, "the gaps between characters")


def _predict(
    segmenter: Segmenter, batch: Sequence[Segmented], values: flags.FlagValues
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
    spaced = words[:1]
    for word in words[1:]:
        spaced.append(word if word.startswith(" ") or spaced[-1].endswith(" ") else f" {word}")
    return "".join(spaced)
