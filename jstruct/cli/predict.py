"""usage: jstruct predict [FILE...|-] --model=MODEL

Labels files or standard input, writing as it reads, in the format that it reads. A column file
gets the label as one more column; CoNLL-U gets it in the column that the model was trained on.
"""

import contextlib
import gzip
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options, runtime
from jstruct.corpus import streaming, text, writing
from jstruct.corpus.sentence import Notation, Sentence

if TYPE_CHECKING:
    from jstruct import Tagger


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The model file")
    options.add(
        values, "output", str, "The file to write, gzipped if it ends in .gz (standard output)"
    )
    options.add(values, "confidence", bool, "Write each label as LABEL/probability")
    options.add(
        values, "marginals", bool, "Like --confidence, and add the probability of every label"
    )
    options.add(values, "nbest", int, "Write this many best labellings, each with its probability")
    options.add(values, "threshold", float, "Write ? where the label's probability is below this")
    options.add(
        values, "constrain", bool, "Keep the labels that the input has, and fill in the rest"
    )
    options.add(values, "valid", bool, "Forbid invalid span labels, such as I-X after O")
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = arguments or [text.STANDARD_INPUT]
    model = options.required(values, "model", "the model")
    if values.nbest is not None and values.nbest < 1:
        raise options.UsageError(f"--nbest must be at least 1, not {values.nbest}")
    if values.threshold is not None and not 0 <= values.threshold <= 1:
        raise options.UsageError(
            f"--threshold is a probability from 0 to 1, not {values.threshold}"
        )
    if values.output not in (None, "-"):
        files.check_writable(values.output, [*paths, model])

    runtime.cache_compilations()
    tagger = jstruct.load(model)
    reader = tagger.reader(**options.reading(values))
    with _output(values.output) as write:
        for path in paths:
            sentences = reader.sentences(path, trained=tagger.layout, labelled=False)
            for batch in streaming.batches(sentences, live=not text.is_file(path)):
                write("".join(_predict(tagger, batch, reader.notation, values)))


def _predict(
    tagger: "Tagger", batch: list[Sentence], notation: Notation, values: flags.FlagValues
) -> Iterator[str]:
    keywords = {"constrain": values.constrain, "valid": values.valid}
    shown = values.confidence or values.marginals
    details = None
    if shown or values.threshold is not None:
        details = tagger.predict_marginals(batch, **keywords)
    paths: list[list[tuple[list[str], float | None]]]
    if values.nbest:
        paths = [list(each) for each in tagger.predict_nbest(batch, values.nbest, **keywords)]
    else:
        best = [each.labels for each in details] if details else tagger.predict(batch, **keywords)
        paths = [[(labels, None)] for labels in best]

    for number, sentence in enumerate(batch):
        for rank, (labels, probability) in enumerate(paths[number]):
            confidences, marginals = None, None
            if details is not None:
                marginals = [
                    dict(zip(tagger.labels, row, strict=True))
                    for row in details[number].marginals.tolist()
                ]
                confidences = [row[label] for row, label in zip(marginals, labels, strict=True)]
            if confidences is not None and values.threshold is not None:
                labels = _unless_unsure(labels, confidences, sentence, notation, values)
            yield writing.write(
                sentence,
                labels,
                confidences=confidences if shown else None,
                marginals=marginals if values.marginals else None,
                rank=None if probability is None else (rank, probability),
            )


def _unless_unsure(
    labels: list[str],
    confidences: list[float],
    sentence: Sentence,
    notation: Notation,
    values: flags.FlagValues,
) -> list[str]:
    """Where the model is unsure, what was known before: the candidates given, or nothing."""
    known = sentence.labels if values.constrain and sentence.labels else [()] * len(labels)
    return [
        label if confidence >= values.threshold else notation.format(candidates)
        for label, confidence, candidates in zip(labels, confidences, known, strict=True)
    ]


@contextlib.contextmanager
def _output(path: str | None) -> Iterator[Callable[[str], object]]:
    if path is None or path == "-":
        yield lambda text: print(text, end="", file=sys.stdout, flush=True)
        return
    with files.replacing(path) as stream, contextlib.ExitStack() as stack:
        sink = (
            stack.enter_context(gzip.GzipFile("", "wb", fileobj=stream, mtime=0))
            if path.endswith(".gz")
            else stream
        )
        yield lambda text: sink.write(text.encode("utf-8", "backslashreplace"))
