"""The steps of `Segmenter.train`."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from jstruct.config.settings import NOT_FOR_GAPS
from jstruct.corpus import spans
from jstruct.corpus.segmented import BOUNDARY, INSIDE, Segmented
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import side_encodings
from jstruct.errors import InputError, TrainingInterrupted
from jstruct.features import gaps
from jstruct.features.dictionary import Matches, Units, read_words
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import INPUT, Template
from jstruct.files import FilePath
from jstruct.models.loading import load_as
from jstruct.models.segmentation.lexicon import Lexicon
from jstruct.models.segmentation.model import Segmenter
from jstruct.models.tagging import task as tagger_task
from jstruct.models.tagging.preparation import Setup
from jstruct.training.progress import OnProgress

_CHUNK_TEXTS = 4096
_ALL_COLUMNS = gaps.CHARACTER_COLUMNS + gaps.DICTIONARY_COLUMNS
_FOR_COLUMNS = "label_column", "columns", "unknown_label", "label_separator", "header"


def train(
    texts: list[Segmented],
    dictionary: FilePath | Iterable[str] | None,
    held_out: list[Segmented] | None,
    init: Segmenter | FilePath | None,
    progress: OnProgress,
    settings: dict[str, Any],
    encoding: str | None = None,
) -> Segmenter:
    """See `Segmenter.train`."""
    start = None if init is None else load_as(Segmenter, init)
    _check(texts, settings, start)
    settings = settings | {"encoding": encoding}  # For the template, raw text and clusters.
    if start is None:
        uses_lexicon = _choose_template(settings, dictionary is not None)
    else:
        uses_lexicon = start.lexicon is not None
        if dictionary is not None and not uses_lexicon:
            raise InputError("the model to continue from reads no dictionary; train a new one")

    lexicon, find = None, None
    if uses_lexicon:
        listed = () if dictionary is None else _words(dictionary, encoding)
        known = (start and start.lexicon) or Lexicon()
        lexicon, find = known.extended(listed, texts, bool(settings.get("anchor")))
    setup = Setup.of(
        _labelled(texts, find), None, start.tagger if start else None, settings, gaps=True
    )
    dev = None
    if held_out is not None:
        dev = _labelled(held_out, (lambda units, _: lexicon.find(units)) if lexicon else None)
    try:
        return Segmenter(
            tagger_task.train(replace(setup, scheme=spans.GAPS), dev, None, progress), lexicon
        )
    except TrainingInterrupted as interruption:
        raise TrainingInterrupted(Segmenter(interruption.model, lexicon)) from None


def _words(dictionary: FilePath | Iterable[FilePath], encoding: str | None) -> list[str]:
    """As `read_words`, where each file may have its own encoding."""
    if isinstance(dictionary, str | os.PathLike):
        return read_words(dictionary, side_encodings.encoding_of(dictionary, encoding))
    lists = ([x] if isinstance(x, str) else _words(x, encoding) for x in dictionary)
    return read_words(word for words in lists for word in words)


def _labelled(
    texts: list[Segmented], find: Callable[[Sequence[Units], int], Matches] | None
) -> Iterator[Sentence]:
    """A few at a time, since gaps take much more memory than text."""
    for first in range(0, len(texts), _CHUNK_TEXTS):
        chunk = texts[first : first + _CHUNK_TEXTS]
        units, marks = zip(*(text.units() for text in chunk), strict=True)
        for found, own in zip(
            gaps.sentences(units, find and find(units, first)), marks, strict=True
        ):
            yield Sentence(found.columns, gaps.labels(own))


def _choose_template(settings: dict[str, Any], has_dictionary: bool) -> bool:
    """Settles the template in `settings`, and says whether it reads a dictionary."""
    if settings.get("template", "default") == "default":
        settings["template"] = "segment"
    template = catalogue.find(settings["template"], _ALL_COLUMNS, settings["encoding"])
    if has_dictionary and not _reads_dictionary(template):
        settings["template"] = template.extended(catalogue.dictionary_lines()).text
    return has_dictionary or _reads_dictionary(template)


def _reads_dictionary(template: Template) -> bool:
    return max(template.columns(INPUT), default=0) >= gaps.CHARACTER_COLUMNS


def _check(texts: list[Segmented], settings: dict[str, Any], start: Segmenter | None) -> None:
    for name in (*NOT_FOR_GAPS, *_FOR_COLUMNS):
        if name in settings:
            raise InputError(f"--{name} is for tagging, not for word segmentation")
    if not texts:
        raise InputError("the training data is empty: it has no text")
    marks = {mark for text in texts for mark in set(text.gaps)}
    needed = {BOUNDARY, INSIDE} - marks
    if needed and (start is None or len(needed) == 2):
        lack = "no word boundary" if BOUNDARY in needed else "no word of several characters"
        source = texts[0].place.rpartition(":")[0] or "the training data"
        raise InputError(
            f"{source}: {lack} is marked; put spaces between words, or name the --format"
        )
