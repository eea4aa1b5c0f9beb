"""usage: jstruct label TEXT... --gazetteer=FILE
       jstruct label TEXT... --answers=FILE --model=MODEL

Writes a partly labelled corpus for `jstruct train`: raw text with the names of a list marked, or
with what your answers to some questions imply. All other labels stay unknown.
"""

import functools
import sys
from dataclasses import replace

from absl import flags

from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import active_learning, output
from jstruct.corpus.formats import columns
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Record
from jstruct.corpus.writers import conversion
from jstruct.errors import warn


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    add("answers", list, "Filled-in sheets of `jstruct suggest`, or logs of `jstruct annotate`")
    add("model", str, "The model that those questions came from", form="MODEL")
    add("gazetteer", str, "A list with a name, a tab and its type on each line")
    options.add_output(values, "The file to write: .jsonl, .csv, .conllu, or else columns")
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = options.inputs(arguments, "the raw text")
    if bool(values.answers) == bool(values.gazetteer):
        raise options.UsageError("give either --answers or --gazetteer")
    if values.output:
        inputs = [
            *options.all_files(paths),
            *(values.answers or ()),
            values.model,
            values.gazetteer,
        ]
        files.check_writable(values.output, filter(None, inputs))
    corpus = _from_gazetteer(paths, values) if values.gazetteer else _from_answers(paths, values)
    with output.writer(values.output) as write:
        write(corpus)


def _from_answers(paths: list[str], values: flags.FlagValues) -> str:
    pool = active_learning.pool(paths, values)
    from jstruct.annotation import answers, log, sheet
    from jstruct.annotation.answers import Answer
    from jstruct.annotation.edits import Edit

    given: list[Answer | Edit] = []
    for path in values.answers:
        if path.endswith(".jsonl"):
            pool, logged, *_ = log.parse(pool, path)
            given += logged.values()
        else:
            given += sheet.read(pool, path, values.encoding)
    annotation, conflicts = answers.resolve(pool, given)
    for clash in conflicts:
        said = ", ".join(
            " ".join([verdict, *labels, f"to {pool.text(*place)!r}"])
            for place, verdict, labels in clash
        )
        message = (
            f"in sentence {clash[0].place.sentence + 1}, these answers contradict each other "
            f"and are left out: {said}"
        )
        warn(message)
    to = conversion.format_of(values.output)
    if to is not None and to not in pool.formats:
        suffix = pool.formats[0] if len(pool.formats) == 1 else "txt"
        raise options.UsageError(
            f"{pool.annotates} are not written as {to}; name a .{suffix} as --output"
        )
    print(f"{len(given):,} answers label {len(annotation):,} sentences", file=sys.stderr)
    return pool.write(annotation, to)


def _from_gazetteer(paths: list[str], values: flags.FlagValues) -> str:
    from jstruct.features.gazetteer import Gazetteer

    gazetteer = Gazetteer.read(values.gazetteer, values.encoding)
    reader = Reader(**options.reading(values))
    # Labels in the input are kept only if the user says where they are.
    raw = [s for path in paths for s in reader.sentences(path, labelled=False)]
    if values.label_column is None:
        raw = [replace(sentence, labels=None) for sentence in raw]
    sentences = gazetteer.label(raw)
    cells = [list(map(reader.notation.format, sentence.labels or ())) for sentence in sentences]
    marked = sum(bool(labels) for sentence in sentences for labels in sentence.labels or ())
    print(f"{marked:,} of {sum(map(len, cells)):,} tokens are labelled", file=sys.stderr)
    if to := conversion.format_of(values.output):
        return "".join(conversion.sentences(sentences, to, reader))
    return "".join(
        columns.write(Record("", (), sentence.columns), row, (), None)
        for sentence, row in zip(sentences, cells, strict=True)
    )
