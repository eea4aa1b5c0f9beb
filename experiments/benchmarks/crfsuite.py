"""python-crfsuite as its users run it, with features written as Python strings.

As a program, it trains from a column file to a model file and prints a summary in JSON:

    python -m experiments.benchmarks.crfsuite TRAIN TEMPLATE MODEL '{"c2": 1}'

Given an OUTPUT file in place of the parameters, it tags the first file instead, and writes each
token's label with its probability.

It imports nothing of jstruct, so that its time and memory are its own.
"""

import gzip
import json
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pycrfsuite

Rows = Sequence[Sequence[str]]
Example = tuple[list[list[str]], list[str]]
Extractor = Callable[[Rows], list[list[str]]]

_MACRO = re.compile(r"%x\[(-?\d+),(\d+)\]")


def read(path: Path) -> list[list[list[str]]]:
    """The sentences of a column file, as rows."""
    data = path.read_bytes()
    text = (gzip.decompress(data) if path.suffix == ".gz" else data).decode()
    return [
        [line.split() for line in block.splitlines()]
        for block in text.split("\n\n")
        if block.strip()
    ]


def extractor(template: str) -> Extractor:
    """The features of a CRF++ template's U lines, from one format string for each."""
    lines = [
        (
            _MACRO.sub("{}", line).format,
            [(int(row), int(column)) for row, column in _MACRO.findall(line)],
        )
        for line in template.splitlines()
        if line.startswith("U")
    ]
    reach = max(abs(row) for _, macros in lines for row, _ in macros)
    before, after = [f"_B-{i}" for i in range(reach, 0, -1)], [f"_B+{i + 1}" for i in range(reach)]

    def extract(rows: Rows) -> list[list[str]]:
        columns = [[*before, *column, *after] for column in zip(*rows, strict=True)]
        by_line = (
            map(write, *(columns[c][reach + row : reach + row + len(rows)] for row, c in macros))
            for write, macros in lines
        )
        return list(map(list, zip(*by_line, strict=True)))

    return extract


def train(examples: Iterable[Example], model: Path, parameters: dict[str, Any]) -> dict[str, Any]:
    """Trains on features and labels. `parameters` are CRFsuite's, and may name its `algorithm`."""
    parameters = dict(parameters)
    trainer = pycrfsuite.Trainer(parameters.pop("algorithm", "lbfgs"), parameters, verbose=False)
    for features, labels in examples:
        trainer.append(features, labels)
    trainer.train(str(model))
    log = trainer.logparser
    return {
        "objective": log.last_iteration["loss"],
        "iterations": log.last_iteration["num"],
        "weights": log.featgen_num_features,
        "epoch_seconds": statistics.median(each["time"] for each in log.iterations),
    }


def tagger(model: Path, extract: Extractor) -> Callable[[Iterable[Rows]], list[list[str]]]:
    """A function from sentences to their labels."""
    opened = pycrfsuite.Tagger()
    opened.open(str(model))
    return lambda sentences: [opened.tag(extract(rows)) for rows in sentences]


def cell(
    training: Sequence[Rows],
    held_out: Sequence[Rows],
    template: str,
    model: Path,
    parameters: dict[str, Any],
) -> dict[str, Any]:
    """Trains and tags one cell of a sweep. Features could be shared, so they are not timed."""
    extract = extractor(template)
    examples = [(extract(rows), [row[-1] for row in rows]) for rows in training]
    features = list(map(extract, held_out))
    started = time.perf_counter()
    summary = train(examples, model, parameters)
    tagger(model, lambda rows: list(map(list, rows)))(features)
    return summary | {"seconds": time.perf_counter() - started}


def main(data: str, template: str, model: str, last: str) -> None:
    """Features go to the trainer a sentence at a time, which is quickest and takes least memory."""
    extract, sentences = extractor(Path(template).read_text()), read(Path(data))
    if last.startswith("{"):
        examples = ((extract(rows), [row[-1] for row in rows]) for rows in sentences)
        print(json.dumps(train(examples, Path(model), json.loads(last))))
        return
    opened = pycrfsuite.Tagger()
    opened.open(model)
    with Path(last).open("w") as output:
        for rows in sentences:
            labels = enumerate(opened.tag(extract(rows)))
            lines = (f"{' '.join(rows[t])} {x} {opened.marginal(x, t):.4f}\n" for t, x in labels)
            output.write("".join(lines) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
