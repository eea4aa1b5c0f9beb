"""States of an unsupervised HMM as features for Japanese words (Kazama, Miyao and Tsujii, 4.2)."""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from experiments import curves, harness, japanese, markdown
from experiments.curves import Curves, Point, Work
from experiments.harness import Results
from experiments.hidden_boundaries import HiddenBoundaries
from experiments.pages import Regions
from jstruct import HMM, Clusters, Segmented, Segmenter
from jstruct.corpus import spans
from jstruct.corpus.textfiles import text
from jstruct.evaluation.scores import Scores, compare
from jstruct.features import gaps

A, B, C = "A: character trigrams", "B: maximum entropy", "C: B + states"
CRF, HARD = "Default segmenter", "Default segmenter + states"
PAPER = {A: "40.8 / 84.4 / 95.2", B: "66.6 / 85.1 / 94.8", C: "77.0 / 91.3 / 95.7"}
# The 1-, 2- and 3-grams of symbols that end at -1, 0 and 1, from the character before the gap.
TEMPLATE = "".join(
    f"U_symbols[{end},{size}]:"
    + "/".join(f"%cluster[{min(k, 0)},{int(k > 0)}]" for k in range(end - size + 1, end + 1))
    + "\n"
    for end, size in itertools.product((-1, 0, 1), (1, 2, 3))
)
_MANY = 2000  # Sentences, above which the CRFs train with sgd.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, test = (
        japanese.read(data_dir, "kwdlc", part)[: config.sentences] for part in ("train", "test")
    )
    work = Work(workdir, config)
    options = {"states": config.states, "max_iterations": config.epochs, "seed": config.seed}
    raw = _raw(data_dir, train, config.sentences)
    hmm = work.model(
        "hmm",
        partial(
            HMM.train,
            raw,
            unit="characters",
            algorithm="stepwise",
            unknown_classes=False,
            **options,
        ),
    )
    # With a cluster for each symbol, a template can read the symbols themselves.
    symbols = Clusters(hmm.alphabet, tuple(hmm.alphabet.names()))
    maxent = {"template": TEMPLATE, "clusters": symbols, "weights": "observed", "tolerance": 1e-3}
    states = {"hmm": hmm, "posteriors": False}

    def measure(name: str, data: list[Segmented]) -> Point:
        crf: dict[str, Any] = {"tolerance": 1e-3}
        if len(data) > _MANY:
            crf = {"algorithm": "sgd", "max_iterations": 8, "batch_size": 200}
        settings = {B: maxent, C: maxent | states, CRF: crf, HARD: crf | states}
        scores = (
            _trigrams(data, test)
            if name == A
            else Segmenter.train(data, **settings[name]).evaluate(test)
        )
        sizes = {"sentences": len(data), "tokens": sum(map(len, data))}
        return sizes | {"score": scores.f1, "accuracy": scores.accuracy}

    found = {
        name: [work.point([name, n], partial(measure, name, train[:n])) for n in config.sizes]
        for name in (A, B, C, CRF, HARD)
    }
    return {"curves": found, "raw_tokens": hmm.summary["tokens"]}


def _raw(data_dir: Path, train: list[Segmented], most: int) -> Iterator[str]:
    yield from (each.text for each in train + japanese.read(data_dir, "wac", "train")[:most])
    lines = itertools.islice(text.lines(data_dir / "tanaka/train.ja.gz"), most)
    yield from (line.replace(" ", "") for line in lines)


def _trigrams(train: list[Segmented], test: list[Segmented]) -> Scores:
    predicted = HiddenBoundaries(train).predict([each.text for each in test])
    return compare([gaps.labels(each.gaps) for each in test], predicted, scheme=spans.GAPS)


def report(results: Results, workdir: Path) -> Regions:
    found: Curves = results["curves"]
    curves.plot(found, [list(found)], "Word F1 on the test set", workdir / "hmm-segmenting.png")
    return {
        "curves": markdown.blocks(
            curves.table(found, PAPER, "Paper, 50 / 1,000 / 16,000"),
            markdown.image("Word F1 against labelled sentences", "hmm-segmenting.png"),
        ),
        "effort": curves.effort_table(found, [(A, C), (CRF, HARD)], (90, 93, 95)),
    }


if __name__ == "__main__":
    harness.main(run, report)
