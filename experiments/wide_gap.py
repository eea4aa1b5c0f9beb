"""Adapting a Chinese segmenter from news to a medical forum, with simulated answers.

The two corpora disagree on what a word is. The questions are the page's, and in each answer the
person marks the words that the marked part touches.
"""

import functools
import statistics
from dataclasses import replace
from pathlib import Path

from ml_collections import ConfigDict

import jstruct
from experiments import harness, markdown
from experiments.curves import Point, Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import Segmented, Segmenter
from jstruct.annotation.learner import Learner
from jstruct.annotation.pools import Pool
from jstruct.annotation.simulation import Person

SOURCE, BOTH = "Source only", "The source and all of the target"
WAYS = {"The page, anchored": True, "The page with `--noanchor`": False}


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    source, target, test = (
        jstruct.read_segmented(data_dir / f"zh-medical/{name}.txt.gz")[: config.sentences]
        for name in ("pku_dev", "forum_train", f"forum_{config.part}")
    )
    work = Work(workdir, config)
    base = work.model("source", lambda: Segmenter.train(source))

    def baselines() -> Point:
        models = {
            SOURCE: base,
            "All of the target": Segmenter.train(target),
            BOTH: Segmenter.train(source + target),
        }
        return {name: model.evaluate(test).f1 for name, model in models.items()}

    pool, runs = Pool.of(base, target).with_labels(target), {}
    for name, anchor in WAYS.items():
        measure = functools.partial(_curve, replace(pool, anchor=anchor), test, config)
        runs[name] = [
            work.point([name, seed], functools.partial(measure, seed))["points"]
            for seed in range(config.seeds)
        ]
    return {"baselines": work.point(["baselines"], baselines), "runs": runs}


def _curve(labelled: Pool, test: list[Segmented], config: ConfigDict, seed: int) -> Point:
    person, pool = Person(labelled), replace(labelled, given={})
    learner, points = Learner(pool, seed=seed), []
    words = sum(map(len, person.gold))
    for step in range(1, config.rounds + 1):
        budget = words * config.share * step / config.rounds
        questions = learner.questions(person.annotation, int(budget), person.places)
        person.answer_all(questions, "spans", budget)
        learner.retrain(person.annotation, len(person.places))
        if step in config.reported:
            final = pool.retrained(person.annotation)  # As when the page is closed.
            point = {"share": person.cost["spans"] / words, "questions": person.cost["questions"]}
            points.append(point | {"f1": final.evaluate(test).f1})
    return {"points": points}


def report(results: Results, workdir: Path) -> Regions:
    baselines = results["baselines"]
    low, high = baselines[SOURCE], max(baselines.values())

    def cells(f1: float) -> list[str]:
        return [f"{100 * f1:.2f}", f"{(f1 - low) / ((high - low) or 1):.0%}"]

    rows = [[name, "", "", *cells(f1)] for name, f1 in baselines.items()]
    gains = []
    for name, runs in results["runs"].items():
        for points in zip(*runs, strict=True):
            keys = "share", "questions", "f1"
            share, count, f1 = (statistics.fmean(x[key] for x in points) for key in keys)
            rows.append([name, f"{share:.1%}", f"{count:,.0f}", *cells(f1)])
        gains.append((f1 - low) / ((baselines[BOTH] - low) or 1))
    anchored, free = gains
    return {
        "scores": markdown.blocks(
            markdown.table(["", "Words", "Questions", "F1", "Share of the gain"], rows),
            markdown.paragraph(
                "Against the source and target trained together, the page gains",
                f"{anchored:.0%} from {share:.0%} of the words, and {free:.0%} with `--noanchor`.",
            ),
        )
    }


if __name__ == "__main__":
    harness.main(run, report)
