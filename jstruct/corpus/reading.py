"""Sentences from a file of any format."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jstruct.corpus import (
    columns,
    conllu,
    crfsuite,
    delimited,
    genia,
    json_lines,
    layout,
    mecab,
    text,
    word_lines,
)
from jstruct.corpus.sentence import Layout, Notation, Record, Sentence
from jstruct.errors import InputError, unknown_name
from jstruct.files import FilePath

_READERS = {
    "conllu": conllu.read,
    "crfsuite": crfsuite.read,
    "genia": genia.read,
    "mecab": mecab.read,
    "raw": mecab.read_raw,
    "slash": word_lines.read_tagged,
    "words": word_lines.read_words,
}
FORMATS = tuple(sorted(["columns", "csv", "tsv", "jsonl", *_READERS]))
_BY_ONE_LINE: dict[str, Any] = {
    "genia": genia,
    "jsonl": json_lines,
    "conllu": conllu,
    "mecab": mecab,
}
_SAMPLE_LINES = 50


@dataclass(frozen=True)
class Reader:
    """How to read files. Each None is worked out from the file."""

    format: str | None = None
    encoding: str | None = None
    label_column: int | str | None = None
    columns: Sequence[int | str] | None = None
    unknown_label: str = Notation.unknown
    label_separator: str = Notation.separator
    header: bool | None = None

    @classmethod
    def with_notation(cls, notation: Notation, **options: Any) -> "Reader":
        """With these marks, unless the options change them."""
        marked = cls(unknown_label=notation.unknown, label_separator=notation.separator)
        return replace(marked, **options)

    @property
    def notation(self) -> Notation:
        return Notation(self.unknown_label, self.label_separator)

    def records(self, path: FilePath, analysed: bool = False) -> tuple[str, Iterator[Record]]:
        """The file's format and its sentences, not yet split into inputs and labels.

        If the caller needs `analysed` morphemes, a file of plain lines is raw Japanese.
        """
        if self.format is not None and self.format not in FORMATS:
            raise InputError(unknown_name("format", self.format, FORMATS))
        lines = text.lines(path, self.encoding)
        format, seen = (self.format, []) if self.format else _recognise(path, lines, analysed)
        format = "csv" if format == "tsv" else format
        return format, self.parse(format, itertools.chain(seen, lines), text.name(path))

    def parse(self, format: str, lines: Iterable[str], source: str) -> Iterator[Record]:
        if format in ("columns", "csv"):
            return (delimited.read if format == "csv" else columns.read)(lines, source, self.header)
        if format == "jsonl":
            return json_lines.read(lines, source, self.notation)
        return _READERS[format](lines, source)

    def sentences(
        self,
        path: FilePath,
        *,
        trained: Layout | None = None,
        labelled: bool = True,
        for_output: bool = False,
    ) -> Iterator[Sentence]:
        """The file's sentences, one at a time. `trained` and `labelled` are as for `layout.choose`.

        With `for_output`, blocks without tokens are kept, so that they can be written back.
        """
        format, records = self.records(
            path, not labelled and bool(trained and trained.format == "mecab")
        )
        is_empty = True
        for sentence in self.arranged(format, records, trained=trained, labelled=labelled):
            is_empty = is_empty and not len(sentence)
            if for_output or len(sentence):
                yield sentence
        if labelled and not for_output and is_empty:
            raise InputError(f"{text.name(path)}: the file is empty: it has no sentences")

    def arranged(
        self, format: str, records: Iterable[Record], *, trained: Layout | None, labelled: bool
    ) -> Iterator[Sentence]:
        """Records as sentences. One of comments or a blank line is an empty sentence."""
        chosen = None
        for record in records:
            if not record.lines:
                yield Sentence((), None, record, Layout(format, len(record.fields), (), 0))
                continue
            chosen = chosen or layout.choose(
                format,
                record,
                label_column=self.label_column,
                columns=self.columns,
                trained=trained,
                labelled=labelled,
            )
            if len(record.fields) != chosen.width:
                raise InputError(
                    f"{record.source}:{record.lines[0]}: the tokens here have another number of "
                    "columns than those before"
                )
            yield self._sentence(record, chosen)

    def _sentence(self, record: Record, chosen: Layout) -> Sentence:
        inputs = tuple(record.fields[column] for column in chosen.inputs)
        if chosen.label is None:
            return Sentence(inputs, None, record, chosen, record.attributes)
        cells, notation = record.fields[chosen.label], self.notation
        if chosen.format == "conllu":
            # Every morphological feature bundle has bars in it, and `_` is the empty bundle.
            if chosen.label == conllu.FEATS:
                notation = replace(notation, separator=notation.separator.replace("|", ""))
            else:
                cells = tuple("" if cell == conllu.EMPTY else cell for cell in cells)
        return Sentence(
            inputs,
            notation.parse_all(cells),
            record,
            chosen,
            record.attributes,
            record.weight,
        )


def read(path: FilePath, *, labelled: bool = True, **options: Any) -> list[Sentence]:
    """The sentences of a file, plain or gzipped; `-` is standard input.

    The options are `format`, `encoding`, `label_column`, `columns`, `unknown_label`,
    `label_separator` and `header`, as on the command line.
    With `labelled=False` a column file has no labels.
    """
    return list(Reader(**options).sentences(path, labelled=labelled))


def _recognise(path: FilePath, lines: Iterator[str], analysed: bool) -> tuple[str, list[str]]:
    """The format, and the lines that were read to tell it."""
    name = str(path).lower().removesuffix(".gz")
    if name.endswith(".conllu"):
        return "conllu", []
    seen = []
    for line in lines:
        seen.append(line)
        if line.strip(" \t,;") and not line.startswith(("#", columns.DOCUMENT)):
            break
    else:
        return "columns", seen
    for format, module in _BY_ONE_LINE.items():
        if module.recognises(line):
            return format, seen
    if word_lines.recognises_tagged(line):
        return "slash", seen
    if analysed and "\t" not in line and line != "EOS":
        return "raw", seen
    # Reading stops at the first sentence's end, since a pipe may wait for its answer.
    block = [line]
    for following in itertools.islice(lines, _SAMPLE_LINES):
        seen.append(following)
        if not following.strip(" \t"):
            break
        block += [following] * (not following.startswith("# "))
    if re.match(r'\s*\[\s*\{\s*"', "\n".join(block)):
        raise InputError(f"{text.name(path)}:1: this is one JSON array; put each object on a line")
    if crfsuite.recognises(block):
        return "crfsuite", seen
    return "csv" if delimited.delimiter(block, name.endswith(".csv")) else "columns", seen
