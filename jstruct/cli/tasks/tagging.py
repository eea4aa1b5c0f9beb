"""The verbs for a tagger."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli import options
from jstruct.cli.support import display, prediction, views
from jstruct.cli.support.unused import CURVES, READING, Uses
from jstruct.corpus import lists
from jstruct.corpus.readers import layout
from jstruct.corpus.sentence import Notation, Sentence
from jstruct.corpus.writers import writing
from jstruct.evaluation import costs
from jstruct.evaluation.report import report, table, visible
from jstruct.evaluation.scores import all_labels
from jstruct.models.tagging.model import Prediction, Tagger


def uses(model: Tagger) -> Uses:
    return Uses(
        "a tagger",
        READING,
        ("confidence", "marginals", "nbest", "threshold", "constrain", "valid", "decode", "view"),
        ("scheme", "strict", "valid", "decode", "hierarchy", "cost", *CURVES),
        deciding=("valid", "decode"),
    )


def predict(model: Tagger, path: str, values: flags.FlagValues) -> Iterator[str]:
    sentences, notation = unlabelled(model, path, values, values.constrain)
    tagger = replace(model, notation=notation)
    return prediction.in_batches(
        sentences, path, lambda batch: _predict(tagger, batch, values), values.nbest
    )


def unlabelled(
    model: Any, path: str, values: flags.FlagValues, constrain: bool = False
) -> tuple[Iterator[Sentence], Notation]:
    """The sentences to predict, as the model reads them, and the marks to write labels with."""
    reader = model.reader(**options.reading(values))
    sentences = reader.sentences(path, trained=model.layout, labelled=constrain, for_output=True)
    return sentences, reader.notation


def read_raw(
    model: Any, paths: list[str], values: flags.FlagValues, with_labels: bool
) -> list[Sentence]:
    """The sentences to ask about."""
    reader = model.reader(**options.reading(values))
    return lists.sentences(map(Path, paths), reader=reader, trained=model.layout, labelled=False)


def evaluate(model: Tagger, gold: list[Sentence], values: flags.FlagValues) -> tuple[Any, str]:
    keywords = options.given(values, ("scheme", "strict", "valid", "decode"))
    labels = all_labels((sentence.labels or () for sentence in gold), [model.labels])
    chosen = costs.for_scoring(values.hierarchy, values.cost, labels, model.costs, values.encoding)
    if chosen is not None:
        keywords |= {"hierarchy": chosen.hierarchy, "cost": chosen.table or values.cost}
    scores = model.evaluate(gold, **keywords)
    return scores.as_dict(), report(scores)


def read(model: Any, paths: list[str], values: flags.FlagValues) -> list[Sentence]:
    """Labelled sentences, as the model reads them."""
    reader = model.reader(**options.reading(values))
    return lists.sentences(map(Path, paths), reader=reader, trained=model.layout)


def describe(model: Tagger, summary: dict[str, Any]) -> str:
    if "trained_by" in summary:
        sizes = "{labels:,} labels, {features:,} features, {nonzero_weights:,} weights not zero"
        return f"a model of {summary['trained_by']}: {sizes.format(**summary)}"
    return display.describe(summary, layout.describe(model.layout))


def details(inspected: dict[str, Any], top: int) -> list[str]:
    def weights(rows: list[dict[str, Any]], *keys: str) -> str:
        cells = [(*(row[key] for key in keys), f"{row['weight']:+.3f}") for row in rows]
        return table((*keys, "weight"), cells, left=len(keys))

    scheme = f" ({inspected['scheme'].upper()} spans)" if inspected["scheme"] else ""
    sections = [f"labels{scheme}: {' '.join(map(visible, inspected['labels']))}"]
    transitions = inspected["transitions"]
    if top and len(transitions) > 2 * top:
        sections.append(f"likeliest transitions\n{weights(transitions[:top], 'from', 'to')}")
        sections.append(f"least likely transitions\n{weights(transitions[-top:], 'from', 'to')}")
    elif transitions:
        sections.append(f"transitions\n{weights(transitions, 'from', 'to')}")
    if inspected["features"]:
        sections.append(f"strongest features\n{weights(inspected['features'], 'label', 'feature')}")
    if edges := inspected["edge_features"]:
        sections.append(f"strongest edge features\n{weights(edges, 'from', 'to', 'feature')}")
    return sections


def written(
    sentence: Sentence,
    predicted: Prediction,
    labels: Sequence[str],
    notation: Notation,
    values: flags.FlagValues,
    **path: Any,
) -> str:
    """With the probabilities that the flags ask for. `path` has keywords of `writing.write`."""
    marginals: list[Mapping[str, float]] | None = None
    if values.marginals:
        marginals = [dict(zip(labels, row, strict=True)) for row in predicted.marginals.tolist()]
    confidences = predicted.confidences if values.confidence or values.marginals else None
    return writing.write(
        sentence, predicted.labels, notation, confidences=confidences, marginals=marginals, **path
    )


def _predict(tagger: Tagger, batch: list[Sentence], values: flags.FlagValues) -> Iterator[str]:
    is_best = values.decode == "best" and values.threshold is None
    keywords = _allowed(values) | {"decode": values.decode, "threshold": values.threshold}
    if values.confidence or values.marginals or values.nbest:
        predictions = tagger.predict_marginals(batch, **keywords)
        return _with_probabilities(tagger, batch, predictions, values, is_best)
    if not (values.view or batch[0].is_prose):
        plain = functools.partial(writing.write, notation=tagger.notation)
        return map(plain, batch, tagger.predict(batch, **keywords))
    rows = None if is_best else tagger.predict(batch, **keywords)
    found = tagger.scored_spans(batch, rows, **_allowed(values))
    return map(functools.partial(views.written, values=values), batch, found)


def _with_probabilities(
    tagger: Tagger,
    batch: list[Sentence],
    predictions: list[Prediction],
    values: flags.FlagValues,
    is_best: bool,
) -> Iterator[str]:
    def write(
        sentences: list[Sentence], predicted: list[Prediction], paths: list[dict[str, Any]]
    ) -> Iterator[str]:
        if sentences and sentences[0].is_prose:
            found = tagger.scored_spans(
                sentences, [x.labels for x in predicted], **_allowed(values)
            )
            paths = [path | {"scored": x} for path, x in zip(paths, found, strict=True)]
        for sentence, each, path in zip(sentences, predicted, paths, strict=True):
            yield written(sentence, each, tagger.labels, tagger.notation, values, **path)

    if not is_best:  # No one path has these labels.
        yield from write(batch, predictions, [{}] * len(batch))
        return
    lists = tagger.predict_nbest(batch, values.nbest or 1, **_allowed(values))
    if not values.nbest:
        yield from write(batch, predictions, [{"probability": x[0].probability} for x in lists])
        return
    column = {label: k for k, label in enumerate(tagger.labels)}
    for sentence, (_, _, marginals), paths in zip(batch, predictions, lists, strict=True):
        for rank, (labels, probability) in enumerate(paths):
            own = [marginals.item(t, column[label]) for t, label in enumerate(labels)]
            ranked = {"rank": (rank, probability)}
            yield from write([sentence], [Prediction(labels, own, marginals)], [ranked])


def _allowed(values: flags.FlagValues) -> dict[str, Any]:
    return {"constrain": values.constrain, "valid": values.valid}
