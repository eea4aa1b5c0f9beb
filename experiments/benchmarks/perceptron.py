"""An epoch of the averaged perceptron beside CRFsuite's, with equal features and weights."""

import itertools
import statistics
import time
from pathlib import Path

from ml_collections import ConfigDict

import jstruct
from experiments import harness
from experiments.benchmarks import chunking, equal_features, table
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct.corpus import folds
from jstruct.corpus.sentence import Sentence
from jstruct.features.templates import catalogue


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    corpora = {"CoNLL-2000": _conll, "GENIA": _genia}
    return {
        "corpora": {
            name: _compare(*corpora[name](data_dir), config, workdir) for name in config.corpora
        }
    }


def _conll(data_dir: Path) -> tuple[list[Sentence], list[Sentence], str]:
    train, test = map(jstruct.read, chunking.files(data_dir))
    return train, test, chunking.template()


def _genia(data_dir: Path) -> tuple[list[Sentence], list[Sentence], str]:
    """CRFsuite has neither features on label pairs nor cut-offs by line, so both go without."""
    sentences = jstruct.read(data_dir / "genia-term/GENIAcorpus3.02.xml.gz")
    train, test = ([sentences[i] for i in part] for part in folds.splits(sentences, 10)[-1])
    return train, test, "\n".join(["B", *(line.text for line in catalogue.find("genia", 1).unary)])


def _compare(
    train: list[Sentence], test: list[Sentence], template: str, config: ConfigDict, workdir: Path
) -> Results:
    train, test, ends = train[: config.sentences], test[: config.sentences], []
    tagger = jstruct.Tagger.train(
        train,
        template=template,
        algorithm="perceptron",
        weights="observed",
        max_iterations=config.epochs,
        progress=lambda _: ends.append(time.perf_counter()),
    )
    model, parameters = (
        workdir / "peer.crfsuite",
        {"algorithm": "ap", "max_iterations": config.epochs},
    )
    peer = equal_features.train(train, tagger.model.template, model, parameters)
    predicted = equal_features.predict(test, tagger.model.template, model)
    return {
        "jstruct": {
            "epoch_seconds": statistics.median(b - a for a, b in itertools.pairwise(ends)),
            "weights": tagger.summary["weights"],
            "f1": tagger.evaluate(test).f1,
        },
        "crfsuite": peer | {"f1": jstruct.evaluate(equal_features.labels(test), predicted).f1},
    }


def rows(results: Results) -> list[Row]:
    return [
        table.compared(f"Perceptron epoch, {name}", "python-crfsuite", x.values(), "epoch_seconds")
        for name, x in results["corpora"].items()
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
