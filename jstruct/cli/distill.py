"""usage: jstruct distill TEXT... --teacher=MODEL --model=MODEL [--gold=FILE]

Trains a fast model that needs no encoder, from the labels and probabilities that a slow model gives
to raw text. The more text, the better.

The new model takes over the teacher's template and dictionaries. TEXT is prose, or has a sentence
on each line with spaces between its tokens, or is in any format that `jstruct predict` recognises.
The flags for reading the input describe --gold and --dev.
"""

import time
from dataclasses import fields
from pathlib import Path

from absl import flags

from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import runtime, training
from jstruct.config.settings import Encoding, Settings
from jstruct.scorers.pretrained.progress import quiet

_FIELDS = [
    x for x in fields(Settings) if x.name not in ("anchor", "hash_bits", *Encoding.keywords())
]


def define(values: flags.FlagValues) -> None:
    options.add(values, "teacher", str, "The model that labels the text", form="MODEL")
    options.add(values, "model", str, "The model file to write", form="MODEL")
    options.add(values, "gold", list, "Labelled data to learn from too, such as the teacher's own")
    options.add(values, "dev", *training.DEV)
    options.add_fields(values, _FIELDS)
    options.add_reading(values)
    training.define_output(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    started, paths = time.perf_counter(), options.inputs(arguments, "the raw text")
    source = options.required(values, "teacher", "the model that labels the text")
    path = options.required(values, "model", "the model to write")
    settings = options.given(values, (each.name for each in _FIELDS))
    checked = training.checked(Settings, settings, values)
    read = [*paths, source, *(values.gold or ()), values.dev, values.template]
    files.check_writable(path, filter(None, read))

    runtime.use_cores(checked.devices)
    from jstruct.models import distillation  # It starts JAX.

    text = list(map(Path, paths))
    gold = list(map(Path, values.gold)) if values.gold else None
    keywords = settings | options.reading(values) | options.given(values, ["dev"])
    with quiet(values.quiet):
        training.run(
            lambda progress: distillation.distill(
                source, text, gold, progress=progress, **keywords
            ),
            checked,
            values,
            started,
        )
