"""Encoding beside transformers on PyTorch, and a frozen encoder beside fine-tuning there."""

from functools import partial
from pathlib import Path

import numpy as np
from ml_collections import ConfigDict

import jstruct
from experiments import english, harness
from experiments.benchmarks import table, timing, transformers_peer
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct.encoders import Encoder


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, test = (
        english.crossner(data_dir, "ai", part)[: config.sentences] for part in ("train", "test")
    )
    path, gold = workdir / "train.txt", [[label for [label] in x.labels or ()] for x in test]
    pairs = (zip(each.tokens, each.labels or (), strict=True) for each in train)
    path.write_text("\n".join("".join(f"{x}\t{y}\n" for x, [y] in row) for row in pairs), "utf-8")
    encoder, words = Encoder.load(config.encoder), [list(each.tokens) for each in train]
    peer = transformers_peer.encoder(config.encoder, encoder.layers)

    encode = partial(timing.with_empty_cache, encoder.encode, words)
    seconds = timing.warm({"ours": encode, "theirs": lambda: peer(words)}, config.repeats)
    difference = np.abs(np.vstack(encoder.encode(words)) - np.vstack(peer(words))).max()

    flags = f"--encoder={config.encoder}", f"--model={workdir}/model", "--quiet"
    ours = timing.process("-m", "jstruct", "train", path, *flags)
    ours["f1"] = jstruct.load(workdir / "model").evaluate(test).f1
    arguments = config.encoder, path, workdir / "peer", config.epochs
    theirs = timing.process("-m", transformers_peer.__name__, *arguments)
    predicted = transformers_peer.predict(workdir / "peer", [list(each.tokens) for each in test])
    theirs["f1"] = jstruct.evaluate(gold, predicted).f1
    return {"encoding": seconds, "difference": float(difference), "training": [ours, theirs]}


def rows(results: Results) -> list[Row]:
    seconds, note = results["encoding"], f"they differ by {results['difference']:.0e}"
    return [
        Row("Words to vectors, warm", "transformers", (seconds["ours"], seconds["theirs"]), note),
        table.compared(
            "CrossNER's AI domain, file to model",
            "Fine-tuning in transformers",
            results["training"],
        ),
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
