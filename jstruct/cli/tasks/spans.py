"""The verbs for a span tagger."""

import json
from collections.abc import Iterator
from typing import Any

from absl import flags

from jstruct.cli.support import display, prediction, views
from jstruct.cli.support.unused import CURVES, READING, Uses
from jstruct.cli.tasks.tagging import read, unlabelled
from jstruct.corpus import spans
from jstruct.corpus.formats.json_exports import json_lines
from jstruct.corpus.prose import entities
from jstruct.corpus.readers import layout
from jstruct.corpus.sentence import MarkedSpan, Sentence
from jstruct.corpus.textfiles import text
from jstruct.corpus.writers import standoff, writing
from jstruct.errors import InputError, warn
from jstruct.evaluation.report import table, visible
from jstruct.models.spans.annotation import Unlearnt
from jstruct.models.spans.model import Prediction, SpanTagger, scored

__all__ = ["describe", "details", "evaluate", "predict", "read", "uses"]


def uses(model: SpanTagger) -> Uses:
    predict = "confidence", "threshold", "constrain", "gazetteer", "json", "view"
    return Uses(
        "a span tagger", READING, predict, ("threshold", "gazetteer", *CURVES), scheme="iob2"
    )


def predict(model: SpanTagger, path: str, values: flags.FlagValues) -> Iterator[str]:
    hidden = 0

    def written(batch: list[Sentence]) -> Iterator[str]:
        nonlocal hidden
        predictions = model.predictions(batch, values.constrain, values.threshold)
        for sentence, found in zip(batch, predictions, strict=True):
            if values.view:
                yield views.written(sentence, scored(found.spans), values)
            elif values.json and not sentence.is_prose:  # Which is JSON already.
                yield _json_line(sentence, found)
            elif writing.holds_spans(sentence):
                yield _with_spans(sentence, found, values.confidence)
            else:
                hidden += sum(map(bool, spans.depths(found.spans)))
                yield _with_labels(sentence, found, values.confidence)

    sentences, _ = unlabelled(model, path, values, values.constrain)
    yield from prediction.in_batches(sentences, path, written)
    if hidden:
        warn(
            f"{text.name(path)}: {hidden:,} span(s) lie within another, which labels of tokens "
            "cannot show; --json writes them all"
        )


def evaluate(model: SpanTagger, gold: list[Sentence], values: flags.FlagValues) -> tuple[Any, str]:
    scores = model.evaluate(gold, threshold=values.threshold)
    if not scores.span_sentences:
        raise InputError("there is nothing to score: no sentence has all its spans marked")
    return scores.as_dict(), scores.report()


def describe(model: SpanTagger, summary: dict[str, Any]) -> str:
    marked = "{spans:,} spans are marked, {nested_spans:,} of them within another".format(**summary)
    if lost := sum(summary[f"{name}_spans"] for name in Unlearnt._fields):
        marked += f" and {lost:,} left out"
    found = (
        f"{'nested' if model.model.nested else 'flat'} spans of up to {model.model.longest} tokens"
    )
    return f"{display.describe(summary, layout.describe(model.layout))}\n{marked}; it finds {found}"


def details(inspected: dict[str, Any], top: int) -> list[str]:
    sort = (
        f"{'nested' if inspected['nested'] else 'flat'}, up to {inspected['longest_span']} tokens"
    )
    rows = [(x["label"], x["feature"], f"{x['weight']:+.3f}") for x in inspected["features"]]
    features = f"strongest features\n{table(('label', 'feature', 'weight'), rows, left=2)}"
    types = f"types ({sort}): {' '.join(map(visible, inspected['labels']))}"
    return [types, features] if rows else [types]


def _json_line(sentence: Sentence, found: Prediction) -> str:
    """As for prose, with its tokens, and its other keys in JSON or else its place."""
    assert sentence.record is not None
    origin = json_lines.other_keys(sentence.record)
    if not (origin or len(sentence)):
        return ""
    origin = origin or {"source": sentence.record.source, "line": sentence.record.lines[0]}
    passage = standoff.passage(sentence)
    marked = map(entities.as_span, entities.in_passage(passage, scored(found.spans)))
    tokens = [{"text": passage.text[a:b], "start": a, "end": b} for a, b in passage.offsets]
    line = {"text": passage.text, "spans": list(marked), "tokens": tokens}
    return json.dumps(origin | line, ensure_ascii=False) + "\n"


def _with_spans(sentence: Sentence, found: Prediction, confidence: bool) -> str:
    assert sentence.layout is not None and sentence.record is not None
    if confidence and sentence.layout.format in ("brat", "webanno"):
        cause = f"{sentence.layout.format} has no place for probabilities; --json writes them"
        raise InputError(f"{sentence.record.source}: {cause}")
    is_wanted = confidence and not sentence.is_prose  # Its spans always have theirs.
    confidences = [span.confidence for span in found.spans] if is_wanted else None
    return writing.write(sentence, (), confidences=confidences, scored=scored(found.spans))


def _with_labels(sentence: Sentence, found: Prediction, confidence: bool) -> str:
    """A token has the confidence of its outermost span, or that of its being in none."""
    marked = (MarkedSpan(start, stop, (label,)) for start, stop, label, _ in found.spans)
    labels = [label for [label] in spans.layer(marked, len(sentence), True)]
    confidences = found.outside.tolist()
    for start, stop, _, probability in reversed(found.spans):
        confidences[start:stop] = [probability] * (stop - start)
    return writing.write(sentence, labels, confidences=confidences if confidence else None)
