"""WebAnno TSV 3, which INCEpTION exports too: a token on each line, with a column per feature."""

import bisect
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus import streaming
from jstruct.corpus.formats import columns
from jstruct.corpus.readers import marked_text, offsets
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import Record
from jstruct.corpus.spans import Span
from jstruct.errors import unknown_name

_FORMAT = "#FORMAT=WebAnno TSV 3"
_SPAN_LAYER, _TEXT = "#T_SP=", "#Text="
_ROW = re.compile(r"(\d+)-\d+(\.\d+)?\t(\d{1,18})-(\d{1,18})\t([^\t]*)((?:\t.*)?)")
_VALUES = re.compile(r"(?:[^\\|]|\\.)+")
_VALUE = re.compile(r"((?:[^\\\[]|\\.)*)(?:\[(\d+)\])?")
_RESERVED = re.compile(r"[\\\[\]|_;*]|->")
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r"}
_EMPTY, _NO_VALUE = "_", "*"
# These layers of WebAnno's own have a tag on every token, and no spans.
_OF_TOKENS = {"POS", "Lemma", "Stem", "MorphologicalFeatures"}
_SAMPLE_SENTENCES = 1000


class Column(NamedTuple):
    layer: str  # Its full name, such as webanno.custom.Entity.
    feature: str  # Empty if the layer has none.
    is_span: bool

    @property
    def short_layer(self) -> str:
        return self.layer.rpartition(".")[2]

    @property
    def name(self) -> str:
        return f"{self.short_layer}.{self.feature}".rstrip(".")


class Frame(NamedTuple):
    """What it takes to write a sentence back."""

    column: Column
    is_first: bool
    number: str
    start: int  # In the document, in UTF-16 units.


class _Row(NamedTuple):
    line: int
    sentence: str
    is_token: bool  # Or else a part of one.
    start: int
    end: int
    word: str
    cells: list[str]


def recognises(line: str) -> bool:
    return line.startswith(_FORMAT)


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """The spans of one feature of one layer, or its tags if it is one such as POS."""
    numbered = enumerate(lines, 1)
    declared: list[Column] = []
    sample, sentences = streaming.read_ahead(
        _sentences(numbered, declared, account), 1 if request.live else _SAMPLE_SENTENCES
    )
    rows = [row for _, sentence in sample for row in sentence]
    chosen = _choose(declared, rows, account, request) if sample else None
    column = Column("webanno.custom.Entity", "value", True) if chosen is None else declared[chosen]
    previous: set[str] = set()
    for number, (written, rows) in enumerate(sentences):
        with account.skippable():
            _note_unused(declared, chosen, rows, account)
            record, previous = _record(written, rows, chosen, column, previous, account)
            yield record._replace(extra=Frame(column, not number, rows[0].sentence, rows[0].start))


def write(record: Record, found: Sequence[Span]) -> str:
    """The sentence with the one layer that was read. The others would contradict it."""
    assert record.passage is not None
    (text, tokens, *_), (column, is_first, number, start) = record.passage, record.extra
    values: list[list[str]] = [[] for _ in tokens]
    ids = marked_text.numbered(start + tokens[span.start][0] + 1 for span in found)
    for (first, end, kind), name in zip(found, ids, strict=True):
        # A span of several tokens needs an id, and so does one that shares its token.
        suffix = f"[{name}]" if end - first > 1 or values[first] else ""
        for cell in values[first:end]:
            cell.append((_escaped(kind) if column.feature else _NO_VALUE) + suffix)
    cells = ["|".join(cell) or _EMPTY for cell in values]
    units = offsets.in_utf16(text)
    lines = [f"{_TEXT}{_escaped(line, reserved=False)}" for line in text.split("\n")]
    lines += [
        f"{number}-{t}\t{start + units[a]}-{start + units[b]}\t{_escaped(text[a:b])}\t{cell}"
        for t, ((a, b), cell) in enumerate(zip(tokens, cells, strict=True), 1)
    ]
    header = f"{_FORMAT}.3\n{_SPAN_LAYER}{column.layer}|{column.feature}\n\n" if is_first else ""
    return "\n".join([header, *lines, ""])


