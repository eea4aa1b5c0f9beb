"""The `--folds` step of `jstruct train`."""

import functools
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from jstruct.evaluation.report import score_text, table

if TYPE_CHECKING:
    from jstruct.training.sweeps import Cell


def choose(
    data: Iterable[Path],
    grid: dict[str, list[float]],
    settings: dict[str, Any],
    values: flags.FlagValues,
) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Sweeps the grid. Each input is read only once, as it may be a pipe.

    Returns a function of `progress` that trains with the best settings on all the data; and, for
    the summary, those settings and each combination's mean.
    """
    from jstruct.models import fitting  # These start JAX.
    from jstruct.training import sweeps
    from jstruct.training.fit import fit

    def say(text: str) -> None:
        if not values.quiet:
            print(text, file=sys.stderr, flush=True)

    def show(cell: "Cell", finished: int, total: int) -> None:
        score = score_text(*next(iter(cell.scores.items())))
        say(f"{finished}/{total}: fold {cell.fold + 1} {_flags(cell.settings)}: {score}")

    keywords = {name: value for name, value in settings.items() if name != "dev"}
    task, examples = fitting.for_folds(values.task, data, None, keywords)
    dev = task.held_out(settings["dev"], None) if "dev" in settings else None
    result = sweeps.run(task, examples, grid, values.folds, progress=show)
    means = result.means()
    rows = [
        (_flags(each), score_text(result.criterion, mean), "best" if each == result.best else "")
        for each, mean in means
    ]
    say(f"means over {values.folds} folds\n{table((), rows, left=3)}\ntraining on all the data")
    train = functools.partial(fit, task.with_settings(**result.best).load(examples), dev)
    return train, {
        "best": result.best,
        "folds": [x | {result.criterion: mean} for x, mean in means],
    }


def _flags(settings: dict[str, float]) -> str:
    return " ".join(f"--{name}={value:g}" for name, value in settings.items())
