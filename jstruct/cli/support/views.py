"""Predictions for people to read: a coloured page, a terminal's colours, or a spreadsheet."""

import csv
import io
import os
import sys
from collections.abc import Iterable, Sequence

from absl import flags

from jstruct.cli import options
from jstruct.corpus.prose import entities
from jstruct.corpus.prose.entities import Entity, ScoredSpans
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles.cells import as_text
from jstruct.corpus.writers import conversion, standoff, writing
from jstruct.errors import unknown_name

HTML, TERMINAL, CSV = VIEWS = ("html", "terminal", "csv")
_HEADER = "file", "line", "text", "label", "confidence", "start", "end", "sentence"


def choose(values: flags.FlagValues, paths: list[str], is_possible: bool) -> None:
    """Checks --view. If the model has spans, a name that ends in .html asks for a page.

    One that ends in .csv asks for a row for each entity, if the input is plain text.
    """
    others = [x for x in ("confidence", "marginals", "nbest", "json") if values[x].value]
    is_page = (values.output or "").lower().endswith((".html", ".htm"))
    if values.view is None and is_page and is_possible and not others:
        values["view"].value = HTML
    is_sheet = conversion.format_of(values.output) == CSV
    if values.view is None and is_sheet and is_possible and not others:
        reader = Reader(**options.reading(values))
        values["view"].value = CSV if all(map(reader.is_prose, paths)) else None
    if is_possible and values.view not in (None, *VIEWS):
        raise options.UsageError(unknown_name("view", values.view, VIEWS))
    if values.view and others:
        raise options.UsageError(f"--view draws the best spans, so it goes with no --{others[0]}")


def opening(values: flags.FlagValues) -> str:
    return {HTML: entities.PAGE_OPENING, CSV: _rows([_HEADER])}.get(values.view, "")


def written(sentence: Sentence, found: ScoredSpans, values: flags.FlagValues) -> str:
    """As --view draws it; or without that, a sentence of prose as a line of JSON."""
    if not values.view:
        return writing.write(sentence, (), scored=found)
    if not len(sentence):
        return ""
    marked = entities.in_passage(standoff.passage(sentence), found)
    if values.view == HTML:
        return marked.html() + "\n"
    if values.view == CSV:
        return _rows(_row(sentence, each, marked.text) for each in marked)
    is_shown = values.output in (None, "-") and sys.stdout.isatty()
    colour = (is_shown or os.environ.get("FORCE_COLOR")) and not os.environ.get("NO_COLOR")
    return marked.terminal(bool(colour)) + "\n"


def _row(sentence: Sentence, entity: Entity, text: str) -> Sequence[object]:
    """`start` and `end` count the characters of the sentence's text."""
    record = sentence.record
    assert record is not None, "the sentence must come from a file"
    confidence = "" if entity.confidence is None else f"{entity.confidence:.4f}"
    place = as_text(record.source), record.lines[0]
    names = as_text(entity.text), as_text(entity.label)
    return *place, *names, confidence, entity.start, entity.end, as_text(text)


def _rows(rows: Iterable[Sequence[object]]) -> str:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()
