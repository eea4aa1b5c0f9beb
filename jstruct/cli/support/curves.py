"""How well a model's confidence tells its right answers from its wrong ones."""

import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from absl import flags

from jstruct.cli import options
from jstruct.cli.support import plots
from jstruct.errors import InputError
from jstruct.evaluation.report import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jstruct.models.base import Decision

_COVERAGES = [i / 20 for i in range(1, 21)]


def define(values: flags.FlagValues) -> None:
    options.add(values, "curves", bool, "Also show accuracy by confidence, and by coverage")
    options.add(values, "plot", str, "Draw those curves in this PNG, SVG or PDF file")


def added(
    scores: tuple[Any, str], decisions: "Iterable[Iterable[Decision]]", plot: str | None
) -> tuple[Any, str]:
    """The scores as data and as text, with the curves."""
    import jax.numpy as jnp

    from jstruct import committee

    scored = [(x.probability, x.correct) for row in decisions for x in row if x.correct is not None]
    if not scored:
        raise InputError("there are no curves to draw: nothing was scored")
    confidence, correct = map(jnp.array, zip(*scored, strict=True))
    made = committee.Decisions(confidence, correct, jnp.ones_like(correct))
    by_probability, by_coverage = (
        [
            pair
            for pair in zip(*(axis.tolist() for axis in curve), strict=True)
            if not math.isnan(pair[1])
        ]
        for curve in (
            committee.probability_accuracy(made),
            committee.coverage_accuracy(made, tuple(_COVERAGES)),
        )
    )
    curves = {"confidence": by_probability, "coverage": by_coverage}
    if plot:
        plots.write(plot, (8, 3.5), functools.partial(_draw, curves))
    eleven = float(committee.eleven_point(made))
    tables = (
        table((name, "accuracy"), [(f"{x:.1%}", f"{y:.2%}") for x, y in rows], left=0)
        for name, rows in curves.items()
    )
    text = "\n\n".join([scores[1], f"11-point accuracy {eleven:.2%}", *tables])
    return scores[0] | {"eleven_point": eleven, "curves": curves}, text


def _draw(curves: dict[str, list[tuple[float, ...]]], figure: "Figure") -> None:
    for axes, (name, points) in zip(figure.subplots(1, 2), curves.items(), strict=True):
        axes.plot(*zip(*points, strict=True), marker="o", markersize=3)
        axes.set(xlabel=name.capitalize(), ylabel="Accuracy")
    figure.axes[0].axline((0, 0), (1, 1), color="grey", linestyle=":")
