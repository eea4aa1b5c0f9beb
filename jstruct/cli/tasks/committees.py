"""The verbs for a committee whose members are all models. `jstruct vote` takes the others too."""

from collections.abc import Iterator, Sequence
from typing import Any

from absl import flags

from jstruct.cli.support import prediction, views
from jstruct.cli.support.unused import CURVES, READING, TEXT, Uses
from jstruct.cli.tasks import parsing, tagging
from jstruct.corpus import spans
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.trees import DependencyTree
from jstruct.evaluation.attachment import Attachment
from jstruct.evaluation.report import report, table
from jstruct.models.committees.model import Committee


def uses(model: Committee) -> Uses:
    predict, evaluate = ("confidence", "marginals", "threshold"), ("threshold", *CURVES)
    if model.of_taggers:
        scheme = model.panel().scheme or "none"
        return Uses("a committee of taggers", READING, (*predict, "view"), evaluate, scheme=scheme)
    return Uses("a committee of parsers", TEXT, (*predict, "json"), evaluate)


def predict(model: Committee, path: str, values: flags.FlagValues) -> Iterator[str]:
    def trees(batch: list[DependencyTree]) -> Iterator[str]:
        return parsing.written(model.parse(batch, threshold=values.threshold), values)

    def labels(batch: list[Sentence]) -> Iterator[str]:
        predictions = model.predict_marginals(batch, threshold=values.threshold)
        for sentence, each in zip(batch, predictions, strict=True):
            if values.view:
                found = spans.with_tags(list(map(notation.answer, each.labels)))
                yield views.written(sentence, [(span, None) for span in found], values)
            else:
                yield tagging.written(sentence, each, panel.labels, notation, values)

    if not model.of_taggers:
        model.check_outputs(())
        return prediction.in_batches(parsing.unparsed(model.members[0], path, values), path, trees)
    panel = model.panel()
    sentences, notation = tagging.unlabelled(panel, path, values)
    return prediction.in_batches(sentences, path, labels)


def evaluate(
    model: Committee, gold: Any, values: flags.FlagValues, outputs: Sequence[Any] = ()
) -> tuple[Any, str]:
    scores = model.evaluate(gold, outputs=outputs, threshold=values.threshold)
    shown = parsing.report(scores) if isinstance(scores, Attachment) else report(scores)
    return scores.as_dict(), shown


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


def details(inspected: dict[str, Any], top: int) -> list[str]:
    return [
        table(
            ("member", "share"), [(x["member"], f"{x['share']:.3f}") for x in inspected["members"]]
        )
    ]


def read(model: Committee, paths: list[str], values: flags.FlagValues) -> Any:
    """Gold data."""
    if not model.of_taggers:
        return parsing.read(model, paths, values)
    return tagging.read(model.panel(), paths, values)
