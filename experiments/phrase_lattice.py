"""Japanese functional expressions from a dictionary lattice, against an IOB2 chain."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from ml_collections import ConfigDict

from experiments import harness, japanese, markdown
from experiments.curves import Point, Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import PhraseTagger, Tagger
from jstruct.corpus import phrases
from jstruct.corpus.formats.dictionaries import phrase_dictionary
from jstruct.corpus.phrases import ENDINGS, Phrase
from jstruct.corpus.sentence import Sentence
from jstruct.evaluation.phrases import BREAKDOWNS, compare_phrases
from jstruct.evaluation.scores import Matches
from jstruct.models.phrases.annotation import PhraseAnnotation, tokens_of

PERCEPTRON, CRF, CHAIN, LONGEST = (
    "Lattice perceptron",
    "Lattice CRF",
    "IOB2 chain CRF",
    "Longest match",
)
BARE = "Lattice CRF, no dictionary or rules"
PAPER = {PERCEPTRON: "86.3", CRF: "87.0", CHAIN: "86.9"}  # Over the labels other than "*".


def chain_template(lemma: int, others: Sequence[int]) -> str:
    """Like the lattice's: the lemma and other columns within two tokens, and their pairs."""
    lines = [f"U{c}[{row}]:%x[{row},{c}]" for c in (lemma, *others) for row in range(-2, 3)]
    for c, row in ((c, row) for c in (lemma, 1) for row in range(-2, 2)):
        lines.append(f"U{c}[{row},{row + 1}]:%x[{row},{c}]/%x[{row + 1},{c}]")
    lines += [f"U_lemma/pos[{row}]:%x[0,{lemma}]/%x[{row},1]" for row in (-1, 0, 1)]
    return "\n".join([*lines, "U_surface:%x[0,0]", "U_bias", "B", ""])


CHAIN_SETTINGS: dict[str, Any] = {
    "template": chain_template(4, (1, 3)),
    "weights": "observed",
    "l2": 0.1,
}


