"""The verbs for a pipeline. It predicts from trees, whose words it keeps, or from text."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli.support import prediction
from jstruct.cli.support.unused import CURVES, TEXT, Uses
from jstruct.cli.tasks import morphology, parsing
from jstruct.cli.tasks.parsing import details, read
from jstruct.corpus.formats import plain_text, tree_files
from jstruct.corpus.prose import sentences
from jstruct.corpus.readers import segmented_reading
from jstruct.corpus.segmented import Segmented
from jstruct.corpus.textfiles import text
from jstruct.corpus.trees import DependencyTree
from jstruct.errors import InputError, unknown_name
from jstruct.models.pipelines.model import Pipeline

__all__ = ["describe", "details", "evaluate", "predict", "read", "uses"]

_FORMATS = (*tree_files.FORMATS, "words")


def uses(model: Pipeline) -> Uses:
    predict = ("confidence", "marginals", "nbest", "threshold", "constrain", "dictionary", "json")
    return Uses("a pipeline", TEXT, predict, ("threshold", "dictionary", *CURVES))


def predict(model: Pipeline, path: str, values: flags.FlagValues) -> Iterator[str]:
    def written(batch: list[Any]) -> Iterator[str]:
        return parsing.predicted(model.parse, model.predict_nbest, batch, values, with_tokens=True)

    name = re.sub(r"[^\w.]+", "", Path(text.name(path)).name)
    numbered = (
        replace(each, comment=f"{name}-{number}") if isinstance(each, Segmented) else each
        for number, each in enumerate(_sentences(path, values), 1)
    )
    return prediction.in_batches(numbered, path, written, values.nbest)


def evaluate(
    model: Pipeline, gold: list[DependencyTree], values: flags.FlagValues
) -> tuple[Any, str]:
    scores = model.evaluate(gold, threshold=values.threshold)
    tags = ", ".join(f"{name} {accuracy:.2%}" for name, accuracy in scores.tags.items())
    lines = [f"from the gold {model.parser.units}:", *filter(None, [tags])]
    lines += [parsing.report(scores.attachment), "", "from the text:"]
    return scores.as_dict(), "\n".join([*lines, morphology.report(scores.from_text)])


def describe(model: Pipeline, summary: dict[str, Any]) -> str:
    seconds = {"seconds": summary["seconds"]} if "seconds" in summary else {}
    trees = parsing.describe(model.parser, summary["parser"] | seconds)
    return f"{morphology.describe(model.analyser, summary)}\ntrees: {trees}"


def _sentences(path: str, values: flags.FlagValues) -> Iterator[DependencyTree | Segmented]:
    """What is no format of trees is prose."""
    format = values.format or ("text" if plain_text.is_folder(path) else None)
    if format not in (None, *_FORMATS):
        raise InputError(unknown_name("format for a pipeline", format, _FORMATS))
    if format in ("text", "raw"):
        yield from (
            x for x in segmented_reading.read(path, format, values.encoding) if x.text.strip()
        )
        return
    lines, name = text.lines(path, values.encoding, keep_ends=True), text.name(path)
    if format is None:
        format, lines = _told(lines, name)
    if format == "text":
        pieces = sentences.split(lines)
        yield from (Segmented.raw(sentences.unwrapped(x.text), f"{name}:{x.line}") for x in pieces)
    elif format == "words":
        for number, line in enumerate(lines, 1):
            spaced = (x for word in line.split() for x in (word, " "))
            yield from filter(len, [Segmented.from_words(spaced, f"{name}:{number}")])
    else:
        yield from tree_files.parse((line.rstrip("\r\n") for line in lines), format, name)


def _told(lines: Iterator[str], name: str) -> tuple[str, Iterator[str]]:
    """The format, and the lines again. A table's row is no prose, and is refused."""
    sample: list[str] = []
    format = None
    while format is None and (line := next(lines, None)) is not None:
        sample.append(line)
        try:
            format = tree_files.recognise(line.rstrip("\r\n"), f"{name}:{len(sample)}")
        except InputError:
            if "\t" in line.strip() or line.split().count("_") > 1:
                raise
            format = "text"
    return format or "text", itertools.chain(sample, lines)
