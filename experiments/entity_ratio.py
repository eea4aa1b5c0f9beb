"""Learning GENIA's terms when only some of them are marked, and nothing is marked O."""

import random
from dataclasses import replace
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import harness, markdown
from experiments.harness import Results
from experiments.pages import Regions
from jstruct.corpus import folds, spans
from jstruct.corpus.sentence import Candidates, Sentence


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    sentences = jstruct.read(data_dir / "genia-term/GENIAcorpus3.02.xml.gz")[: config.sentences]
    train, test = ([sentences[i] for i in part] for part in folds.splits(sentences, 10)[-1])
    settings: dict[str, Any] = {
        "algorithm": "sgd",
        "template": "pos",
        "min_count": 2,
        "max_iterations": config.epochs,
    }
    conditions: dict[str, tuple[list[Sentence], dict[str, Any]]] = {
        "Everything marked": (train, {}),
        "The rest taken as O": (_thinned(train, config, (spans.OUTSIDE,)), {}),
        "The rest unknown": (_thinned(train, config, ()), {}),
        "The rest unknown, with `--entity_ratio`": (
            _thinned(train, config, ()),
            {"entity_ratio": config.entity_ratio},
        ),
    }
    rows = {
        name: jstruct.Tagger.train(data, **settings, **extra).evaluate(test).as_dict()
        for name, (data, extra) in conditions.items()
    }
    labels = [label for sentence in train for [label] in sentence.labels or ()]
    scores = {
        name: {key: row[key] for key in ("precision", "recall", "f1")} for name, row in rows.items()
    }
    return {"rows": scores, "true_ratio": 1 - labels.count(spans.OUTSIDE) / len(labels)}


def _thinned(sentences: list[Sentence], config: ConfigDict, rest: Candidates) -> list[Sentence]:
    rng, result = random.Random(config.seed), []
    for sentence in sentences:
        gold, labels = sentence.labels or (), [rest] * len(sentence)
        for start, stop, _ in spans.spans([label for [label] in gold]):
            if rng.random() < config.marked:
                labels[start:stop] = gold[start:stop]
        result.append(replace(sentence, labels=tuple(labels)))
    return result


def report(results: Results, workdir: Path) -> Regions:
    rows = [
        [name, *(f"{100 * x:.2f}" for x in row.values())] for name, row in results["rows"].items()
    ]
    table = markdown.table(["", "Precision", "Recall", "F1"], rows)
    given, true = results["config"]["entity_ratio"], results["true_ratio"]
    ratios = f"The ratio given is {given:g}, and the true one {true:.3f}."
    return {"scores": markdown.blocks(table, ratios)}


if __name__ == "__main__":
    harness.main(run, report)
