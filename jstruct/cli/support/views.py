"""Predictions for people to read: a coloured page, or a terminal's colours."""

import os
import sys

from absl import flags

from jstruct.cli import options
from jstruct.corpus.prose import entities
from jstruct.corpus.prose.entities import ScoredSpans
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.writers import standoff, writing
from jstruct.errors import unknown_name

HTML, TERMINAL = VIEWS = ("html", "terminal")


def choose(values: flags.FlagValues, is_possible: bool) -> None:
    """Checks --view. A name that ends in .html asks for a page, if the model can be drawn."""
    others = [x for x in ("confidence", "marginals", "nbest", "json") if values[x].value]
    is_page = (values.output or "").lower().endswith((".html", ".htm"))
    if values.view is None and is_page and is_possible and not others:
        values["view"].value = HTML
    if is_possible and values.view not in (None, *VIEWS):
        raise options.UsageError(unknown_name("view", values.view, VIEWS))
    if values.view and others:
        raise options.UsageError(f"--view draws the best spans, so it goes with no --{others[0]}")


def opening(values: flags.FlagValues) -> str:
    return entities.PAGE_OPENING if values.view == HTML else ""


def written(sentence: Sentence, found: ScoredSpans, values: flags.FlagValues) -> str:
    """As --view draws it; or without that, a sentence of prose as a line of JSON."""
    if not values.view:
        return writing.write(sentence, (), scored=found)
    if not len(sentence):
        return ""
    marked = entities.in_passage(standoff.passage(sentence), found)
    if values.view == HTML:
        return marked.html() + "\n"
    is_shown = values.output in (None, "-") and sys.stdout.isatty()
    colour = (is_shown or os.environ.get("FORCE_COLOR")) and not os.environ.get("NO_COLOR")
    return marked.terminal(bool(colour)) + "\n"
