"""The tables and plots of `parser_committee`."""

import statistics
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments import markdown
from experiments.harness import Results
from experiments.pages import UNPUBLISHED, Regions

TITLES = {
    "A": "A: the template, in a tree CRF",
    "B": "B: biaffine",
    "C": "C: biaffine over {0}",
    "D": "D: linear in the same vectors, with only distance besides",
    "E": "E: the small network over {1}",
    "R": "R: rules",
    "Default": "The default parser, with no encoder",
    "Chosen": "{members} with {way}, chosen and fitted on dev",
    "Learnt": "All six, with shares learnt on dev",
}
_SCORES = {
    "accuracy": "accuracy",
    "eleven_point": "11-point",
    "paper_accuracy": "accuracy as in the paper",
    "paper_eleven_point": "11-point as in the paper",
}


def report(results: Results, workdir: Path) -> Regions:
    names, sets = results["subsets"], results["sets"]
    home = sets["KWDLC"]
    _plot_curves(home["parsers"], workdir / "committee-curves.png")
    _plot_subsets(names, home, workdir / "committee-subsets.png")
    cuts = [_error_cut(home["votes"], names.index(name)) for name in _committees(names)]
    curves = "Accuracy against probability, and against coverage"
    return {
        "parsers": _parsers(results),
        "curves": markdown.image(curves, "committee-curves.png"),
        "weightings": markdown.blocks(
            _means("KWDLC", names, home),
            markdown.paragraph(
                f"Multiple votes cut the 11-point error by {statistics.fmean(cuts):.0%} on",
                f"average, and at most by {max(cuts):.0%}.",
            ),
            markdown.image("Each committee under several weightings", "committee-subsets.png"),
        ),
        "entropies": _entropies("KWDLC", home),
        UNPUBLISHED: markdown.blocks(
            _means("WAC", names, sets["WAC"]),
            _entropies("WAC", sets["WAC"]),
            *(_every_subset(name, names, found) for name, found in sets.items()),
        ),
    }


def _parsers(results: Results) -> str:
    sets, chosen = results["sets"], results["chosen"]
    encoders = [name.rpartition("/")[2] for name in results["config"]["encoders"]]
    columns = [("KWDLC", key) for key in _SCORES] + [("WAC", key) for key in list(_SCORES)[:2]]
    rows = (
        [
            title.format(*encoders, members=markdown.series(chosen["members"]), way=chosen["way"]),
            *(_percent(sets[name]["parsers"][key][score]) for name, score in columns),
        ]
        for key, title in TITLES.items()
    )
    default, committee = (sets["KWDLC"]["parsers"][key]["las"] for key in ("Default", "Chosen"))
    partly = (
        "{answered_accuracy:.2%} right on {coverage:.1%} of {}'s heads".format(name, **x["partial"])
        for name, x in sets.items()
    )
    shares = (f"{name} {share:.2f}" for name, share in results["shares"].items())
    return markdown.blocks(
        markdown.table(["", *(f"{name}, {_SCORES[key]}" for name, key in columns)], rows),
        markdown.paragraph(
            f"With the types of the arcs, the default parser has {_percent(default)} on KWDLC,",
            f"and the chosen committee {_percent(committee)}.",
            f"Asked for {results['config']['accuracy']:.0%}, with the threshold fitted on KWDLC's",
            f"dev set, the chosen committee is {markdown.series(partly)}.",
            f"The learnt shares are {markdown.series(shares)}.",
        ),
    )


def _entropies(title: str, found: Results) -> str:
    rows = ([way, *(f"{x:.3f}" for x in row)] for way, row in found["cross_entropy"].items())
    return markdown.table([f"{title}, cross-entropy", *"ABCDER"], rows)


def _committees(names: list[str]) -> list[str]:
    """Those of two or more of A to E."""
    return [name for name in names if len(name) > 1 and "R" not in name]


def _error_cut(votes: Results, subset: int) -> float:
    """The share of the 11-point error that multiple votes cut."""
    single, multiple = (1 - votes[x]["eleven_point"][subset] for x in ("Simple, single", "Simple"))
    return float(1 - multiple / (single or 1))


