"""Cost-sensitive learning over GENIA's hierarchy (Higashiyama, Blondel, Seki and Uehara)."""

import random
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats
from absl import logging
from matplotlib.figure import Figure
from ml_collections import ConfigDict

import jstruct
from experiments import genia_ontology, harness, markdown
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import Hierarchy, Tagger
from jstruct.corpus import folds, spans
from jstruct.corpus.folds import Split
from jstruct.corpus.sentence import Sentence
from jstruct.features.templates import catalogue

NONE, HAMMING, HIERARCHY, PA = (
    "Perceptron, no cost",
    "Perceptron, Hamming",
    "Perceptron, hierarchy",
    "PA, hierarchy",
)
CRF, MARGIN, COARSE = "CRF", "Softmax-margin CRF", "Softmax-margin CRF, coarse training labels"
TERMS = "Perceptron, hierarchy, `terms` features"
RAW = "The same, with states and clusters of the raw text"
BY_SENTENCE = "Control: perceptron, hierarchy, folds by sentence"
CHEAPEST, BACK_OFF = ", least expected cost", ", backing off"
# Mean cost and F1, as far as the paper gives them.
PAPER = {
    NONE: (0.9413, 69.8),
    HAMMING: (0.9057, None),
    HIERARCHY: (0.8823, 70.7),
    PA: (0.8789, None),
}
COMPARISONS = [
    (NONE, HAMMING),
    (NONE, HIERARCHY),
    (HAMMING, HIERARCHY),
    (HIERARCHY, PA),
    (HIERARCHY, TERMS),
    (TERMS, RAW),
    (CRF, MARGIN),
    (CRF, CRF + CHEAPEST),
    (MARGIN, MARGIN + CHEAPEST),
]
_QUARTERS = 4

Rows = dict[str, list[dict[str, float]]]  # For each row of the table, each fold's scores.


