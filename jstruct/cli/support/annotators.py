"""What `aggregate` and `train --annotators` share: their flags, and the report."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from absl import flags

from jstruct.cli import options
from jstruct.corpus.formats import delimited
from jstruct.evaluation.report import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jstruct.supervision.aggregation.consensus import Consensus

FLAGS = ("annotators", "rules", "gold")
_FIGURES = ("coverage", "conflicts", "precision", "recall")
_MOST_ROWS, _MOST_NAMES = 60, 50


def define(values: flags.FlagValues) -> None:
    options.add(
        values,
        "annotators",
        str,
        "The input has several sources' labels: crowd if an O means no entity, or rules if it "
        "means no opinion",
        choices=("crowd", "rules"),
    )
    options.add(
        values,
        "rules",
        list,
        "Label the text by these: lists of names or /regular expressions/ with their types, "
        "spaCy's patterns, or models",
    )
    options.add(values, "gold", str, "Labels that are known to be right, to judge the sources by")


def inputs(paths: list[str], values: flags.FlagValues) -> list[Any]:
    """The files that are read, so that none is written over."""
    return options.all_files([*paths, *(values.rules or ()), *filter(None, [values.gold])])


def as_data(consensus: "Consensus") -> dict[str, Any]:
    rows = [each._asdict() for each in consensus.annotators]
    return {"annotators": rows, "agreement": consensus.agreement._asdict()}


def as_file(consensus: "Consensus", is_json: bool) -> str:
    if is_json:
        return json.dumps(as_data(consensus), ensure_ascii=False, indent=2) + "\n"
    rows: list[Sequence[str]] = [("name", "tokens", *_FIGURES, "true", "answered")]
    for name, tokens, *figures, confusion in consensus.annotators:
        cells = ("" if x is None else f"{x:.4f}" for x in figures)
        rows.append((name, str(tokens), *cells, *(confusion or ("", ""))))
    return "".join(delimited.row(row, ",") + "\n" for row in rows)


def as_text(consensus: "Consensus") -> str:
    def percent(share: Any) -> str:
        return "-" if share is None else f"{share:.1%}"

    everyone = consensus.annotators
    shown = everyone if len(everyone) <= _MOST_ROWS else _busiest(everyone, _MOST_ROWS)
    rows = (
        (name, " as ".join(confusion or "-"), f"{tokens:,}", *map(percent, figures))
        for name, tokens, *figures, confusion in shown
    )
    lines = [table(("name", "commonest mistake", "tokens", *_FIGURES), rows, left=2)]
    if len(shown) < len(everyone):
        lines.append(f"and {len(everyone) - len(shown):,} with fewer answers; --report lists all")
    alpha, f1 = consensus.agreement
    figures = [f"Krippendorff's alpha {alpha:.3f}"] if alpha is not None else []
    figures += [f"pairwise span F1 {f1:.1%}"] if f1 is not None else []
    lines.append(
        "precision and recall are estimates; agreement: "
        + (", ".join(figures) or "no overlap to tell by")
    )
    return "\n".join(lines)


def draw(consensus: "Consensus", figure: "Figure") -> None:
    """A row for each annotator, the most precise first."""
    rows = _busiest(consensus.annotators, _MOST_NAMES)
    rows.sort(key=lambda each: each.precision or 0)
    figure.set_figheight(1.3 + 0.2 * len(rows))
    places = range(len(rows))
    for axes, name in zip(figure.subplots(1, len(_FIGURES), sharey=True), _FIGURES, strict=True):
        axes.barh(places, [getattr(each, name) or 0 for each in rows])
        is_estimate = name in _FIGURES[2:]
        axes.set_title(f"Estimated {name}" if is_estimate else name.capitalize(), fontsize="medium")
        axes.set(xlim=(0, 1 if is_estimate else None), ylim=(-0.6, len(rows) - 0.4))
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
        axes.locator_params("x", nbins=3)
    names = [each.name[-40:] for each in rows]
    figure.axes[0].set_yticks(places, names, fontsize="small", parse_math=False)


def _busiest(rows: Sequence[Any], count: int) -> list[Any]:
    return sorted(rows, key=lambda each: -each.tokens)[:count]
