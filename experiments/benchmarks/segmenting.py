"""The segmenter beside python-crfsuite on KWDLC: accuracy, training, segmenting and retraining."""

import itertools
import unicodedata
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from experiments import harness, japanese
from experiments.adaptation import Annotator
from experiments.benchmarks import crfsuite, table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct import Segmented, Segmenter
from jstruct.annotation import answers, questions
from jstruct.annotation.pools import Pool
from jstruct.corpus import spans
from jstruct.evaluation.scores import compare
from jstruct.features import gaps
from jstruct.features.templates import functions

_L2 = 1 / (2 * 1.75**2)
_WINDOWS = [(1, 2), (2, 3), (0, 2), (1, 3), (2, 4), (0, 3), (1, 4)]  # Of four characters.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, test = (
        japanese.read(data_dir, "kwdlc", part)[: config.sentences] for part in ("train", "test")
    )
    texts, model = [text.text for text in test], workdir / "peer.crfsuite"
    options: dict[str, Any] = {"template": "segment-paper", "weights": "observed", "l2": _L2}
    equal, seconds = timing.once(partial(Segmenter.train, train, **options))
    ours = {"seconds": seconds, "f1": equal.evaluate(test).f1, **equal.summary}
    examples = ((_features(text.text), [y for [y] in gaps.labels(text.gaps)]) for text in train)
    peer, seconds = timing.once(partial(crfsuite.train, examples, model, {"c2": _L2}))
    tag = crfsuite.tagger(model, lambda rows: _features(rows[0][0]))

    def label() -> list[list[str]]:
        return tag([[text]] for text in texts)

    def segment() -> list[list[str]]:
        return [
            [text[a:b] for a, b, _ in spans.words(y)]
            for text, y in zip(texts, label(), strict=True)
        ]

    peer |= {
        "seconds": seconds,
        "f1": compare([gaps.labels(t.gaps) for t in test], label(), scheme=spans.GAPS).f1,
    }
    warm = timing.warm(
        {"jstruct": partial(equal.predict, texts), "crfsuite": segment}, config.repeats
    )

    default, seconds = timing.once(partial(Segmenter.train, train))
    target = japanese.read(data_dir, "wac", "dev")[: config.sentences]
    return {
        "jstruct": ours | {"segmenting_seconds": warm["jstruct"]},
        "crfsuite": peer | {"segmenting_seconds": warm["crfsuite"]},
        "default": {
            "seconds": seconds,
            "f1": default.evaluate(test).f1,
            "retraining": _retraining(default, target),
        },
    }


def _features(text: str) -> list[list[str]]:
    """The `segment-paper` template, for each gap."""
    characters = [unicodedata.normalize("NFKC", character) for character in text]
    columns = [
        ["_B-1", *column, "_B+1"]
        for column in (characters, map(functions.character_type, characters))
    ]
    return [
        [
            f"{kind}{a}{b}:{'/'.join(column[t + a : t + b])}"
            for kind, column in enumerate(columns)
            for a, b in _WINDOWS
        ]
        for t in range(len(text) - 1)
    ]


def _retraining(model: Segmenter, target: list[Segmented]) -> list[float]:
    """The seconds after each of two sets of 20 answers. The first compiles the training step."""
    pool = Pool.of(model, [text.text for text in target])
    given: Iterable[Any] = Annotator(pool, target).answer(questions.rank(pool, model), per_word=1)
    rounds = [answers.resolve(pool, itertools.islice(given, 20)).annotation for _ in range(2)]
    return [timing.once(partial(pool.retrained, annotation))[1] for annotation in rounds]


def rows(results: Results) -> list[Row]:
    pair, default = (results["jstruct"], results["crfsuite"]), results["default"]
    warm = pair[0]["segmenting_seconds"], pair[1]["segmenting_seconds"]
    times = default["retraining"][0], default["seconds"]
    note = "defaults: F1 {f1:.2%}; later rounds take {retraining[1]:.1f} s".format(**default)
    return [
        table.compared("KWDLC segmenter, sentences to model", "python-crfsuite", pair),
        Row("Text to words, warm", "python-crfsuite", warm),
        Row("Retraining it after 20 answers", "Our full training", times, note),
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
