"""The verbs for a phrase tagger."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli import options
from jstruct.cli.support import display
from jstruct.cli.support.unused import CURVES, READING, Uses
from jstruct.cli.tasks import tagging
from jstruct.corpus import phrases, streaming
from jstruct.corpus.phrases import OTHER, Phrase
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import text
from jstruct.corpus.writers import writing
from jstruct.evaluation.report import matches_table, report, table
from jstruct.models.phrases.model import PhraseTagger

_SHOWN = 10


def uses(model: PhraseTagger) -> Uses:
    predict, evaluate = ("constrain", "dictionary", "json"), ("dictionary", *CURVES)
    if model.model is None:
        described = "a phrase tagger that takes the longest match"
        return Uses(described, READING, predict, evaluate, ("confidence",), scheme="iob2")
    # It writes its confidences whether or not they are asked for.
    return Uses("a phrase tagger", READING, ("confidence", *predict), evaluate, scheme="iob2")


def predict(model: PhraseTagger, path: str, values: flags.FlagValues) -> Iterator[str]:
    model = _with_dictionary(model, values)
    reader = model.reader(**options.reading(values))
    sentences = reader.sentences(
        path, trained=model.layout, labelled=values.constrain, for_output=True
    )
    for batch in streaming.batches(sentences, live=not text.is_file(path)):
        found = model.predict(batch, constrain=values.constrain)
        yield "".join(map(_json_line if values.json else _columns, batch, found))


def evaluate(model: PhraseTagger, paths: list[str], values: flags.FlagValues) -> tuple[Any, str]:
    scores = _with_dictionary(model, values).evaluate(tagging.read(model, paths, values))
    sections = [
        report(scores.spans),
        f"aligned by edit distance\n{matches_table(scores.aligned.items())}",
    ]
    missing = f"{len(scores.missing):,} gold phrases are not in the lattice, and count as missed"
    sections.append(f"{missing}\n{table((), scores.missing[:_SHOWN], left=3)}".strip())
    return scores.as_dict(), "\n\n".join(sections)


def decisions(
    model: PhraseTagger, paths: list[str], values: flags.FlagValues
) -> list[tuple[float, bool]]:
    """Of the phrases that it finds."""
    gold = tagging.read(model, paths, values)
    found = []
    for number, row in enumerate(_with_dictionary(model, values).predict(gold)):
        right = {each[:3] for each in phrases.gold(phrases.in_iob2(gold[number], number))}
        found += [
            (1.0 if x.confidence is None else x.confidence, (x.start, x.stop, x.label) in right)
            for x in row
            if x.label != OTHER
        ]
    return found


def describe(model: PhraseTagger, summary: dict[str, Any]) -> str:
    if model.model is None:
        return f"{summary['entries']:,} entries and no labelled data, so the longest match is taken"
    lattice = (
        "{entries:,} entries and the rules gave {candidates:,} candidates, after {added_phrases:,} "
        "of the {gold_phrases:,} gold phrases were added"
    )
    return f"{display.describe(summary, 'phrases')}\n{lattice.format(**summary)}"


def details(found: dict[str, Any], top: int) -> list[str]:
    rows = [(each["feature"], f"{each['weight']:+.3f}") for each in found["features"]]
    return [f"strongest features\n{table(('feature', 'weight'), rows)}"] * bool(rows)


def _with_dictionary(model: PhraseTagger, values: flags.FlagValues) -> PhraseTagger:
    if not values.dictionary:
        return model
    return model.with_entries(list(map(Path, values.dictionary)), encoding=values.encoding)


def _json_line(sentence: Sentence, found: list[Phrase]) -> str:
    labelled = [phrase for phrase in found if phrase.label != OTHER]
    number = {phrase.start: i for i, phrase in enumerate(labelled)}
    predicates = [
        {name: [number[x.start] for x in group] for name, group in each._asdict().items()}
        | {"text": phrases.join([x.text for x in each.content + each.chain])}
        for each in phrases.predicates(found)
    ]
    line = {
        "tokens": sentence.columns[0] if sentence.columns else [],
        "phrases": [phrase.as_dict() for phrase in labelled],
        "predicates": predicates,
    }
    return json.dumps(line, ensure_ascii=False) + "\n"


def _columns(sentence: Sentence, found: list[Phrase]) -> str:
    """After each token's label: the confidence, the predicate's number, and the entry's columns."""
    number = {
        phrase.start: str(i)
        for i, each in enumerate(phrases.predicates(found), 1)
        for phrase in each.content + each.chain
    }
    rows = [
        {
            "Confidence": "" if phrase.confidence is None else f"{phrase.confidence:.6f}",
            "Predicate": number.get(phrase.start, ""),
            "Entry": ";".join(f"{name}={cell}" for name, cell in phrase.entry.items()),
        }
        for phrase in found
        for _ in range(phrase.start, phrase.stop)
    ]
    return writing.write_noted(sentence, phrases.token_labels(found), rows)
