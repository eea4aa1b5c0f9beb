"""Tables with several annotators: a column for each, or a column that names them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus import spans, streaming
from jstruct.corpus.formats.json_exports.json_annotators import GOLD
from jstruct.corpus.readers import headers, label_names, layout
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.headers import Role
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Column, Layout, Record, Sentence
from jstruct.corpus.textfiles import side_files

_SAMPLE_SENTENCES = 1000
_INPUT = re.compile(r"(?i)lemma|[ux]?pos(?:[ _-]?tags?)?|chunks?(?:[ _-]?tags?)?")
_NOTE = re.compile(r"(?i)(?:note|remark|comment|memo)s?|file(?:[ _-]?name)?|confidence|timestamp")
_GOLD = re.compile(r"(?i)gold(?:[ _-]?(?:label|tag)s?)?|(?:ground[ _-]?)?truth")
_WHO = re.compile(r"(?i)(?:annotator|worker|user|rule)(?:[ _-]?(?:id|name))?")
_IDS = Role.SENTENCE, Role.DOCUMENT, Role.COUNTER
# For each token, the row with its label; or None for all the rows in order.
_Rows = Sequence[int | None] | None


class Row(NamedTuple):
    """A sentence without labels, and what each annotator who saw it said."""

    sentence: Sentence
    answers: Sequence[tuple[str, Sequence[Candidates]]]


class Table:
    """What the columns of a file mean, by its first sentences."""

    def __init__(
        self, records: Iterable[Record], reader: Reader, account: Account, of_rules: bool
    ) -> None:
        self._reader, self._account = reader, account
        sample, self.records = streaming.read_ahead(
            (record for record in records if record.lines or record.other_lines), _SAMPLE_SENTENCES
        )
        filled = [record for record in sample if record.lines]
        if not filled:
            list(self.records)  # Raises the fault that ended the sample, if one did.
            raise account.error(None, "the file is empty: it has no sentences")
        self._width, self._names = len(filled[0].fields), filled[0].names
        self._header_line = 0
        columns = [[x for record in filled for x in record.fields[k]] for k in range(self._width)]
        at = None if self._names or reader.header is not None else self._header(columns)
        if at is not None:
            lines = [line for record in filled for line in record.lines]
            self._names, self._header_line = tuple(column[at] for column in columns), lines[at]
            account.announce(self._header_line, headers.GUESSED)
            if at:
                account.announce(lines[0], "a title above the header is not read")
            columns = [column[at + 1 :] for column in columns]
        if self._names and headers.role(self._names[0]) is Role.WORD:  # That is no guess.
            account.notices.pop(headers.GUESSED, None)
        self._labels = [self._seen(column) for column in columns]
        self._has_gaps = [not all(map(reader.notation.parse, set(column))) for column in columns]
        self._who = next(iter(self._named(_WHO)), None)
        ids = (k for k, name in enumerate(self._names) if headers.role(name) in _IDS)
        unread = {*self._named(_NOTE), *(k for k in ids if not _are_marks(self._labels[k]))}
        data = [k for k in range(self._width) if k not in unread and k != self._who]
        self._inputs = self._input_columns(filled[0]._replace(names=self._names), data, of_rules)
        others = [k for k in data if k not in (*self._inputs, *self._named(_INPUT))]
        self._annotators = [k for k in others if of_rules or not self._is_apart(k, others)]
        self._unread = sorted({*self._named(_NOTE), *data} - {*self._inputs, *self._annotators})

    @property
    def has_labels(self) -> bool:
        return bool(self._annotators)

    @property
    def has_several(self) -> bool:
        """Whether it names annotators, or has labels in two columns that share some."""
        seen = set[str]()
        for k in self._annotators:
            if not seen.isdisjoint(own := self._labels[k] - {spans.OUTSIDE}):
                return True
            seen |= own
        return self._who is not None

    def names(self, prefix: str) -> dict[int, str]:
        """The annotator of each column. `prefix` tells this file's from those of others."""
        found = {}
        for k in self._annotators:
            name = self._names[k] if self._names else ""
            is_own = name and self._names.count(name) == 1
            found[k] = name if is_own else f"{prefix}column {k}"
            if _GOLD.fullmatch(name) and GOLD not in found.values():
                self._account.announce(None, f"the column {name!r} is read as the gold labels")
                found[k] = GOLD
        return found

    def rows(self, names: dict[int, str]) -> Iterator[Row]:
        count = len(self._inputs)
        chosen = Layout("columns", count + 1, tuple(range(count)), count)
        headings = tuple(self._names[k] for k in self._inputs if self._names)
        for k in self._unread:
            self._account.announce(
                None, f"column {self._name(k)} is no annotator's, and is not read"
            )
        before: tuple[tuple[int, str], ...] = ()  # Such as -DOCSTART-, in a block of its own.
        for record in self.records:
            if record.lines and record.lines[0] <= self._header_line:
                record = _part(
                    record, [t for t, x in enumerate(record.lines) if x > self._header_line]
                )
            if not record.lines:
                before += (*record.other_lines, *[(0, "")] * bool(record.other_lines))
                continue
            for own, groups in self._by_annotator(record):
                answers = [
                    (name if who is None or name == GOLD else who, labels)
                    for who, rows in groups.items()
                    for k, name in names.items()
                    if (labels := self._said(record, k, rows))
                ]
                inputs, others = (
                    tuple(own.fields[k] for k in self._inputs),
                    before + own.other_lines,
                )
                if "" in inputs[0]:
                    raise self._account.error(
                        own.lines[inputs[0].index("")], "this row has no token"
                    )
                kept = Record(own.source, own.lines, inputs, others, own.document, headings)
                yield Row(Sentence(inputs, None, kept, chosen), answers)
                before = ()

    @property
    def is_long(self) -> bool:
        """Whether each row has one annotator's answer."""
        return self._who is not None

    def _said(self, record: Record, column: int, rows: _Rows) -> Sequence[Candidates]:
        """Empty if the annotator did not see the sentence."""
        cells, notation = record.fields[column], self._reader.notation
        if cells.count(notation.unknown) == len(cells):
            return ()
        labels = notation.parse_all(label_names.apply(cells, notation, record))
        return labels if rows is None else [() if t is None else labels[t] for t in rows]

    def _by_annotator(self, record: Record) -> Iterator[tuple[Record, dict[str | None, _Rows]]]:
        """The sentence with each annotator's rows. Its tokens are those of whoever has the most."""
        if self._who is None:
            yield record, {None: None}
            return
        rows: dict[str | None, list[int]] = defaultdict(list)
        for t, name in enumerate(record.fields[self._who]):
            if not name:
                raise self._account.error(record.lines[t], "this row names no annotator")
            rows[name].append(t)
        words = record.fields[self._inputs[0]]
        while rows:
            most = max(rows.values(), key=len)
            placed = {name: _among(own, most, words) for name, own in rows.items()}
            yield _part(record, most), {name: own for name, own in placed.items() if own}
            rows = {name: own for name, own in rows.items() if not placed[name]}

    def _name(self, column: int) -> str:
        return repr(self._names[column]) if self._names else str(column)

    def _named(self, pattern: re.Pattern[str]) -> list[int]:
        return [k for k, name in enumerate(self._names) if pattern.fullmatch(name)]

    def _seen(self, column: Column) -> set[str]:
        return {label for cell in set(column) for label in self._reader.notation.parse(cell)}

    def _header(self, columns: Sequence[Column]) -> int | None:
        """Which row names the columns. Below a title, it must call the first one a token."""
        words = columns[0][: side_files.MAX_TITLES + 1]
        named = (at for at, word in enumerate(words) if headers.role(word) is Role.WORD)
        return next((at for at in (*named, 0) if self._is_header([x[at:] for x in columns])), None)

    def _is_header(self, columns: Sequence[Column]) -> bool:
        """Whether the first row has different names, none of which is a label below it."""
        names = [column[0] for column in columns[1:]]
        if headers.role(columns[0][0]) is Role.WORD:  # Then a column may lack its name.
            names = list(filter(None, names))
        below = set[str]().union(*(column[1:] for column in columns[1:]))
        is_label = (
            spans.is_span_label(x) or len(self._reader.notation.parse(x)) != 1 for x in names
        )
        are_new = len(set(names)) == len(names) > 0 and below.isdisjoint(names)
        return len(columns) > 2 and bool(below) and are_new and not any(is_label)

    def _input_columns(self, first: Record, data: list[int], of_rules: bool) -> list[int]:
        """The token, and the columns after it that are named as input or have other tags."""
        if self._reader.columns is not None:
            return [layout.index(column, "columns", first) for column in self._reader.columns]
        words = (k for k in data if self._names and headers.role(self._names[k]) is Role.WORD)
        inputs = [next(words, data[0] if data else 0)]
        others = [k for k in data if k != inputs[0]]
        for k in others:
            is_tags = not self._has_gaps[k] and self._is_plain(k)
            if k not in self._named(_INPUT) and not (
                is_tags and (of_rules or self._is_apart(k, others))
            ):
                break
            inputs.append(k)
            message = f"column {self._name(k)} is read as input, not as an annotator; see --columns"
            self._account.announce(None, message)
        return inputs

    def _is_plain(self, column: int) -> bool:
        labels = self._labels[column]
        return bool(labels) and spans.OUTSIDE not in labels and not _are_marks(labels)

    def _is_apart(self, column: int, among: Sequence[int]) -> bool:
        """Whether it has plain tags that no other column has, while those agree on some."""
        others = [self._labels[k] for k in among if k != column]
        is_alone = self._is_plain(column) and all(map(self._labels[column].isdisjoint, others))
        are_alike = len(set[str]().union(*others)) < sum(map(len, others)) or any(
            map(_are_marks, others)
        )
        return is_alone and are_alike


def _among(rows: Sequence[int], most: Sequence[int], words: Column) -> _Rows:
    """The rows in the places of the others, if they only leave out some words. Or else nothing."""
    placed: list[int | None] = []
    at = 0
    for other in most:
        is_next = at < len(rows) and words[rows[at]] == words[other]
        placed.append(rows[at] if is_next else None)
        at += is_next
    return placed if at == len(rows) else []


def _are_marks(labels: set[str]) -> bool:
    """Whether most are O or part of a span."""
    marks = (x == spans.OUTSIDE or spans.split(x)[0] != spans.OUTSIDE for x in labels)
    return 2 * sum(marks) > len(labels) or bool(spans.respelling(labels))


def _part(record: Record, tokens: Sequence[int]) -> Record:
    fields = tuple(tuple(column[t] for t in tokens) for column in record.fields)
    return record._replace(lines=[record.lines[t] for t in tokens], fields=fields, other_lines=())
