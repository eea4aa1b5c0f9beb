"""usage: jstruct predict [FILE...|-] --model=MODEL

Labels files or standard input, writing as it reads, in the format that it reads. A column file
gets the label as one more column; CoNLL-U gets it in the column that the model was trained on.
A segmenter reads a sentence from each line, and writes its words with spaces between them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options, output, runtime, segmenting
from jstruct.corpus import streaming, text, writing
from jstruct.corpus.sentence import Sentence

if TYPE_CHECKING:
    from jstruct import Tagger
    from jstruct.models.loading import Model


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
    options.add(
        values,
        "threshold",
        float,
        "Where the label's probability is below this, write a coarser one or ?",
    )
    options.add(
        values, "constrain", bool, "Keep the labels that the input has, and fill in the rest"
    )
    options.add(values, "valid", bool, "Forbid invalid span labels, such as I-X after O")
    options.add_decode(values)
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
    if values.nbest and (values.threshold is not None or values.decode != "best"):
        raise options.UsageError(
            "--nbest lists whole paths, so it goes with no --threshold or --decode"
        )
    if values.output not in (None, "-"):
        files.check_writable(values.output, [*paths, model])

    runtime.cache_compilations()
    loaded = jstruct.load(model)
    with output.writer(values.output) as write:
        for path in paths:
            for written in _results(loaded, path, values):
                write("".join(written))


def _results(model: "Model", path: str, values: flags.FlagValues) -> Iterator[Iterator[str]]:
    """The output for each batch of a file."""
    live = not text.is_file(path)
    if isinstance(model, jstruct.Segmenter):
        batches = streaming.batches(segmenting.read(path, values), live)
        return (segmenting.predict(model, batch, values) for batch in batches)
    reader = model.reader(**options.reading(values))
    tagger = replace(model, notation=reader.notation)
    sentences = reader.sentences(
        path, trained=tagger.layout, labelled=values.constrain, for_output=True
    )
    return (_predict(tagger, batch, values) for batch in streaming.batches(sentences, live))


def _predict(tagger: "Tagger", batch: list[Sentence], values: flags.FlagValues) -> Iterator[str]:
    allowed = {"constrain": values.constrain, "valid": values.valid}
    care = {"decode": values.decode, "threshold": values.threshold}
    if not (values.confidence or values.marginals or values.nbest):
        yield from map(writing.write, batch, tagger.predict(batch, **allowed, **care))
        return
    details = tagger.predict_marginals(batch, **allowed, **care)
    lists = tagger.predict_nbest(batch, values.nbest, **allowed) if values.nbest else None
    for number, (sentence, found) in enumerate(zip(batch, details, strict=True)):
        rows = [dict(zip(tagger.labels, row, strict=True)) for row in found.marginals.tolist()]
        marginals = rows if values.marginals else None
        if lists is None:
            yield writing.write(
                sentence, found.labels, confidences=found.confidences, marginals=marginals
            )
            continue
        for rank, (labels, probability) in enumerate(lists[number]):
            confidences = [row[label] for row, label in zip(rows, labels, strict=True)]
            yield writing.write(
                sentence,
                labels,
                confidences=confidences if values.confidence or values.marginals else None,
                marginals=marginals,
                rank=(rank, probability),
            )
