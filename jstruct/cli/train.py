"""usage: jstruct train FILE... --model=MODEL

Trains a tagger, or what --task names: a word segmenter, a phrase tagger, a parser, or from raw
text an HMM or Brown clusters. With no FILE, --dictionary and --rules make a phrase tagger.
Files may be gzipped; - is standard input. A label may be ? for unknown, or A|B for one of several.
Ctrl-C keeps the best model so far. `jstruct train --task=TASK --help` lists that task's flags.
"""

import json
import re
import sys
import time
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options, tasks
from jstruct.cli.support import cross_validation, distributed, runtime
from jstruct.cli.support.display import Display
from jstruct.cli.tasks import TASKS, Task
from jstruct.config.settings import SWEEPABLE, Settings
from jstruct.corpus import lists
from jstruct.corpus.reading import Reader
from jstruct.errors import InputError, TrainingInterrupted, unknown_name
from jstruct.training.result_cache import IDENTITY

_FLAGS: dict[str, tuple[type, str]] = {
    "dev": (str, "Labelled data to score while training; the best model is kept"),
    "init": (str, "A model to continue from; an HMM can also start from clusters"),
    "dictionary": (
        list,
        "Files with a word on each line; for phrases, with a tab and a label after it",
    ),
    "rules": (str, "Patterns that propose phrases: japanese, or a TOML file"),
    "order": (int, "1 for features of two phrases in a row, 2 for three (2 for perceptron and pa)"),
    "hmm": (list, "HMMs whose states become features"),
    "clusters": (list, "Clusters that become features: models, or other tools' files"),
    "raw": (list, "Raw text from which to train an HMM and clusters first, for features"),
    "states": (int, "With --raw, how many states and clusters to find (160)"),
}
_READ = ("dev", "template", "hierarchy", "cost", "dictionary", "rules", "hmm", "clusters", "raw")
# Processes that train together must agree on all other flags.
_OF_ONE_PROCESS = (*_READ, "init", "model", "checkpoint", "cache", "max_memory", "json", "quiet")


def define(values: flags.FlagValues, arguments: list[str]) -> None:
    """The flags depend on the task, so that is looked for first."""
    name = options.peek(arguments, "task", "tag")
    if name not in TASKS:
        raise options.UsageError(unknown_name("task", name, TASKS))
    task = TASKS[name]
    options.add(values, "model", str, "The model file to write")
    options.add(values, "task", str, f"What to train: {', '.join(TASKS)}", "tag")
    for flag in (flag for flag in task.flags if flag in _FLAGS):
        options.add(values, flag, *_FLAGS[flag])
    options.add_fields(values, task.fields, SWEEPABLE if name == "tag" else ())
    if name == "tag":
        names = ", ".join(f"--{name}" for name in SWEEPABLE)
        options.add(
            values,
            "folds",
            int,
            f"Cross-validate, then train with the best of the lists in {names}",
        )
    distributed.define(values)
    options.add_reading(values, task.flags)
    options.add(values, "json", bool, "Print the summary as JSON on standard output")
    options.add(values, "quiet", bool, "Show no progress and no summary")
    _refuse_other_tasks(arguments, values, name)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    started, task = time.perf_counter(), TASKS[values.task]
    unlabelled = values.task == "phrase" and not arguments and (values.dictionary or values.rules)
    paths = [] if unlabelled else options.inputs(arguments, "the files to train on")
    path = options.required(values, "model", "the model to write")
    settings, grid = _settings(task, values)
    if values.resume and not values.checkpoint:
        settings["checkpoint"] = f"{path}.checkpoint"
    try:
        checked = task.settings(**settings)
    except InputError as error:
        raise options.UsageError(
            re.sub(r"^(?=\w+ must )|(?<=value of )", "--", str(error))
        ) from None
    settings |= options.given(values, task.flags)
    read = [x if isinstance(x, list) else [x] for x in map(settings.get, _READ) if x]
    settings |= {x: list(map(Path, settings[x])) for x in ("raw", "dictionary") if x in settings}

    runtime.use_cores(getattr(checked, "devices", 1))
    with distributed.joined(
        values, [name for name in values if name not in _OF_ONE_PROCESS]
    ) as writes:
        if not writes:
            values["quiet"].parse("true")
        else:
            files.check_writable(path, [*paths, *(each for named in read for each in named)])
        if values.resume and not values.quiet:
            print(_resuming(Path(settings["checkpoint"])), file=sys.stderr)
        data: Any = map(Path, paths)
        chosen: dict[str, Any] = {}
        if "folds" in values and values.folds is not None:
            data, settings, chosen = _cross_validated(data, grid, settings, values)
        interruption = None
        with Display(checked, values.quiet) as display:
            try:
                if unlabelled:
                    model = _longest_match(settings)
                else:
                    train = getattr(jstruct, task.model).train
                    model = train(data, progress=display.show, **settings)
            except TrainingInterrupted as error:
                model, interruption = error.model, error
        if writes:
            model.save(path)
            seconds = round(time.perf_counter() - started, 2)
            _report(model, model.summary | chosen | display.timing() | {"seconds": seconds}, values)
    if interruption:
        raise interruption


