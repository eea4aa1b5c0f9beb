"""Time and memory as a corpus grows, and the parallel-in-time pass as a chain grows.

The corpus is copies of CoNLL-2000. In each, all words but the commonest are spelt anew, so the
vocabulary grows in proportion to the text: faster than in real text.
"""

import functools
import itertools
from collections import Counter
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import logging
from ml_collections import ConfigDict

import jstruct
from experiments import harness, markdown
from experiments.benchmarks import chunking, crfsuite, timing
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import chain

_COMMON_WORDS = 500


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, test = (crfsuite.read(path)[: config.sentences] for path in chunking.files(data_dir))
    data, model, template = workdir / "copies.txt", workdir / "model", workdir / "template"
    template.write_text(chunking.template())
    command = "-m", "jstruct", "train", data, f"--model={model}", f"--template={template}", "--json"

    def trained(flags: str) -> dict[str, Any]:
        found = timing.process(*command, "--quiet", "--l2=1", *flags.split())
        predicted = jstruct.load(model).predict([[x[:2] for x in s] for s in test])
        f1 = jstruct.evaluate([[row[2] for row in rows] for rows in test], predicted).f1
        logging.info("%s: %s", flags, found)
        return found | {"flags": flags, "f1": f1}

    runs = []
    for copies, settings in config.runs:
        _write_copies(train, copies, data)
        runs += [trained(flags) | {"copies": copies} for flags in settings]
    output = workdir / "predicted.txt"
    predict = timing.process(
        "-m", "jstruct", "predict", data, f"--model={model}", f"--output={output}"
    )
    data.unlink()
    output.unlink()
    chains = [_passes(tokens, labels, config.repeats) for tokens, labels in config.chains]
    return {"runs": runs, "predict": predict | {"tokens": runs[-1]["tokens"]}, "chains": chains}


def _write_copies(sentences: list[list[list[str]]], copies: int, path: Path) -> None:
    counts = Counter(word for word, *_ in itertools.chain(*sentences))
    common = {word for word, _ in counts.most_common(_COMMON_WORDS)}
    form = "".join(
        "".join(
            f"{word}{'' if word in common else '¤'} {tag} {label}\n" for word, tag, label in rows
        )
        + "\n"
        for rows in sentences
    )
    with path.open("w") as stream:
        stream.writelines(form.replace("¤", f"~{k}" if k else "") for k in range(copies))


def _passes(tokens: int, labels: int, repeats: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    shapes = (tokens, labels), (labels, labels)
    scores = jax.device_put([rng.normal(size=shape).astype(np.float32) for shape in shapes])

    def call(parallel: bool) -> float:
        return float(chain.log_partition(*scores, parallel=parallel))

    calls = {
        "sequential": functools.partial(call, False),
        "parallel": functools.partial(call, True),
    }
    return timing.warm(calls, repeats) | {"tokens": tokens, "labels": labels}


def report(results: Results, workdir: Path) -> Regions:
    header = "Tokens", "Flags", "Weights", "Iteration, s", "In all, s", "Peak, MB", "Test F1"
    form = (
        "{tokens:,}|`{flags}`|{weights:,}|{iteration_seconds:.2f}|{seconds:.0f}|{megabytes:,.0f}|"
        "{f1:.2%}"
    )
    runs = markdown.table(header, [form.format(**each).split("|") for each in results["runs"]])
    predict = "`predict` on {tokens:,} tokens: {seconds:.0f} s, and a peak of {megabytes:,.0f} MB."
    rows = [
        "{tokens:,}|{labels}|{:.2f}|{:.2f}|{:.2g}×".format(
            1e3 * x["sequential"], 1e3 * x["parallel"], x["sequential"] / x["parallel"], **x
        ).split("|")
        for x in results["chains"]
    ]
    chains = markdown.table(["Tokens", "Labels", "Sequential, ms", "Parallel, ms", "Ratio"], rows)
    corpora = [runs, predict.format(**results["predict"])]
    if len(in_memory := [x for x in results["runs"] if "--stream" not in x["flags"]]) > 1:
        tokens, seconds, memory = (
            in_memory[-1][key] / in_memory[0][key]
            for key in ("tokens", "iteration_seconds", "megabytes")
        )
        growth = markdown.paragraph(
            f"In memory, {tokens:.0f} times the tokens take {seconds:.1f} times as long for an",
            f"iteration, and {memory:.1f} times the memory.",
        )
        corpora.append(growth)
    return {"corpora": markdown.blocks(*corpora), "chains": chains}


if __name__ == "__main__":
    harness.main(run, report)
