"""Writing sentences as text with spans beside it, for an annotation tool to show."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import PurePath
from typing import NamedTuple

from jstruct.corpus import phrases, spans
from jstruct.corpus.formats import brat
from jstruct.corpus.formats.json_exports import json_values, label_studio
from jstruct.corpus.readers import marked_text
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import Passage, Sentence
from jstruct.errors import InputError, warn


class Document(NamedTuple):
    name: str
    text: str
    annotations: str  # The lines of its .ann file.


def passage(sentence: Sentence) -> Passage:
    """The text that the sentence was read from, or else its words joined."""
    record, words = sentence.record, sentence.tokens
    if record and record.passage and record.fields[0] == words:
        return record.passage
    text, offsets = phrases.join(words), [(0, 0)]
    for word in words:
        start = text.index(word, offsets[-1][1])
        offsets.append((start, start + len(word)))
    return Passage(text, offsets[1:])


def label_studio_tasks(sentences: Iterable[Sentence]) -> Iterator[str]:
    """One JSON array. The spans are predictions, which annotators confirm or correct."""
    before = "[\n"
    for sentence, text, marks in _marked(sentences, "label-studio"):
        line = sentence.record.extra if sentence.record else None
        controls = getattr(line, "controls", None)  # Only a task of Label Studio's has these.
        task = {"data": line.data["data"] if line and controls is not None else {"text": text}}
        if any(sentence.labels or ()):
            task = label_studio.with_prediction(task, marks, controls or {})
        yield json_values.write(task, before)
        before = ",\n"
    yield "[]\n" if before == "[\n" else "\n]\n"


def brat_documents(sentences: Iterable[Sentence], whole: bool = False) -> Iterator[Document]:
    """One for each file or document that the sentences come from, or one for the `whole`."""
    names: set[str] = set()
    groups = itertools.groupby(_marked(sentences, "brat"), lambda x: whole or _origin(x[0]))
    for _, group in groups:
        members = list(group)
        lines: list[str] = []
        texts, size = [], 0
        for sentence, text, marks in members:
            for mark in marks:
                if len(mark.types[0].split()) != 1:
                    raise InputError(
                        f"{sentence.place(0)}: brat cannot hold the type {mark.types[0]!r}, which "
                        "has a space in it; rename it, or choose another --to"
                    )
                lines.append(brat.span_line(len(lines) + 1, mark, size))
            texts.append(f"{text}\n")
            size += len(text) + 1
        stem = PurePath(_origin(members[0][0])[0].removesuffix(".gz")).stem.strip("<>.") or "text"
        name = next(x for x in _numbered(stem, len(names)) if x.lower() not in names)
        names.add(name.lower())
        yield Document(name, "".join(texts), "".join(lines))


def _marked(sentences: Iterable[Sentence], to: str) -> Iterator[tuple[Sentence, str, list[Mark]]]:
    """Neither tool can say that a label is unknown or one of several, so that is announced."""
    unsure, place = 0, ""
    for number, sentence in enumerate(filter(len, sentences)):
        if sentence.attributes is not None or len(sentence.columns) > 1:
            raise InputError(
                f"{sentence.place(number)}: {to} cannot hold this sentence: it has more than words "
                "and labels; choose the words with --columns=0"
            )
        labels = [each[0] if len(each) == 1 else None for each in sentence.labels or ()]
        if None in labels and any(sentence.labels or ()):
            unsure, place = unsure + labels.count(None), place or sentence.place(number)
        running = passage(sentence)
        marks = marked_text.marks(running, labels)
        if not all(mark.types[0] for mark in marks):
            raise InputError(
                f"{sentence.place(number)}: {to} cannot hold a span without a type; write B-X, "
                f"I-X and {spans.OUTSIDE}"
            )
        yield sentence, running.text, marks
    if unsure:
        message = f"{unsure:,} token(s) have no single label, which {to} cannot say"
        warn(f"{place}: {message}; they are left unmarked")


def _origin(sentence: Sentence) -> tuple[str, str]:
    return (sentence.record.source, sentence.record.document) if sentence.record else ("", "")


def _numbered(stem: str, count: int) -> Iterator[str]:
    yield stem
    yield from (f"{stem}-{number}" for number in itertools.count(count + 1))
