"""The verbs for a parser."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli.support import display
from jstruct.cli.support.unused import CURVES, TEXT, Uses
from jstruct.cli.tasks.phrases import details
from jstruct.corpus import streaming
from jstruct.corpus.formats import tree_files, tree_json
from jstruct.corpus.textfiles import text
from jstruct.corpus.trees import DependencyTree
from jstruct.evaluation.attachment import Attachment, scored_heads
from jstruct.models.parsing.model import Parser

__all__ = ["decisions", "describe", "details", "evaluate", "predict", "uses"]


def uses(model: Parser) -> Uses:
    if model.method == "rules":
        described = "a parser of rules, which has no probabilities"
        return Uses(described, TEXT, ("constrain", "json"), CURVES, ("confidence", "marginals"))
    predict = ("confidence", "marginals", "threshold", "constrain", "json")
    return Uses("a parser", TEXT, predict, ("threshold", *CURVES))


def predict(model: Parser, path: str, values: flags.FlagValues) -> Iterator[str]:
    wanted = values.confidence or values.marginals or values.json
    for batch in batches(path, values):
        options = {"constrain": values.constrain, "threshold": values.threshold}
        yield written(model.parse(batch, probabilities=wanted, **options), values)


def evaluate(model: Parser, paths: list[str], values: flags.FlagValues) -> tuple[Any, str]:
    scores = model.evaluate(read(paths, values), threshold=values.threshold)
    return scores.as_dict(), report(scores)


def decisions(
    model: Parser, paths: list[str], values: flags.FlagValues
) -> list[tuple[float, bool]]:
    gold = read(paths, values)
    return judged(gold, model.parse(gold))


def describe(model: Parser, summary: dict[str, Any]) -> str:
    if model.method == "rules":
        return "fixed rules for bunsetsu"
    lines = [
        "{sentences:,} sentences, {tokens:,} {units}: {exact:,} exact heads, {ambiguous:,} "
        "ambiguous, {unknown:,} unknown".format(units=model.units, **summary),
        f"{'' if model.projective else 'non-'}projective trees, {summary['weights']:,} weights",
        *_defects(summary["ill_formed"], "left out"),
    ]
    return "\n".join([*lines, display.outcome(summary)])


def batches(path: str, values: flags.FlagValues) -> Iterator[list[DependencyTree]]:
    found = tree_files.read(path, values.format, values.encoding)
    return streaming.batches(found, live=not text.is_file(path))


def read(paths: Sequence[str], values: flags.FlagValues) -> list[DependencyTree]:
    return tree_files.read_trees(map(Path, paths), format=values.format, encoding=values.encoding)


def written(trees: Sequence[DependencyTree], values: flags.FlagValues) -> str:
    """Only JSON has room for the probability of every head."""
    if values.json or values.marginals:
        return "".join(map(tree_json.write, trees))
    return "".join(tree_files.write(tree, values.confidence) for tree in trees)


def judged(
    gold: Sequence[DependencyTree], parsed: Sequence[DependencyTree]
) -> list[tuple[float, bool]]:
    """The confidence of each scored head, and whether it is right."""
    return [
        (1.0 if found.probabilities is None else float(found.probabilities[i, head]), head == right)
        for truth, found in zip(gold, parsed, strict=True)
        for i, (right, head) in enumerate(
            zip(scored_heads(truth), found.known_heads(), strict=True)
        )
        if right >= 0
    ]


def report(scores: Attachment) -> str:
    lines = [
        f"accuracy {scores.accuracy:.2%} ({scores.correct:,} of {scores.heads:,} heads in "
        f"{scores.sentences:,} sentences, {scores.whole:,} of them wholly right)"
    ]
    if scores.answered < scores.heads:
        lines.append(
            f"coverage {scores.coverage:.2%}, with an accuracy of {scores.answered_accuracy:.2%}"
        )
    if scores.accuracy_without_last_two is not None:
        fewer = f"{scores.accuracy_without_last_two:.2%}"
        lines.append(f"each last bunsetsu is left out; without the last two, accuracy is {fewer}")
    return "\n".join([*lines, *_defects(scores.ill_formed, "scored as they are")])


def _defects(counts: dict[str, int], fate: str) -> list[str]:
    return [
        f"in {count:,} gold trees {defect}; they are {fate}" for defect, count in counts.items()
    ]
