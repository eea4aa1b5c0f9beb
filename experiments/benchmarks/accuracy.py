"""Test scores of the chain CRF with its defaults, and perhaps CRFsuite's with the same features."""

import random
from dataclasses import replace
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import english, harness, markdown
from experiments.benchmarks import chunking, equal_features
from experiments.harness import Results
from experiments.pages import Regions
from jstruct.corpus.sentence import Sentence


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, test = (jstruct.read(path)[: config.sentences] for path in chunking.files(data_dir))
    ewt = [english.ewt(data_dir, part)[: config.sentences] for part in ("train", "test")]
    rng = random.Random(config.seed)
    hidden = [
        replace(each, labels=tuple(y * (rng.random() >= config.hidden) for y in each.labels or ()))
        for each in train
    ]
    # CRFsuite cannot take partial labels, so it gets as many in whole sentences.
    whole = rng.sample(train, round(len(train) * (1 - config.hidden)))
    as_crf_plus_plus = {
        "template": chunking.template(),
        "weights": "all",
        "min_count": 3,
        "l2": 0.5,
    }
    cases: dict[str, Any] = {
        "CoNLL-2000, F1": (train, train, test, {}),
        f"The same with {config.hidden:.0%} of the labels hidden": (hidden, whole, test, {}),
        "UD English EWT, XPOS accuracy": (ewt[0], *ewt, {}),
        "CoNLL-2000 with CRF++'s settings, F1": (train, None, test, as_crf_plus_plus),
    }
    found = {}
    for name, (ours, theirs, held_out, settings) in list(cases.items())[: config.cases]:
        tagger = jstruct.Tagger.train(ours, **settings)
        found[name] = tagger.summary | {"score": tagger.evaluate(held_out).headline[1]}
        if config.peer and theirs:
            found[name]["peer"] = _peer_score(tagger, theirs, held_out, workdir)
    return {"cases": found}


def _peer_score(
    tagger: jstruct.Tagger, train: list[Sentence], test: list[Sentence], workdir: Path
) -> float:
    model, template, settings = workdir / "peer.crfsuite", tagger.model.template, tagger.settings
    parameters = {"c2": settings["l2"], "delta": settings["tolerance"]}
    equal_features.train(train, template, model, parameters)
    predicted = equal_features.predict(test, template, model)
    return jstruct.evaluate(equal_features.labels(test), predicted).headline[1]


def report(results: Results, workdir: Path) -> Regions:
    header = ["", "Weights", "Iterations", "Objective", "Score"]
    form = "{weights:,}|{iterations}|{objective:,.1f}|{score:.2%}"
    rows = [[name, *form.format(**x).split("|")] for name, x in results["cases"].items()]
    if results["config"]["peer"]:
        header.append("CRFsuite")
        for row, each in zip(rows, results["cases"].values(), strict=True):
            row.append(f"{each['peer']:.2%}" if "peer" in each else "")
    return {"scores": markdown.table(header, rows)}


if __name__ == "__main__":
    harness.main(run, report)
