"""Dawid-Skene beside crowd-kit's, and `jstruct aggregate` as its answers and annotators grow."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from crowdkit.aggregation import DawidSkene
from ml_collections import ConfigDict

import jstruct
from experiments import english, harness, noisy_corpora
from experiments.benchmarks import table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from experiments.noisy_corpora import Noisy
from jstruct import annotators
from jstruct.corpus.sentence import Sentence
from jstruct.features.batching import by_sentence

_ITERATIONS = 20


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    found = _beside_crowdkit(
        noisy_corpora.crowd(data_dir, "test").first(config.sentences), config.repeats
    )
    text, path, cases = english.conll2003(data_dir, "train"), workdir / "answers.txt", []
    for count, each in config.crowds:
        tokens = _write_crowd(text, config.tokens, count, each, path)
        flags = (
            "--annotators=crowd",
            f"--output={workdir}/consensus.txt",
            f"--report={workdir}/report.csv",
            "--quiet",
        )
        measured = timing.process("-m", "jstruct", "aggregate", path, *flags)
        cases.append(measured | {"tokens": tokens, "annotators": count, "each": each})
    path.unlink()
    return found | {"crowds": cases}


def _beside_crowdkit(corpus: Noisy, repeats: int) -> dict[str, Any]:
    labels = sorted(set(itertools.chain(*corpus.gold)))
    columns = [
        [
            labels.index(x) if x else -1
            for words, row in zip(corpus.words, rows, strict=True)
            for x in row or [""] * len(words)
        ]
        for rows in corpus.answers.values()
    ]
    answers, size = annotators.from_matrix(np.array(columns).T), len(columns[0])
    frame = pandas.DataFrame(
        {"task": answers.token, "worker": answers.annotator, "label": answers.label}
    )

    def ours() -> Any:
        shape = size, len(columns), len(labels)
        return np.asarray(
            annotators.dawid_skene(answers, *shape, iterations=_ITERATIONS)[0]
        ).argmax(1)

    def theirs() -> Any:
        best = DawidSkene(n_iter=_ITERATIONS, tol=-np.inf).fit_predict(frame)
        return best.reindex(range(size), fill_value=labels.index("O")).to_numpy(int)

    (mine, cold), other = timing.once(ours), theirs()
    lengths = np.array(list(map(len, corpus.words)))
    f1 = [
        jstruct.evaluate(corpus.gold, by_sentence([labels[k] for k in x], lengths)).f1
        for x in (mine, other)
    ]
    seconds = timing.warm({"ours": ours, "theirs": theirs}, repeats)
    return {"agreement": float((mine == other).mean()), "f1": f1, "cold": cold, **seconds}


def _write_crowd(text: list[Sentence], tokens: int, count: int, each: int, path: Path) -> int:
    """Simulated workers, `each` to a sentence, who guess the labels of 2% to 20% of the tokens."""
    rng, written = np.random.default_rng(0), 0
    names = np.array([*sorted({label for x in text for [label] in x.labels or ()}), "?"])
    numbers, sloppiness = (
        {x: k for k, x in enumerate(names.tolist())},
        np.linspace(0.02, 0.2, count),
    )
    with path.open("w") as stream:
        for sentence in itertools.cycle(text):
            if written >= tokens:
                break
            shape, gold = (len(sentence), count), [[numbers[x]] for [x] in sentence.labels or ()]
            said = np.where(
                rng.random(shape) < sloppiness, rng.integers(len(names) - 1, size=shape), gold
            )
            said[:, rng.permutation(count)[each:]] = -1
            lines = (
                " ".join([word, *row])
                for word, row in zip(sentence.tokens, names[said].tolist(), strict=True)
            )
            stream.write("\n".join([*lines, "", ""]))
            written += len(sentence)
    return written


def rows(results: Results) -> list[Row]:
    note = "F1 {:.2%} / {:.2%}; {agreement:.2%} of the labels agree; with compiling {cold:.1f} s"
    first, *others = results["crowds"]

    def name(case: dict[str, Any]) -> str:
        return "{each} answers to a token, from {annotators} annotators".format(**case)

    return [
        Row(
            "Dawid-Skene, warm",
            "crowd-kit",
            (results["ours"], results["theirs"]),
            note.format(*results["f1"], **results),
        ),
        *(
            table.compared(
                f"`aggregate`, {x['tokens']:,} tokens, {name(x)}", f"Our {name(first)}", (x, first)
            )
            for x in others
        ),
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
