"""Learning curves: measuring their points resumably, and reporting them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from absl import logging
from matplotlib import ticker
from matplotlib.figure import Figure
from ml_collections import ConfigDict

import jstruct
from experiments import markdown
from jstruct.evaluation.learning_curves import correction_cost
from jstruct.training.result_cache import ResultCache

Point = dict[str, Any]  # With `sentences`, `tokens`, `score` and `accuracy`.
Curves = dict[str, list[Point]]


class Work:
    """Finished models and points are kept in the work folder, and not made again."""

    def __init__(self, workdir: Path, config: ConfigDict) -> None:
        fixed = {name: value for name, value in config.to_dict().items() if name != "sizes"}
        self._journal, self._folder = ResultCache(workdir / "cells", fixed), workdir / "cells"

    def model(self, name: str, train: Callable[[], Any]) -> Any:
        path = self._folder / f"{name}.model"
        if not path.exists():
            train().save(path)
            logging.info("trained %s", name)
        return jstruct.load(path)

    def point(self, key: Sequence[object], measure: Callable[[], Point]) -> Point:
        if (found := self._journal.get(key)) is None:
            self._journal.add(key, found := measure())
            logging.info("%s: %s", key, found)
        return found


def table(curves: Curves, paper: Mapping[str, str], paper_title: str) -> str:
    sizes = [f"{point['sentences']:,}" for point in next(iter(curves.values()))]
    rows = (
        [name, *(f"{100 * point['score']:.2f}" for point in points), paper.get(name, "")]
        for name, points in curves.items()
    )
    return markdown.table(["Sentences", *sizes, paper_title], rows)


def effort_table(curves: Curves, pairs: Sequence[tuple[str, str]], targets: Sequence[float]) -> str:
    """The corrections that each pair's second model saves on the way to each target."""
    rows = []
    for pair, target in ((pair, target) for pair in pairs for target in targets):
        columns = (
            [[x[key] for x in curves[name]] for key in ("tokens", "accuracy", "score")]
            for name in pair
        )
        before, after = (correction_cost(a, b, c, target / 100) for a, b, c in columns)
        cells = [
            f"{x.corrections:,.0f} of {x.tokens:,.0f}" if x else "not reached"
            for x in (before, after)
        ]
        comparable = before and after and before.corrections
        saved = (
            f"{1 - after.corrections / before.corrections:.0%}"
            if comparable and before and after
            else ""
        )
        rows.append([*pair, target, *cells, saved])
    header = ["From", "To", "Target", "Tokens corrected, before", "After", "Corrections saved"]
    return markdown.table(header, rows)


def plot(curves: Curves, panels: Sequence[Sequence[str]], label: str, path: Path) -> None:
    figure = Figure(figsize=(4.2 * len(panels) + 1, 3.8), layout="constrained")
    for axes, names in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True
    ):
        for name in names:
            points = [(point["sentences"], 100 * point["score"]) for point in curves[name]]
            axes.plot(*zip(*points, strict=True), marker="o", markersize=3, label=name)
        axes.set(xscale="log", xlabel="Labelled sentences")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.legend(fontsize="small")
    figure.axes[0].set_ylabel(label)
    figure.savefig(path, dpi=110)
