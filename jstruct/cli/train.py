"""usage: jstruct train FILE... --model=MODEL

Trains a tagger, or with --task=segment a word segmenter. Files may be gzipped; - is standard input.
A label may be ? for unknown, or A|B for one of several. Ctrl-C keeps the best model so far.
"""

import json
import sys
import time
from dataclasses import fields
from pathlib import Path
from typing import Any

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import cross_validation, options, runtime
from jstruct.cli.display import Display, describe, label_source
from jstruct.corpus import lists
from jstruct.corpus.reading import Reader
from jstruct.errors import TrainingInterrupted, unknown_name
from jstruct.models.settings import SWEEPABLE, Settings

TASKS = ("tag", "segment")


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The model file to write")
    options.add(values, "task", str, f"What to train: {', '.join(TASKS)}", "tag")
    options.add(values, "dev", str, "Labelled data to score while training; the best model is kept")
    options.add(values, "init", str, "A model to continue from; new features and labels are added")
    options.add(values, "dictionary", str, "For --task=segment, a file with a word on each line")
    for each in fields(Settings):
        kind, help = each.metadata["kind"], each.metadata["help"]
        if "choices" in each.metadata:
            help += f": {', '.join(each.metadata['choices'])}"
        if each.name in SWEEPABLE:
            options.add(
                values, each.name, list, help, None if each.default is None else str(each.default)
            )
        else:
            options.add(values, each.name, kind, help, each.default)
    names = ", ".join(f"--{name}" for name in SWEEPABLE)
    options.add(
        values, "folds", int, f"Cross-validate, then train with the best of the lists in {names}"
    )
    options.add(values, "checkpoint", str, "A folder from which an interrupted --folds run resumes")
    options.add_reading(values)
    options.add(values, "json", bool, "Print the summary as JSON on standard output")
    options.add(values, "quiet", bool, "Show no progress and no summary")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    started = time.perf_counter()
    paths = options.inputs(arguments, "the files to train on")
    model = options.required(values, "model", "the model to write")
    if values.task not in TASKS:
        raise options.UsageError(unknown_name("task", values.task, TASKS))
    settings, grid = _settings(values)
    checked = Settings(**settings)
    inputs = [*paths, values.dev, values.template, values.hierarchy, values.cost, values.dictionary]
    files.check_writable(model, filter(None, inputs))

    runtime.use_cores(checked.devices)
    settings |= options.reading(values)
    data: Any = map(Path, paths)
    dev, chosen = values.dev, {}
    kind: Any = jstruct.Tagger
    if values.task == "segment":
        kind, settings["dictionary"] = jstruct.Segmenter, values.dictionary
    if values.folds is not None:  # Standard input can be read only once.
        reader = Reader(**options.reading(values))
        data = lists.sentences(data, reader=reader)
        dev = dev and lists.sentences(dev, reader=reader, trained=data[0].layout)
        chosen = cross_validation.choose(data, grid, settings, values)
        settings |= chosen["best"]
    interruption = None
    with Display(checked, values.quiet) as display:
        try:
            tagger = kind.train(data, dev=dev, init=values.init, progress=display.show, **settings)
        except TrainingInterrupted as error:
            tagger, interruption = error.model, error
    tagger.save(model)

    summary = tagger.summary | chosen | {"seconds": round(time.perf_counter() - started, 2)}
    if not values.quiet:
        print(describe(summary, label_source(tagger)), file=sys.stderr)
        print(
            f"saved {'the best model so far to ' if interruption else ''}{model}", file=sys.stderr
        )
    if values.json:
        print(json.dumps(summary))
    if interruption:
        raise interruption


def _settings(values: flags.FlagValues) -> tuple[dict[str, Any], dict[str, list[float]]]:
    """The settings that have one value, and those that have a list."""
    settings, grid = options.given(values, (each.name for each in fields(Settings))), {}
    for each in fields(Settings):
        if each.name in SWEEPABLE and each.name in settings:
            written = settings.pop(each.name)
            try:
                numbers = [each.metadata["kind"](item) for item in written or [""]]
            except ValueError:
                kind = "whole numbers" if each.metadata["kind"] is int else "numbers"
                raise options.UsageError(
                    f"--{each.name} takes {kind}, not {','.join(written)!r}"
                ) from None
            if len(numbers) == 1:
                settings[each.name] = numbers[0]
            else:
                grid[each.name] = numbers
    if values.folds is None and (grid or values.checkpoint):
        flag = next(iter(grid), "checkpoint")
        raise options.UsageError(
            f"--{flag} {'has several values, which ' * bool(grid)}needs --folds, such as --folds=5"
        )
    if values.folds is not None and values.init:
        raise options.UsageError(
            "--folds trains each model from scratch, so it cannot go with --init"
        )
    if values.folds is not None and values.task != "tag":
        raise options.UsageError(
            "--folds is for taggers; for a segmenter, compare settings on --dev"
        )
    if values.dictionary and values.task != "segment":
        raise options.UsageError("--dictionary is for --task=segment")
    return settings, grid
