"""What a few labels buy in jstruct and in three other tools: CoNLL-2003's names, from words alone.

All tools learn from the same nested random samples. Only jstruct's questions choose their own
tokens, from the text that those samples are drawn from, and their answers are simulated.
"""

import random
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import ticker
from matplotlib.figure import Figure
from ml_collections import ConfigDict

import jstruct
from experiments import asking, english, harness, markdown, name_finders
from experiments.curves import Curves, Point, Work
from experiments.harness import Results
from experiments.name_finders import Labels
from experiments.pages import Regions
from jstruct.annotation.pools.cold_start import ColdPool
from jstruct.encoders import Encoder
from jstruct.types import Sentence

QUESTIONS = "jstruct, with the encoder and its own questions"
ENCODER, PLAIN = "jstruct, with the frozen encoder", "jstruct, with no flags"
TUNED, CRFSUITE, SPACY = "transformers, fine-tuning the encoder", "CRFsuite", "spaCy, from scratch"
# Each line's label, colour and marker, in the order of the table.
_LINES = {
    QUESTIONS: (
        "jstruct + {encoder}, asking its own\nquestions (simulated; shows more text)",
        "#0b3d91",
        "o",
    ),
    ENCODER: ("jstruct + {encoder}, frozen", "#1565d8", "o"),
    TUNED: ("transformers, fine-tuning {encoder}", "#4d4d4d", "s"),
    PLAIN: ("jstruct, no flags", "#2b9bd7", "o"),
    CRFSUITE: ("CRFsuite", "#7a7a7a", "D"),
    SPACY: ("spaCy, no pretrained vectors", "#8a7b66", "^"),
}

Tool = Callable[[Sequence[Sentence], Sequence[Sentence]], Labels]


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    work, encoder = Work(workdir, config), Encoder.load(config.encoder)
    text = random.Random(config.seed).sample(english.conll2003(data_dir, "train"), config.sentences)
    test = english.conll2003(data_dir, "test")[: config.test_sentences]
    tuning = {x: config[x] for x in ("encoder", "least_steps", "least_epochs", "bfloat16")}
    tools: dict[str, Tool] = {
        PLAIN: _by_jstruct,
        CRFSUITE: name_finders.by_crfsuite,
        SPACY: partial(name_finders.by_spacy, steps=config.spacy_steps),
        TUNED: partial(name_finders.by_transformers, **tuning),
        ENCODER: partial(_by_jstruct, encoder=encoder),
    }
    found = {
        name: [work.point([name, n], partial(_scored, tool, text[:n], test)) for n in config.sizes]
        for name, tool in tools.items()
    }
    pool = ColdPool.start(text, [], None, encoder=encoder)
    with warnings.catch_warnings(action="ignore"):  # Early corpora lack some labels.
        asked = work.point(
            [QUESTIONS], partial(asking.curve, pool, test, asking.OURS, config, config.seed)
        )
    found[QUESTIONS] = [x for x in asked["points"] if x["share"] in config.reported]
    return {"curves": found}


def _by_jstruct(train: Sequence[Sentence], test: Sequence[Sentence], **settings: Any) -> Labels:
    return jstruct.Tagger.train(train, **settings).predict(test)


def _scored(tool: Tool, train: Sequence[Sentence], test: Sequence[Sentence]) -> Point:
    f1 = jstruct.evaluate(list(map(name_finders.gold, test)), tool(train, test)).f1
    return {"f1": f1, "sentences": len(train), "labelled": sum(map(len, train))}


def report(results: Results, workdir: Path) -> Regions:
    found: Curves = results["curves"]
    _plot(found, results["config"]["encoder"].rpartition("/")[2], workdir / "peers.png")
    sizes = ["{sentences:,} sentences, {labelled:,} tokens".format(**x) for x in found[PLAIN]]
    scores = ([name, *(f"{100 * x['f1']:.1f}" for x in found[name])] for name in _LINES)
    costs = (
        [title, *(f"{x[key]:,}" for x in found[QUESTIONS])]
        for key, title in {"questions": "Questions", **asking.COSTS}.items()
    )
    columns = [f"Beside {x['sentences']:,} sentences" for x in found[PLAIN]]
    return {
        "scores": markdown.blocks(
            markdown.image("Test F1 against tokens labelled, for each tool", "peers.png"),
            markdown.table(["Test F1", *sizes], scores),
        ),
        "questions": markdown.table(["", *columns], costs),
    }


def _plot(found: Curves, encoder: str, path: Path) -> None:
    figure = Figure(figsize=(8.4, 4.3))
    axes = figure.add_axes((0.075, 0.165, 0.545, 0.745))
    for name, (_, colour, marker) in reversed(_LINES.items()):
        is_ours = name in (QUESTIONS, ENCODER, PLAIN)
        axes.plot(
            *zip(*((x["labelled"], 100 * x["f1"]) for x in found[name]), strict=True),
            color=colour,
            marker=marker,
            markersize=5 if is_ours else 4,
            linewidth=2.4 if is_ours else 1.4,
            linestyle="--" if name == QUESTIONS else "-",
        )
    axes.set(xscale="log", xlabel="Tokens labelled (log scale)", ylabel="F1 on the test set")
    axes.set_title("Finding CoNLL-2003's names from few labels", loc="left", fontweight="bold")
    ticks = {
        x["labelled"]: "{labelled:,}\n{sentences:,} sentences".format(**x) for x in found[PLAIN]
    }
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e8e8e8")

    # Each label stands beside the end of its line, or as far below as the one above requires.
    low, high = axes.get_ylim()
    ceiling = 1.05
    for name in sorted(_LINES, key=lambda name: -found[name][-1]["f1"]):
        label, colour, _ = _LINES[name]
        half = 0.028 * len(label.splitlines()) + 0.004
        middle = min((100 * found[name][-1]["f1"] - low) / (high - low), ceiling - half)
        axes.text(
            1.01,
            middle,
            label.format(encoder=encoder),
            color=colour,
            va="center",
            transform=axes.transAxes,
        )
        ceiling = middle - half
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    harness.main(run, report)
