"""The verbs for a committee whose members are all models. `jstruct vote` takes the others too."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from absl import flags

from jstruct.cli import options
from jstruct.cli.support.unused import CURVES, READING, TEXT, Uses
from jstruct.cli.tasks import parsing, tagging
from jstruct.corpus import streaming
from jstruct.corpus.textfiles import text
from jstruct.corpus.writers import writing
from jstruct.evaluation.attachment import Attachment
from jstruct.evaluation.report import report, table
from jstruct.models.committees.model import Committee


def uses(model: Committee) -> Uses:
    predict, evaluate = ("confidence", "marginals", "threshold"), ("threshold", *CURVES)
    if model.of_taggers:
        scheme = model.panel().scheme or "none"
        return Uses("a committee of taggers", READING, predict, evaluate, scheme=scheme)
    return Uses("a committee of parsers", TEXT, (*predict, "json"), evaluate)


def predict(model: Committee, path: str, values: flags.FlagValues) -> Iterator[str]:
    if not model.of_taggers:
        for batch in parsing.batches(path, values):
            yield parsing.written(model.parse(batch, threshold=values.threshold), values)
        return
    panel = model.panel()
    reader = panel.reader(**options.reading(values))
    sentences = reader.sentences(path, trained=panel.layout, labelled=False, for_output=True)
    for tokens in streaming.batches(sentences, live=not text.is_file(path)):
        pairs = zip(
            tokens, model.predict_marginals(tokens, threshold=values.threshold), strict=True
        )
        for sentence, (labels, confidences, marginals) in pairs:
            rows = [dict(zip(panel.labels, row, strict=True)) for row in marginals.tolist()]
            yield writing.write(
                sentence,
                labels,
                reader.notation,
                confidences=confidences if values.confidence or values.marginals else None,
                marginals=rows if values.marginals else None,
            )


def evaluate(
    model: Committee, paths: list[str], values: flags.FlagValues, outputs: Sequence[Any] = ()
) -> tuple[Any, str]:
    scores = model.evaluate(read(model, paths, values), outputs=outputs, threshold=values.threshold)
    return scores.as_dict(), parsing.report(scores) if isinstance(scores, Attachment) else report(
        scores
    )


def decisions(
    model: Committee, paths: list[str], values: flags.FlagValues, outputs: Sequence[Any] = ()
) -> list[tuple[float, bool]]:
    gold = read(model, paths, values)
    if model.of_taggers:
        panel = model.panel()
        respelt = [replace(sentence, labels=tuple(panel.gold(sentence))) for sentence in gold]
        return tagging.judged(respelt, model.predict_marginals(gold, threshold=0))
    return parsing.judged(*model.compared(gold, outputs=outputs, threshold=0))


def describe(model: Committee, summary: dict[str, Any]) -> str:
    lines = [repr(model).strip("<>").lower()]
    if "accuracy" in summary:
        alone = ", ".join(f"{each:.2%}" for each in summary["member_accuracies"])
        form = "fitted on {scored:,} answers: accuracy {accuracy:.2%}, 11-point {eleven_point:.2%}"
        lines += [form.format(**summary), f"its members alone: {alone}"]
    if "threshold" in summary:
        lines.append(
            "the threshold {threshold:.4f} has a coverage of {coverage:.2%}".format(**summary)
        )
    return "\n".join(lines)


def details(found: dict[str, Any], top: int) -> list[str]:
    return [
        table(("member", "share"), [(x["member"], f"{x['share']:.3f}") for x in found["members"]])
    ]


def read(model: Committee, paths: list[str], values: flags.FlagValues) -> Any:
    """Gold data."""
    if not model.of_taggers:
        return parsing.read(paths, values)
    return tagging.read(model.panel(), paths, values)
