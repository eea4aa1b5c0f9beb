"""usage: jstruct inspect MODEL
       jstruct inspect CORPUS...

Shows what a model has learnt, or how `jstruct train` would read a corpus.

Of a model it shows the settings, the transitions and each label's strongest features; for an HMM or
clusters, each state's typical words. Of a corpus it shows the format, the encoding, where the
labels are, counts, what is ignored, and two sentences.
"""

import functools
import json

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import corpus_report
from jstruct.corpus.readers import description
from jstruct.corpus.reading import Reader
from jstruct.errors import unknown_name
from jstruct.evaluation.report import table


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    add("model", str, "The model, if it is not given as an argument", form="MODEL")
    add("top", int, "How many features, transitions or labels to show; 0 for all", 10)
    add("template", bool, "Print only the model's template of features", alias="print_template")
    add("json", bool, "Print JSON")
    add(
        "task",
        str,
        "What to read a corpus for",
        choices=description.TASKS,
        otherwise="told from the file",
    )
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = [*arguments, *filter(None, [values.model])]
    if values.top < 0:
        raise options.UsageError(f"--top cannot be negative: {values.top}")
    if paths and not values.model and not any(map(_is_model, paths)):
        _inspect_corpora(paths, values)
    elif len(paths) == 1:
        _inspect_model(paths[0], values)
    else:
        raise options.UsageError("name one model to inspect, or the files of a corpus")


def _is_model(path: str) -> bool:
    """By its first bytes, or by its name, so that a damaged model gets a model's message."""
    return path.endswith((".model", ".safetensors")) or files.is_model(path)


def _inspect_corpora(paths: list[str], values: flags.FlagValues) -> None:
    if values.template:
        raise options.UsageError("--print_template is for a model, and this is a corpus")
    if values.task not in (None, *description.TASKS):
        raise options.UsageError(unknown_name("task", values.task, description.TASKS))
    reader = Reader(**options.reading(values))
    for number, path in enumerate(paths):
        described = description.describe(path, reader, values.task)
        if values.json:
            print(json.dumps(described))
        else:
            print(
                "\n" if number else "", corpus_report.report(described, values.top or None), sep=""
            )


def _inspect_model(path: str, values: flags.FlagValues) -> None:
    from jstruct.cli import tasks

    if given := options.reading(values) | options.given(values, ["task"]):
        raise options.UsageError(f"--{next(iter(given))} is for a corpus, and this is a model")
    model = jstruct.load(path)
    described = model.inspect(values.top or None)
    if values.template and "template" not in described:
        advice = (
            " unless it is trained with --scorer=linear"
            if model.kind in ("parser", "pipeline")
            else ""
        )
        raise options.UsageError(f"a model of kind {model.kind} has no template{advice}")
    if values.template:
        print(described["template"].rstrip("\n"))
    elif values.json:
        print(json.dumps(described))
    else:
        verbs = tasks.verbs(model)
        settings = [
            (name, value) for name, value in described["settings"].items() if value is not None
        ]
        opening = (
            verbs.describe(model, described["summary"]),
            f"settings\n{table((), settings, left=2)}",
        )
        print(*opening, *verbs.details(described, values.top), sep="\n\n")
