"""States of an unsupervised HMM as features for tagging English (Kazama, Miyao and Tsujii, 4.1)."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import curves, english, harness, markdown
from experiments.curves import Curves, Point, Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import HMM, Clusters, Tagger
from jstruct.config.settings import Settings
from jstruct.corpus.raw_text import Spool
from jstruct.corpus.sentence import Sentence
from jstruct.features.templates import catalogue
from jstruct.models import derived_options

A, A2 = "A: supervised HMM", "A′: A after Baum-Welch"
B, C, C2 = "B: maximum entropy", "C: B + states", "C′: C with cut-off 2"
D, E = "D: B + A's states", "E: B + A′'s states"
BROWN, BOTH = "B + Brown clusters", "B + states + Brown clusters"
CHOSEN, EXACT = "C, states and cut-off from dev", "The same, decoded exactly"
CRF, HARD, SOFT, RAW = "CRF", "CRF + states", "CRF + states + posteriors", "CRF with --raw"
PAPER = {
    A: "72.3 / 87.2",
    A2: "65.5 / 64.8",
    B: "70.7 / 89.8",
    C: "75.7 / 91.8",
    C2: "83.5 / 92.9",
    D: "74.6 / 91.5",
    E: "79.1 / 91.6",
    BROWN: "73.8 / 92.6",
    BOTH: "77.7 / 93.1",
}
TEMPLATE = "\n".join(
    [
        *(f"U_word[{row}]:%x[{row},0]" for row in range(-2, 3)),
        *(f"U_{end}{n}:%{end}[0,0,{n}]" for end in ("prefix", "suffix") for n in range(1, 5)),
        r'U_digit:%test[0,0,"\d"]',
        'U_capital:%test[0,0,"[A-Z]"]',
        'U_hyphen:%test[0,0,"-"]',
        "B\n",
    ]
)
_SYMBOLS: dict[str, Any] = {"normalise": False, "unknown_classes": False}  # As in the paper.
_MANY = 4000  # Sentences, above which the CRFs train with sgd.


class Study:
    def __init__(self, config: ConfigDict, data_dir: Path, workdir: Path) -> None:
        self.config, self.work = config, Work(workdir, config)
        self.train, self.dev, self.test = (
            english.ewt(data_dir, part)[: config.sentences] for part in ("train", "dev", "test")
        )
        more = itertools.islice(english.masc(data_dir), config.sentences)
        self.raw = Spool([*(sentence.columns[0] for sentence in self.train), *more])
        options = _SYMBOLS | {"max_iterations": config.iterations, "seed": config.seed}
        self.hmms = {
            k: self.work.model(
                f"hmm-{k}", functools.partial(HMM.train, self.raw, states=k, **options)
            )
            for k in config.states
        }
        train = functools.partial(Clusters.train, self.raw, states=config.states[0], **_SYMBOLS)
        self.brown = self.work.model("brown", train)
        found = functools.cache(
            lambda: derived_options.from_raw(self.raw, False, config.states[0], Settings(), None)
        )
        self.from_raw = {
            name: self.work.model(f"raw-{name}", lambda name=name: found()[name][0])  # type: ignore[misc]
            for name in ("hmm", "clusters")
        }

    def at(self, size: int) -> dict[str, Point]:
        """Every row, trained on the first so many sentences."""
        config, data = self.config, self.train[:size]
        paper = config.states[0]

        def point(key: object, measure: Callable[[], Point]) -> Point:
            sizes = {"sentences": len(data), "tokens": sum(map(len, data))}
            return self.work.point([size, key], measure) | sizes

        def maxent(key: object, cut_off: int = 10, **options: Any) -> Point:
            return point([key, cut_off], lambda: self._maxent(data, cut_off, options))

        def crf(name: str, **options: Any) -> Point:
            options["algorithm"] = "sgd" if len(data) > _MANY else "lbfgs"
            options |= {} if len(data) > _MANY else {"tolerance": config.tolerance}
            return point(name, lambda: self._scored(Tagger.train(data, **options).predict))

        a = self.work.model(f"a-{size}", lambda: HMM.supervised(data, raw=self.raw, **_SYMBOLS))
        a2 = self.work.model(
            f"a2-{size}", lambda: HMM.train(self.raw, init=a, max_iterations=config.more_iterations)
        )
        with_brown = {
            "clusters": self.brown,
            "template": TEMPLATE + catalogue.cluster_lines(0, gaps=False, tree=False),
        }
        # First the cut-off with the paper's states, and then the states with that cut-off.
        cut_off = max(config.cut_offs, key=lambda n: maxent(paper, n, hmm=self.hmms[paper])["dev"])
        states = max(config.states, key=lambda k: maxent(k, cut_off, hmm=self.hmms[k])["dev"])
        chosen = maxent(states, cut_off, hmm=self.hmms[states])
        chosen |= {"states": states, "cut_off": cut_off}
        return {
            A: point(A, lambda: self._scored(a.predict)),
            A2: point(A2, lambda: self._scored(a2.predict)),
            B: maxent(B),
            C: maxent(paper, hmm=self.hmms[paper]),
            C2: maxent(paper, 2, hmm=self.hmms[paper]),
            D: maxent(D, hmm=a),
            E: maxent(E, hmm=a2),
            BROWN: maxent(BROWN, **with_brown),
            BOTH: maxent(BOTH, hmm=self.hmms[paper], **with_brown),
            CHOSEN: chosen,
            EXACT: chosen | {"score": chosen["exact"], "accuracy": chosen["exact"]},
            CRF: crf(CRF),
            HARD: crf(HARD, hmm=self.hmms[states], posteriors=False),
            SOFT: crf(SOFT, hmm=self.hmms[states]),
            RAW: crf(RAW, **self.from_raw),
        }

    def _maxent(self, data: list[Sentence], cut_off: int, options: dict[str, Any]) -> Point:
        settings: dict[str, Any] = {
            "template": TEMPLATE,
            "weights": "observed",
            "posteriors": False,
        }
        tagger = Tagger.train(
            data,
            maxent=True,
            min_count=cut_off,
            tolerance=self.config.tolerance,
            **settings | options,
        )
        found = self._scored(functools.partial(tagger.predict, decode="approximate"))
        is_candidate = any(options.get("hmm") is each for each in self.hmms.values())
        exact = is_candidate and "clusters" not in options
        return found | ({"exact": tagger.evaluate(self.test).accuracy} if exact else {})

    def _scored(self, predict: Callable[[list[Sentence]], list[list[str]]]) -> Point:
        dev, test = (
            jstruct.evaluate([s.labels or () for s in part], predict(part), scheme="none").accuracy
            for part in (self.dev, self.test)
        )
        return {"dev": dev, "score": test, "accuracy": test}


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    study = Study(config, data_dir, workdir)
    columns = [study.at(size) for size in config.sizes]
    found = {name: [column[name] for column in columns] for name in columns[0]}
    return {"curves": found, "raw_tokens": study.raw.size}


def report(results: Results, workdir: Path) -> Regions:
    found: Curves = results["curves"]
    panels = [A, A2, B, C, C2, BOTH], [B, CRF, HARD, SOFT, RAW]
    curves.plot(found, panels, "Accuracy on the test set, %", workdir / "hmm-tagging.png")
    choices = ", ".join(
        "{states} and {cut_off} at {sentences:,}".format(**x) for x in found[CHOSEN]
    )
    description = "Accuracy against labelled sentences, for the paper's models and for the CRFs"
    return {
        "curves": markdown.blocks(
            curves.table(found, PAPER, "Paper, 100 / 1,000"),
            markdown.paragraph(
                f"The raw text has {round(results['raw_tokens'], -3):,} tokens.",
                f"The dev set chose these states and cut-offs: {choices}.",
            ),
            markdown.image(description, "hmm-tagging.png"),
        ),
        "effort": curves.effort_table(found, [(B, C), (CRF, RAW)], (88, 90, 92)),
    }


if __name__ == "__main__":
    harness.main(run, report)
