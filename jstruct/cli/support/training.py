"""What the verbs that train a model share: checking settings, showing progress, and saving."""

import json
import re
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from absl import flags

from jstruct.cli import options, tasks
from jstruct.cli.support.caching import compilation
from jstruct.cli.support.display import Display
from jstruct.errors import InputError, TrainingInterrupted

DEV = options.Option(str, "Held-out labelled data. The model that scores best on it is kept")


def define_output(values: flags.FlagValues) -> None:
    options.add(values, "json", bool, "Print the summary as JSON on standard output")
    options.add(values, "quiet", bool, "Show no progress and no summary")


def checked(kind: type, settings: dict[str, Any], values: flags.FlagValues) -> Any:
    """The settings as their class. With `--resume` alone, they first get the usual checkpoint."""
    if values.resume and not values.checkpoint:
        settings["checkpoint"] = f"{values.model}.checkpoint"
    try:
        return kind(**settings)
    except InputError as error:
        setting = r"^\w+(?= must )|(?<=value of )\w+"
        message = re.sub(setting, lambda found: f"--{values[found[0]].name}", str(error))
        raise options.UsageError(message) from None


def run(
    train: Callable[..., Any],
    settings: Any,
    values: flags.FlagValues,
    started: float,
    chosen: Mapping[str, Any] | None = None,
    writes: bool = True,
) -> None:
    """Calls `train(progress=...)`, and saves the model even after Ctrl-C. `chosen` is reported."""
    compilation.keep_steps()
    interruption = None
    with Display(settings, values.quiet) as display:
        try:
            model = train(progress=display.show)
        except TrainingInterrupted as error:
            model, interruption = error.model, error
    if writes:
        model.save(values.model)
        seconds = {"seconds": round(time.perf_counter() - started, 2)}
        _report(model, model.summary | dict(chosen or {}) | display.timing() | seconds, values)
    if interruption:
        if getattr(settings, "checkpoint", None) and not values.quiet:
            print("to go on, run the same command with --resume", file=sys.stderr)
        raise interruption


def _report(model: Any, summary: dict[str, Any], values: flags.FlagValues) -> None:
    if not values.quiet:
        so_far = "the best model so far to " if summary.get("stopped") == "interrupted" else ""
        print(tasks.verbs(model).describe(model, summary), file=sys.stderr)
        print(f"saved {so_far}{values.model}", file=sys.stderr)
    if values.json:
        print(json.dumps(summary), flush=True)