@dataclass
class Study:
    """The corpus, its folds, and the two stages that each row goes through."""

    sentences: list[Sentence]
    tree: Hierarchy
    config: ConfigDict
    workdir: Path

    def choose(
        self, name: str, grid: Mapping[str, Sequence[float]], **settings: Any
    ) -> tuple[list[dict[str, float]], list[Any]]:
        """Each fold's best settings on a 75/25 split of its training data, and the mean curve."""
        count = self.config.folds
        [(setting, values)] = grid.items()
        if len(values) == 1:
            return [{setting: values[0]}] * count, []
        quarter, fold = np.divmod(folds.assign(self.sentences, count * _QUARTERS), count)
        inner = [
            Split(
                *(
                    np.flatnonzero((fold != k) & ((quarter == k % _QUARTERS) == held))
                    for held in (False, True)
                )
            )
            for k in range(count)
        ]
        settings["max_iterations"] = self.config.selection_epochs
        result = self._sweep(f"choose-{name}", self.sentences, grid=grid, folds=inner, **settings)
        by_fold = ([cell for cell in result.cells if cell.fold == k] for k in range(count))
        best = [min(cells, key=lambda cell: cell.scores["mean_cost"]).settings for cells in by_fold]
        return best, [(each[setting], mean) for each, mean in result.means("mean_cost")]

    def test(
        self,
        name: str,
        chosen: list[dict[str, float]],
        decodings: Mapping[str, dict[str, Any]] | None = None,
        data: list[Sentence] | None = None,
        splits: list[Split] | None = None,
        **settings: Any,
    ) -> Rows:
        """Trains on each whole training fold, and scores its test fold under each decoding."""
        data, ways = data or self.sentences, {"": {}, **(decodings or {})}
        gold = {
            id(changed.record): sentence.labels
            for changed, sentence in zip(data, self.sentences, strict=True)
        }

        def score(tagger: Tagger, held_out: list[Sentence]) -> dict[str, float]:
            truth = [gold[id(sentence.record)] or () for sentence in held_out]
            found: dict[str, float] = {}
            for way, keywords in ways.items():
                scores = jstruct.evaluate(
                    truth, _answered(tagger, held_out, keywords), hierarchy=self.tree
                ).as_dict()
                found |= {
                    f"{way}:{key}": scores[key] for key in ("mean_cost", "f1", "top_level_f1")
                }
            return found

        result = self._sweep(
            f"test-{name}",
            data,
            grid=lambda fold: {setting: [value] for setting, value in chosen[fold].items()},
            folds=splits or folds.splits(self.sentences, self.config.folds),
            score=score,
            **settings,
        )
        return {
            name + way: [
                cell.settings
                | {
                    key.partition(":")[2]: x
                    for key, x in cell.scores.items()
                    if key.partition(":")[0] == way
                }
                for cell in result.cells
            ]
            for way in ways
        }

    def _sweep(self, name: str, data: list[Sentence], **keywords: Any) -> Any:
        def log(cell: Any, finished: int, total: int) -> None:
            logging.info("%s %d/%d: %s %s", name, finished, total, cell.settings, cell.scores)

        checkpoint = (
            self.workdir / "cells" / "".join(c if c.isalnum() else "-" for c in name.lower())
        )
        return jstruct.sweep(
            data,
            hierarchy=self.tree,
            seed=self.config.seed,
            checkpoint=checkpoint,
            resume=True,
            progress=log,
            **keywords,
        )


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    sentences = jstruct.read(data_dir / "genia-term/GENIAcorpus3.02.xml.gz")[: config.sentences]
    tree = genia_ontology.TREE
    study = Study(sentences, tree, config, workdir)
    zero: list[dict[str, float]] = [{"alpha": 0.0}] * config.folds

    paper: dict[str, Any] = {
        "algorithm": "perceptron",
        "template": "genia",
        "batch_size": config.batch_size,
    }
    hamming: dict[str, Any] = paper | {"cost": "hamming"}
    pa: dict[str, Any] = paper | {"algorithm": "pa"}
    curves = {}
    chosen, curves[HIERARCHY] = study.choose(HIERARCHY, {"alpha": config.hierarchy_alphas}, **paper)
    rows = study.test(NONE, zero, max_iterations=config.epochs, **paper)
    hierarchy = study.test(HIERARCHY, chosen, max_iterations=config.epochs, **paper)
    # The paper does not say that its folds keep abstracts whole.
    fold = np.random.default_rng(config.seed).permutation(len(sentences)) % config.folds
    mixed = [
        Split(np.flatnonzero(fold != k), np.flatnonzero(fold == k))
        for k in range(config.sentence_folds)
    ]
    control = study.test(BY_SENTENCE, chosen, splits=mixed, max_iterations=config.epochs, **paper)
    chosen, curves[HAMMING] = study.choose(HAMMING, {"alpha": config.hamming_alphas}, **hamming)
    rows |= study.test(HAMMING, chosen, max_iterations=config.epochs, **hamming) | hierarchy
    chosen, _ = study.choose(PA, {"aggressiveness": config.aggressiveness}, **pa)
    rows |= study.test(PA, chosen, max_iterations=config.pa_epochs, **pa)

    terms: dict[str, Any] = paper | {"template": "terms", "max_iterations": config.terms_epochs}
    rows |= study.test(TERMS, [{}] * config.folds, **terms)  # With the default alpha.
    rows |= study.test(RAW, [{}] * config.folds, **terms, **_unsupervised(sentences, config))
    unary = "\n".join(["B", *(line.text for line in catalogue.find("terms", 1).unary)])
    crf: dict[str, Any] = {
        "algorithm": "sgd",
        "template": unary,
        "min_count": 3,
        "l2": 0.5,
        "learning_rate": 0.15,
    }
    crf |= {"batch_size": config.crf_batch_size, "max_iterations": config.crf_epochs}
    cheapest = {CHEAPEST: {"decode": "cost"}}
    rows |= study.test(CRF, zero, cheapest, **crf)
    chosen, _ = study.choose(MARGIN, {"alpha": config.margin_alphas}, **crf)
    rows |= study.test(
        MARGIN, chosen, cheapest | {BACK_OFF: {"threshold": config.threshold}}, **crf
    )
    rows |= study.test(COARSE, chosen, data=_coarsened(sentences, tree, config), **crf)
    return {"rows": rows | control, "curves": curves, "tokens": sum(map(len, sentences))}


