"""`jstruct.sklearn.CRF` beside `sklearn_crfsuite.CRF`, from the same feature dicts of CoNLL-2000.

Both get the same arguments. `fit` is timed, and jstruct's includes compiling.
"""

from functools import partial
from pathlib import Path
from typing import Any

import sklearn_crfsuite
from ml_collections import ConfigDict

from experiments import harness
from experiments.benchmarks import chunking, crfsuite, table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct.sklearn import CRF, metrics

_FORM = (
    "weights not zero {0[nonzero]:,} / {1[nonzero]:,}; "
    "objective {0[objective]:,.1f} / {1[objective]:,.1f}; {2:.2%} of the labels agree"
)
TOOLS = {"jstruct": CRF, "sklearn-crfsuite": sklearn_crfsuite.CRF}


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    extract = crfsuite.extractor(chunking.template())

    def read(path: Path) -> tuple[list[Any], list[Any]]:
        sentences = crfsuite.read(path)[: config.sentences]
        dicts = [[dict(x.split(":", 1) for x in token) for token in extract(s)] for s in sentences]
        return dicts, [[row[-1] for row in rows] for rows in sentences]

    train, (test, _) = map(read, chunking.files(data_dir))
    found = []
    for c1, c2 in config.penalties:
        row: Results = {"c1": c1, "c2": c2}
        predicted = []
        for name, tool in TOOLS.items():
            crf, seconds = timing.once(partial(tool(c1=c1, c2=c2).fit, *train))
            log = crf.training_log_
            row[name] = {
                "weights": log.featgen_num_features,
                "nonzero": len(crf.state_features_) + len(crf.transition_features_),
                "objective": log.last_iteration["loss"],
                "iterations": log.last_iteration["num"],
                "seconds": seconds,
            }
            predicted.append(crf.predict(test))
        found.append(row | {"agreement": metrics.flat_accuracy_score(*predicted)})
    return {"rows": found}


def rows(results: Results) -> list[Row]:
    return [
        table.compared(
            f"`CRF(c1={x['c1']:g}, c2={x['c2']:g}).fit`", "sklearn-crfsuite", map(x.get, TOOLS)
        )._replace(result=_FORM.format(*map(x.get, TOOLS), x["agreement"]))
        for x in results["rows"]
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
