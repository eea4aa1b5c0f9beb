"""A sweep of folds × L2 values on CoNLL-2000, beside python-crfsuite on all cores.

The peer trains only a sample of its cells: the first fold with some of the values, as many at a
time as there are cores. Its time for the other values is interpolated on a log-log scale.
"""

import multiprocessing
import os
import time
from pathlib import Path

import numpy as np
from ml_collections import ConfigDict

import jstruct
from experiments import harness
from experiments.benchmarks import chunking, crfsuite, table
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct.config.settings import Settings
from jstruct.corpus import folds


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    path = chunking.files(data_dir)[0]
    started = time.perf_counter()
    sentences = jstruct.read(path)[: config.sentences]
    options = {"template": chunking.template(), "weights": "observed", "folds": config.folds}
    result = jstruct.sweep(sentences, grid={"l2": config.l2}, lanes=config.lanes, **options)
    seconds = time.perf_counter() - started

    rows = crfsuite.read(path)
    train, test = ([rows[i] for i in part] for part in folds.splits(sentences, config.folds)[0])
    # The peer stops by the same rule, which is ten times looser than its own default.
    jobs = [
        (
            train,
            test,
            chunking.template(),
            workdir / f"{l2}.crfsuite",
            {"c2": l2, "delta": Settings.tolerance},
        )
        for l2 in config.sampled_l2
    ]
    cores = os.cpu_count() or 1
    with multiprocessing.get_context("spawn").Pool(min(cores, len(jobs))) as pool:
        sampled = pool.starmap(crfsuite.cell, jobs, chunksize=1)
    times = np.interp(
        np.log(config.l2), np.log(config.sampled_l2), np.log([x["seconds"] for x in sampled])
    )
    ours = {cell.settings["l2"]: cell for cell in result.cells if cell.fold == 0}
    return {
        "cells": len(result.cells),
        "jstruct_seconds": seconds,
        "crfsuite_seconds": float(np.exp(times).sum()) * config.folds / cores,
        "sample": [
            {"l2": l2, "jstruct": ours[l2]._asdict(), "crfsuite": peer}
            for l2, peer in zip(config.sampled_l2, sampled, strict=True)
        ],
    }


def rows(results: Results) -> list[Row]:
    ours, theirs = (
        ", ".join(f"{cell[tool]['objective']:,.1f}" for cell in results["sample"])
        for tool in ("jstruct", "crfsuite")
    )
    seconds = results["jstruct_seconds"], results["crfsuite_seconds"]
    work, note = f"Sweep of {results['cells']} cells", f"objectives {ours} / {theirs}"
    return [Row(work, "python-crfsuite on all cores", seconds, note)]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
