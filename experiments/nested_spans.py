"""The span tagger against chains: on GENIA's nested terms, and on flat entities."""

import itertools
import statistics
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import english, harness, markdown
from experiments.curves import Point, Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import SpanTagger, Tagger
from jstruct.corpus import folds, lists, spans
from jstruct.corpus.sentence import MarkedSpan, Sentence
from jstruct.corpus.spans import Span
from jstruct.evaluation.nested import SpanScores, compare_spans
from jstruct.evaluation.scores import Matches
from jstruct.models.spans import annotation

SPANS, CHAINS, CHAIN = "Span tagger", "Two chains", "Chain"
ALL_TYPES, FIVE_TYPES = "All 36", "Five"
_PARTS = {"outermost": "Outermost", "inner": "Inner", "half": "F1 at `--threshold=0.5`"}
_USUAL_TYPES = "DNA", "RNA", "protein", "cell_line", "cell_type"


def genia(data_dir: Path, types: str) -> list[Sentence]:
    """The five usual types stand for all that are under them, and other terms are left out."""
    sentences = jstruct.read(data_dir / "genia-term/GENIAcorpus3.02.xml.gz", nested=True)
    if types == ALL_TYPES:
        return sentences

    def usual(sentence: Sentence) -> list[MarkedSpan]:
        pairs = itertools.product(marked(sentence), _USUAL_TYPES)
        return [x._replace(types=(kind,)) for x, kind in pairs if x.types[0].startswith(kind)]

    return [annotation.with_spans(sentence, usual(sentence)) for sentence in sentences]


def marked(sentence: Sentence) -> list[MarkedSpan]:
    return annotation.known(sentence, 0).marked


def two_chains(train: list[Sentence], test: list[Sentence], **settings: Any) -> SpanScores:
    """One learns the outermost terms and one the innermost, and their spans are joined."""
    found: list[set[Span]] = [set() for _ in test]
    for first in (spans.longest_first, partial(sorted, key=lambda span: span.stop - span.start)):
        layers = (spans.compatible(first(marked(x)), nested=False) for x in train)
        rows = (spans.layer(own, len(x), True) for own, x in zip(layers, train, strict=True))
        tagger = Tagger.train(list(map(lists.with_token_labels, train, rows)), **settings)
        for own, labels in zip(found, tagger.predict(test), strict=True):
            own.update(spans.spans(labels))
    return compare_spans(list(map(marked, test)), list(map(sorted, found)))


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    work, nested, flat = Work(workdir, config), list[Point](), list[Point]()
    for fold, (types, encoder) in itertools.product(config.folds_run, config.nested):
        corpus = genia(data_dir, types)[: config.sentences]
        train, test = ([corpus[k] for k in x] for x in folds.splits(corpus, config.folds)[fold])
        for name in (SPANS, CHAINS):
            cell = {"types": types, "encoder": encoder, "model": name, "fold": fold}
            own = {"l2": config.l2} if name == CHAINS else {}
            measure = partial(_nested, name, train, test, _settings(config, encoder) | own)
            nested.append(cell | work.point(list(cell.values()), measure))
    for corpus_name, encoder in config.flat:
        for domain in config.domains if corpus_name == "CrossNER" else [""]:
            read = partial(english.crossner, data_dir, domain)
            read = read if domain else partial(english.conll2003, data_dir)
            train, test = (read(part)[: config.sentences] for part in ("train", "test"))
            for name in (SPANS, CHAIN):
                cell = {"corpus": corpus_name, "encoder": encoder, "model": name, "domain": domain}
                measure = partial(_flat, name, train, test, _settings(config, encoder))
                flat.append(cell | work.point(list(cell.values()), measure))
    return {"nested": nested, "flat": flat}


def _settings(config: ConfigDict, encoder: str) -> dict[str, Any]:
    return {"tolerance": config.tolerance} | ({"encoder": encoder} if encoder else {})


def _nested(
    name: str, train: list[Sentence], test: list[Sentence], settings: dict[str, Any]
) -> Point:
    more = {}
    with warnings.catch_warnings(action="ignore"):  # Of the terms that cannot be learnt.
        if name == CHAINS:
            scores = two_chains(train, test, **settings)
        else:
            model = SpanTagger.train(train, **settings)
            scores, more["half"] = model.evaluate(test), model.evaluate(test, threshold=0.5).spans
    inner = _total([x for depth, x in scores.by_depth.items() if depth])
    return {"all": scores.spans, "outermost": scores.by_depth[0], "inner": inner} | more


def _flat(
    name: str, train: list[Sentence], test: list[Sentence], settings: dict[str, Any]
) -> Point:
    model = (SpanTagger if name == SPANS else Tagger).train(train, **settings)
    return {"f1": model.evaluate(test).f1}


def _total(counts: Sequence[Sequence[int]]) -> Matches:
    return Matches(*(sum(each[k] for each in counts) for k in range(3)))


def _grouped(points: list[Point], *keys: str) -> dict[tuple[str, ...], list[Point]]:
    groups: dict[tuple[str, ...], list[Point]] = {}
    for point in points:
        groups.setdefault(tuple(point[key] or "None" for key in keys), []).append(point)
    return groups


def report(results: Results, workdir: Path) -> Regions:
    nested = []
    for key, points in _grouped(results["nested"], "types", "encoder", "model").items():
        whole = _total([x["all"] for x in points])
        parts = [_total([x.get(name, (0, 0, 0)) for x in points]) for name in _PARTS]
        scores = whole.precision, whole.recall, whole.f1, *(each.f1 for each in parts)
        nested.append([*key, *(f"{100 * x:.2f}" if x else "" for x in scores)])
    flat = [
        [*key, f"{100 * statistics.mean(x['f1'] for x in points):.2f}"]
        for key, points in _grouped(results["flat"], "corpus", "encoder", "model").items()
    ]
    header = ["Types", "Encoder", "Model", "Precision", "Recall", "F1", *_PARTS.values()]
    return {
        "nested": markdown.table(header, nested),
        "flat": markdown.table(["Corpus", "Encoder", "Model", "F1"], flat),
    }


if __name__ == "__main__":
    harness.main(run, report)
