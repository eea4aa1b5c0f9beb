"""usage: jstruct predict [FILE...] --model=MODEL

Applies a model to files or to standard input, and writes the result in the format that it read.
Prose becomes a line of JSON for each sentence, with its "text" and its "spans".

A column file gets the label as one more column; CoNLL-U gets it in the column that the model was
trained on. Prose may be in files or in folders. For several documents of brat's, --output is a
folder. Output is written as the input is read.

A segmenter reads a sentence from each line, and writes its words with spaces between them. An HMM
or clusters read the same, and write token/state. An analyser writes word/TAG. A parser writes its
input with new heads and relations; a pipeline adds tags, and takes text too.
"""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options, tasks
from jstruct.cli.support import output, prediction, unused, views
from jstruct.corpus.formats import brat
from jstruct.corpus.textfiles import text
from jstruct.corpus.writers import conversion
from jstruct.errors import warn
from jstruct.files import FilePath


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    add("model", str, "The model to apply", form="MODEL")
    options.add_output(values, "The file to write, gzipped if it ends in .gz")
    add("confidence", bool, "Add the probability of each answer, as in LABEL/0.98")
    add("marginals", bool, "Like --confidence, and add the probability of every other label")
    add("nbest", int, "Write the N best analyses of each sentence, with their probabilities")
    add(
        "threshold",
        float,
        "Leave open what is less probable than this, or give it a coarser label",
        form="P",
    )
    add("constrain", bool, "Keep the labels that the input has, and fill in the rest")
    add("valid", bool, "Forbid invalid span labels, such as I-X after O")
    options.add_dictionary(values)
    add("json", bool, "For phrases, spans, tagged words or trees, write JSON lines")
    add(
        "view",
        str,
        "Draw the spans in the text, for the terminal or as html, or list them as csv",
        choices=views.VIEWS,
        otherwise="html if --output ends in .html; for plain text, csv if it ends in .csv",
    )
    options.add_decode(values)
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = arguments or [text.STANDARD_INPUT]
    model = options.required(values, "model", "the model")
    if values.nbest is not None and values.nbest < 1:
        raise options.UsageError(f"--nbest must be at least 1, not {values.nbest}")
    options.check_probability(values, "threshold")
    if values.nbest and (values.threshold is not None or values.decode != "best"):
        raise options.UsageError(
            "--nbest lists whole paths, so it goes with no --threshold or --decode"
        )
    documents = [
        x for path in paths for x in brat.documents(path) if values.format in (None, "brat")
    ]
    inputs: list[FilePath] = [*options.all_files(paths), model]
    inputs += [*(values.dictionary or ()), *(values.gazetteer or ())]
    is_folder = len(documents) > 1 or any(Path(path).is_dir() for path in paths if documents)
    loaded = jstruct.load(model)
    verbs = tasks.verbs(loaded)
    uses = verbs.uses(loaded)
    views.choose(values, paths, "view" in uses.predict)
    is_folder = is_folder and not (values.view or values.json)
    if values.output not in (None, "-") and not is_folder:
        files.check_writable(values.output, inputs)

    unused.in_predicting(values, uses)
    loaded = prediction.with_dictionary(loaded, values, uses.predict)
    predict = functools.partial(verbs.predict, loaded, values=values)
    if is_folder:
        _into_folder(predict, paths, inputs, values)
        return
    with output.writer(values.output) as write:
        is_first = True
        write(_byte_order_mark(paths, values) + views.opening(values))
        for written in (each for path in paths for each in predict(path)):
            if is_first and written.strip():
                _check_name(values.output, written)
                is_first = False
            write(written)


def _into_folder(
    predict: Callable[[str], Iterable[str]],
    paths: list[str],
    inputs: list[FilePath],
    values: flags.FlagValues,
) -> None:
    """Each of brat's documents gets its own .ann file, and a copy of its text."""
    if values.output in (None, "-") or not all(map(brat.documents, paths)):
        raise options.UsageError(
            "brat has a file for each document: give only its files, and a folder as --output"
        )
    targets: dict[Path, Path] = {}
    for path in map(Path, paths):
        for document in brat.documents(path):
            name = document.relative_to(path if path.is_dir() else path.parent)
            if targets.setdefault(Path(values.output) / name, document) != document:
                raise options.UsageError(f"two documents are called {name}; predict them apart")
    for target, document in targets.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        files.check_writable(target, inputs)
        with output.writer(str(target)) as write:
            write("".join(predict(str(document))))
        source = brat.text_file(document)
        assert source is not None, "predicting has read it"
        with files.replacing(target.with_name(source.name)) as stream:
            stream.write(source.read_bytes())


def _byte_order_mark(paths: list[str], values: flags.FlagValues) -> str:
    """Excel needs one to read UTF-8. A table gets none if it came as UTF-8 without one."""
    if not (values.output or "").lower().endswith(".csv"):
        return ""
    return "\ufeff" if values.view == views.CSV or not text.is_plain_utf8(paths[0]) else ""


def _check_name(path: str | None, written: str) -> None:
    """The output has the input's format, whatever its name promises."""
    promised, is_json = conversion.format_of(path), written.lstrip().startswith(("{", "["))
    if (promised == "jsonl" and not is_json) or (promised == "csv" and written.startswith('{"')):
        name = "JSON" if promised == "jsonl" else "CSV"
        message = f"this gets the input's format, which is not {name}; `jstruct convert` changes it"
        warn(f"{path}: {message}")
