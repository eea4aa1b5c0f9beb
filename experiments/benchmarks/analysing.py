"""The analyser beside MeCab, through fugashi: KWDLC's text to words and their tags."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import fugashi
import ipadic
from ml_collections import ConfigDict

from experiments import harness, japanese
from experiments.benchmarks import table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct import Analyser


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, test = (
        japanese.tagged(data_dir, "kwdlc", part, ["pos"])[: config.sentences]
        for part in ("train", "test")
    )
    analyser, peer = Analyser.train(train), fugashi.GenericTagger(ipadic.MECAB_ARGS)
    texts = [each.text.text for each in test]

    def by_mecab() -> list[list[tuple[str, str]]]:
        return [[(word.surface, word.feature[0]) for word in peer(text)] for text in texts]

    ways: dict[str, Callable[[], object]] = {
        "jstruct": partial(analyser.predict, texts),
        "mecab": by_mecab,
    }
    sizes = {"characters": sum(map(len, texts)), "words": analyser.evaluate(test).words.f1}
    return {"seconds": timing.warm(ways, config.repeats), **sizes}


def rows(results: Results) -> list[Row]:
    seconds = results["seconds"]["jstruct"], results["seconds"]["mecab"]
    rates = " / ".join(f"{results['characters'] / each:,.0f}" for each in seconds)
    result = f"characters a second {rates}; our words' F1 {results['words']:.2%}"
    return [Row("Text to tagged words, warm", "MeCab", seconds, result)]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
