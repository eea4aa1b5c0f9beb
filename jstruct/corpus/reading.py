"""Sentences from a file of any format."""

import contextlib
import itertools
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from jstruct.corpus import streaming
from jstruct.corpus.formats import (
    brat,
    columns,
    conllu,
    crfsuite,
    delimited,
    genia,
    kytea_tags,
    mecab,
    misc_labels,
    plain_text,
    webanno,
    word_lines,
)
from jstruct.corpus.formats.json_exports import json_lines, json_spans
from jstruct.corpus.placed_error import PlacedError
from jstruct.corpus.prose.tokens import GIVEN, PROSE
from jstruct.corpus.readers import label_names, layout, recognition
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.readers.label_names import Names
from jstruct.corpus.readers.suspicions import Watch
from jstruct.corpus.sentence import Layout, MarkedSentence, Notation, Record, Sentence
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError, unknown_name
from jstruct.files import FilePath

_READERS: dict[str, Callable[[Iterable[str], Account, Request], Iterator[Record]]] = {
    "columns": columns.read,
    "conllu": conllu.read,
    "crfsuite": crfsuite.read,
    "csv": delimited.read,
    "genia": genia.read,
    "jsonl": json_lines.read,
    "kytea": kytea_tags.read,
    "mecab": mecab.read,
    "pipes": word_lines.read_pipes,
    "raw": mecab.read_raw,
    "slash": word_lines.read_tagged,
    "webanno": webanno.read,
    "words": word_lines.read_words,
}
_ALIASES = {"tsv": "csv", "json": "jsonl", "label-studio": "jsonl"}
FORMATS = tuple(sorted(["brat", "text", *_READERS, *_ALIASES]))
_WITH_KEYS = "jsonl", "webanno"  # Here a name in `label_column` or `columns` is that of a key.
_SAMPLE_SENTENCES = 1000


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
    label_names: Names | None = None
    skip_bad_lines: bool = False

    @classmethod
    def with_notation(cls, notation: Notation, **options: Any) -> Self:
        """With these marks and names, unless the options change them."""
        marked = cls(
            unknown_label=notation.unknown,
            label_separator=notation.separator,
            label_names=notation.names or None,
        )
        return replace(marked, **options)

    @cached_property
    def notation(self) -> Notation:
        given = self.label_names
        names = label_names.find(given, _key(self.label_column)) if given else ()
        return Notation(self.unknown_label, self.label_separator, names)

    def account(self, path: FilePath, labelled: bool = True) -> Account:
        """A fresh account of reading a file, which `records` and `sentences` fill in."""
        return Account(text.name(path), self.skip_bad_lines, needs_labels=labelled)

    def records(
        self,
        path: FilePath,
        account: Account,
        *,
        trained: Layout | None = None,
        for_output: bool = False,
        every_annotator: bool = False,
    ) -> Iterator[Record]:
        """The file's sentences, not yet split into inputs and labels. Sets `account.format`."""
        request = self._request(path, trained, for_output)._replace(every_annotator=every_annotator)
        return self._records(path, account, request, trained)

    def _records(
        self, path: FilePath, account: Account, request: Request, trained: Layout | None
    ) -> Iterator[Record]:
        if self.format is not None and self.format not in FORMATS:
            raise InputError(unknown_name("format", self.format, FORMATS))
        format = _ALIASES.get(self.format or "", self.format)
        account.is_format_given = format is not None
        if trained is not None and trained.tokeniser == PROSE:
            account.tokeniser = PROSE
        if format == "brat" or (format is None and self._is_brat(path, account)):
            account.format = "brat"
            return brat.read(path, self.encoding, account)
        if format == "text" or (format is None and plain_text.is_folder(path)):
            _check_prose(account)
            return plain_text.read_path(path, self.encoding, account, trained)

        lines = text.lines(path, self.encoding, account.note_encoding)
        if format not in (None, "columns", "csv"):
            return self.parse(format, lines, account, request)
        # Prose needs its line ends for its offsets, and a pipe cannot be read a second time.
        arrived = deque([0], maxlen=1)
        unchanged = text.lines(path, self.encoding, account.note_encoding, True, arrived.append)
        if format is None and not text.is_file(path):
            unchanged, copy = itertools.tee(unchanged)
            lines = map(text.without_end, copy)
        # A model of morphemes reads plain lines as raw Japanese, each as soon as it comes.
        analysed = not account.needs_labels and trained is not None and trained.format == "mecab"
        sample, lines = recognition.sample(lines, request.live, analysed, lambda: arrived[0])
        has_columns = self.header or self.columns or self.label_column is not None
        has_columns = has_columns or (trained is not None and len(trained.inputs) > 1)
        format = format or recognition.recognise(
            str(path), sample, account, analysed, self.header, may_be_prose=not has_columns
        )
        if format == "text":
            _check_prose(account, next(n for n, line in enumerate(sample, 1) if line.strip()))
            with warnings.catch_warnings(action="ignore"):  # A guessed encoding has been announced.
                opening = list(itertools.islice(unchanged, 1))
            return plain_text.read(itertools.chain(opening, unchanged), account, trained)
        if format in ("columns", "csv") and self.header is not False:
            lines = recognition.without_title(sample, lines, account)
        records = self.parse(format, lines, account, request)
        is_guess = format == "columns" and not account.is_format_given
        if is_guess and not (account.needs_labels or has_columns or trained):
            recognition.note_if_like_prose(sample, account)
        return _with_advice(records, sample) if is_guess else records

    def parse(
        self, format: str, lines: Iterable[str], account: Account, request: Request | None = None
    ) -> Iterator[Record]:
        account.format = format
        return _READERS[format](lines, account, request or Request(self.notation, self.header))

    def sentences(
        self,
        path: FilePath,
        *,
        trained: Layout | None = None,
        labelled: bool = True,
        for_output: bool = False,
        account: Account | None = None,
    ) -> Iterator[Sentence]:
        """The file's sentences, one at a time. `trained` and `labelled` are as for `layout.choose`.

        With `for_output`, blocks without tokens are kept, so that they can be written back. What
        was not taken as written becomes warnings at the end, unless the caller keeps the `account`.
        """
        own = account or self.account(path, labelled)
        request = self._request(path, trained, for_output)
        records = self._records(path, own, request, trained)
        watch, is_empty = Watch(own, self.label_column is None and trained is None), True
        for sentence in self.arranged(
            records, own, trained=trained, labelled=labelled, live=request.live
        ):
            if len(sentence):
                is_empty = False
                watch.see(sentence)
            if for_output or len(sentence):
                yield sentence
        watch.report()
        if account is None:
            own.warn()
        if labelled and not for_output and is_empty:
            raise own.error(None, "the file is empty: it has no sentences")

    def arranged(
        self,
        records: Iterable[Record],
        account: Account,
        *,
        trained: Layout | None,
        labelled: bool,
        live: bool = False,
    ) -> Iterator[Sentence]:
        """Splits records into inputs and labels. One without tokens gives an empty sentence."""
        format, chosen, key = account.format, None, None
        if format == "conllu":
            sample, records = streaming.read_ahead(records, 1 if live else _SAMPLE_SENTENCES)
            key = self._misc_key(sample, trained, account)
        for record in records:
            if not record.lines:
                yield Sentence((), None, record, Layout(format, len(record.fields), (), 0))
                continue
            chosen = chosen or self._layout(record, account, trained, labelled, key)
            with account.skippable():
                if len(record.fields) != chosen.width:
                    raise PlacedError(
                        f"{record.source}:{record.lines[0]}",
                        "the tokens here have another number of columns than those before",
                    )
                yield self._sentence(record, chosen, key)

    def is_prose(self, path: FilePath) -> bool:
        """Whether the file is read as running text. A pipe cannot be looked at beforehand."""
        if self.format is not None or not (text.is_file(path) or plain_text.is_folder(path)):
            return self.format == "text"
        account = self.account(path, labelled=False)
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
            self.records(path, account)  # Any fault is reported when the file is read.
        return account.format == "text"

    def _is_brat(self, path: FilePath, account: Account) -> bool:
        if annotations := brat.documents(path):
            if Path(path).suffix.lower() == ".txt" and not annotations[0].stat().st_size:
                name = annotations[0].name
                message = f"this is read as brat's text, since the empty {name} is beside it"
                account.announce(None, f"{message}; if it is not, give its --format")
            return True
        return False

    def _request(self, path: FilePath, trained: Layout | None, for_output: bool) -> Request:
        return Request(
            self.notation,
            self.header,
            label_key=_key(self.label_column),
            trained=trained if trained and trained.format in _WITH_KEYS else None,
            text_key=_key(self.columns[0]) if self.columns else None,
            for_output=for_output,
            live=for_output and not text.is_file(path),
        )

    def _misc_key(
        self, sample: list[Record], trained: Layout | None, account: Account
    ) -> misc_labels.Key | None:
        if trained is None or trained.format != "conllu":
            return misc_labels.choose(self.label_column, None, sample, account)
        if trained.label == conllu.MISC and trained.key is None:  # It has learnt whole cells.
            return None
        return misc_labels.choose(self.label_column, trained.key, sample, account)

    def _layout(
        self,
        record: Record,
        account: Account,
        trained: Layout | None,
        labelled: bool,
        key: misc_labels.Key | None,
    ) -> Layout:
        format, label, inputs = account.format, self.label_column, self.columns
        if key is not None:
            label = conllu.MISC
        elif format in _WITH_KEYS:
            label = None if _key(label) else label
            inputs = None if inputs and _key(inputs[0]) else inputs
        chosen = layout.choose(
            format, record, label_column=label, columns=inputs, trained=trained, labelled=labelled
        )
        chosen = account.layout = chosen._replace(
            key=next(iter(account.label_keys), None),
            text_key=account.text_key,
            controls=tuple(account.controls.values()),
            tokeniser=account.tokeniser or (GIVEN if format == "jsonl" else None),
        )
        layout.account_for_columns(
            chosen,
            record,
            account,
            self.label_column is not None or trained is not None,
            inputs is not None,
        )
        return chosen

    def _sentence(self, record: Record, chosen: Layout, key: misc_labels.Key | None) -> Sentence:
        inputs = tuple(record.fields[column] for column in chosen.inputs)
        if chosen.label is None:
            return Sentence(inputs, None, record, chosen, record.attributes)
        if record.marking is not None and chosen.label == chosen.width - 1:
            given = record.labels or self.notation.parse_all(record.fields[-1])
            return MarkedSentence(inputs, given, record, chosen, marking=record.marking)
        if record.labels is not None and chosen.label == chosen.width - 1:
            return Sentence(inputs, record.labels, record, chosen)
        cells, notation = key.cells(record) if key else record.fields[chosen.label], self.notation
        if chosen.format == "conllu":
            # Every morphological feature bundle has bars in it, and `_` is the empty bundle.
            if chosen.label == conllu.FEATS:
                notation = replace(notation, separator=notation.separator.replace("|", ""))
            else:
                cells = tuple("" if cell == conllu.EMPTY else cell for cell in cells)
        labels = notation.parse_all(label_names.apply(cells, notation, record))
        return Sentence(inputs, labels, record, chosen, record.attributes, record.weight)


