"""What the page's questions save, against labelling whole sentences. All answers are simulated.

Our questions come from the page's own `Learner`. The page retrains after every ten answers; here a
round takes as many as lead to the next share of the tokens, which is far more.
"""

import functools
import itertools
import random
import statistics
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from ml_collections import ConfigDict

import jstruct
from experiments import english, harness, markdown
from experiments.curves import Point, Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct.annotation import selection
from jstruct.annotation.learner import Learner
from jstruct.annotation.pools import Pool
from jstruct.annotation.pools.cold_start import ColdPool
from jstruct.annotation.questions import Question
from jstruct.annotation.simulation import Person
from jstruct.encoders import Encoder
from jstruct.types import Sentence

RANDOM, UNCERTAIN, OURS = WAYS = "Random sentences", "Uncertain sentences", "Our questions"
COSTS = {"labelled": "Tokens labelled", "decisions": "Decisions", "shown": "Tokens shown"}


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    work, cases = Work(workdir, config), {}
    for name, encoder in itertools.product(config.corpora, config.encoders):
        text, test = corpus(name, data_dir, config)
        settings = {"encoder": Encoder.load(encoder)} if encoder else {}
        pool = ColdPool.start(text, [], None, **settings)
        case = f"{name}, {encoder.rpartition('/')[2] or 'sparse'}"
        cases[case] = work.point([case], functools.partial(_everything, pool, test))
        for way in WAYS:
            measure = functools.partial(curve, pool, test, way, config)
            with warnings.catch_warnings(action="ignore"):  # Early corpora lack some labels.
                cases[case][way] = [
                    work.point([case, way, seed], functools.partial(measure, seed))["points"]
                    for seed in range(config.seeds)
                ]
        jax.clear_caches()  # So much compiled code would exhaust the process's memory maps.
    return {"cases": cases, "reported": config.reported, "target": config.target}


def corpus(name: str, data_dir: Path, config: ConfigDict) -> tuple[list[Sentence], list[Sentence]]:
    """The text to ask about, and that to score on. Tuning leaves the test sets alone."""
    if name == "CoNLL-2003":
        text = english.conll2003(data_dir, "train")
        test = english.conll2003(data_dir, "valid" if config.tuning else "test")
    elif name == "prodigy-drugs":
        text, test = english.drugs(data_dir, "training"), english.drugs(data_dir, "eval")
        if config.tuning:
            text, test = [x for k, x in enumerate(text) if k % 4], text[::4]
    else:
        train, dev, test = (english.crossner(data_dir, name, x) for x in ("train", "dev", "test"))
        text, test = (dev, train) if config.tuning else (train + dev, test)
    return random.Random(0).sample(text, min(len(text), config.sentences)), test[: config.sentences]


def _everything(pool: Pool, test: Sequence[Sentence]) -> Point:
    f1 = jstruct.Tagger.train(pool.corpus(pool.given), **pool.training()).evaluate(test).f1
    return {"full": f1, "tokens": sum(map(len, pool.units))}


def curve(
    labelled: Pool, test: Sequence[Sentence], way: str, config: ConfigDict, seed: int
) -> Point:
    shares = config.question_shares if way == OURS else config.sentence_shares
    person, pool = Person(labelled), replace(labelled, given={})
    learner, rng, points = Learner(pool, seed=seed), np.random.default_rng(seed), list[Point]()
    learner.use_everything()
    order = (
        selection.first_sentences(pool, rng) if way == OURS else rng.permutation(len(pool.units))
    )

    def whole(numbers: Iterable[int]) -> Iterator[Question]:
        return (selection.whole(pool, int(k)) for k in numbers if k not in person.annotation)

    if way != RANDOM:
        person.answer_first(map(int, order))
        learner.retrain(person.annotation, len(person.places))
    for share in shares:
        budget = share * sum(map(len, pool.units))
        if way == OURS:
            questions: Iterable[Question] = learner.questions(
                person.annotation, int(budget), person.places
            )
        else:
            questions = whole(order if way == RANDOM else _by_mean_doubt(learner))
        person.answer_all(questions, "labelled", budget)
        learner.retrain(person.annotation, len(person.places))
        model = learner.model
        if share in config.reported:  # As when the page is closed.
            model = pool.retrained(person.annotation)
        point = {"share": share, "f1": model.evaluate(test).f1 if model else 0.0, **person.cost}
        if estimate := person.estimate():
            point |= {"estimate": estimate._asdict()}
        if points:  # The questions were found by the last round's model.
            points[-1] |= {"agreement": learner.stability.agreement}
            points[-1] |= {"has_settled": learner.stability.has_settled}
        points.append(point)
    return {"points": points}


def _by_mean_doubt(learner: Learner) -> list[int]:
    numbers = range(len(learner.pool.units))
    doubts = [each.doubt.mean() for each in learner.pool.readings(learner.model, numbers, {})]
    return sorted(numbers, key=lambda k: -doubts[k])


