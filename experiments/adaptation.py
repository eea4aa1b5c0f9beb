"""Adapting a segmenter from web text to Wikipedia with yes/no answers (Tsuboi et al., 5.1).

The word list is the target's words that the source lacks. A simulated annotator reads down a
ranking of their occurrences. As in the paper, the budget and the cap count the words confirmed.
One condition beyond the paper lists all the target's words, since known words are miscut too.
"""

import itertools
import random
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from absl import logging
from matplotlib.figure import Figure
from ml_collections import ConfigDict

from experiments import harness, japanese, markdown
from experiments.harness import Results
from experiments.pages import UNPUBLISHED, Regions
from jstruct import Segmented, Segmenter
from jstruct.annotation import answers, questions
from jstruct.annotation.answers import NO, YES, Answer
from jstruct.annotation.pools import Pool
from jstruct.annotation.questions import Question
from jstruct.features import gaps
from jstruct.training.result_cache import ResultCache

SOURCE, TARGET, FULL = "Source only", "Target only", "Everything annotated"
ENTROPY, ARGMAX, MEAN, RANDOM = "Entropy", "Entropy, argmax completion", "Entropy per gap", "Random"
ITERATED, ANCHORED = "Entropy, re-ranked", "Entropy, anchored without the source data"
ALL_WORDS = "Entropy, known words listed too"
ONE, TWO = "one per word", "two per word"
PAPER = {
    (SOURCE, ""): "92.23",
    (TARGET, ""): "95.91",
    (FULL, ""): "96.74",
    (ENTROPY, ONE): "63% with 6.5%",
    (ENTROPY, TWO): "73% with 9.3%",
}


class Annotator:
    """Answers from the gold words."""

    def __init__(self, pool: Pool, gold: Sequence[Segmented]) -> None:
        self.pool, self._gold = pool, [gaps.labels(text.units()[1]) for text in gold]

    def answer(
        self, ranked: Iterable[Question], per_word: int, earlier: Sequence[Answer] = ()
    ) -> Iterator[Answer]:
        asked = {answer.place for answer in earlier}
        confirmed = Counter(self.pool.text(*a.place) for a in earlier if a.verdict == YES)
        for place, word, *_ in ranked:
            if confirmed[word] < per_word and place not in asked:
                pattern, _ = self.pool.pattern(place, ())
                right = all(
                    self._gold[place.sentence][t][0] in labels for t, labels in pattern.items()
                )
                confirmed[word] += right
                yield Answer(place, YES if right else NO)

    def corpus(self, given: Iterable[Answer]) -> list[Segmented]:
        return self.pool.corpus(answers.resolve(self.pool, given).annotation)


def until(given: Iterable[Answer], words: int | str) -> list[Answer]:
    """The answers up to so many words confirmed; all of them if `words` is no number."""
    taken, count = [], 0
    for answer in given:
        if count == words:
            break
        taken.append(answer)
        count += answer.verdict == YES
    return taken


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    source = japanese.read(data_dir, "kwdlc", "train")[: config.source_sentences]
    target, size = japanese.read(data_dir, "wac", "train"), config.fold_sentences
    halves = target[-2 * size : -size], target[-size:]
    settings = {
        "template": config.template,
        "l2": 1 / (2 * config.sigma**2),
        "weights": "all",
        "min_count": 2,
    }
    base = Segmenter.train(source, **settings)
    fixed = {
        name: config[name]
        for name in ("source_sentences", "fold_sentences", "template", "sigma", "round", "seed")
    }
    journal, rows = ResultCache(workdir / "cells", fixed), []
    for fold in range(config.folds):
        annotated, test = halves[fold], halves[1 - fold]
        words = sum(len(text.words()) for text in annotated)
        for name, budget, given, train in _conditions(config, base, source, annotated, settings):
            row = journal.get([fold, name, budget])
            if row is None:
                confirmed = (
                    words if given is None else sum(answer.verdict == YES for answer in given)
                )
                row = {"name": name, "budget": budget, "f1": train().evaluate(test).f1}
                row |= {"share": confirmed / words, "questions": len(given or ())}
                journal.add([fold, name, budget], row)
                logging.info("fold %d: %s", fold, row)
            rows.append(row)
    return {"rows": rows}


