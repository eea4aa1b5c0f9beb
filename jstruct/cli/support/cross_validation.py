"""The `--folds` step of `jstruct train`."""

import sys
from typing import TYPE_CHECKING, Any

from absl import flags

import jstruct
from jstruct.corpus.sentence import Sentence
from jstruct.evaluation.report import score_text, table

if TYPE_CHECKING:
    from jstruct.training.sweeps import Cell


def choose(
    sentences: list[Sentence],
    grid: dict[str, list[float]],
    settings: dict[str, Any],
    values: flags.FlagValues,
) -> dict[str, Any]:
    """Sweeps the grid, and returns the `best` settings and each one's mean, for the summary."""

    def say(text: str) -> None:
        if not values.quiet:
            print(text, file=sys.stderr, flush=True)

    def show(cell: "Cell", finished: int, total: int) -> None:
        score = score_text(*next(iter(cell.scores.items())))
        say(f"{finished}/{total}: fold {cell.fold + 1} {_flags(cell.settings)}: {score}")

    result = jstruct.sweep(
        sentences,
        grid=grid,
        folds=values.folds,
        progress=show,
        **settings,
    )
    means = result.means()
    rows = [
        (_flags(each), score_text(result.criterion, mean), "best" * (each == result.best))
        for each, mean in means
    ]
    say(f"means over {values.folds} folds\n{table((), rows, left=3)}\ntraining on all the data")
    return {"best": result.best, "folds": [each | {result.criterion: mean} for each, mean in means]}


def _flags(settings: dict[str, float]) -> str:
    return " ".join(f"--{name}={value:g}" for name, value in settings.items())