def report(results: Results, workdir: Path) -> Regions:
    cases, reported, target = results["cases"], results["reported"], results["target"]
    scores, costs, estimates = [], [], []
    for (name, case), way in itertools.product(cases.items(), WAYS):
        rounds = list(zip(*case[way], strict=True))  # The seeds' points at each share.
        at = {points[0]["share"]: [100 * x["f1"] for x in points] for points in rounds}
        cells = (f"{statistics.fmean(at[x]):.1f} ± {np.std(at[x]):.1f}" for x in reported)
        scores.append([name, way, *cells, f"{100 * case['full']:.1f}"])
        costs.append([name, way, *_cost_of(target * case["full"], _means(case[way]))])
        if way == OURS:
            estimates.append([name, *_self_assessment(case[way])])
    _plot(cases, workdir / "asking.png")
    judged = [
        "",
        "Mean error of the estimate",
        "Intervals that hold",
        "Settled at",
        "F1 gained later",
    ]
    shares = [f"{x:.0%}" for x in reported]
    description = (
        "Test F1 against tokens labelled, decisions and tokens shown, for each corpus and way of "
        "asking"
    )
    return {
        "scores": markdown.blocks(
            markdown.table(["", "Way", *shares, "All"], scores), _nearly_all(cases, reported)
        ),
        "costs": markdown.blocks(
            markdown.table([f"To reach {target:.0%} of all", "Way", *COSTS.values()], costs),
            markdown.image(description, "asking.png"),
        ),
        "estimates": markdown.table(judged, estimates),
    }


def _nearly_all(cases: dict[str, Any], reported: Sequence[float]) -> str:
    """Of the first corpus, with the last of the encoders."""
    first = next(iter(cases)).partition(",")[0]
    *_, name = (name for name in cases if name.startswith(first))
    shares = [point["share"] for point in cases[name][OURS][0]]
    kept = dict(zip(shares, _means(cases[name][OURS])["f1"] / cases[name]["full"], strict=True))
    parts = markdown.series(f"{kept[x]:.1%} from {x:.0%}" for x in reported)
    return markdown.paragraph(
        f"On {name}, our questions give these shares of full annotation's F1:",
        f"{parts} of the tokens.",
    )


def _means(runs: Sequence[Sequence[Point]]) -> dict[str, Any]:
    return {
        key: np.mean([[x.get(key, 0) for x in run] for run in runs], 0) for key in ("f1", *COSTS)
    }


def _cost_of(f1: float, curve: dict[str, Any]) -> list[str]:
    """Interpolated, where the mean curve first reaches the score."""
    [reached] = np.nonzero(curve["f1"] >= f1)
    if not len(reached):
        return [f"over {curve[key][-1]:,.0f}" for key in COSTS]
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return [f"{np.interp(f1, curve['f1'][around], curve[key][around]):,.0f}" for key in COSTS]


def _self_assessment(runs: Sequence[Sequence[Point]]) -> list[str]:
    """The page's estimates against the test set's F1, and when it said that it had settled."""
    pairs = [(x["estimate"], x["f1"]) for run in runs for x in run if "estimate" in x]
    errors = [100 * (estimate["f1"] - f1) for estimate, f1 in pairs] or [np.nan]
    held = sum(estimate["low"] <= f1 <= estimate["high"] for estimate, f1 in pairs)
    ends = [(x, run[-1]) for run in runs for x in [y for y in run if y.get("has_settled")][:1]]
    return [
        f"{np.mean(errors):+.1f} (absolute {np.mean(np.abs(errors)):.1f})",
        f"{held} of {len(pairs)}",
        ", ".join(f"{first['share']:.1%}" for first, _ in ends) or "never",
        ", ".join(f"{100 * (last['f1'] - first['f1']):+.1f}" for first, last in ends),
    ]


def _plot(cases: dict[str, Any], path: Path) -> None:
    figure = Figure(figsize=(10, 1.9 * len(cases) + 0.5), layout="constrained")
    grid = figure.subplots(len(cases), len(COSTS), sharey="row", squeeze=False)
    for row, (name, case) in zip(grid, cases.items(), strict=True):
        for axes, key in zip(row, COSTS, strict=True):
            for way in WAYS:
                curve = _means(case[way])
                axes.plot(curve[key], 100 * curve["f1"], marker="o", markersize=2, label=way)
            axes.axhline(100 * case["full"], color="grey", linestyle=":")
            axes.set(xscale="log")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        row[0].set_ylabel(name.replace(", ", "\n"))
    for axes, label in zip(grid[-1], COSTS.values(), strict=True):
        axes.set_xlabel(label)
    grid[0, 0].legend(fontsize="small")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    harness.main(run, report)
