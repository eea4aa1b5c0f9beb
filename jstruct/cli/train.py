"""usage: jstruct train FILE... --model=MODEL

Trains a tagger on column or CoNLL-U files, plain or gzipped; - is standard input.
A label may be ? for unknown, or A|B for one of several. Ctrl-C keeps the best model so far.
"""

import json
import sys
import time
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options, runtime
from jstruct.corpus import layout
from jstruct.errors import TrainingInterrupted, unknown_name
from jstruct.models.settings import Settings

if TYPE_CHECKING:
    from jstruct.models.training import Progress

TASKS = ("tag",)
_SECONDS_BETWEEN_LINES = 5


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The model file to write")
    options.add(values, "task", str, f"What to train: {', '.join(TASKS)}", "tag")
    options.add(values, "dev", str, "Labelled data to score while training; the best model is kept")
    options.add(values, "init", str, "A model to continue from; new features and labels are added")
    for each in fields(Settings):
        choices = f": {', '.join(each.metadata['choices'])}" if "choices" in each.metadata else ""
        options.add(
            values, each.name, each.metadata["kind"], each.metadata["help"] + choices, each.default
        )
    options.add_reading(values)
    options.add(values, "json", bool, "Print the summary as JSON on standard output")
    options.add(values, "quiet", bool, "Show no progress and no summary")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    started = time.perf_counter()
    paths = options.inputs(arguments, "the files to train on")
    model = options.required(values, "model", "the model to write")
    if values.task not in TASKS:
        raise options.UsageError(unknown_name("task", values.task, TASKS))
    settings = options.given(values, (each.name for each in fields(Settings)))
    checked = Settings(**settings)
    files.check_writable(model, filter(None, [*paths, values.dev, values.template]))

    runtime.use_cores(checked.devices)
    interruption = None
    with _Display(checked, values.quiet) as display:
        try:
            tagger = jstruct.Tagger.train(
                map(Path, paths),
                dev=values.dev,
                init=values.init,
                progress=display.show,
                **settings,
                **options.reading(values),
            )
        except TrainingInterrupted as error:
            tagger, interruption = error.model, error
    tagger.save(model)

    summary = tagger.summary | {"seconds": round(time.perf_counter() - started, 2)}
    if not values.quiet:
        print(describe(summary, layout.describe(tagger.layout)), file=sys.stderr)
        print(
            f"saved {'the best model so far to ' if interruption else ''}{model}", file=sys.stderr
        )
    if values.json:
        print(json.dumps(summary))
    if interruption:
        raise interruption


def describe(summary: dict[str, Any], column: str) -> str:
    """A model's training summary in words."""
    lines = [
        "{sentences:,} sentences, {tokens:,} tokens: {exact:,} exact, {ambiguous:,} ambiguous, "
        "{unknown:,} unknown",
        "{labels:,} labels from {column}, {features:,} features, {weights:,} weights "
        "({nonzero_weights:,} not zero)",
        "objective {objective:,.2f} after {iterations:,} iterations ({stopped})"
        + " in {seconds:.1f} s" * ("seconds" in summary),
    ]
    for name in ("f1", "accuracy"):
        if f"dev_{name}" in summary:
            lines.append(f"kept iteration {{best_iteration}}, with dev {name} {{dev_{name}:.2%}}")
    return "\n".join(lines).format(column=column, **summary)


class _Display:
    """A progress bar on a terminal, and now and then a line in a log."""

    def __init__(self, settings: Settings, quiet: bool) -> None:
        from tqdm import tqdm

        # L-BFGS usually converges long before its limit, so there is no total to count towards.
        total = settings.max_iterations if settings.algorithm == "lbfgs" else settings.iterations
        self._bar = tqdm(desc="training", total=total, disable=quiet or None, leave=False)
        self._quiet, self._dev, self._last = quiet, "", time.monotonic()

    def __enter__(self) -> "_Display":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def show(self, progress: "Progress") -> None:
        if progress.dev is not None:
            self._dev = ", dev {} {:.2%}".format(*progress.dev)
        state = f"objective {progress.objective:,.2f}{self._dev}"
        due = (
            progress.dev
            or progress.iteration == 1
            or time.monotonic() > self._last + _SECONDS_BETWEEN_LINES
        )
        if not self._bar.disable:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update(progress.iteration - self._bar.n)
        elif due and not self._quiet:
            print(f"iteration {progress.iteration}: {state}", file=sys.stderr, flush=True)
            self._last = time.monotonic()
