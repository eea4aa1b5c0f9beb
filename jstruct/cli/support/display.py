"""Showing how training goes, and how it went."""

import itertools
import statistics
import sys
import time
from typing import Any

from jstruct.evaluation.report import score_text
from jstruct.training.progress import Progress

_SECONDS_BETWEEN_LINES = 5


def describe(summary: dict[str, Any], column: str) -> str:
    """The training summary of a model of labelled tokens."""
    sizes = (
        "{sentences:,} sentences, {tokens:,} tokens: {exact:,} exact, {ambiguous:,} ambiguous, "
        "{unknown:,} unknown\n"
        "{labels:,} labels from {column}, {features:,} features, {weights:,} weights "
        "({nonzero_weights:,} not zero)\n"
    )
    return sizes.format(column=column, **summary) + outcome(summary)


def outcome(summary: dict[str, Any]) -> str:
    """How training ended."""
    text = "objective {objective:,.2f} after {iterations:,} iterations ({stopped})".format(
        **summary
    )
    if "seconds" in summary:
        text += f" in {summary['seconds']:.1f} s"
    if "tuned_weights" in summary:
        text += f"\nfine-tuned {summary['tuned_weights']:,} weights of the encoder"
    for name in (name for name in summary if name.startswith("dev_")):
        text += (
            f"\nkept iteration {summary['best_iteration']}, with {score_text(name, summary[name])}"
        )
    return text


class Display:
    """A progress bar on a terminal, and now and then a line in a log."""

    def __init__(self, settings: Any, quiet: bool) -> None:
        from tqdm import tqdm

        # L-BFGS usually converges long before its limit, so there is no total to count towards.
        open_ended = getattr(settings, "algorithm", "lbfgs") == "lbfgs"
        total = getattr(settings, "max_iterations" if open_ended else "iterations", None)
        self._bar = tqdm(desc="training", total=total, disable=quiet or None, leave=False)
        self._quiet, self._dev, self._next_line = quiet, "", 0.0
        self._times: list[float] = []
        self._last, self._unit = -1, "iteration"

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def timing(self) -> dict[str, float]:
        """For the summary. The first iteration is left out, as it waits for the compiler."""
        gaps = [after - before for before, after in itertools.pairwise(self._times)]
        return {"iteration_seconds": round(statistics.median(gaps), 4)} if gaps else {}

    def show(self, progress: Progress) -> None:
        stage = getattr(progress, "stage", None)
        if stage is not None and self._unit != f"{stage}, iteration":
            self._begin(stage, f"{stage}, iteration")
        elif progress.iteration < self._last:  # Of one model, only fine-tuning counts anew.
            self._begin("fine-tuning", "fine-tuning epoch")
        self._last = progress.iteration
        self._times.append(time.perf_counter())
        if progress.dev is not None:
            self._dev = f", dev {score_text(*progress.dev)}"
        state = f"objective {progress.objective:,.2f}{self._dev}"
        if not self._bar.disable:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update(progress.iteration - self._bar.n)
        elif not self._quiet and (progress.dev or time.monotonic() > self._next_line):
            print(f"{self._unit} {progress.iteration}: {state}", file=sys.stderr, flush=True)
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES

    def _begin(self, name: str, unit: str) -> None:
        self._unit, self._dev, self._next_line, self._times = unit, "", 0.0, []
        self._bar.total = None
        self._bar.set_description_str(name, refresh=False)
