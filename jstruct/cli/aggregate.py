"""usage: jstruct aggregate FILE... --annotators=crowd|rules
       jstruct aggregate TEXT... --rules=FILE,...

Writes the likeliest labels behind annotators or rules that disagree, and reports how good each is.
To train on such labels in one step, give the same flags to `jstruct train`.

FILE has a token and then a column for each annotator, with ? where it was not seen; or is an export
that names its annotators; or there is a file or a folder for each.
"""

import functools
import json
import sys
from collections.abc import Iterator
from pathlib import Path

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import annotators, output, plots, runtime, unused
from jstruct.corpus.formats import columns
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Record, Sentence
from jstruct.corpus.writers import conversion
from jstruct.scorers.pretrained.progress import quiet

_OF_TAGGER = "encoder", "template"


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    annotators.define(values)
    options.add_output(values, "The file to write: .jsonl, .csv, .conllu, or else columns")
    add("confidence", bool, "Add the probability of each label")
    add(
        "threshold",
        float,
        "Where the best label is less probable than this, write several candidates or ?",
        form="P",
    )
    add("report", str, "Write the report on the annotators to this .csv or .json file")
    add("plot", str, "Draw that report in this PNG, SVG or PDF file")
    add(
        "method",
        str,
        "How to merge: vote, by majority; dawid-skene, which learns whom to trust; chain, which "
        "also learns the order of labels; or tagger, which also learns from the words",
        "tagger",
        choices=("vote", "dawid-skene", "chain", "tagger"),
    )
    add(
        "hierarchy",
        str,
        "Allows coarse types: a file of parent<TAB>child, or `paths` for types like a/b",
    )
    add("encoder", *options.ENCODER)
    add("template", str, "That tagger's features, as for `jstruct train`", form="NAME|FILE")
    options.add_reading(values)
    add("quiet", bool, "Show no progress and no report")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = options.inputs(arguments, "the annotators' files")
    to = conversion.format_of(values.output)
    _check(paths, values, to)
    runtime.use_cores(None)
    keywords = options.given(values, (*annotators.FLAGS, "method", "hierarchy"))
    keywords |= options.given(values, _OF_TAGGER if values.method == "tagger" else ())
    with quiet(values.quiet):
        consensus = jstruct.aggregate(list(map(Path, paths)), **keywords, **options.reading(values))
    sentences = (
        consensus.sentences if values.threshold is None else consensus.partial(values.threshold)
    )
    with output.writer(values.output) as write:
        confidences = consensus.confidences if values.confidence else None
        write("".join(_written(sentences, confidences, to, Reader(**options.reading(values)))))
    if values.report:
        with output.writer(values.report) as write:
            write(annotators.as_file(consensus, conversion.format_of(values.report) == "jsonl"))
    if values.plot:
        plots.write(values.plot, (9, 4), functools.partial(annotators.draw, consensus))
    if not values.quiet:
        sizes = [len(each) for sentence in sentences for each in sentence.labels or ()]
        exact, unknown = sizes.count(1), sizes.count(0)
        print(annotators.as_text(consensus), file=sys.stderr)
        print(
            f"{len(sentences):,} sentences, {len(sizes):,} tokens: "
            f"{exact:,} exact, {len(sizes) - exact - unknown:,} ambiguous, {unknown:,} unknown",
            file=sys.stderr,
        )


def _check(paths: list[str], values: flags.FlagValues, to: str | None) -> None:
    options.check_probability(values, "threshold")
    if values.confidence and to not in (None, "jsonl"):
        raise options.UsageError(
            "--confidence is written in columns or in .jsonl; name another --output"
        )
    if values.method != "tagger":
        unused.check(values, set(values).difference(_OF_TAGGER), f"with --method={values.method}")
    if values.plot:
        plots.check(values.plot)
    written = [x for x in (values.output, values.report, values.plot) if x and x != "-"]
    if len({Path(path).resolve() for path in written}) < len(written):
        raise options.UsageError("--output, --report and --plot each need a file of their own")
    sides = filter(None, [values.hierarchy, values.template, values.encoder])
    read = [*annotators.inputs(paths, values), *sides]
    for path in written:
        files.check_writable(path, read)


def _written(
    sentences: list[Sentence], confidences: list[list[float]] | None, to: str | None, reader: Reader
) -> Iterator[str]:
    if to is not None:
        for number, line in enumerate(conversion.sentences(sentences, to, reader, with_text=True)):
            if confidences is not None:
                added = {"confidences": [round(p, 6) for p in confidences[number]]}
                line = json.dumps(json.loads(line) | added, ensure_ascii=False) + "\n"
            yield line
        return
    for number, sentence in enumerate(sentences):
        cells = list(map(reader.notation.format, sentence.labels or ()))
        if confidences is not None:
            cells = [f"{cell}/{p:.6f}" for cell, p in zip(cells, confidences[number], strict=True)]
        yield columns.write(
            Record("", (), sentence.columns, _other_lines(sentence)), cells, (), None
        )


def _other_lines(sentence: Sentence) -> tuple[tuple[int, str], ...]:
    """A column file's comments, and its -DOCSTART- without the annotators' cells."""
    if not (sentence.record and sentence.layout and sentence.layout.format == "columns"):
        return ()
    mark = columns.DOCUMENT
    return tuple((at, mark if x.startswith(mark) else x) for at, x in sentence.record.other_lines)
