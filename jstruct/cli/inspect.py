"""usage: jstruct inspect MODEL

Shows a model's settings, its transitions and each label's strongest features.
"""

import json
from typing import Any

from absl import flags

import jstruct
from jstruct.cli import display, options
from jstruct.evaluation.report import table, visible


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
    if values.template:
        print(found["template"].rstrip("\n"))
    else:
        print(
            json.dumps(found)
            if values.json
            else _text(found, display.label_source(model), values.top)
        )


def _text(found: dict[str, Any], column: str, top: int) -> str:
    def weights(rows: list[dict[str, Any]], *keys: str) -> str:
        cells = [(*(row[key] for key in keys), f"{row['weight']:+.3f}") for row in rows]
        return table((*keys, "weight"), cells, left=len(keys))

    scheme = f" ({found['scheme'].upper()} spans)" if found["scheme"] else ""
    settings = [(name, value) for name, value in found["settings"].items() if value is not None]
    sections = [
        display.describe(found["summary"], column),
        f"labels{scheme}: {' '.join(map(visible, found['labels']))}",
        f"settings\n{table((), settings, left=2)}",
    ]
    transitions = found["transitions"]
    if top and len(transitions) > 2 * top:
        sections.append(f"likeliest transitions\n{weights(transitions[:top], 'from', 'to')}")
        sections.append(f"least likely transitions\n{weights(transitions[-top:], 'from', 'to')}")
    elif transitions:
        sections.append(f"transitions\n{weights(transitions, 'from', 'to')}")
    if found["features"]:
        sections.append(f"strongest features\n{weights(found['features'], 'label', 'feature')}")
    if found["edge_features"]:
        sections.append(
            f"strongest edge features\n{weights(found['edge_features'], 'from', 'to', 'feature')}"
        )
    return "\n\n".join(sections)
