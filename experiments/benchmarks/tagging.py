"""The chain CRF beside python-crfsuite: the same optimum, and the time and memory that it takes."""

import json
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import harness
from experiments.benchmarks import chunking, crfsuite, equal_features, timing
from experiments.benchmarks.crfsuite import Rows
from experiments.harness import Results
from jstruct.corpus.sentence import Sentence
from jstruct.models.loading import load_as

_PEER = "experiments.benchmarks.crfsuite"


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, test = (crfsuite.read(path)[: config.sentences] for path in chunking.files(data_dir))
    sections = {
        "observed": lambda: _same_model(config, train, test, workdir, "observed", 1, 1.0),
        "all": lambda: _same_model(config, train, test, workdir, "all", 3, 0.5),
        "partial": lambda: _partial(config, train, test, workdir),
        "defaults": lambda: _defaults(config, data_dir, workdir),
    }
    return {name: sections[name]() for name in config.sections}


def _same_model(
    config: ConfigDict,
    train: Sequence[Rows],
    test: Sequence[Rows],
    workdir: Path,
    weights: str,
    min_count: int,
    l2: float,
) -> Results:
    """Both tools as whole processes, from the same file to the same model."""
    data, template = _write(train, workdir / "train.txt"), workdir / "chunking.template"
    template.write_text(chunking.template())
    ours, theirs = workdir / f"{weights}.jstruct", workdir / f"{weights}.crfsuite"
    flags = f"--weights={weights}", f"--min_count={min_count}", f"--l2={l2}", "--json", "--quiet"
    dense = {f"feature.possible_{kind}": weights == "all" for kind in ("states", "transitions")}
    parameters = json.dumps({"c2": l2, "min_count": min_count, **dense})
    results = {
        "jstruct": timing.process(
            "jstruct", "train", data, f"--model={ours}", f"--template={template}", *flags
        ),
        "crfsuite": timing.process(_PEER, data, template, theirs, parameters),
    }
    if min_count == 1:  # Memory has reached its peak after a few iterations.
        parameters = json.dumps({"c2": l2, "max_iterations": 10})
        lean = timing.process(
            _PEER, data, template, workdir / "lean.crfsuite", parameters, "stream"
        )
        results["crfsuite"]["streamed_megabytes"] = lean["megabytes"]

    tokens, gold = (
        [[row[:2] for row in rows] for rows in test],
        [[row[2] for row in rows] for rows in test],
    )
    tagger, peer = (
        load_as(jstruct.Tagger, ours),
        crfsuite.tagger(theirs, crfsuite.extractor(chunking.template())),
    )
    taggers = {"jstruct": lambda: tagger.predict(tokens), "crfsuite": lambda: peer(tokens)}
    for name, seconds in timing.warm(taggers, config.repeats).items():
        results[name] |= {
            "tagging_seconds": seconds,
            "f1": jstruct.evaluate(gold, taggers[name]()).f1,
        }
    return results


def _partial(
    config: ConfigDict, train: Sequence[Rows], test: Sequence[Rows], workdir: Path
) -> Results:
    """Labels hidden at random. CRFsuite gets as many labels, in whole sentences."""
    rng = random.Random(config.seed)
    hidden = [
        [[*row[:2], "?" if rng.random() < config.hidden else row[2]] for row in rows]
        for rows in train
    ]
    whole = rng.sample(train, round(len(train) * (1 - config.hidden)))
    test_file = _write(test, workdir / "test.txt")
    tagger = jstruct.Tagger.train(_write(hidden, workdir / "partial.txt"))
    peer = _peer_score(
        tagger, jstruct.read(_write(whole, workdir / "whole.txt")), jstruct.read(test_file), workdir
    )
    return {"jstruct": tagger.evaluate(test_file).f1, "crfsuite": peer}


def _defaults(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    """No settings at all, beside CRFsuite with the same template and penalty."""
    ewt = [data_dir / f"ud-ewt/en_ewt-ud-{part}.conllu.gz" for part in ("train", "test")]
    results = {}
    for name, paths in {
        "CoNLL-2000, F1": chunking.files(data_dir),
        "UD English EWT, XPOS accuracy": ewt,
    }.items():
        train, test = (jstruct.read(path)[: config.sentences] for path in paths)
        tagger = jstruct.Tagger.train(train)
        results[name] = {
            "jstruct": tagger.evaluate(test).headline[1],
            "crfsuite": _peer_score(tagger, train, test, workdir),
        }
    return results


def _peer_score(
    tagger: jstruct.Tagger, train: list[Sentence], test: list[Sentence], workdir: Path
) -> float:
    """CRFsuite's F1 or accuracy with the tagger's features."""
    model, template, settings = workdir / "peer.crfsuite", tagger.model.template, tagger.settings
    equal_features.train(
        train, template, model, {"c2": settings["l2"], "delta": settings["tolerance"]}
    )
    predicted = equal_features.predict(test, template, model)
    return jstruct.evaluate(equal_features.labels(test), predicted).headline[1]


def _write(sentences: Sequence[Rows], path: Path) -> Path:
    path.write_text(
        "".join("".join(" ".join(row) + "\n" for row in rows) + "\n" for rows in sentences)
    )
    return path


def report(results: Results, workdir: Path) -> str:
    def row(
        title: str, pair: dict[str, Any], key: str, form: str, ratio: bool = False
    ) -> list[str]:
        ours, theirs = pair["jstruct"][key], pair["crfsuite"][key]
        return [title, format(ours, form), format(theirs, form), f"{theirs / ours:.1f}×" * ratio]

    tables = []
    for name in (name for name in ("observed", "all") if name in results):
        pair = results[name]
        rows = [
            row("Weights", pair, "weights", ","),
            row("Objective", pair, "objective", ",.1f"),
            row("Iterations", pair, "iterations", "d"),
            row("Test F1", pair, "f1", ".2%"),
        ]
        if lean := pair["crfsuite"].get("streamed_megabytes"):
            streamed = {"jstruct": pair["jstruct"], "crfsuite": {"megabytes": lean}}
            rows += [
                row("File to model, s", pair, "seconds", ".1f", ratio=True),
                row("Peak memory, MB", pair, "megabytes", ".0f", ratio=True),
                row(
                    "The same, peer fed a sentence at a time",
                    streamed,
                    "megabytes",
                    ".0f",
                    ratio=True,
                ),
                row("Tokens to labels, warm, s", pair, "tagging_seconds", ".3f", ratio=True),
            ]
        tables.append(
            harness.table([f"--weights={name}", "jstruct", "python-crfsuite", "Ratio"], rows)
        )
    scores = dict(results.get("defaults", {}))
    if "partial" in results:
        scores["CoNLL-2000 with labels hidden, F1"] = results["partial"]
    rows = [
        [name, f"{pair['jstruct']:.2%}", f"{pair['crfsuite']:.2%}"] for name, pair in scores.items()
    ]
    return "\n\n".join(
        tables + [harness.table(["Defaults", "jstruct", "python-crfsuite"], rows)] * bool(rows)
    )


if __name__ == "__main__":
    harness.main(run, report)
