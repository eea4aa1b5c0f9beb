"""usage: jstruct train FILE... --model=MODEL

Trains a tagger, or what --task names: a word segmenter, a phrase tagger, a tagger of flat or nested
spans, a parser, an analyser of words and their tags, a pipeline from text to tree, or from raw text
an HMM or Brown clusters.
With no FILE, --dictionary and --rules make a phrase tagger.
Files may be gzipped; - is standard input. A label may be ? for unknown, or A|B for one of several.
With --annotators, FILE has the labels of several annotators or rules, as for `jstruct aggregate`.
Ctrl-C keeps the best model so far. `jstruct train --task=TASK --help` lists that task's flags.
"""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import annotators, cross_validation, distributed, runtime, training
from jstruct.cli.tasks import TASKS
from jstruct.config.settings import SWEEPABLE
from jstruct.errors import InputError, unknown_name
from jstruct.models.registry import Kind
from jstruct.scorers.pretrained.progress import quiet
from jstruct.training.result_cache import IDENTITY

_FLAGS: dict[str, tuple[type, str]] = {
    "dev": (str, "Labelled data to score while training; the best model is kept"),
    "init": (str, "A model to continue from; an HMM can also start from clusters"),
    "dictionary": (
        list,
        "Files with a word on each line; for phrases and tags, with a tab and a label after it",
    ),
    "gazetteer": (list, "Files of name<TAB>type, whose matches become features of spans"),
    "rules": (str, "Patterns that propose phrases: japanese, or a TOML file"),
    "order": (int, "1 for features of two phrases in a row, 2 for three (2 for perceptron and pa)"),
    "encoder": (
        str,
        "A pretrained encoder whose vectors become features: a name on Hugging Face such as "
        "FacebookAI/roberta-base, a folder, or a file of word vectors",
    ),
    "hmm": (list, "HMMs whose states become features"),
    "clusters": (list, "Clusters that become features: models, or other tools' files"),
    "raw": (list, "Raw text from which to train an HMM and clusters first, for features"),
    "states": (int, "With --raw, how many states and clusters to find (160)"),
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
    options.add(values, "model", str, "The model file to write")
    options.add(values, "task", str, f"What to train: {', '.join(TASKS)}", "tag")
    for flag in kind.settings_class().inputs:
        if flag in _FLAGS:
            options.add(values, flag, *_FLAGS[flag])
    if name == "tag":
        annotators.define(values)
    options.add_fields(values, _fields(kind), _lists(kind))
    if _lists(kind):
        names = ", ".join(f"--{name}" for name in SWEEPABLE)
        purpose = f"Cross-validate, then train with the best of the lists in {names}"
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


def _fields(kind: Kind) -> "list[Field[Any]]":
    return training.in_order(fields(kind.settings_class()))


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
    settings, grid = options.given(values, (each.name for each in _fields(kind))), {}
    for each in _fields(kind):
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
