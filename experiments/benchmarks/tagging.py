"""The chain CRF beside python-crfsuite on CoNLL-2000: training, tagging and starting up."""

import functools
import json
import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import harness
from experiments.benchmarks import chunking, crfsuite, table, timing
from experiments.benchmarks.crfsuite import Rows
from experiments.benchmarks.table import Row
from experiments.harness import Results

_PEER = "python-crfsuite"


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, test = (crfsuite.read(path)[: config.sentences] for path in chunking.files(data_dir))
    tokens = [[row[:2] for row in rows] for rows in test]
    gold = [[row[2] for row in rows] for rows in test]
    found: Results = {}
    for name, each in config.trainings.items():
        runs = [_train(train, each, workdir / name) for _ in range(each.repeats)]
        found[name] = [_median(side) for side in zip(*runs, strict=True)]
        for side, tag in zip(found[name], _taggers(workdir / name), strict=True):
            side["f1"] = jstruct.evaluate(gold, tag(tokens)).f1

    ours, theirs = _taggers(workdir / "lbfgs")
    calls = {
        "all": lambda: ours(tokens),
        "peer": lambda: theirs(tokens),
        "alone": lambda: [ours([sentence]) for sentence in tokens],
    }
    found["tagging"] = timing.warm(calls, config.repeats) | {"sentences": len(tokens)}
    found["start"] = _start_up(test[: config.few], config, workdir)
    return found


def _train(corpus: Sequence[Rows], each: ConfigDict, folder: Path) -> list[dict[str, Any]]:
    """Both tools as whole processes, from the same file to a model.

    jstruct's cache has only what it compiled for the `earlier` sentences of the corpus.
    """
    folder.mkdir(exist_ok=True)
    data, template, earlier = folder / "train.txt", folder / "template", each.get("earlier", 0)
    template.write_text(chunking.template())
    flags = f"--model={folder / 'jstruct'}", f"--template={template}", "--json", "--quiet"
    ours = "-m", "jstruct", "train", data, *flags, *each.flags.split()
    peer = crfsuite.__name__, data, template, folder / "crfsuite", json.dumps(each.peer.to_dict())
    with tempfile.TemporaryDirectory() as cache:
        if earlier:
            _write(corpus[:earlier], data)
            timing.process(*ours, cache=Path(cache))
        _write(corpus[earlier : earlier + each.sentences], data)
        return [timing.process(*ours, cache=Path(cache)), timing.process("-m", *peer)]


def _taggers(folder: Path) -> tuple[Any, Any]:
    peer = crfsuite.tagger(folder / "crfsuite", crfsuite.extractor(chunking.template()))
    return jstruct.load(folder / "jstruct").predict, peer


def _start_up(sentences: Sequence[Rows], config: ConfigDict, workdir: Path) -> Results:
    """Each command's runs after the first, which fills the cache of compiled code."""
    data, folder, output = (
        _write(sentences, workdir / "few.txt"),
        workdir / "lbfgs",
        workdir / "out",
    )
    ours = data, f"--model={folder / 'jstruct'}"
    commands = {
        "peer": ("-m", crfsuite.__name__, data, folder / "template", folder / "crfsuite", output),
        "predict": ("-m", "jstruct", "predict", *ours, "--confidence", f"--output={output}"),
        "eval": ("-m", "jstruct", "eval", *ours, "--json"),
    }
    process = functools.partial(timing.process, cache=workdir / "cache")
    runs = [[process(*x) for x in commands.values()] for _ in range(config.repeats + 1)]
    return dict(zip(commands, map(_median, zip(*runs[1:], strict=True)), strict=True))


def _median(runs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return runs[0] | {"seconds": statistics.median(each["seconds"] for each in runs)}


def _write(sentences: Sequence[Rows], path: Path) -> Path:
    path.write_text(
        "".join("".join(" ".join(row) + "\n" for row in rows) + "\n" for rows in sentences)
    )
    return path


def rows(results: Results) -> list[Row]:
    trainings = {
        "lbfgs": ("CoNLL-2000, file to model", f"{_PEER}, L-BFGS"),
        "sgd": ("CoNLL-2000, file to F1 93.5", f"{_PEER}, SGD"),
        "small": ("Its first 200 sentences, file to model", f"{_PEER}, L-BFGS"),
        "next": ("The next 230 afterwards, file to model", f"{_PEER}, L-BFGS"),
    }
    if "sgd" in results:  # The two do not train the same model.
        ours = {name: results["sgd"][0][name] for name in ("seconds", "megabytes", "f1")}
        results = results | {"sgd": [ours, results["sgd"][1]]}
    found = [table.compared(*x, results[name]) for name, x in trainings.items() if name in results]
    tagging, start = results["tagging"], results["start"]
    each = tagging["alone"] / tagging["sentences"], tagging["peer"] / tagging["sentences"]
    found += [
        Row("Tokens to labels, warm", _PEER, (tagging["all"], tagging["peer"])),
        Row("One sentence through a loaded `Tagger`", _PEER, each),
    ]
    for name, work in (("predict", "`predict --confidence`"), ("eval", "`eval`")):
        pair = start[name], start["peer"]
        found.append(table.compared(f"{work} on 200 sentences", f"{_PEER}, tagging", pair))
    return found


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
