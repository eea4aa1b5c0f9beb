"""The verbs for a phrase tagger."""

import json
from collections.abc import Iterator
from typing import Any

from absl import flags

from jstruct.cli.support import display, prediction, views
from jstruct.cli.support.unused import CURVES, READING, Uses
from jstruct.cli.tasks.tagging import read, read_raw, unlabelled
from jstruct.corpus import phrases
from jstruct.corpus.phrases import OTHER, Phrase
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.writers import writing
from jstruct.evaluation.report import matches_table, report, table
from jstruct.models.phrases.model import PhraseTagger, scored_phrases

__all__ = ["describe", "details", "evaluate", "predict", "read", "read_raw", "uses"]

_SHOWN = 10


def uses(model: PhraseTagger) -> Uses:
    predict, evaluate = ("constrain", "dictionary", "json", "view"), ("dictionary", *CURVES)
    if model.model is None:
        described = "a phrase tagger that takes the longest match"
        return Uses(described, READING, predict, evaluate, ("confidence",), scheme="iob2")
    # It writes its confidences whether or not they are asked for, except in an n-best list.
    probable = "confidence", "nbest"
    return Uses("a phrase tagger", READING, (*probable, *predict), evaluate, scheme="iob2")


def predict(model: PhraseTagger, path: str, values: flags.FlagValues) -> Iterator[str]:
    sentences, _ = unlabelled(model, path, values, values.constrain)
    return prediction.in_batches(
        sentences, path, lambda batch: _predict(model, batch, values), values.nbest
    )


def evaluate(
    model: PhraseTagger, gold: list[Sentence], values: flags.FlagValues
) -> tuple[Any, str]:
    scores = model.evaluate(gold)
    sections = [
        report(scores.spans),
        f"aligned by edit distance\n{matches_table(scores.aligned.items())}",
    ]
    missing = f"{len(scores.missing):,} gold phrases are not in the lattice, and count as missed"
    sections.append(f"{missing}\n{table((), scores.missing[:_SHOWN], left=3)}".strip())
    return scores.as_dict(), "\n\n".join(sections)


def describe(model: PhraseTagger, summary: dict[str, Any]) -> str:
    if model.model is None:
        return f"{summary['entries']:,} entries and no labelled data, so the longest match is taken"
    lattice = (
        "{entries:,} entries, any rules and the corpus gave {candidates:,} candidates, with "
        "{added_phrases:,} that only the labels name; {gold_phrases:,} gold phrases are known whole"
    )
    return f"{display.describe(summary, 'phrases')}\n{lattice.format(**summary)}"


def details(inspected: dict[str, Any], top: int) -> list[str]:
    rows = [(each["feature"], f"{each['weight']:+.3f}") for each in inspected["features"]]
    return [f"strongest features\n{table(('feature', 'weight'), rows)}"] if rows else []


def _predict(model: PhraseTagger, batch: list[Sentence], values: flags.FlagValues) -> Iterator[str]:
    if not values.nbest:
        best = model.predict(batch, constrain=values.constrain)
        for sentence, path in zip(batch, best, strict=True):
            if values.view or (sentence.is_prose and not values.json):
                yield views.written(sentence, scored_phrases(path), values)
            else:
                yield (_json_line if values.json else _columns)(sentence, path)
        return
    lists = model.predict_nbest(batch, values.nbest, constrain=values.constrain)
    for sentence, paths in zip(batch, lists, strict=True):
        for rank, (path, probability) in enumerate(paths):
            if values.json:
                yield _json_line(sentence, path, rank=rank, probability=probability)
                continue
            confidences = [x.confidence or 0.0 for x in path for _ in range(x.start, x.stop)]
            yield writing.write(
                sentence,
                phrases.token_labels(path),
                confidences=confidences if values.confidence else None,
                rank=(rank, probability),
            )


def _json_line(sentence: Sentence, path: list[Phrase], **more: float) -> str:
    labelled = [phrase for phrase in path if phrase.label != OTHER]
    number = {phrase.start: i for i, phrase in enumerate(labelled)}
    predicates = [
        {name: [number[x.start] for x in group] for name, group in each._asdict().items()}
        | {"text": phrases.join([x.text for x in each.content + each.chain])}
        for each in phrases.predicates(path)
    ]
    line = {
        "tokens": sentence.columns[0] if sentence.columns else [],
        "phrases": [phrase.as_dict() for phrase in labelled],
        "predicates": predicates,
    }
    return json.dumps(line | more, ensure_ascii=False) + "\n"


def _columns(sentence: Sentence, path: list[Phrase]) -> str:
    """After each token's label: the confidence, the predicate's number, and the entry's columns."""
    number = {
        phrase.start: str(i)
        for i, each in enumerate(phrases.predicates(path), 1)
        for phrase in each.content + each.chain
    }
    rows = [
        {
            "Confidence": "" if phrase.confidence is None else f"{phrase.confidence:.6f}",
            "Predicate": number.get(phrase.start, ""),
            "Entry": ";".join(f"{name}={cell}" for name, cell in phrase.entry.items()),
        }
        for phrase in path
        for _ in range(phrase.start, phrase.stop)
    ]
    return writing.write_noted(sentence, phrases.token_labels(path), rows)
