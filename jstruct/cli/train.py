"""usage: jstruct train FILE... --model=MODEL

Trains a tagger, which labels each token, or the kind of model that --task names. FILE has a token
and its label on each line and a blank line between sentences, or is in another --format.

A label may be ? for unknown, or A|B for one of several. With --annotators, FILE has the labels of
several annotators or rules, as for `jstruct aggregate`. Ctrl-C keeps the best model so far.
"""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options
from jstruct.cli.options import Option
from jstruct.cli.support import annotators, cross_validation, distributed, runtime, training
from jstruct.cli.tasks import TASKS
from jstruct.config.settings import SWEEPABLE
from jstruct.errors import InputError, unknown_name
from jstruct.models.registry import Kind
from jstruct.scorers.pretrained.progress import quiet
from jstruct.training.result_cache import IDENTITY

_TASK = Option(
    str,
    "What to train, each with its own --help: tag, segment (words of unspaced text), phrase (from "
    "a dictionary), spans (nested entities), parse, morph (words with tags), pipeline (text to "
    "trees), hmm or clusters",
    "tag",
    choices=tuple(TASKS),
)
_FLAGS = {
    "dev": training.DEV,
    "init": Option(str, "A model to continue from, instead of starting afresh", form="MODEL"),
    "dictionary": Option(list, "Lists with a phrase, a tab and its label on each line"),
    "gazetteer": Option(list, "Lists of name<TAB>type, whose matches become features of spans"),
    "rules": Option(
        str, "Patterns that propose phrases: a TOML file, or japanese", None, "FILE", ["japanese"]
    ),
    "order": Option(
        int,
        "1 lets features see two phrases in a row, and 2 three",
        otherwise="1; 2 for perceptron and pa",
    ),
    "encoder": options.ENCODER,
    "hmm": Option(list, "HMMs whose states become features", form="MODEL,..."),
    "clusters": Option(list, "Word clusters that become features: models, or other tools' files"),
    "raw": Option(list, "Unlabelled text. Clusters and an HMM are learnt from it, as features"),
    "states": Option(int, "With --raw, how many states and clusters to find", otherwise="160"),
}
_MODELS = ("encoder", "hmm", "clusters", "raw")
_LISTS_OF_PATHS = ("raw", "dictionary", "gazetteer")
_READ = ("dev", "template", "hierarchy", "cost", "dictionary", "gazetteer", "rules", *_MODELS)
# Processes that train together must agree on all other flags.
_OF_ONE_PROCESS = (
    *_READ,
    "gold",
    "init",
    "model",
    "checkpoint",
    "cache",
    "max_memory",
    "json",
    "quiet",
)


def define(values: flags.FlagValues, arguments: list[str]) -> None:
    """The flags depend on the task, so that is looked for first."""
    name = options.peek(arguments, "task", "tag")
    if name not in TASKS:
        raise options.UsageError(unknown_name("task", name, TASKS))
    kind = TASKS[name]
    options.add(values, "model", str, "The model file to write", form="MODEL")
    options.add(values, "task", *_TASK)
    for flag in kind.settings_class().inputs:
        if flag in _FLAGS:
            options.add(values, flag, *_FLAGS[flag])
    if name == "tag":
        annotators.define(values)
    options.add_fields(values, fields(kind.settings_class()), _lists(kind))
    if _lists(kind):
        names = ", ".join(f"--{name}" for name in SWEEPABLE)
        purpose = (
            "Cross-validate in N folds, and train with the best of some values, as in "
            f"--l2=0.1,1. These take such lists: {names}"
        )
        options.add(values, "folds", int, purpose)
    distributed.define(values)
    options.add_reading(values, kind.settings_class().inputs)
    training.define_output(values)
    _refuse_other_tasks(options.names(arguments), kind)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    started, kind = time.perf_counter(), TASKS[values.task]
    unlabelled = values.task == "phrase" and not arguments and (values.dictionary or values.rules)
    paths = [] if unlabelled else options.inputs(arguments, "the files to train on")
    path = options.required(values, "model", "the model to write")
    settings, grid = _settings(kind, values)
    if unlabelled and values.folds is not None:
        raise options.UsageError("--folds is for training; name the files to train on")
    checked = training.checked(kind.settings_class(), settings, values)
    settings |= options.given(values, checked.inputs)
    read = [x if isinstance(x, list) else [x] for x in map(settings.get, _READ) if x]
    settings |= {x: list(map(Path, settings[x])) for x in _LISTS_OF_PATHS if x in settings}

    crowd = options.given(values, annotators.FLAGS if values.task == "tag" else ())
    read += [annotators.inputs(paths, values)] if crowd else []

    runtime.use_cores(getattr(checked, "devices", 1))
    with (
        distributed.joined(
            values, [name for name in values if name not in _OF_ONE_PROCESS]
        ) as writes,
        contextlib.ExitStack() as stack,
    ):
        if not writes:
            values["quiet"].parse("true")
        else:
            files.check_writable(path, [*paths, *(each for named in read for each in named)])
        stack.enter_context(quiet(values.quiet))
        if values.resume and not values.quiet:
            print(_resuming(Path(settings["checkpoint"])), file=sys.stderr)
        data: Iterable[Any] = map(Path, paths)
        chosen: dict[str, Any] = {}
        if crowd:
            data, settings, chosen = _from_annotators(data, crowd, settings, values)
        train: Callable[..., Any] = functools.partial(kind.model_class().train, data, **settings)
        if "folds" in values and values.folds is not None:
            train, best = cross_validation.choose(data, grid, settings, values)
            chosen |= best
        if unlabelled:
            train = functools.partial(_longest_match, settings)
        training.run(train, checked, values, started, chosen, writes)


