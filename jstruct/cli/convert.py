"""usage: jstruct convert FILE... [--to=FORMAT] [--output=FILE]

Writes a corpus in another format. A sentence that the format cannot hold is an error.

For brat, --output is a folder, or NAME.ann for one document, which gets NAME.txt beside it.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from absl import flags

from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import output
from jstruct.corpus import attributes, streaming
from jstruct.corpus.formats import tree_files
from jstruct.corpus.readers import segmented_reading
from jstruct.corpus.readers.layout import NoLabels
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.writers import conversion, standoff
from jstruct.corpus.writers.conversion import TARGETS
from jstruct.errors import InputError, unknown_name
from jstruct.features.expansion import Expansion
from jstruct.features.templates import catalogue


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    listed = ". ".join(f"With --task={task}: {', '.join(names)}" for task, names in TARGETS.items())
    add(
        "to",
        str,
        f"The format to write. {listed}",
        form="FORMAT",
        choices=sorted({name for names in TARGETS.values() for name in names}),
        otherwise="told from --output",
    )
    add(
        "task",
        str,
        "What to carry over: tag for labels, segment for words, or parse for trees",
        choices=tuple(TARGETS),
        otherwise="the first of these that can be written in that format",
    )
    add(
        "template",
        str,
        "With --to=crfsuite, the template whose features become the attributes",
        "default",
        form="NAME|FILE",
    )
    add("unlabelled", bool, "The input has no column of labels")
    options.add_output(values)
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = options.inputs(arguments, "the files to convert")
    if values.task not in (None, *TARGETS):
        raise options.UsageError(unknown_name("task", values.task, TARGETS))
    to = values.to or conversion.format_of(values.output) or ""
    tasks = [task for task in TARGETS if values.task in (None, task)]
    task = next((task for task in tasks if to in TARGETS[task]), None)
    if task is None:
        known = dict.fromkeys(name for each in tasks for name in TARGETS[each])
        raise options.UsageError(unknown_name("--to", to, known))
    if to == "brat" and values.output in (None, "-"):
        raise options.UsageError("brat has two files for a document; name a folder with --output")
    if values.output not in (None, "-") and to != "brat":
        files.check_writable(values.output, options.all_files(paths))

    reader, how = Reader(**options.reading(values)), (values.format, values.encoding)
    if task != "tag" and (others := options.reading(values).keys() - {"format", "encoding"}):
        raise options.UsageError(f"--{min(others)} is for --task=tag, not {task}")
    joined = itertools.chain.from_iterable
    if task == "segment":
        written = conversion.segmented(joined(segmented_reading.read(x, *how) for x in paths), to)
    elif task == "parse":
        written = conversion.trees(joined(tree_files.read(x, *how) for x in paths), to)
    else:
        labelled = not values.unlabelled and values.format not in ("words", "raw", "text")
        sentences: Iterable[Sentence] = joined(
            reader.sentences(x, labelled=labelled and not reader.is_prose(x)) for x in paths
        )
        if to == "brat":
            _write_brat(sentences, Path(values.output), paths)
            return
        sentences = _with_attributes(sentences, values) if to == "crfsuite" else sentences
        written = conversion.sentences(sentences, to, reader)
    with output.writer(values.output) as write:
        try:
            for batch in streaming.batches(written):
                write("".join(batch))
        except NoLabels as error:
            raise InputError(f"{error}; if it has no labels, give --unlabelled") from None


def _write_brat(sentences: Iterable[Sentence], target: Path, inputs: list[str]) -> None:
    """Nothing is written until all has been read, and no input is written over."""
    is_one = target.suffix.lower() in (".ann", ".txt")
    documents = list(standoff.brat_documents(sentences, whole=is_one))
    if not is_one:
        target.mkdir(exist_ok=True)
    contents = {
        (target.with_suffix(suffix) if is_one else target / f"{each.name}{suffix}"): content
        for each in documents
        for suffix, content in ((".txt", each.text), (".ann", each.annotations))
    }
    read = options.all_files(inputs)
    for path in contents:
        files.check_writable(path, read)
    for path, content in contents.items():
        with output.writer(str(path)) as write:
            write(content)


def _with_attributes(sentences: Iterable[Sentence], values: flags.FlagValues) -> Iterator[Sentence]:
    """Columns become the expansions of the template's U lines."""
    for batch in streaming.batches(sentences):
        plain = [each for each in batch if each.attributes is None]
        width = len(plain[0].columns) if plain else 0
        lines = catalogue.find(values.template, width, values.encoding).unary if plain else ()
        expansion = Expansion(plain, lines)
        rows = zip(
            *(expansion.names(line, np.arange(expansion.size)) for line in lines), strict=True
        )
        for each in batch:
            own = each.attributes or attributes.of_tokens(
                itertools.islice(rows, len(each)), each.place(0)
            )
            yield replace(each, attributes=own)
