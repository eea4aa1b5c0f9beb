"""usage: jstruct inspect MODEL

Shows a model's settings, its transitions and each label's strongest features; for an HMM or
clusters, each state's typical words.
"""

import json

from absl import flags

import jstruct
from jstruct.cli import options, tasks
from jstruct.evaluation.report import table


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The model, if it is not given as an argument")
    options.add(values, "top", int, "How many features and transitions to show; 0 for all", 10)
    options.add(values, "template", bool, "Print only the template, to edit it and train again")
    options.add(values, "json", bool, "Print JSON")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = [*arguments, *filter(None, [values.model])]
    if len(paths) != 1:
        raise options.UsageError("name one model to inspect")
    if values.top < 0:
        raise options.UsageError(f"--top cannot be negative: {values.top}")
    model = jstruct.load(paths[0])
    found = model.inspect(values.top or None)
    if values.template and "template" not in found:
        raise options.UsageError(f"a model of kind {model.kind} has no template")
    if values.template:
        print(found["template"].rstrip("\n"))
    elif values.json:
        print(json.dumps(found))
    else:
        verbs = tasks.verbs(model)
        settings = [(name, value) for name, value in found["settings"].items() if value is not None]
        opening = (
            verbs.describe(model, found["summary"]),
            f"settings\n{table((), settings, left=2)}",
        )
        print(*opening, *verbs.details(found, values.top), sep="\n\n")
