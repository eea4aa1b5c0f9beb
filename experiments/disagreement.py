"""Aggregating a crowd and rules, and training taggers on the result."""

import functools
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
from ml_collections import ConfigDict

import jstruct
from experiments import english, harness, markdown, noisy_corpora
from experiments.curves import Point, Work
from experiments.harness import Results
from experiments.noisy_corpora import Noisy
from experiments.pages import Regions
from jstruct import Tagger
from jstruct.corpus import lists
from jstruct.corpus.sentence import Sentence
from jstruct.types import Consensus

_METHODS = "vote", "dawid-skene", "chain", "tagger"
_SOURCES = {"vote": "Vote", "tagger": "`--annotators`", "gold": "Gold"}
_TITLES = {
    "plain": "Read as a crowd",
    "longest": "Longest spans",
    "tagger": "`tagger`, the default",
    **{f"{source}, sparse": title for source, title in _SOURCES.items()},
    **{f"{source}, encoder": f"{title}, encoder" for source, title in _SOURCES.items()},
}
_PUBLISHED = ["Test, in Simpson and Gurevych's draft", "65.4", "74.4", "", "77.4"]


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    work, most = Work(workdir, config), config.sentences
    features: dict[str, dict[str, Any]] = {"sparse": {}}
    if config.encoder:
        features["encoder"] = {"encoder": config.encoder}

    def point(key: Sequence[str], measure: Any, *arguments: Any, **keywords: Any) -> Point:
        jax.clear_caches()  # Each case compiles anew, and the process would run out of memory maps.
        return work.point(key, functools.partial(measure, *arguments, **keywords))

    def taggers(name: str, corpus: Noisy, kind: str, test: list[Sentence]) -> dict[str, Any]:
        return {
            f"{source}, {way}": point(
                [name, source, way], _trained, corpus, kind, source, test, settings
            )["f1"]
            for way, settings in features.items()
            for source in _SOURCES
        }

    crowd, rules, trained = {}, {}, {}
    for part in ("val", "test"):
        corpus = noisy_corpora.crowd(data_dir, part).first(most)
        crowd[part] = {x: point([part, x], _aggregated, corpus, "crowd", x) for x in _METHODS}
    corpus = noisy_corpora.crowd(data_dir, "val", "test").first(most)
    trained["The crowd, tested on CoNLL-2003"] = taggers(
        "crowd", corpus, "crowd", english.conll2003(data_dir, "test")[:most]
    )
    for name, recommended in config.rules:
        case = f"{name}, {'recommended' if recommended else 'all'} rules"
        train, test = (
            noisy_corpora.wrench(data_dir, name, x, recommended).first(most)
            for x in ("train", "test")
        )
        rules[case] = {
            "plain": point([case, "plain"], _aggregated, test, "crowd", "chain"),
            "longest": point([case, "longest spans"], _longest_spans, test),
        } | {
            x: point([case, x], _aggregated, test, "rules", x) for x in ("vote", "chain", "tagger")
        }
        trained[case] = taggers(case, train, "rules", lists.sentences(test.words, test.gold))
    return {"crowd": crowd, "rules": rules, "trained": trained}


def _aggregated(corpus: Noisy, kind: str, method: str) -> Point:
    consensus = jstruct.aggregate(corpus.words, corpus.answers, annotators=kind, method=method)
    point = {"f1": jstruct.evaluate(corpus.gold, consensus.labels).f1}
    return point | (
        _correlations(corpus, consensus) if (kind, method) == ("crowd", "tagger") else {}
    )


def _correlations(corpus: Noisy, consensus: Consensus) -> Point:
    """Pearson's, of the workers' estimated figures with their true ones."""
    rows = []
    for each in consensus.annotators:
        pairs = [x for x in zip(corpus.gold, corpus.answers[each.name], strict=True) if x[1]]
        true = jstruct.evaluate([x for x, _ in pairs], [x or [] for _, x in pairs]).spans
        if true and each.precision is not None and each.recall is not None:
            estimate = statistics.harmonic_mean([each.precision, each.recall])
            rows.append(
                (each.precision, each.recall, estimate, true.precision, true.recall, true.f1)
            )
    columns = list(zip(*rows, strict=True))
    return {
        "workers": len(rows),
        "correlations": [statistics.correlation(columns[k], columns[k + 3]) for k in range(3)],
        "bias": statistics.fmean(columns[2]) - statistics.fmean(columns[5]),
    }


def _trained(
    corpus: Noisy, kind: str, source: str, test: list[Sentence], settings: dict[str, Any]
) -> Point:
    if source == "gold":
        model = Tagger.train(corpus.words, corpus.gold, **settings)
    else:
        consensus = jstruct.aggregate(
            corpus.words, corpus.answers, annotators=kind, method=source, **settings
        )
        model = (
            Tagger.train(consensus.sentences, **settings) if source == "vote" else consensus.train()
        )
    return {"f1": model.evaluate(test).f1}


def _longest_spans(corpus: Noisy) -> Point:
    """A stronger vote: wherever any rule goes on with a span, so does the result."""

    def chosen(said: Sequence[str]) -> str:
        marked = [x for x in said if x.startswith("I")] or [x for x in said if x != "O"] or ["O"]
        return statistics.mode(sorted(marked))

    sentences = zip(*corpus.answers.values(), strict=True)
    rows = [list(map(chosen, zip(*filter(None, each), strict=True))) for each in sentences]
    return {"f1": jstruct.evaluate(corpus.gold, rows).f1}


def report(results: Results, workdir: Path) -> Regions:
    def table(first: str, found: dict[str, dict[str, Any]], *more: list[str]) -> str:
        rows = (
            [name, *(f"{100 * (x['f1'] if isinstance(x, dict) else x):.1f}" for x in row.values())]
            for name, row in found.items()
        )
        header = (_TITLES.get(key, f"`{key}`") for key in next(iter(found.values())))
        return markdown.table([first, *header], [*rows, *more])

    best = results["crowd"]["test"]["tagger"]
    parts = {part.capitalize(): row for part, row in results["crowd"].items()}
    quality = markdown.paragraph(
        f"Over the test part's {best['workers']} workers, our estimates of precision, recall and",
        "F1 correlate with the true ones at",
        f"{markdown.series(f'{x:.2f}' for x in best['correlations'])} (Pearson).",
        f"The estimated F1 is {abs(100 * best['bias']):.1f} points too",
        f"{'high' if best['bias'] > 0 else 'low'} on average.",
    )
    return {
        "crowd": markdown.blocks(table("`--method`", parts, _PUBLISHED), quality),
        "rules": table("", results["rules"]),
        "taggers": table("", results["trained"]),
    }


if __name__ == "__main__":
    harness.main(run, report)
