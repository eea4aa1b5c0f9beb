"""Sentences from a file of any format."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jstruct.corpus import columns, conllu, genia, layout, mecab, text, word_lines
from jstruct.corpus.sentence import Layout, Notation, Record, Sentence
from jstruct.errors import InputError, unknown_name
from jstruct.files import FilePath

FORMATS = {
    "columns": columns.read,
    "conllu": conllu.read,
    "genia": genia.read,
    "mecab": mecab.read,
    "raw": mecab.read_raw,
    "slash": word_lines.read_tagged,
    "words": word_lines.read_words,
}


@dataclass(frozen=True)
class Reader:
    """How to read files. Each None is worked out from the file."""

    format: str | None = None
    encoding: str | None = None
    label_column: int | str | None = None
    columns: Sequence[int | str] | None = None
    unknown_label: str = Notation.unknown
    label_separator: str = Notation.separator

    @classmethod
    def with_notation(cls, notation: Notation, **options: Any) -> "Reader":
        """With these marks, unless the options change them."""
        return cls(
            **{"unknown_label": notation.unknown, "label_separator": notation.separator} | options
        )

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
        return format, FORMATS[format](itertools.chain(seen, lines), text.name(path))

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
        chosen = None
        for record in records:
            if not record.lines:  # Comments or a blank line, which only output has a use for.
                if for_output:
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
            yield self._sentence(record, chosen)
        if labelled and not for_output and chosen is None:
            raise InputError(f"{text.name(path)}: the file is empty: it has no sentences")

    def _sentence(self, record: Record, chosen: Layout) -> Sentence:
        inputs = tuple(record.fields[column] for column in chosen.inputs)
        if chosen.label is None:
            return Sentence(inputs, None, record, chosen)
        cells, notation = record.fields[chosen.label], self.notation
        if chosen.format == "conllu":
            # Every morphological feature bundle has bars in it, and `_` is the empty bundle.
            if chosen.label == conllu.FEATS:
                notation = replace(notation, separator=notation.separator.replace("|", ""))
            else:
                cells = tuple("" if cell == conllu.EMPTY else cell for cell in cells)
        return Sentence(inputs, tuple(map(notation.parse, cells)), record, chosen)


def read(path: FilePath, *, labelled: bool = True, **options: Any) -> list[Sentence]:
    """The sentences of a file, plain or gzipped; `-` is standard input.

    The options are `format`, `encoding`, `label_column`, `columns`, `unknown_label` and
    `label_separator`, as on the command line. With `labelled=False` a column file has no labels.
    """
    return list(Reader(**options).sentences(path, labelled=labelled))


def _recognise(path: FilePath, lines: Iterator[str], analysed: bool) -> tuple[str, list[str]]:
    """The format, and the lines that were read to tell it."""
    if str(path).lower().removesuffix(".gz").endswith(".conllu"):
        return "conllu", []
    seen = []
    for line in lines:
        seen.append(line)
        if line.strip() and not line.startswith("#"):
            if genia.recognises(line):
                return "genia", seen
            if mecab.recognises(line):
                return "mecab", seen
            if analysed and "\t" not in line and line != "EOS":
                return "raw", seen
            if word_lines.recognises_tagged(line):
                return "slash", seen
            return "conllu" if conllu.recognises(line) else "columns", seen
    return "columns", seen