def _from_annotators(
    paths: Iterable[Path], crowd: dict[str, Any], settings: dict[str, Any], values: flags.FlagValues
) -> tuple[list[Any], dict[str, Any], dict[str, Any]]:
    """The sentences to train on, the settings for them, and the report for the summary."""
    dev = {name: settings.pop(name) for name in ["dev"] if name in settings}
    consensus = jstruct.aggregate(paths, **crowd, **settings)
    if not values.quiet:
        print(annotators.as_text(consensus), file=sys.stderr, flush=True)
    report = annotators.as_data(consensus) if values.json else {}
    return consensus.for_training(), consensus.settings | dev, report


def _resuming(folder: Path) -> str:
    saved = (path for path in folder.glob("**/*") if path.name != IDENTITY)
    if any(path.name.isdigit() or path.suffix == ".json" for path in saved):
        return f"going on from the checkpoint in {folder}"
    return f"no checkpoint in {folder} yet; starting from the beginning"


def _longest_match(settings: dict[str, Any], progress: object) -> Any:
    if others := settings.keys() - {"dictionary", "rules", "encoding"}:
        raise options.UsageError(f"--{min(others)} is for training; name the files to train on")
    return jstruct.PhraseTagger.from_dictionary(**settings)


def _lists(kind: Kind) -> tuple[str, ...]:
    """The flags that may have several values, for `--folds`."""
    return SWEEPABLE if kind.task_class else ()


def _refuse_other_tasks(names: list[str], kind: Kind) -> None:
    if "folds" in names and not _lists(kind):
        owners = " or ".join(name for name, other in TASKS.items() if _lists(other))
        raise options.UsageError(f"--folds is for --task={owners}, not {kind.task}")
    if kind.task == "tag":
        names = [name for name in names if name not in annotators.FLAGS]
    elif of_taggers := {"annotators", "gold"}.intersection(names):
        raise options.UsageError(f"--{min(of_taggers)} is for --task=tag, not {kind.task}")
    try:
        kind.check_keywords(names)
    except InputError as error:
        raise options.UsageError(str(error)) from None


def _settings(
    kind: Kind, values: flags.FlagValues
) -> tuple[dict[str, Any], dict[str, list[float]]]:
    """The settings that have one value, and those that have a list."""
    own = fields(kind.settings_class())
    settings, grid = options.given(values, (each.name for each in own)), {}
    for each in own:
        if each.name in _lists(kind) and each.name in settings:
            written = settings.pop(each.name)
            try:
                numbers = [each.metadata["kind"](item) for item in written or [""]]
            except ValueError:
                sort = "whole numbers" if each.metadata["kind"] is int else "numbers"
                raise options.UsageError(
                    f"--{each.name} takes {sort}, not {','.join(written)!r}"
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
