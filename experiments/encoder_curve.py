"""Five ways to learn CoNLL-2003's names from few labels: their F1, training time and speed.

Training is timed in one process with all vectors cached, so it leaves out encoding, whose rate is
the frozen model's tagging speed.
"""

import functools
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import curves, english, harness, markdown
from experiments.benchmarks import timing
from experiments.curves import Curves, Point, Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import Tagger
from jstruct.config.settings import Settings
from jstruct.corpus.sentence import Sentence
from jstruct.encoders import Encoder
from jstruct.models import derived_options

SPARSE, RAW, FROZEN, TUNED, DISTILLED = "Sparse", "--raw", "Frozen", "Fine-tuned", "Distilled"


class Study:
    def __init__(self, config: ConfigDict, data_dir: Path, workdir: Path) -> None:
        self.config, self.work = config, Work(workdir, config)
        self.train = english.conll2003(data_dir, "train")[: config.sentences]
        random.Random(config.seed).shuffle(self.train)
        self.test = english.conll2003(data_dir, "test")[:: config.every]
        self.encoder = Encoder.load(config.encoder)

    @functools.cached_property
    def from_raw(self) -> tuple[dict[str, Any], float]:
        """What `--raw` trains, which is the same at every size, and the seconds that it takes."""
        arguments = self.train, False, self.config.states, Settings(), None
        return timing.once(lambda: derived_options.from_raw(*arguments))

    def at(self, size: int) -> dict[str, Point]:
        gold, rest = self.train[:size], self.train[size:]
        train = functools.partial(Tagger.train, gold)
        frozen = functools.cache(lambda: train(encoder=self.encoder))
        tuning: dict[str, Any] = {
            "finetune": True,
            "finetune_epochs": self.config.finetune_epochs or None,
        }

        def point(name: str, make: Callable[[], Tagger], before: Callable[[], float]) -> Point:
            def measure() -> Point:
                seconds = before()
                model, own = timing.once(make)
                return self._measured(model) | {"sentences": len(gold), "seconds": seconds + own}

            return self.work.point([size, name], measure)

        def cached(sentences: list[Sentence]) -> Callable[[], float]:
            def encode() -> float:
                self.encoder.vectors([each.tokens for each in sentences])
                return 0.0

            return encode

        return {
            SPARSE: point(SPARSE, train, float),
            RAW: point(RAW, lambda: train(**self.from_raw[0]), lambda: self.from_raw[1]),
            FROZEN: point(FROZEN, frozen, cached(gold)),
            TUNED: point(TUNED, lambda: train(encoder=self.encoder, **tuning), cached(gold)),
            DISTILLED: point(
                DISTILLED, lambda: jstruct.distill(frozen(), rest, gold), cached(rest)
            ),
        }

    def _measured(self, model: Tagger) -> Point:
        score, timed = model.evaluate(self.test).f1, self.test
        if "encoder" in model.settings:
            timed = self.test[: self.config.timed]
        tag = functools.partial(timing.with_empty_cache, model.predict, timed)
        seconds = timing.warm({"tag": tag}, self.config.repeats)["tag"]
        return {"score": score, "speed": sum(map(len, timed)) / seconds}


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    columns = list(map(Study(config, data_dir, workdir).at, config.sizes))
    return {"curves": {name: [column[name] for column in columns] for name in columns[0]}}


def report(results: Results, workdir: Path) -> Regions:
    found: Curves = results["curves"]
    curves.plot(found, [list(found)], "F1 on the test set, %", workdir / "encoder-curve.png")
    sizes = " / ".join(f"{point['sentences']:,}" for point in found[SPARSE])
    rows = (
        [
            f"`{name}`" if name == RAW else name,
            " / ".join(f"{100 * point['score']:.1f}" for point in points),
            " / ".join(f"{point['seconds']:.0f}" for point in points),
            "{:,.0f}".format(float("{speed:.2g}".format(**points[-1]))),
        ]
        for name, points in found.items()
    )
    description = "F1 against the number of labelled sentences, for each of the five ways"
    return {
        "curves": markdown.blocks(
            markdown.image(description, "encoder-curve.png"),
            markdown.table(
                [f"From {sizes} sentences", "F1", "Training, s", "Tokens a second"], rows
            ),
        )
    }


if __name__ == "__main__":
    harness.main(run, report)
