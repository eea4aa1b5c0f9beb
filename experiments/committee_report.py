"""The tables and plots of `parser_committee`."""

import statistics
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments import harness
from experiments.harness import Results

TITLES = {
    "A": "A: template, tree CRF",
    "B": "B: biaffine",
    "C": "C: biaffine over encoder 1",
    "D": "D: linear in encoder 1",
    "E": "E: small network over encoder 2",
    "R": "R: rules",
    "Default": "The default parser",
    "Chosen": "The committee chosen on dev",
    "Learnt": "All six, with learnt shares",
}
_SCORES = "accuracy", "eleven_point", "paper_accuracy", "paper_eleven_point"


def report(results: Results, workdir: Path) -> str:
    names, sets = results["subsets"], results["sets"]
    _plot_curves(sets["KWDLC"]["parsers"], workdir / "committee-curves.png")
    _plot_subsets(names, sets["KWDLC"], workdir / "committee-subsets.png")
    columns = "accuracy", "11-point", "paper's accuracy", "paper's 11-point"
    parsers = harness.table(
        ["", *(f"{name}, {column}" for name in sets for column in columns)],
        (
            [
                title,
                *(_percent(x["parsers"][key][score]) for x in sets.values() for score in _SCORES),
            ]
            for key, title in TITLES.items()
        ),
    )
    shares = ", ".join(f"{name} {share:.2f}" for name, share in results["shares"].items())
    chosen = "The dev set chose {members} with {way}.".format(**results["chosen"])
    partly = [
        "On {name}, asked for {asked:.0%}, it gives {answered_accuracy:.2%} "
        "at a coverage of {coverage:.1%}.".format(name=name, **x["partial"])
        for name, x in sets.items()
    ]
    sections = [parsers, " ".join([chosen, *partly, f"The learnt shares are {shares}."])]
    for name, found in sets.items():
        entropies = (
            [way, *(f"{x:.3f}" for x in row)] for way, row in found["cross_entropy"].items()
        )
        sections += [
            _means(name, names, found),
            harness.table([f"{name}, cross-entropy", *"ABCDER"], entropies),
        ]
        sections.append(_every_subset(name, names, found))
    return "\n\n".join(sections)


def _percent(value: float) -> str:
    return f"{100 * value:.2f}"


def _best_member(names: list[str], scores: list[float], subset: str) -> float:
    return max(scores[names.index(member)] for member in subset)


def _means(title: str, names: list[str], found: Results) -> str:
    """Over the committees of two or more of A to E, without and with the rules."""
    plain = [name for name in names if len(name) > 1 and "R" not in name]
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
    return harness.table([f"{title}, mean of {len(plain)} committees", *header], rows)


def _every_subset(title: str, names: list[str], found: Results) -> str:
    """Accuracy / 11-point accuracy, and the share of the 11-point error that multiple votes cut."""
    votes, rows = found["votes"], []
    for i, name in sorted(enumerate(names), key=lambda pair: (len(pair[1]), pair[1])):
        cells = [" / ".join(_percent(x[i]) for x in scores.values()) for scores in votes.values()]
        single, multiple = (
            1 - votes[way]["eleven_point"][i] for way in ("Simple, single", "Simple")
        )
        rows.append(
            [name, *cells, _percent(found["upper_bound"][i]), f"{1 - multiple / (single or 1):.0%}"]
        )
    return harness.table([title, *votes, "Upper bound", "Error cut by multiple votes"], rows)


def _plot_curves(parsers: Results, path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for number, axes in enumerate(figure.subplots(1, 2)):
        for key in (key for key in TITLES if key not in ("R", "Default", "Learnt")):
            x, y = np.array(parsers[key]["curves"][number])
            axes.plot(x[y >= 0], y[y >= 0], marker="o", markersize=3, label=TITLES[key])
        axes.set(xlabel=("Probability", "Coverage")[number], ylabel="Accuracy")
    figure.axes[0].axline((0.5, 0.5), (1, 1), color="grey", linestyle=":")
    figure.axes[1].legend(fontsize="small")
    figure.savefig(path, dpi=110)


def _plot_subsets(names: list[str], found: Results, path: Path) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    shown = sorted(
        (name for name in names if len(name) > 1 and "R" not in name), key=lambda x: (len(x), x)
    )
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