class NestedReader(Reader):
    """Where a format has spans, its sentences keep all of them; see `MarkedSentence`."""

    def account(self, path: FilePath, labelled: bool = True) -> Account:
        return replace(super().account(path, labelled), keeps_nested=True)


def read(
    path: FilePath, *, labelled: bool = True, nested: bool = False, **options: Any
) -> list[Sentence]:
    """The sentences of a file, plain or gzipped; `-` is standard input.

    The options are `format`, `encoding`, `label_column`, `columns`, `unknown_label`,
    `label_separator`, `header`, `label_names` and `skip_bad_lines`, as on the command line.
    With `labelled=False` a column file has no labels. With `nested`, spans that overlap are all
    kept, for a `SpanTagger`.
    """
    reader = NestedReader(**options) if nested else Reader(**options)
    return list(reader.sentences(path, labelled=labelled))


def _key(column: int | str | None) -> str | None:
    """The name of a key, if a column is not given by its number."""
    return None if column is None or json_spans.integer(column) is not None else str(column)


def _check_prose(account: Account, line: int | None = None) -> None:
    account.format = "text"
    if account.needs_labels:
        raise layout.NoLabels(
            f"{account.place(line)}: this is running text, which has no labels; give it some with "
            "`jstruct annotate` or `jstruct label`"
            + ("" if account.is_format_given else "; if it is not, name its --format")
        )


def _with_advice(records: Iterator[Record], sample: list[str]) -> Iterator[Record]:
    try:
        yield from records
    except InputError as error:
        if advice := recognition.advice(sample):
            raise InputError(f"{error}. But {advice}") from None
        raise
