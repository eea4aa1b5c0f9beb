"""`jstruct.sklearn.CRF` beside `sklearn_crfsuite.CRF` as that is mostly used: on CoNLL-2003, with
a dict of strings and truth values for each token, both penalties, and 100 iterations.

As a program's first `fit` would, jstruct's includes compiling.
"""

from functools import partial
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import harness
from experiments.benchmarks import crfsuite, table, timing
from experiments.benchmarks.crfsuite import Rows
from experiments.benchmarks.estimator import TOOLS
from experiments.benchmarks.table import Row
from experiments.harness import Results

_PEER = "sklearn-crfsuite"


def features(rows: Rows) -> list[dict[str, Any]]:
    """From each row's word and part of speech. A token inside a sentence has 19."""
    result = []
    for t, (word, *_) in enumerate(rows):
        own = {"bias": 1.0, "last 3": word[-3:], "last 2": word[-2:], "digits": word.isdigit()}
        for offset in (-1, 0, 1):
            if not 0 <= t + offset < len(rows):
                own[f"{offset} outside"] = True
                continue
            other, tag, *_ = rows[t + offset]
            own |= {
                f"{offset} word": other.lower(),
                f"{offset} capitals": other.isupper(),
                f"{offset} title": other.istitle(),
                f"{offset} tag": tag,
                f"{offset} coarse tag": tag[:2],
            }
        result.append(own)
    return result


def read(data_dir: Path, part: str, limit: int) -> tuple[list[Any], list[list[str]]]:
    sentences = crfsuite.read(data_dir / f"conll2003/{part}.txt.gz")
    sentences = [rows for rows in sentences if rows[0][0] != "-DOCSTART-"][:limit]
    return list(map(features, sentences)), [[row[-1] for row in rows] for rows in sentences]


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, (test, gold) = (read(data_dir, part, config.sentences) for part in ("train", "test"))
    models = {name: tool(**config.arguments) for name, tool in TOOLS.items()}
    found: Results = {}
    for name, model in models.items():
        found[name] = {"seconds": timing.once(partial(model.fit, *train))[1]}
        found[name]["objective"] = model.training_log_.last_iteration["loss"]
        found[name]["f1"] = jstruct.evaluate(gold, list(model.predict(test))).f1
    calls = {name: partial(model.predict, test) for name, model in models.items()}
    return found | {"predict": timing.warm(calls, config.repeats)}


def rows(results: Results) -> list[Row]:
    pair = [results[name] for name in TOOLS]
    ours, theirs = map(results["predict"].get, TOOLS)
    return [
        table.compared("The usual `CRF(...).fit`, CoNLL-2003", _PEER, pair),
        Row("Its `predict`, warm", _PEER, (ours, theirs)),
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report, core_devices=False)