def _report(model: Any, summary: dict[str, Any], values: flags.FlagValues) -> None:
    if not values.quiet:
        so_far = "the best model so far to " * (summary.get("stopped") == "interrupted")
        print(tasks.verbs(model).describe(model, summary), file=sys.stderr)
        print(f"saved {so_far}{values.model}", file=sys.stderr)
    if values.json:
        print(json.dumps(summary), flush=True)


def _resuming(folder: Path) -> str:
    saved = (path for path in folder.glob("*/*") if path.name != IDENTITY)
    if any(path.name.isdigit() or path.suffix == ".json" for path in saved):
        return f"going on from the checkpoint in {folder}"
    return f"no checkpoint in {folder} yet; starting from the beginning"


def _longest_match(settings: dict[str, Any]) -> Any:
    for name in sorted(settings.keys() - {"dictionary", "rules", "encoding"}):
        raise options.UsageError(f"--{name} is for training; name the files to train on")
    return jstruct.PhraseTagger.from_dictionary(**settings)


def _cross_validated(
    data: Any, grid: dict[str, list[float]], settings: dict[str, Any], values: flags.FlagValues
) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """Reads each input only once, as it may be a pipe; and trains any HMM only once."""
    from jstruct.models import derived_options

    reader, dev = Reader(**options.reading(values)), settings.pop("dev", None)
    data = lists.sentences(data, reader=reader)
    dev = dev and lists.sentences(dev, reader=reader, trained=data[0].layout)
    if "raw" in settings:
        named = {name: settings.pop(name) for name in derived_options.NAMES if name in settings}
        plain = Settings.of(
            {x.name: settings[x.name] for x in fields(Settings) if x.name in settings}
        )
        found = derived_options.resolve(
            derived_options.DerivedFeatures(), plain, reader.encoding, **named
        )
        settings |= {"hmm": found.hmms, "clusters": found.clusters}
    chosen = cross_validation.choose(data, grid, settings, values)
    return data, settings | chosen["best"] | {"dev": dev}, chosen


def _takes_list(task: Task, field: "Field[Any]") -> bool:
    return task is TASKS["tag"] and field.name in SWEEPABLE


def _refuse_other_tasks(arguments: list[str], values: flags.FlagValues, name: str) -> None:
    for flag in options.names(arguments):
        owners = [
            other
            for other, task in TASKS.items()
            if flag in (*task.flags, *(each.name for each in task.fields))
        ] or ["tag"] * (flag == "folds")
        if owners and flag not in values:
            raise options.UsageError(f"--{flag} is for --task={' or '.join(owners)}, not {name}")


def _settings(
    task: Task, values: flags.FlagValues
) -> tuple[dict[str, Any], dict[str, list[float]]]:
    """The settings that have one value, and those that have a list."""
    settings, grid = options.given(values, (each.name for each in task.fields)), {}
    for each in task.fields:
        if _takes_list(task, each) and each.name in settings:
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
    if "folds" not in values:
        return settings, grid
    if values.folds is None and grid:
        raise options.UsageError(
            f"--{next(iter(grid))} has several values, which needs --folds, such as --folds=5"
        )
    if values.folds is not None and values.init:
        raise options.UsageError(
            "--folds trains each model from scratch, so it cannot go with --init"
        )
    return settings, grid
