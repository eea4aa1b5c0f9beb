"""Showing how training goes, and how it went."""

import sys
import time
from typing import TYPE_CHECKING, Any

import jstruct
from jstruct.corpus import layout
from jstruct.evaluation.report import score_text
from jstruct.models.settings import Settings

if TYPE_CHECKING:
    from jstruct.models.loading import Model
    from jstruct.models.training import Progress

_SECONDS_BETWEEN_LINES = 5


def label_source(model: "Model") -> str:
    return (
        layout.describe(model.layout)
        if isinstance(model, jstruct.Tagger)
        else "the gaps between characters"
    )


def describe(summary: dict[str, Any], column: str) -> str:
    """A model's training summary in words."""
    text = (
        "{sentences:,} sentences, {tokens:,} tokens: {exact:,} exact, {ambiguous:,} ambiguous, "
        "{unknown:,} unknown\n"
        "{labels:,} labels from {column}, {features:,} features, {weights:,} weights "
        "({nonzero_weights:,} not zero)\n"
        "objective {objective:,.2f} after {iterations:,} iterations ({stopped})"
    ).format(column=column, **summary)
    if "seconds" in summary:
        text += f" in {summary['seconds']:.1f} s"
    for name in (name for name in summary if name.startswith("dev_")):
        text += (
            f"\nkept iteration {summary['best_iteration']}, with {score_text(name, summary[name])}"
        )
    return text


class Display:
    """A progress bar on a terminal, and now and then a line in a log."""

    def __init__(self, settings: Settings, quiet: bool) -> None:
        from tqdm import tqdm

        # L-BFGS usually converges long before its limit, so there is no total to count towards.
        total = settings.max_iterations if settings.algorithm == "lbfgs" else settings.iterations
        self._bar = tqdm(desc="training", total=total, disable=quiet or None, leave=False)
        self._quiet, self._dev, self._next_line = quiet, "", 0.0

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def show(self, progress: "Progress") -> None:
        if progress.dev is not None:
            self._dev = f", dev {score_text(*progress.dev)}"
        state = f"objective {progress.objective:,.2f}{self._dev}"
        if not self._bar.disable:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update(progress.iteration - self._bar.n)
        elif not self._quiet and (progress.dev or time.monotonic() > self._next_line):
            print(f"iteration {progress.iteration}: {state}", file=sys.stderr, flush=True)
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
