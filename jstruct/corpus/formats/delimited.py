"""CSV and TSV: a token in each row, and a column of sentence ids or blank rows between them."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus import spans, streaming
from jstruct.corpus.formats import columns
from jstruct.corpus.readers import headers
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.readers.headers import Role
from jstruct.corpus.sentence import Record, transpose
from jstruct.corpus.textfiles.cells import MARKS, SEPARATOR_LINE, folded, split

_SAMPLE_LINES = 200
_MAX_CELL_LINES = 100
_FILE = re.compile(r"(?i)file(?:[ _-]?name)?|doc(?:ument)?")
_RULE = re.compile(r"[-:| ]*-{3}[-:| ]*")  # Under the header of a table in Markdown.
_COUNTS = ["0", "1"], ["1", "2"]
_MAX_IDS = 100_000
_IDS = Role.SENTENCE, Role.DOCUMENT, Role.COUNTER
# What a spreadsheet would run as a formula gets an apostrophe in front, which reading takes off.
_FORMULA = re.compile(r"'*[-=+@].", re.DOTALL)


class Rows(NamedTuple):
    """A sentence as it was written."""

    mark: str
    header: str | None  # Only the first sentence has it.
    lines: Sequence[str]
    has_ids: bool


class _Row(NamedTuple):
    number: int
    written: str
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def recognises(block: Sequence[str], is_csv: bool, has_header: bool | None = None) -> bool:
    """Whether a file that begins with these lines is such a table, rather than plain columns."""
    header = _opening_header(block)
    if header is not None and _is_of_table(header, has_header):
        return True
    if any("\t" in line.strip(" \t") for line in block):
        width = len(split(block[0].rstrip(" \t"), "\t"))
        rows = _rows(enumerate(block), "\t", width, Account(""))
        return any("\n" in row.written for row in rows)
    for mark in ";,":
        filled = [line for line in block if line.strip(f" {mark}")]
        widths = Counter(len(split(line, mark)) for line in filled)
        spaced = {len(re.sub(f" *{mark} +", mark, line).split()) for line in filled}
        in_columns = len(spaced) == 1 and spaced != {1}
        usual = max((count for width, count in widths.items() if width > 1), default=0)
        if usual > 0.8 * len(filled) and (is_csv or (usual > 1 and not in_columns)):
            return True
    return False


def _opening_header(lines: Sequence[str]) -> headers.Header | None:
    header = headers.find(lines[:3])
    return header if header is not None and header.position == 0 else None


def _is_of_table(header: headers.Header, has_header: bool | None) -> bool:
    """A column file can have a header too, whose columns count as they stand."""
    _, mark, names = header
    roles = list(map(headers.role, names))
    if mark not in "\t " or Role.SENTENCE in roles:
        return True
    if headers.is_plain(names):
        return mark == "\t" and _reordered(names, roles) != list(range(len(names)))
    return has_header is None


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    rest, mark = enumerate(lines, 1), None
    for number, opening in rest:  # noqa: B007
        if declared := SEPARATOR_LINE.fullmatch(opening):
            mark = declared[1] if declared[1] in MARKS else None
        elif opening.startswith("# "):
            account.ignore("comments")
        elif opening.strip(" \t,;"):
            break
    else:
        return
    below, numbered = streaming.read_ahead(rest, 0 if request.live else _SAMPLE_LINES)
    header = _opening_header([opening, *(line for _, line in below)])
    mark = mark or (header.mark if header else _mark(opening))
    names = split(opening.rstrip(f" \t{mark}"), mark)
    is_lone = (
        request.header is not False
        and headers.is_lone(opening, account.source)
        and not _have_several_cells([line for _, line in below], mark)
    )
    seems_headed = header is not None or is_lone
    has_header = seems_headed if request.header is None else request.header
    if not has_header:  # Its last cell may be an empty label.
        names = split(opening.rstrip(" "), mark)
    notes = {i for i, name in enumerate(names) if has_header and headers.role(name) is Role.NOTE}
    numbered = itertools.chain([(number, opening)], numbered)
    rows = _lone_rows(numbered) if is_lone else _rows(numbered, mark, len(names), account, notes)
    if is_lone and request.header is None:
        account.announce(number, headers.GUESSED)
    sample, rows = streaming.read_ahead(rows, 1 if request.live else _SAMPLE_LINES)
    if not sample:  # The first row's open quote led to a fault in a later line, which this raises.
        next(rows)
    if request.header is None and not has_header:
        filled = [row.cells for row in sample[1:] if any(row.cells)]
        has_header = headers.is_odd_row(names, filled, request.notation.unknown)
        if has_header:
            account.announce(number, headers.GUESSED)
    if has_header:
        next(rows)
        table = _Table(len(names), mark, account)
        table.name_columns(names, sample[1:], declared=bool(request.header))
    else:
        table = _Table(_width_without_header(sample), mark, account)
    yield from table.records(rows, opening if has_header else None)


class _Table:
    """What each column of a file means."""

    def __init__(self, width: int, mark: str, account: Account) -> None:
        """Until `name_columns` is called, every column is data, as in a file without a header."""
        self._width, self._mark, self._account = width, mark, account
        self._names: list[str] = []
        self._roles = [Role.UNKNOWN] * width
        self._sentence: int | None = None
        self._document: int | None = None
        self._counter: int | None = None
        self._unnamed = 0  # Columns after the last name.
        self._kept = list(range(width))
        self._headings: tuple[str, ...] = ()

    def name_columns(self, names: list[str], sample: Sequence[_Row], declared: bool) -> None:
        """Takes the roles of the columns from a header, which the user may have `declared`."""
        self._names = names
        self._roles = [_role(x, [row.cell(i) for row in sample]) for i, x in enumerate(names)]
        self._sentence, self._document = self._column(Role.SENTENCE), self._column(Role.DOCUMENT)
        if self._document is None:
            self._document = next((i for i, x in enumerate(names) if _FILE.fullmatch(x)), None)
        if self._sentence is not None or declared or headers.is_plain(names):
            self._kept = _reordered(names, self._roles)
            self._announce_late_inputs()
        if self._sentence is None and all(any(row.cells) for row in sample):
            self._find_breaks(sample)
        self._headings = tuple(names[i] for i in self._kept)
        for name, role in zip(names, self._roles, strict=True):
            if role is Role.COUNTER and name not in self._headings:
                self._account.ignore(f"the column {name!r}")

    def records(self, rows: Iterator[_Row], header: str | None) -> Iterator[Record]:
        source, has_ids = self._account.source, self._sentence is not None
        self._unnamed = len(split(header, self._mark)) - self._width if header else 0
        tokens = self._in_sentences(rows, header)
        for (_, document), group in itertools.groupby(tokens, lambda token: token[0]):
            own = [row for _, row in itertools.islice(group, columns.MAX_TOKENS + 2) if row]
            if not own:
                continue
            columns.check_length(len(own), source, own[-1].number)
            with self._account.skippable():
                fields = transpose(map(self._data, own))
                extra = Rows(self._mark, header, list(map(self._written, own)), has_ids)
                numbers, header = [row.number for row in own], None
                yield Record(source, numbers, fields, (), document, self._headings, extra=extra)

    def _in_sentences(
        self, rows: Iterator[_Row], header: str | None
    ) -> Iterator[tuple[tuple[int, str], _Row | None]]:
        """Each token's row, after the number of its sentence and the name of its document.

        A blank row gives None, so that its sentence ends without waiting for the next.
        """
        sentence, name, document, first_count = 0, "", "", ""
        seen: set[tuple[str, str]] = set()
        for row in rows:
            if not any(row.cells) or columns.DOCUMENT in row.cells:
                if self._sentence is None:
                    sentence += 1
                    yield (sentence, document), None
                continue
            if self._mark == "|" and _RULE.fullmatch(row.written):
                continue
            if header and self._width > 1 and row.written == header.rstrip(" "):
                self._account.ignore("the header, where it is repeated")
                sentence += 1
                continue
            # An empty id goes on with the one above it.
            new_name, new_document = row.cell(self._sentence), row.cell(self._document)
            count = row.cell(self._counter)
            first_count = first_count or count
            is_new = new_name not in ("", name) or new_document not in ("", document)
            if new_name != name and folded(new_name) == folded(name):
                message = "the sentence ids {example} look alike, but begin two sentences"
                self._account.announce(row.number, message, f"{name!r} and {new_name!r}")
            if is_new or (count and count == first_count):
                sentence, name, document = sentence + 1, new_name or name, new_document or document
                if is_new and name and (document, name) in seen:
                    message = "a sentence id comes back after others, and begins a new sentence"
                    self._account.announce(row.number, message)
                if len(seen) < _MAX_IDS:
                    seen.add((document, name))
            yield (sentence, document), row

    def _data(self, row: _Row) -> list[str]:
        cells = row.cells if len(row.cells) == self._width else self._fitted(row)
        return [_unguarded(cells[i]) for i in self._kept]

    def _fitted(self, row: _Row) -> list[str]:
        width, cells = self._width, row.cells
        # Spreadsheets and editors leave out empty cells at the end of a row.
        missing = set(self._roles[len(cells) :])
        is_label_lost = Role.LABEL in missing and " " not in cells[-1] and len(missing) < width
        optional = {Role.NOTE, Role.UNKNOWN} if Role.LABEL in self._roles[: len(cells)] else set()
        if is_label_lost and self._mark == "\t" and missing <= {Role.LABEL, Role.NOTE}:
            self._account.announce_labels(row.number, "a row lacks its label, which is unknown")
        elif width < len(cells) <= width + self._unnamed:
            if any(cells[width:]):
                self._account.announce(row.number, "a column without a name is not read")
        elif self._mark == " " and self._roles[-1] is Role.NOTE and len(cells) > width:
            cells = [*cells[: width - 1], " ".join(cells[width - 1 :])]
        elif not missing <= optional | {Role.NOTE} or any(cells[width:]):
            raise self._account.error(
                row.number,
                f"{len(cells)} cell(s) where the first row has {width}; put a cell that has "
                f"{self._mark!r} in it between double quotes",
            )
        return [*cells, *[""] * width]

    def _written(self, row: _Row) -> str:
        """The row with exactly its cells, so that what is added stands under its heading."""
        width, mark = self._width, self._mark
        if len(row.cells) > width and mark == " ":  # The words of a note.
            return " ".join([*row.cells[: width - 1], "_".join(row.cells[width - 1 :])])
        if len(row.cells) > width:
            return row.written.rsplit(mark, len(row.cells) - width)[0]
        return row.written + (" _" if mark == " " else mark) * (width - len(row.cells))

    def _column(self, role: Role) -> int | None:
        return self._roles.index(role) if role in self._roles else None

    def _find_breaks(self, sample: Sequence[_Row]) -> None:
        """With no blank rows, an id that repeats, or a count that restarts, marks sentences."""
        word = self._column(Role.WORD)
        before_word = range(word if word is not None else 1 if self._width > 2 else 0)
        for column, role in enumerate(self._roles):
            is_unknown = role is Role.UNKNOWN or self._names[column].lower() == "text"
            if not (role is Role.COUNTER or (is_unknown and column in before_word)):
                continue
            ids = [row.cell(column) for row in sample]
            runs = [name for name, _ in itertools.groupby(ids)]
            if len(runs) == len(set(runs)) < len(ids):
                self._sentence = column
            elif ids and ids[0] in ids[1:] and (role is Role.COUNTER or ids[:2] in _COUNTS):
                self._counter = column
            else:
                continue
            if is_unknown and column in self._kept:
                self._kept.remove(column)
                message = f"the column {self._names[column]!r} is taken to mark the sentences"
                self._account.announce(None, message)

    def _announce_late_inputs(self) -> None:
        label = self._column(Role.LABEL)
        for i, name in enumerate(self._names):
            if label is not None and i > label and self._roles[i] is Role.UNKNOWN:
                message = (
                    f"the column {name.lower()!r} is read as input; --columns can leave it out"
                )
                self._account.announce_labels(None, message)


def _width_without_header(sample: Sequence[_Row]) -> int:
    """A last column that is empty in all the first rows is only a trailing separator."""
    filled = (i for i in range(len(sample[0].cells)) if any(row.cell(i) for row in sample))
    return max(filled, default=0) + 1


def _mark(line: str) -> str:
    return next((mark for mark in "\t;," if len(split(line.rstrip(" "), mark)) > 1), ",")


def _rows(
    numbered: Iterable[tuple[int, str]],
    mark: str,
    width: int,
    account: Account,
    notes: Container[int] = (),
) -> Iterator[_Row]:
    """A row goes on over the end of its line if a quoted cell is open there.

    Lines that are each a whole row are not joined, as a token may begin with a quote, unless the
    quote is in one of the columns of `notes`.
    """
    lines = iter(numbered)
    unread: list[tuple[int, str]] = []  # Those that were looked at and put back, the next last.
    while pair := unread.pop() if unread else next(lines, None):
        number, line = pair
        if line.startswith("# ") and len(split(line, mark)) != width:
            account.ignore("comments")
            continue
        line = line.rstrip(" ")
        row = _Row(number, line, split(line, mark))
        opened = _opened(row.cells, width, mark) if '"' in line and mark != " " else None
        if opened is not None:
            taken = []
            for _ in range(_MAX_CELL_LINES):
                if not (following := unread.pop() if unread else next(lines, None)):
                    break
                taken.append(following)
                line += f"\n{following[1]}"
                if '"' in following[1] and line.count('"') % 2 == 0:
                    break
            cells = split(line, mark)
            is_row = len(cells) >= width and not any(cells[width:]) and not _is_open(cells, width)
            parts = (split(part, mark) for part in line.split("\n") if part.strip())
            is_note = min(opened, width - 1) in notes or (
                width - 1 in notes and _is_open(row.cells, width)
            )
            if is_row and (is_note or any(len(part) != width for part in parts)):
                row = _Row(number, line, cells)
            else:
                unread += reversed(taken)
        yield row


def _have_several_cells(lines: Sequence[str], mark: str) -> bool:
    """Tokens such as `,` and `1,000` have no letter, and those such as `1,2-diol` are rare."""
    worded = [line for line in lines if any(map(str.isalpha, line))]
    return sum(len(split(line, mark)) > 1 for line in worded) > max(1, len(worded) / 10)


def _lone_rows(numbered: Iterable[tuple[int, str]]) -> Iterator[_Row]:
    """In a sheet of words alone, a line is one cell, even if its commas lack their quotes."""
    for number, line in numbered:
        cells = split(line, ",")
        word = cells[0] if len(cells) == 1 else line.strip(" ")
        written = '"{}"'.format(word.replace('"', '""')) if re.search('[",]', word) else word
        yield _Row(number, written, [word])


def _opened(cells: Sequence[str], width: int, mark: str) -> int | None:
    """The first cell whose quote may stay open. Commas in it can make the row look full."""
    is_open = _is_open(cells, width)
    unclosed = (i for i, x in enumerate(cells) if _is_unclosed(x) and (is_open or len(x) > 1))
    return next(unclosed, None) if is_open or mark != "\t" else None


def _is_unclosed(cell: str) -> bool:
    return cell.startswith('"') and cell.count('"') % 2 == 1


def _is_open(cells: Sequence[str], width: int) -> bool:
    """Whether a cell opens a quote and never closes it. In a full row, `"` is just a token."""
    suspects = cells if len(cells) < width else [x for x in cells[width - 1 :] if len(x) > 1]
    return any(map(_is_unclosed, suspects))


def write(
    record: Record, labels: Sequence[str], notes: Sequence[Sequence[str]], comment: str | None
) -> str:
    """The rows as they were, with more cells, which hold a path's rank and probability too."""
    mark, header, lines, has_ids = record.extra
    ranking = comment.split() if comment else []
    names = ["predicted", *(f"note{i + 1}" for i in range(len(notes)))]
    names += ["rank", "probability"][2 - len(ranking) :]
    added = (row([*cells, *ranking], mark) for cells in zip(labels, *notes, strict=True))
    rows = [f"{line}{mark}{cells}" for line, cells in zip(lines, added, strict=True)]
    if header and (len(ranking) < 2 or ranking[0] == "0"):
        rows.insert(0, f"{header.rstrip(f' {mark}')}{mark}{row(names, mark)}")
    if not has_ids:  # Only a blank row can end the sentence.
        rows.append("")
    return "\n".join([*rows, ""])


def row(cells: Iterable[str], mark: str) -> str:
    line = io.StringIO()
    guarded = [f"'{cell}" if _FORMULA.match(cell) else cell for cell in cells]
    csv.writer(line, delimiter=mark, lineterminator="").writerow(guarded)
    return line.getvalue()


def _role(name: str, cells: Sequence[str]) -> Role:
    """A column of span labels holds no ids, even if it has no heading or its annotator is Sid."""
    role, filled = headers.role(name), list(filter(None, cells))
    if role in _IDS and spans.OUTSIDE in filled:
        return Role.UNKNOWN if 2 * sum(map(spans.is_span_label, filled)) > len(filled) else role
    return role


def _reordered(names: Sequence[str], roles: Sequence[Role]) -> list[int]:
    """The columns that are no ids: the word first, and the label and a prediction last."""
    kept = [i for i, role in enumerate(roles) if role not in _IDS]
    label = [i for i in kept if roles[i] is Role.LABEL][-1:]
    return sorted(
        kept, key=lambda i: (names[i] == "predicted", i in label, roles[i] is not Role.WORD)
    )


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