def _sentences(
    numbered: Iterator[tuple[int, str]], declared: list[Column], account: Account
) -> Iterator[tuple[str, list[_Row]]]:
    """Each sentence's text and rows. The header's columns are added to `declared` on the way."""
    texts: list[str] = []
    rows: list[_Row] = []
    is_header = True
    for number, line in itertools.chain(numbered, [(0, "")]):
        match = _ROW.fullmatch(line)
        if rows and (match is None or match[1] != rows[0].sentence):
            yield "\n".join(texts), rows
            texts, rows, is_header = [], [], False
        if match is not None:
            cells = match[6].rstrip("\t ").split("\t")[1:]
            place = int(match[3]), int(match[4])
            rows.append(_Row(number, match[1], not match[2], *place, _unescaped(match[5]), cells))
            columns.check_length(len(rows), account.source, number)
        elif line.startswith(_TEXT):
            texts.append(_unescaped(line.removeprefix(_TEXT)))
        elif line.startswith(("#T_SP=", "#T_CH=", "#T_RL=")):
            if not is_header:
                raise account.error(number, "a second header begins here; read each file by itself")
            layer, *features = line[len(_SPAN_LAYER) :].rstrip("\t ").split("|")
            is_span = line.startswith(_SPAN_LAYER)
            declared += [Column(layer, x, is_span) for x in list(filter(None, features)) or [""]]
        elif line.strip() and not line.startswith("#"):
            raise account.error(
                number, "a token of WebAnno TSV 3 is its id, its offsets and its text, between tabs"
            )


def _choose(
    declared: Sequence[Column], rows: Sequence[_Row], account: Account, request: Request
) -> int | None:
    """The column that was named; or else named entities, or the fullest feature of spans."""
    usable = [
        i
        for i, column in enumerate(declared)
        if column.is_span and not column.feature.startswith("ROLE_") and "." not in column.feature
    ]
    filled = Counter(
        i for row in rows for i in usable if any(x != _NO_VALUE for x, _ in _values(row, i))
    )
    for name in filter(None, (request.label_key, request.usual_key)):
        fitting = [
            i
            for i in usable
            for column in [declared[i]]
            if name.lower() in map(str.lower, (column.name, column.short_layer, column.feature))
        ]
        if fitting:
            usable = fitting
            break
        if name == request.label_key:
            raise account.error(1, unknown_name("layer", name, (declared[i].name for i in usable)))
    if not usable:
        return None

    def merit(i: int) -> tuple[bool, bool, bool, int]:
        layer, feature = declared[i].short_layer, declared[i].feature
        is_remark = bool(re.search(r"(?i)(?:^|_)id$|identifier|comment|note|remark", feature))
        return (
            filled[i] > 0,
            layer not in _OF_TOKENS and not is_remark,
            layer == "NamedEntity",
            filled[i],
        )

    chosen = max(usable, key=merit)
    account.label_keys[declared[chosen].name] = None
    return chosen


def _note_unused(
    declared: Sequence[Column], chosen: int | None, rows: Sequence[_Row], account: Account
) -> None:
    for i, column in enumerate(declared):
        used = (row for row in rows if any(x != _NO_VALUE for x, _ in _values(row, i)))
        if i == chosen or (row := next(used, None)) is None:
            continue
        message = f"the layer {column.short_layer} is not used"
        if column.is_span and "." not in column.feature:
            message = f"{column.name} is not used; --label_column={column.name} reads it"
        if message not in account.notices:
            account.announce_labels(row.line, message)