def _percent(value: float) -> str:
    return f"{100 * value:.2f}"


def _best_member(names: list[str], scores: list[float], subset: str) -> float:
    return max(scores[names.index(member)] for member in subset)


def _means(title: str, names: list[str], found: Results) -> str:
    """Over the committees, without and with the rules."""
    plain = _committees(names)
    alone = found["votes"]["Simple"]

    def mean(scores: list[float], extra: str) -> str:
        return _percent(statistics.fmean(scores[names.index(name + extra)] for name in plain))

    rows = []
    for way, scores in found["votes"].items():
        eleven = scores["eleven_point"]
        wins = sum(
            eleven[names.index(x)] > _best_member(names, alone["eleven_point"], x) for x in plain
        )
        rows.append(
            [
                way,
                *(mean(x, extra) for extra in ("", "R") for x in scores.values()),
                f"{wins} of {len(plain)}",
            ]
        )
    best = [[_best_member(names, x, name) for name in names] for x in alone.values()]
    rows.append(["Best member", *(mean(x, extra) for extra in ("", "R") for x in best), ""])
    rows.append(
        ["Upper bound", mean(found["upper_bound"], ""), "", mean(found["upper_bound"], "R"), "", ""]
    )
    header = (
        "Accuracy",
        "11-point",
        "With R, accuracy",
        "With R, 11-point",
        "Beat their best member's 11-point",
    )
    return markdown.table([f"{title}, mean of {len(plain)} committees", *header], rows)


def _every_subset(title: str, names: list[str], found: Results) -> str:
    """Accuracy / 11-point accuracy, under each weighting."""
    votes, rows = found["votes"], []
    for i, name in sorted(enumerate(names), key=lambda pair: (len(pair[1]), pair[1])):
        cells = [" / ".join(_percent(x[i]) for x in scores.values()) for scores in votes.values()]
        rows.append(
            [name, *cells, _percent(found["upper_bound"][i]), f"{_error_cut(votes, i):.0%}"]
        )
    return markdown.table([title, *votes, "Upper bound", "Error cut by multiple votes"], rows)


def _plot_curves(parsers: Results, path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for number, axes in enumerate(figure.subplots(1, 2)):
        for key in (key for key in TITLES if key not in ("R", "Default", "Learnt")):
            x, y = np.array(parsers[key]["curves"][number])
            axes.plot(x[y >= 0], y[y >= 0], marker="o", markersize=3, label=key)
        axes.set(xlabel=("Probability", "Coverage")[number], ylabel="Accuracy")
    figure.axes[0].axline((0.5, 0.5), (1, 1), color="grey", linestyle=":")
    figure.axes[1].legend(fontsize="small")
    figure.savefig(path, dpi=110)


def _plot_subsets(names: list[str], found: Results, path: Path) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    shown = sorted(_committees(names), key=lambda x: (len(x), x))
    for axes, score in zip(
        figure.subplots(2, 1, sharex=True), ("accuracy", "eleven_point"), strict=True
    ):
        lines = {
            way: [x[score][names.index(name)] for name in shown]
            for way, x in found["votes"].items()
            if way in ("No", "Simple, single", "Simple", "Class")
        }
        lines["Class, with R"] = [
            found["votes"]["Class"][score][names.index(f"{x}R")] for x in shown
        ]
        lines["Best member"] = [
            _best_member(names, found["votes"]["Simple"][score], x) for x in shown
        ]
        if score == "accuracy":
            lines["Upper bound"] = [found["upper_bound"][names.index(name)] for name in shown]
        for label, values in lines.items():
            axes.plot(
                shown, 100 * np.array(values), marker="o", markersize=3, linewidth=0.7, label=label
            )
        axes.set_ylabel({"accuracy": "Accuracy"}.get(score, "11-point accuracy"))
    figure.axes[1].tick_params(axis="x", rotation=90)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize="small"
    )
    figure.savefig(path, dpi=110)