def _unsupervised(sentences: list[Sentence], config: ConfigDict) -> dict[str, Any]:
    """From the words of all abstracts, the test folds' too. No label is read."""
    return {"raw": sentences, "states": config.states, "posteriors": False}


def _answered(
    tagger: Tagger, sentences: list[Sentence], keywords: dict[str, Any]
) -> list[list[str]]:
    """The predictions; where even the coarsest label is unsure, the best path's label stays."""
    found = tagger.predict(sentences, **keywords)
    if "threshold" not in keywords:
        return found
    pairs = zip(found, tagger.predict(sentences), strict=True)
    return [
        [best if label == "?" else label for label, best in zip(*pair, strict=True)]
        for pair in pairs
    ]


def _coarsened(sentences: list[Sentence], tree: Hierarchy, config: ConfigDict) -> list[Sentence]:
    """Some terms get their category's parent, as from an annotator who is not sure of the leaf."""
    rng, result = random.Random(config.seed), []
    for sentence in sentences:
        labels = [label for [label] in sentence.labels or ()]
        for start, stop, category in spans.spans(labels):
            if rng.random() < config.coarse_share and len(tree.ancestors(category)) > 1:
                labels[start:stop] = [
                    label[:2] + tree.parents[category] for label in labels[start:stop]
                ]
        result.append(replace(sentence, labels=tuple((label,) for label in labels)))
    return result


def report(results: Results, workdir: Path) -> Regions:
    rows: Rows = results["rows"]

    def column(name: str, key: str) -> list[float]:
        return [fold[key] for fold in rows[name]]

    def line(name: str) -> list[object]:
        chosen = sorted(
            {fold[key] for fold in rows[name] for key in ("alpha", "aggressiveness") if key in fold}
        )
        cost, f1, top = (column(name, key) for key in ("mean_cost", "f1", "top_level_f1"))
        return [
            name,
            ", ".join(f"{value:g}" for value in chosen) or "default",
            f"{statistics.fmean(cost):.4f} ± {statistics.stdev(cost):.3f}",
            f"{100 * statistics.fmean(f1):.2f}",
            f"{100 * statistics.fmean(top):.2f}",
            *(figure or "" for figure in PAPER.get(name, ("", ""))),
        ]

    def compared(first: str, second: str) -> list[object]:
        before, after = column(first, "mean_cost"), column(second, "mean_cost")
        change = statistics.fmean(after) - statistics.fmean(before)
        return [
            first,
            second,
            f"{change:+.4f}",
            f"{scipy.stats.ttest_rel(after, before).pvalue:.2g}",
        ]

    _plot(results["curves"], workdir / "genia-alpha.png")
    header = ["", "α or C", "Mean cost ± s.d.", "F1", "Top-level F1", "Paper's cost", "Paper's F1"]
    changes = ["From", "To", "Change in mean cost", "p, paired t-test"]
    description = "Mean cost against α in the inner folds, for the hierarchy and for Hamming cost"
    return {
        "scores": markdown.blocks(
            markdown.table(header, map(line, rows)),
            f"Cost is per token, and there are {results['tokens']:,}.",
        ),
        "tests": markdown.table(changes, [compared(*pair) for pair in COMPARISONS]),
        "alpha": markdown.image(description, "genia-alpha.png"),
    }


def _plot(curves: Mapping[str, list[Any]], path: Path) -> None:
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    no_cost = [point for point in curves[HIERARCHY] if point[0] == 0]
    for axes, (name, curve) in zip(
        figure.subplots(1, len(curves), sharey=True), curves.items(), strict=True
    ):
        axes.plot(*zip(*sorted({*map(tuple, no_cost + curve)}), strict=True), marker="o")
        axes.set(title=name, xlabel="α")
    figure.axes[0].set_ylabel("Mean cost in the inner folds")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    harness.main(run, report)