def _conditions(
    config: ConfigDict,
    base: Segmenter,
    source: list[Segmented],
    annotated: list[Segmented],
    settings: dict[str, Any],
) -> Iterator[tuple[str, int | str, list[Answer] | None, Any]]:
    """Each condition's name, budget and answers, and a function that trains its model."""
    known = {word for text in source for word in text.words()}
    tokens = [word for text in annotated for word in text.words()]
    words = sorted(set(tokens) - known)
    pool = Pool.of(base, [text.text for text in annotated])
    annotator, ranked = Annotator(pool, annotated), questions.rank(pool, base, words)
    shuffled = random.Random(config.seed).sample(ranked, len(ranked))

    def joint(extra: list[Segmented]) -> Segmenter:
        return Segmenter.train(source + extra, init=base)

    def marginal(given: list[Answer]) -> Any:
        return lambda: joint(annotator.corpus(given))

    def argmax(given: list[Answer]) -> Any:
        return lambda: joint(list(map(Segmented.from_words, base.predict(annotator.corpus(given)))))

    def anchored(given: list[Answer]) -> Any:
        return lambda: pool.retrained(answers.resolve(pool, given).annotation)

    yield SOURCE, "", [], lambda: base
    yield TARGET, "", None, lambda: Segmenter.train(annotated, **settings)
    yield FULL, "", None, lambda: joint(annotated)
    for budget in (ONE, TWO, *config.budgets):
        given = until(annotator.answer(ranked, per_word=2 if budget == TWO else 1), budget)
        yield ENTROPY, budget, given, marginal(given)
        if budget in (ONE, TWO, *config.argmax_budgets):
            yield ARGMAX, budget, given, argmax(given)
        yield ANCHORED, budget, given, anchored(given)

    everything = questions.rank(pool, base, sorted(set(tokens)))
    for share in config.shares:
        given = until(annotator.answer(everything, len(tokens)), int(share * len(tokens)))
        yield ALL_WORDS, f"{share:.0%} of the words", given, marginal(given)

    iterated: list[Answer] = []
    for _ in range(-(-max(config.ranking_budgets) // config.round)):
        again = questions.rank(pool, anchored(iterated)(), words)
        iterated += until(annotator.answer(again, 1, list(iterated)), config.round)
    orders = {
        MEAN: list(annotator.answer(questions.rank(pool, base, words, "mean"), 1)),
        RANDOM: list(annotator.answer(shuffled, 1)),
        ITERATED: iterated,
    }
    for (name, order), budget in itertools.product(orders.items(), config.ranking_budgets):
        yield name, budget, until(order, budget), marginal(until(order, budget))


def report(results: Results, workdir: Path) -> Regions:
    means: dict[tuple[str, Any], dict[str, float]] = {}
    for key in dict.fromkeys((row["name"], row["budget"]) for row in results["rows"]):
        folds = [row for row in results["rows"] if (row["name"], row["budget"]) == key]
        means[key] = {
            x: statistics.fmean(row[x] for row in folds) for x in ("f1", "share", "questions")
        }
    low, high = means[SOURCE, ""]["f1"], means[FULL, ""]["f1"]

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name in (ALL_WORDS, ENTROPY, MEAN, ITERATED, RANDOM, ARGMAX, ANCHORED):
        points = sorted(
            (100 * m["share"], 100 * m["f1"]) for (n, _), m in means.items() if n == name
        )
        axes.plot(*zip(*points, strict=True), marker="o", markersize=3, label=name)
    for level in (low, high):
        axes.axhline(100 * level, color="grey", linestyle=":")
    axes.set(
        xlabel="Words confirmed, % of the target's",
        ylabel="Word F1 (dotted: source only, everything)",
    )
    axes.legend(fontsize="small")
    figure.savefig(workdir / "adaptation.png", dpi=110)

    def table(keys: Iterable[tuple[str, Any]]) -> str:
        rows = (
            [
                name,
                f"{budget} words" if isinstance(budget, int) else budget,
                f"{m['share']:.1%}",
                f"{m['questions']:,.0f}" if budget else "",
                f"{100 * m['f1']:.2f}",
                f"{(m['f1'] - low) / ((high - low) or 1):.0%}",
                PAPER.get((name, budget), ""),
            ]
            for name, budget in keys
            for m in [means[name, budget]]
        )
        header = "", "Budget", "Words", "Questions", "F1", "Share of the gain", "Paper"
        return markdown.table(header, rows)

    # The page has the baselines, each whole list, and the largest budget in words.
    most = max(budget for _, budget in means if isinstance(budget, int))
    keys = sorted(means, key=lambda key: (key[0] == ALL_WORDS, key[1] == most))
    is_shown = {key: isinstance(key[1], str) or key[1] == most for key in keys}
    ahead = [
        means[ENTROPY, budget]["f1"] > m["f1"] for (x, budget), m in means.items() if x == ARGMAX
    ]
    description = "Word F1 against the share of words confirmed, for each way of choosing"
    return {
        "scores": markdown.blocks(
            table(key for key in keys if is_shown[key]),
            markdown.image(description, "adaptation.png"),
            f"Marginal likelihood beats argmax completion at {sum(ahead)} of the {len(ahead)} "
            "budgets tried.",
        ),
        UNPUBLISHED: table(key for key in keys if not is_shown[key]),
    }


if __name__ == "__main__":
    harness.main(run, report)