def _record(
    written: str,
    rows: Sequence[_Row],
    chosen: int | None,
    column: Column,
    previous: set[str],
    account: Account,
) -> tuple[Record, set[str]]:
    """A sentence's record, and the ids of its spans. `previous` has those of the one before."""
    first, line = rows[0].start, rows[0].line
    text = _text(written, [row for row in rows if row.is_token], account)
    units = offsets.in_utf16(text)

    def extent(row: _Row) -> tuple[int, int]:
        start, end = (bisect.bisect_left(units, edge - first) for edge in (row.start, row.end))
        if not 0 <= row.start - first <= row.end - first <= units[-1]:
            raise account.error(row.line, "these offsets lie outside the sentence")
        return start, end

    # For each span, its extent in each token. A part of a token replaces the token's own row.
    extents: dict[str, dict[int, tuple[int, int]]] = {}
    types: dict[str, tuple[str, ...]] = {}
    token = 0
    for row in rows if chosen is not None else ():
        if row.is_token:
            token += 1
        if len(row.cells) <= (chosen or 0):
            raise account.error(row.line, f"the column of {column.name} is missing; write _ in it")
        for position, (value, name) in enumerate(_values(row, chosen or 0)):
            name = name or f"{row.line}.{position}"
            extents.setdefault(name, {})[token] = extent(row)
            if value != _NO_VALUE:
                types[name] = (_unescaped(value),)
            elif not column.feature:
                types[name] = (column.name,)
    by_id = {
        name: Mark(min(parts.values())[0], max(parts.values())[1], types.get(name, ()))
        for name, parts in extents.items()
    }
    if previous & by_id.keys():
        account.announce_labels(line, "a span runs over the end of a sentence, and is read as two")

    tokens = [row for row in rows if row.is_token and row.start < row.end]
    marks = marked_text.to_read(text, list(by_id.values()), account, line)
    record = marked_text.record(
        text, marks, account, line, complete=chosen is not None, tokens=list(map(extent, tokens))
    )
    assert record.passage is not None and record.labels is not None
    starts = [extent(row)[0] for row in tokens]
    numbers = [tokens[bisect.bisect(starts, a) - 1].line for a, _ in record.passage.offsets]
    record = record._replace(lines=numbers, document=account.source)
    if column.short_layer in _OF_TOKENS:
        tags = tuple(tuple(x[2:] for x in each if x != "O") for each in record.labels or ())
        fields = record.fields[0], tuple(map("|".join, tags))
        record = record._replace(labels=tags, fields=fields)
    return record, set(by_id)


def _text(written: str, tokens: Sequence[_Row], account: Account) -> str:
    """The sentence's own text, if its tokens stand where it says; or else one made of them."""
    if not tokens:
        raise account.error(None, "a sentence has only parts of tokens")
    first, units, encoded = tokens[0].start, 0, written.encode("utf-16-le", "surrogatepass")
    parts, agrees = [], True
    for row in tokens:
        word = row.word.encode("utf-16-le", "surrogatepass")
        gap = row.start - first - units
        if not 0 <= gap <= len(encoded) + 1000 or 2 * (row.end - row.start) != len(word):
            raise account.error(
                row.line,
                f"the offsets {row.start}-{row.end} do not fit the token {row.word[:40]!r}",
            )
        parts += [" " * gap, row.word]
        units = row.end - first
        agrees = agrees and encoded.startswith(word, 2 * (row.start - first))
    return written if agrees else "".join(parts)


def _values(row: _Row, column: int) -> list[tuple[str, str]]:
    """Each annotation in a cell, still escaped, with its id or an empty one."""
    cell = row.cells[column] if column < len(row.cells) else _EMPTY
    if cell == _EMPTY:
        return []
    parsed = ((_VALUE.fullmatch(each), each) for each in _VALUES.findall(cell))
    return [(match[1], match[2] or "") if match else (each, "") for match, each in parsed]


def _unescaped(text: str) -> str:
    return re.sub(r"\\([\\\[\]|_;*tnr]|->)", lambda x: _CONTROLS.get(x[1], x[1]), text)


def _escaped(text: str, reserved: bool = True) -> str:
    text = _RESERVED.sub(r"\\\g<0>", text) if reserved else text.replace("\\", "\\\\")
    for letter, character in _CONTROLS.items():
        text = text.replace(character, f"\\{letter}")
    return text
