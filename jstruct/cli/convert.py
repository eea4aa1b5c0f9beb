"""usage: jstruct convert FILE... --to=FORMAT

Writes a corpus in another format. A sentence that the format cannot hold is an error.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from absl import flags

from jstruct import files
from jstruct.cli import options, output
from jstruct.corpus import attributes, conversion, segmented_reading, streaming, tree_files
from jstruct.corpus.conversion import TARGETS
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Sentence
from jstruct.errors import unknown_name
from jstruct.features import catalogue
from jstruct.features.expansion import Expansion


def define(values: flags.FlagValues) -> None:
    listed = "; ".join(f"for --task={task} {', '.join(names)}" for task, names in TARGETS.items())
    options.add(values, "to", str, f"The format to write: {listed}")
    options.add(values, "task", str, "Which annotation to carry over (the first that has --to)")
    options.add(
        values, "template", str, "With --to=crfsuite, what makes attributes of columns", "default"
    )
    options.add(values, "unlabelled", bool, "The input has no column of labels")
    options.add(values, "output", str, "The file to write (standard output)")
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = options.inputs(arguments, "the files to convert")
    if values.task not in (None, *TARGETS):
        raise options.UsageError(unknown_name("task", values.task, TARGETS))
    tasks = [task for task in TARGETS if values.task in (None, task)]
    task = next((task for task in tasks if values.to in TARGETS[task]), None)
    if task is None:
        known = dict.fromkeys(name for each in tasks for name in TARGETS[each])
        raise options.UsageError(unknown_name("--to", values.to or "", known))
    if values.output not in (None, "-"):
        files.check_writable(values.output, paths)

    reader, how = Reader(**options.reading(values)), (values.format, values.encoding)
    joined = itertools.chain.from_iterable
    if task == "segment":
        written = conversion.segmented(
            joined(segmented_reading.read(x, *how) for x in paths), values.to
        )
    elif task == "parse":
        written = conversion.trees(joined(tree_files.read(x, *how) for x in paths), values.to)
    else:
        labelled = not values.unlabelled and values.format not in ("words", "raw")
        found: Iterable[Sentence] = joined(reader.sentences(x, labelled=labelled) for x in paths)
        found = _with_attributes(found, values.template) if values.to == "crfsuite" else found
        written = conversion.sentences(found, values.to, reader)
    with output.writer(values.output) as write:
        for batch in streaming.batches(written):
            write("".join(batch))


def _with_attributes(sentences: Iterable[Sentence], template: str) -> Iterator[Sentence]:
    """Columns become the expansions of the template's U lines."""
    for batch in streaming.batches(sentences):
        plain = [each for each in batch if each.attributes is None]
        lines = catalogue.find(template, len(plain[0].columns)).unary if plain else ()
        expansion = Expansion(plain, lines)
        rows = zip(
            *(expansion.names(line, np.arange(expansion.size)) for line in lines), strict=True
        )
        for each in batch:
            own = each.attributes or attributes.of_tokens(
                itertools.islice(rows, len(each)), each.place(0)
            )
            yield replace(each, attributes=own)
