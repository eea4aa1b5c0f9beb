"""The verbs for a parser."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli.support import display, prediction
from jstruct.cli.support.unused import CURVES, TEXT, Uses
from jstruct.cli.tasks.phrases import details
from jstruct.corpus.formats import tree_files, tree_json
from jstruct.corpus.reading import Reader
from jstruct.corpus.trees import DependencyTree
from jstruct.evaluation.attachment import Attachment
from jstruct.models.parsing.model import Parser

__all__ = ["describe", "details", "evaluate", "predict", "read", "read_raw", "uses"]

_NEURAL = "biaffine", "both"
_OPENING_COMMENTS = re.compile(r"(?:#.*\n)*")


def uses(model: Parser) -> Uses:
    if model.method == "rules":
        described = "a parser of rules, which has no probabilities"
        return Uses(described, TEXT, ("constrain", "json"), CURVES, ("confidence", "marginals"))
    predict = ("confidence", "marginals", "nbest", "threshold", "constrain", "json")
    return Uses("a parser", TEXT, predict, ("threshold", *CURVES))


def predict(model: Parser, path: str, values: flags.FlagValues) -> Iterator[str]:
    sentences = unparsed(model, path, values)
    return prediction.in_batches(
        sentences,
        path,
        lambda x: predicted(model.parse, model.parse_nbest, x, values),
        values.nbest,
    )


def read(model: object, paths: Sequence[str], values: flags.FlagValues) -> list[DependencyTree]:
    return tree_files.read_trees(map(Path, paths), format=values.format, encoding=values.encoding)


def read_raw(
    model: Parser, paths: list[str], values: flags.FlagValues, with_labels: bool
) -> list[DependencyTree]:
    return [tree for path in paths for tree in unparsed(model, path, values)]


def unparsed(model: Parser, path: str, values: flags.FlagValues) -> Iterator[DependencyTree]:
    """Trees, or prose for a parser that can read it."""
    is_prose = values.format is None and Reader(encoding=values.encoding).is_prose(path)
    if is_prose or values.format == "text":
        return model.read_prose(path, values.encoding)
    return tree_files.read(path, values.format, values.encoding)


def evaluate(
    model: Parser, gold: list[DependencyTree], values: flags.FlagValues
) -> tuple[Any, str]:
    scores = model.evaluate(gold, threshold=values.threshold)
    return scores.as_dict(), report(scores)


def describe(model: Parser, summary: dict[str, Any]) -> str:
    if model.method == "rules":
        return "fixed rules for bunsetsu"
    relations = f" with {summary['relations']} relations" if "relations" in summary else ""
    scorer = "a biaffine network of " if model.settings.get("scorer") in _NEURAL else ""
    lines = [
        "{sentences:,} sentences, {tokens:,} {units}: {exact:,} exact heads, {ambiguous:,} "
        "ambiguous, {unknown:,} unknown".format(units=model.units, **summary),
        f"{'' if model.projective else 'non-'}projective trees{relations}, {scorer}"
        f"{summary['weights']:,} weights",
        *_defects(summary["ill_formed"], "left out"),
    ]
    return "\n".join([*lines, display.outcome(summary)])


def written(
    trees: Iterable[DependencyTree], values: flags.FlagValues, with_tokens: bool = False
) -> Iterator[str]:
    """Only JSON has room for the probability of every head."""
    if values.json or values.marginals:
        return (tree_json.write(tree, with_tokens) for tree in trees)
    return (tree_files.write(tree, values.confidence) for tree in trees)


def report(scores: Attachment) -> str:
    lines = [
        f"accuracy {scores.accuracy:.2%} ({scores.correct:,} of {scores.heads:,} heads in "
        f"{scores.sentences:,} sentences, {scores.whole:,} of them wholly right)"
    ]
    if scores.las is not None:
        lines.append(
            f"UAS {scores.uas:.2%}, LAS {scores.las:.2%} ({scores.labelled_correct:,} of "
            f"{scores.labelled:,} heads with their relations)"
        )
    if scores.answered < scores.heads:
        lines.append(
            f"coverage {scores.coverage:.2%}, with an accuracy of {scores.answered_accuracy:.2%}"
        )
    if scores.accuracy_without_last_two is not None:
        fewer = f"{scores.accuracy_without_last_two:.2%}"
        lines.append(f"each last bunsetsu is left out; without the last two, accuracy is {fewer}")
    return "\n".join([*lines, *_defects(scores.ill_formed, "scored as they are")])


def predicted(
    parse: Callable[..., Any],
    parse_nbest: Callable[..., Any],
    batch: list[Any],
    values: flags.FlagValues,
    with_tokens: bool = False,
) -> Iterator[str]:
    wanted = values.confidence or values.marginals
    if not values.nbest:
        options = {"constrain": values.constrain, "threshold": values.threshold}
        trees = parse(batch, probabilities=wanted or values.json, **options)
        yield from written(trees, values, with_tokens)
        return
    for listed in parse_nbest(
        batch, values.nbest, constrain=values.constrain, probabilities=wanted
    ):
        for rank, (tree, probability) in enumerate(listed):
            [text] = written([tree], values, with_tokens)
            yield _ranked(text, tree.source and tree.source.format, rank, probability)


def _ranked(text: str, format: str | None, rank: int, probability: float) -> str:
    """A written tree with its place in an n-best list, as a tagger's path has it."""
    if text.startswith("{"):
        line = json.loads(text) | {"rank": rank, "probability": probability}
        return json.dumps(line, ensure_ascii=False) + "\n"
    comment = f"# {rank} {probability:.6f}\n"
    if format == "conllu":
        comment = f"# rank = {rank}\n# probability = {probability:.6f}\n"
    return _OPENING_COMMENTS.sub(lambda own: own[0] + comment, text, count=1)


def _defects(counts: dict[str, int], fate: str) -> list[str]:
    return [
        f"in {count:,} gold trees {defect}; they are {fate}" for defect, count in counts.items()
    ]