def contiguous(
    sentences: list[Sentence], count: int, fold: int
) -> tuple[list[Sentence], list[Sentence]]:
    first, stop = (len(sentences) * k // count for k in (fold, fold + 1))
    return sentences[:first] + sentences[stop:], sentences[first:stop]


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    corpus, work = japanese.expressions(data_dir)[: config.sentences], Work(workdir, config)
    tsutsuji = phrase_dictionary.entries(data_dir / "tsutsuji")
    options = {"dictionary": tsutsuji, "rules": "japanese"}
    measure = partial(_measure, config, options, CHAIN_SETTINGS)
    folds = {
        name: [
            work.point([name, k], partial(measure, name, *contiguous(corpus, config.folds, k)))
            for k in range(config.folds_run)
        ]
        for name in (PERCEPTRON, CRF, BARE, CHAIN, LONGEST)
    }

    def little(name: str, size: int, trial: int) -> Point:
        """Trials start at evenly spaced places, and each has one test set for all sizes."""
        first = len(corpus) * trial // config.trials
        turned = corpus[first:] + corpus[:first]
        return measure(name, turned[:size], turned[max(config.sizes) :])

    small = {
        name: [
            [
                work.point([name, size, trial], partial(little, name, size, trial))
                for trial in range(config.trials)
            ]
            for size in config.sizes
        ]
        for name in (CRF, CHAIN)
    }

    # The fifth character of an id tells an auxiliary from the kinds of particle.
    coarse = [
        (
            x.surface,
            japanese.AUXILIARY if x.columns["id"][4] == "M" else japanese.PARTICLE,
            x.columns["id"][:5],
        )
        for x in tsutsuji
    ]
    gsd = [
        japanese.compound_function_words(data_dir, part)[: config.sentences]
        for part in ("dev", "test")
    ]
    chain = CHAIN_SETTINGS | {"template": chain_template(2, (1,))}
    compounds = {
        name: work.point(
            [name, "gsd"], partial(_measure, config, {"dictionary": coarse}, chain, name, *gsd)
        )
        for name in (PERCEPTRON, CRF, CHAIN)
    }
    return {"folds": folds, "sizes": config.sizes, "small": small, "gsd": compounds}


def _measure(
    config: ConfigDict,
    lattice: dict[str, Any],
    chain: dict[str, Any],
    name: str,
    train: list[Sentence],
    test: list[Sentence],
) -> Point:
    """The lattice learns its phrases from `train` alone, so none of `test` enters it."""
    words, missing = [sentence.columns[0] for sentence in test], 0
    if name == CHAIN:
        labels = Tagger.train(train, tolerance=config.tolerance, **chain).predict(test)
        predicted = list(map(phrases.from_labels, words, labels))
    else:
        how = {"tolerance": config.tolerance}
        if name == PERCEPTRON:
            how = {"algorithm": "perceptron", "max_iterations": config.epochs}
        tagger = (
            _longest(train, lattice)
            if name == LONGEST
            else PhraseTagger.train(train, **({} if name == BARE else lattice), **how)
        )
        predicted = tagger.predict(test, confidence=False)
        missing = sum(phrases.part_of(label) in ENDINGS for *_, label in tagger.missing(test))
    scores = compare_phrases(words, PhraseAnnotation.of(test).rows, predicted)
    seen = {(x.text, x.label) for row in _gold(train) for x in row}
    unseen = [
        any(x[:4] == y[:4] for y in found)
        for row, found in zip(_gold(test), predicted, strict=True)
        for x in row
        if x.part in ENDINGS and (x.text, x.label) not in seen
    ]
    return {
        "expressions": scores.expressions,
        "aligned": scores.aligned,
        "unseen": Matches(len(unseen), sum(unseen), sum(unseen)),
        "missing": missing,
    }


def _longest(train: list[Sentence], lattice: dict[str, Any]) -> PhraseTagger:
    """It knows the training phrases, and gives each the label that it had most often."""
    tagger = PhraseTagger.from_dictionary(**lattice)
    return replace(
        tagger, book=tagger.book.taught([(tokens_of(train), PhraseAnnotation.of(train).gold())])[0]
    )


def _gold(sentences: list[Sentence]) -> list[list[Phrase]]:
    return [phrases.from_labels(s.columns[0], [x for [x] in s.labels or ()]) for s in sentences]


def _total(counts: Iterable[Sequence[int]]) -> Matches:
    return Matches(*map(sum, zip(*counts, strict=True)))


def report(results: Results, workdir: Path) -> Regions:
    def row(points: list[Point]) -> list[str]:
        found, unseen = (_total(x[key] for x in points) for key in ("expressions", "unseen"))
        missing = sum(point["missing"] for point in points)
        return [
            *(f"{100 * x:.2f}" for x in (found.precision, found.recall, found.f1)),
            f"{unseen.recall:.1%} of {unseen.gold:,}",
            f"{missing:,} of {found.gold:,}" * bool(missing),
        ]

    def aligned(points: list[Point]) -> list[str]:
        found = (_total(x["aligned"].get(key, (0, 0, 0)) for x in points) for key in BREAKDOWNS)
        return [f"{100 * each.f1:.1f}" for each in found]

    figure = Figure(figsize=(7, 2.8), layout="constrained")
    for axes, key, score in zip(
        figure.subplots(1, 2), ("expressions", "unseen"), ("f1", "recall"), strict=True
    ):
        for name, sizes in results["small"].items():
            totals = [_total(x[key] for x in points) for points in sizes]
            axes.plot(results["sizes"], [100 * getattr(x, score) for x in totals], "o-", label=name)
        axes.set(
            xlabel="Training sentences", title={"f1": "F1", "recall": "Recall if unseen"}[score]
        )
    figure.axes[0].legend()
    figure.savefig(workdir / "phrase-lattice.png", dpi=110)

    header = ["Precision", "Recall", "F1", "Recall if unseen", "Not in the lattice"]
    small = [
        [f"{name}, {size}", *row(results["small"][name][i])]
        for i, size in enumerate(results["sizes"])
        for name in results["small"]
    ]
    folds = results["folds"].items()
    description = "F1, and recall of unseen expressions, against training sentences"
    return {
        "folds": markdown.blocks(
            markdown.table(["Expressions", *header], ([name, *row(x)] for name, x in folds)),
            _gains(results["folds"]),
        ),
        "aligned": markdown.table(
            ["F1 by edit distance", *map(str.capitalize, BREAKDOWNS), "Paper, labelled"],
            ([name, *aligned(x), PAPER.get(name, "")] for name, x in folds),
        ),
        "small": markdown.blocks(
            markdown.table(["Training sentences", *header], small),
            markdown.image(description, "phrase-lattice.png"),
        ),
        "gsd": markdown.table(
            ["GSD", *header], ([name, *row([x])] for name, x in results["gsd"].items())
        ),
    }


def _gains(folds: dict[str, list[Point]]) -> str:
    def total(name: str, key: str = "expressions", first: int = 0) -> Matches:
        return _total(point[key] for point in folds[name][first:])

    lattice, bare = (100 * (total(name).f1 - total(CHAIN).f1) for name in (CRF, BARE))
    more, unseen = (total(CRF, x)[-1] - total(CHAIN, x)[-1] for x in ("expressions", "unseen"))
    half = len(folds[CRF]) // 2
    later, later_bare = (100 * total(name, first=half).f1 for name in (CRF, BARE))
    return markdown.paragraph(
        f"The lattice CRF's F1 differs from the chain's by {lattice:+.1f} points, and by",
        f"{bare:+.1f} with no dictionary or rules.",
        f"It finds {more:,} more expressions than the chain, of which {unseen:,} are unseen.",
        f"Over the later half of the folds alone, it has {later:.2f}, and {later_bare:.2f} with no",
        "dictionary or rules.",
    )


if __name__ == "__main__":
    harness.main(run, report)
