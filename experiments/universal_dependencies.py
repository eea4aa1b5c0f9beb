"""Pipelines on UD English EWT, and a parser from the heads that `suggest` asks for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

import jstruct
from experiments import english, harness, markdown
from experiments.benchmarks import timing
from experiments.curves import Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import Parser, files
from jstruct.annotation import questions
from jstruct.annotation.pools import Pool
from jstruct.corpus.trees import DependencyTree


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train = english.treebank(data_dir, "train", workdir, config.sentences)
    test = jstruct.read_trees(english.treebank(data_dir, "test", workdir, config.sentences))
    work, results = Work(workdir, config), dict[str, Any](pipelines={}, asking={})
    for encoder in config.encoders:
        measure = partial(_pipeline, train, test, encoder, workdir)
        results["pipelines"][encoder or "None"] = work.point(["pipeline", encoder], measure)
    if config.shares:
        results["asking"] = _asking(config, jstruct.read_trees(train), test, work)
    return results


def _pipeline(train: Path, test: list[DependencyTree], encoder: str, workdir: Path) -> Results:
    """Training is the whole command. Without an encoder it finds no code compiled."""
    model = workdir / f"{Path(encoder).name or 'plain'}.model"
    flags = [f"--model={model}", "--quiet", "--json", *[f"--encoder={encoder}"] * bool(encoder)]
    cache = files.cache_folder().parent if encoder else None
    cost = timing.process("-m", "jstruct", "train", train, "--task=pipeline", *flags, cache=cache)
    return jstruct.load(model).evaluate(test).as_dict() | {
        x: cost[x] for x in ("seconds", "megabytes")
    }


def _asking(
    config: ConfigDict, gold: list[DependencyTree], test: list[DependencyTree], work: Work
) -> Results:
    """Random sentences make the first share. Simulated answers give a head and its relation."""
    total = sum(map(len, gold))
    known: set[tuple[int, int]] = set()
    for number in np.random.default_rng(0).permutation(len(gold)).tolist():
        if len(known) < config.shares[0] * total:
            known.update((number, unit) for unit in range(len(gold[number])))
    for earlier, share in zip(config.shares, config.shares[1:], strict=False):
        corpus = _with_only(gold, known)
        brief = partial(
            Parser.train, corpus, scorer="biaffine", max_iterations=config.epochs_to_ask
        )
        parser = work.model(f"asking-{earlier}", brief)
        pool = Pool.of(parser, corpus).with_labels(corpus)
        ranked = (x.place for x in questions.rank(pool, parser))
        unsettled = [place[:2] for place in ranked if not pool.is_settled(place, pool.given)]
        known.update(unsettled[: int(share * total) - len(known)])

    def scores(name: str, corpus: list[DependencyTree]) -> Results:
        found = work.model(name, partial(Parser.train, corpus)).evaluate(test)
        heads = sum(bool(each) for tree in corpus for each in tree.heads)
        return {"share": heads / total, "uas": found.uas, "las": found.las}

    corpora = {"suggested": _with_only(gold, known), "all": gold}
    return {x: work.point(["asking", x], partial(scores, x, own)) for x, own in corpora.items()}


def _with_only(gold: Sequence[DependencyTree], known: set[tuple[int, int]]) -> list[DependencyTree]:
    def kept(number: int, labels: Sequence[tuple[Any, ...]]) -> tuple[Any, ...]:
        return tuple(x if (number, unit) in known else () for unit, x in enumerate(labels))

    return [
        replace(tree, heads=kept(k, tree.heads), relations=kept(k, tree.relations))
        for k, tree in enumerate(gold)
    ]


def report(results: Results, workdir: Path) -> Regions:
    def percents(*values: float) -> list[str]:
        return [f"{100 * value:.2f}" for value in values]

    keys = "upos", "xpos", "feats", "lemma", "uas", "las"
    found = {name.rpartition("/")[2]: x for name, x in results["pipelines"].items()}
    pipelines = (
        [name, *percents(*map(x.get, keys), x["from_text"]["words"]["f1"], x["from_text"]["las"])]
        for name, x in found.items()
    )
    header = ["Encoder", *map(str.upper, keys), "Words, from text", "LAS, from text"]
    costs = (
        f"{x['seconds'] / 60:.0f} minutes and {x['megabytes'] / 1000:.1f} GB with "
        + ("no encoder" if name == "None" else name)
        for name, x in found.items()
    )
    titles = {"suggested": "{share:.0%}, chosen so", "all": "All"}
    asking = (
        [titles[name].format(**x), *percents(x["uas"], x["las"])]
        for name, x in results["asking"].items()
    )
    return {
        "pipelines": markdown.blocks(
            markdown.table(header, pipelines),
            markdown.paragraph(f"Training takes {markdown.series(costs)}."),
        ),
        "asking": markdown.table(["Training heads", "UAS", "LAS"], asking),
    }


if __name__ == "__main__":
    harness.main(run, report)
