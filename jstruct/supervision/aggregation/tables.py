"""Tables with several annotators: a column for each, or a column that names them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus import spans, streaming
from jstruct.corpus.formats.json_exports.json_annotators import GOLD
from jstruct.corpus.readers import headers, label_names, layout
from jstruct.corpus.readers.account import Account
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Column, Layout, Record, Sentence

_SAMPLE_SENTENCES = 1000
_INPUT = re.compile(r"(?i)lemma|[ux]?pos(?:[ _-]?tags?)?|chunks?(?:[ _-]?tags?)?")
_NOTE = re.compile(r"(?i)(?:note|remark|comment|memo)s?|file(?:[ _-]?name)?|confidence|timestamp")
_GOLD = re.compile(r"(?i)gold(?:[ _-]?(?:label|tag)s?)?|(?:ground[ _-]?)?truth")
_WHO = re.compile(r"(?i)(?:annotator|worker|user|rule)(?:[ _-]?(?:id|name))?")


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
        self._header_line = None
        columns = [[x for record in filled for x in record.fields[k]] for k in range(self._width)]
        if not self._names and reader.header is None and self._is_header(columns):
            self._names, self._header_line = tuple(x[0] for x in columns), filled[0].lines[0]
            columns = [column[1:] for column in columns]
            account.announce(self._header_line, headers.GUESSED)
        self._labels = [self._seen(column) for column in columns]
        self._who = next(iter(self._named(_WHO)), None)
        self._inputs = self._input_columns(filled[0]._replace(names=self._names), of_rules)
        others = {*self._inputs, *self._named(_NOTE), self._who}
        self._annotators = [k for k in range(self._width) if k not in others]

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
        count, notation = len(self._inputs), self._reader.notation
        chosen = Layout("columns", count + 1, tuple(range(count)), count)
        headings = tuple(self._names[k] for k in self._inputs if self._names)
        for k in self._named(_NOTE):
            self._account.announce(None, f"the column {self._names[k]!r} is not read")
        before: tuple[tuple[int, str], ...] = ()  # Such as -DOCSTART-, in a block of its own.
        for record in self.records:
            if record.lines and record.lines[0] == self._header_line:
                record = _part(record, range(1, len(record.lines)))
            if not record.lines:
                before += (*record.other_lines, *[(0, "")] * bool(record.other_lines))
                continue
            for who, own in self._by_annotator(record):
                inputs, answers = tuple(own.fields[k] for k in self._inputs), []
                for k, name in names.items():
                    if (cells := own.fields[k]).count(notation.unknown) < len(cells):
                        labels = notation.parse_all(label_names.apply(cells, notation, own))
                        answers.append((name if who is None or name == GOLD else who, labels))
                others = before + own.other_lines
                kept = Record(own.source, own.lines, inputs, others, own.document, headings)
                yield Row(Sentence(inputs, None, kept, chosen), answers)
                before = ()

    @property
    def is_long(self) -> bool:
        """Whether each row has one annotator's answer."""
        return self._who is not None

    def _by_annotator(self, record: Record) -> Iterator[tuple[str | None, Record]]:
        if self._who is None:
            yield None, record
            return
        rows = defaultdict(list)
        for t, name in enumerate(record.fields[self._who]):
            if not name:
                raise self._account.error(record.lines[t], "this row names no annotator")
            rows[name].append(t)
        yield from ((name, _part(record, own)) for name, own in rows.items())

    def _named(self, pattern: re.Pattern[str]) -> list[int]:
        return [k for k, name in enumerate(self._names) if pattern.fullmatch(name)]

    def _seen(self, column: Column) -> set[str]:
        return {label for cell in set(column) for label in self._reader.notation.parse(cell)}

    def _is_header(self, columns: Sequence[Column]) -> bool:
        """Whether the first row has different names, none of which is a label below it."""
        word, *names = (column[0] for column in columns)
        below = set[str]().union(*(column[1:] for column in columns[1:]))
        is_label = (
            spans.is_span_label(x) or len(self._reader.notation.parse(x)) != 1 for x in names
        )
        is_odd = headers.role(word) is not headers.Role.UNKNOWN or spans.OUTSIDE in below
        are_new = len(set(names)) == len(names) > 1 and below.isdisjoint(names)
        return are_new and is_odd and not any(is_label)

    def _input_columns(self, first: Record, of_rules: bool) -> list[int]:
        """The token, and then any columns that are named as input, or have tags before spans."""
        if self._reader.columns is not None:
            return [layout.index(column, "columns", first) for column in self._reader.columns]
        others = [k for k in range(self._width) if k not in (self._who, *self._named(_NOTE))]
        marks = [_are_marks(self._labels[k]) for k in others]
        inputs = others[:1]
        for k, is_marks in zip(others[1:], marks[1:], strict=True):
            is_tags = not is_marks and self._labels[k] and spans.OUTSIDE not in self._labels[k]
            if k in self._named(_INPUT) or (is_tags and (of_rules or any(marks[1:]))):
                inputs.append(k)
                name = repr(self._names[k]) if self._names else k
                message = f"column {name} is read as input, not as an annotator; see --columns"
                self._account.announce(None, message)
            else:
                break
        return inputs


def _are_marks(labels: set[str]) -> bool:
    """Whether most are O or part of a span."""
    marks = (x == spans.OUTSIDE or spans.split(x)[0] != spans.OUTSIDE for x in labels)
    return 2 * sum(marks) > len(labels) or bool(spans.respelling(labels))


def _part(record: Record, tokens: Sequence[int]) -> Record:
    fields = tuple(tuple(column[t] for t in tokens) for column in record.fields)
    return record._replace(lines=[record.lines[t] for t in tokens], fields=fields, other_lines=())
