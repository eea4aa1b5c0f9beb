"""The verbs for an analyser. It predicts from a sentence on each line, and writes word/TAG."""

import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli.support import prediction
from jstruct.cli.support.unused import CURVES, TEXT, Uses
from jstruct.cli.tasks.tagging import details
from jstruct.corpus.formats import kytea_tags
from jstruct.corpus.readers import segmented_reading, tagged_reading
from jstruct.corpus.tagged_text import TaggedText, Word
from jstruct.corpus.textfiles import text
from jstruct.evaluation.analyses import AnalysisScores, as_tags
from jstruct.evaluation.report import table
from jstruct.models.morphology.model import Analyser

__all__ = ["describe", "details", "evaluate", "predict", "read", "uses"]

_SAMPLE_LINES = 200


def uses(model: Analyser) -> Uses:
    predict = ("confidence", "threshold", "constrain", "dictionary", "json")
    return Uses("an analyser", TEXT, predict, ("dictionary", *CURVES))


def predict(model: Analyser, path: str, values: flags.FlagValues) -> Iterator[str]:
    """Any line could be raw text, so only the flags or an analyser's format say otherwise."""
    format = values.format or (None if values.constrain or _is_analysed(path, values) else "raw")
    texts = tagged_reading.read(path, model.named_columns, format, values.encoding)
    return prediction.in_batches(texts, path, lambda batch: _predict(model, batch, values))


def read(model: Analyser, paths: list[str], values: flags.FlagValues) -> list[TaggedText]:
    return model.read(map(Path, paths), values.format, values.encoding)


def evaluate(model: Analyser, gold: list[TaggedText], values: flags.FlagValues) -> tuple[Any, str]:
    scores = model.evaluate(gold)
    return scores.as_dict(), report(scores)


def describe(model: Analyser, summary: dict[str, Any]) -> str:
    first, lines = summary["tags"], [f"{summary['sentences']:,} sentences"]
    if "words" in summary:
        lines.append("words: {exact:,} gaps known, {unknown:,} unknown".format(**summary["words"]))
    lines.append(
        "tags: {exact:,} exact, {ambiguous:,} ambiguous, {unknown:,} unknown, of {labels:,} "
        "kinds".format(**first)
    )
    columns = ", ".join(model.columns)
    lines.append(f"a lexicon of {summary['entries']:,} words, with the tag columns {columns}")
    return "\n".join(lines)


def report(scores: AnalysisScores) -> str:
    rows = {"words": scores.words, **{f"with tag {x}": each for x, each in scores.tags.items()}}
    arcs = {"UAS": scores.heads, "LAS": scores.labelled}
    rows |= {name: each for name, each in arcs.items() if each is not None}
    return table(
        ("", "precision", "recall", "F1", "gold"),
        [
            (
                name,
                *(f"{100 * share:.2f}" for share in (x.precision, x.recall, x.f1)),
                f"{x.gold:,}",
            )
            for name, x in rows.items()
        ],
    )


def _is_analysed(path: str, values: flags.FlagValues) -> bool:
    if not text.is_file(path):
        return False
    sample = list(itertools.islice(text.lines(path, values.encoding), _SAMPLE_LINES))
    return segmented_reading.recognise(sample) in ("conllu", "knp", "mecab")


def _predict(
    model: Analyser, batch: Sequence[TaggedText], values: flags.FlagValues
) -> Iterator[str]:
    texts = [each if values.constrain else each.text.text for each in batch]
    wanted = values.confidence or values.threshold is not None
    for given, words in zip(batch, model.predict(texts, confidences=wanted), strict=True):
        if values.threshold is not None:
            words = [_opened(word, values.threshold) for word in words]
        if values.json:
            fields = Word._fields if values.confidence else Word._fields[:-1]
            listed = [dict(zip(fields, word, strict=False)) for word in words]
            yield json.dumps({"text": given.text.text, "words": listed}, ensure_ascii=False) + "\n"
            continue
        yield " ".join(kytea_tags.written_word(x.text, as_tags(x.tags)) for x in words) + "\n"
        if values.confidence:
            yield " ".join("/".join(f"{p:.6f}" for p in x.confidences) for x in words) + "\n"


def _opened(word: Word, threshold: float) -> Word:
    pairs = zip(word.tags, word.confidences, strict=True)
    return word._replace(tags=tuple(tag if p >= threshold else None for tag, p in pairs))
