"""Predictions, written in the format that their sentence was read in."""

from collections.abc import Mapping, Sequence

from jstruct.corpus import spans
from jstruct.corpus.formats import (
    brat,
    columns,
    conllu,
    crfsuite,
    delimited,
    kytea_tags,
    mecab,
    plain_text,
    webanno,
    word_lines,
)
from jstruct.corpus.formats.json_exports import json_lines
from jstruct.corpus.prose.entities import ScoredSpans
from jstruct.corpus.sentence import Layout, Notation, Record, Sentence
from jstruct.errors import InputError

_WRITERS = {
    "mecab": mecab.write,
    "raw": mecab.write,
    "csv": delimited.write,
    "crfsuite": crfsuite.write,
}
_OF_SPANS = {"brat": brat.write, "webanno": webanno.write}
_OF_LINES = "slash", "words", "kytea", "pipes"


def write(
    sentence: Sentence,
    labels: Sequence[str],
    notation: Notation = Notation(),  # noqa: B008
    *,
    confidences: Sequence[float] | None = None,
    marginals: Sequence[Mapping[str, float]] | None = None,
    rank: tuple[int, float] | None = None,
    probability: float | None = None,
    scored: ScoredSpans | None = None,
) -> str:
    """A sentence from a file with its labels, and the blank line after it.

    `confidences` are the labels' probabilities, `marginals` those of every label, and `rank` is
    the path's place in an n-best list with its probability. A lone path has its `probability`.
    A format that has spans gets the `scored` ones, which may be nested, if they are given.
    """
    record, layout = _origin(sentence)
    notes: list[Sequence[str]] = []
    if layout.format in ("jsonl", "text", *_OF_SPANS):
        more = {"confidences": confidences, "marginals": marginals, "probability": probability}
        more |= dict(zip(("rank", "probability"), rank or (), strict=False))
        given = {key: value for key, value in more.items() if value is not None}
        known = list(map(notation.answer, labels))
        if scored is None:
            scored = [(span, None) for span in spans.with_tags(known)]
        found = [span for span, _ in scored]
        if layout.format == "text":
            return plain_text.write(record, scored, given)
        if layout.format == "jsonl":
            return json_lines.write(record, labels, known, given, found)
        if confidences is not None or rank is not None:
            raise InputError(
                f"{record.source}: {layout.format} has no place for probabilities or for several "
                "paths; first run `jstruct convert --to=spans`, and predict on that"
            )
        return _OF_SPANS[layout.format](record, found)
    if layout.format == "conllu":
        if confidences is not None:
            notes.append([f"Confidence={p:.6f}" for p in confidences])
        if marginals is not None:
            notes.append([f"Marginals={_escape(_listed(row))}" for row in marginals])
        comment = rank and f"rank = {rank[0]}\n# probability = {rank[1]:.6f}"
        cells = [label if notation.parse(label) else conllu.EMPTY for label in labels]
        return conllu.write(record, layout.label or 0, cells, notes, comment, layout.key)
    if confidences is not None:
        labels = [f"{label}/{p:.6f}" for label, p in zip(labels, confidences, strict=True)]
    comment = rank and f"{rank[0]} {rank[1]:.6f}"
    if layout.format == "columns" and probability is not None and labels:  # As crf_test -v1 has it.
        comment = f"{probability:.6f}"
    if layout.format in _OF_LINES and marginals is None:
        return _line(record, layout, labels, comment, notation)
    if marginals is not None:
        notes = list(zip(*map(_listed, marginals), strict=True))
    return _WRITERS.get(layout.format, columns.write)(record, labels, notes, comment)


def write_noted(
    sentence: Sentence, labels: Sequence[str], notes: Sequence[Mapping[str, str]]
) -> str:
    """With named notes on each token: as further columns, with _ for none, or in CoNLL-U's MISC."""
    record, layout = _origin(sentence)
    names = list(notes[0]) if notes else []
    if layout.format == "jsonl":
        more = {name.lower(): [row[name] for row in notes] for name in names}
        return json_lines.write(record, labels, labels, more)
    if layout.format in _OF_SPANS:
        return _OF_SPANS[layout.format](record, spans.with_tags(labels))
    if layout.format == "conllu":
        keyed = [[f"{name}={_escape([x[name] or '_'])}" for x in notes] for name in names]
        return conllu.write(record, layout.label or 0, labels, keyed, None, layout.key)
    cells = [[" ".join(x[name].split()) or "_" for x in notes] for name in names]
    return _WRITERS.get(layout.format, columns.write)(record, labels, cells, None)


def holds_spans(sentence: Sentence) -> bool:
    """Whether it is written with spans, and not with a label for each token."""
    record, layout = _origin(sentence)
    if layout.format == "jsonl":
        return json_lines.has_spans(record)
    return layout.format in ("text", *_OF_SPANS) and record.passage is not None


def _origin(sentence: Sentence) -> tuple[Record, Layout]:
    record, layout = sentence.record, sentence.layout
    assert record is not None and layout is not None, "the sentence must come from a file"
    return record, layout


def _line(
    record: Record, layout: Layout, labels: Sequence[str], comment: str | None, notation: Notation
) -> str:
    column = layout.label or len(record.fields) - 1
    if layout.format == "kytea":
        cells = [label if notation.parse(label) else "" for label in labels]
        return kytea_tags.write(record, column, cells, comment, notation.separator)
    if layout.format == "pipes":  # A bar cannot stand between candidates here.
        cells = [notation.format(()) if "|" in label else label for label in labels]
        return word_lines.write_pipes(record, column, cells, comment)
    return word_lines.write(record, labels, comment)


def _listed(probabilities: Mapping[str, float]) -> list[str]:
    return [f"{label}/{p:.6f}" for label, p in probabilities.items()]


def _escape(items: list[str]) -> str:
    """One MISC value. A bar would end it, and commas separate its items."""
    return ",".join(
        item.replace("\\", "\\\\").replace("|", "\\p").replace(",", "\\c") for item in items
    )
