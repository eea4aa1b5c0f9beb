"""Column files, as CRF++ and the CoNLL tasks have them: a token a line, then a blank line."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from jstruct.corpus import spans, streaming
from jstruct.corpus.readers import headers
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import Record, transpose
from jstruct.corpus.textfiles import cells
from jstruct.errors import InputError

Block = tuple[int, list[str]]

# Only these separate columns. `str.split()` would also cut at no-break and ideographic spaces.
_GAP = re.compile(r"[ \t]+")

DOCUMENT = "-DOCSTART-"
MAX_TOKENS = 5_000_000  # In one sentence.
_QUOTED = re.compile(r'"(?:[^"]|"")++"')
_SAMPLE_LINES = 1000


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """The sentences of a file whose columns are separated by tabs or runs of spaces.

    The first lines set the number of columns. If tabs alone give every line that number, then
    spaces belong to the tokens. A line that begins with `#` is a token if it fits the columns.
    """
    source, document = account.source, ""
    opening, sentences = _opening(blocks(lines, source), request)
    header = _header(opening, account, request)
    if header is not None:
        (first, block), *others = opening
        opening = [(first + 1, block[1:]), *others] if block[1:] else others
    table = _Table(_token_lines(opening), header, account)
    for first, block in itertools.chain(opening, sentences):
        if rows := table.plain_rows(block):
            numbers = range(first, first + len(rows))
            yield Record(source, numbers, transpose(rows), (), document, table.names)
            continue
        with account.skippable():
            record = table.record(first, block, document)
            document = record.document
            yield record


class _Table:
    """The shape of a column file, as its first lines show it."""

    def __init__(self, sample: list[str], header: str | None, account: Account) -> None:
        self._header, self._account = header, account
        names = tuple(cell.strip('"') for cell in _cells(header)) if header else ()
        self._width, self._by_tabs = _shape(sample) if sample else (0, False)
        if header and "\t" in header.strip() and _may_end_empty(sample, len(names)):
            self._width, self._by_tabs = len(names), True
        self.names = names if len(names) == self._width else ()
        self._all_quoted = len(sample) > 1 and all(
            _QUOTED.fullmatch(_at_tabs(line)[0]) for line in sample
        )

    def plain_rows(self, block: list[str]) -> list[list[str]]:
        """The quick way to split an ordinary block. Empty if its lines need `record`'s care."""
        text = "".join(block)
        if "#" in text or '"' in text or DOCUMENT in text or self._header in block:
            return []
        split: Callable[[str], list[str]] = str.split if _is_plain(text) else _at_gaps
        rows = list(map(_at_tabs if self._by_tabs else split, block))
        return rows if set(map(len, rows)) == {self._width} else []

    def record(self, first: int, block: list[str], document: str) -> Record:
        source = self._account.source
        rows: list[list[str]] = []
        numbers, others = [], []
        for number, line in enumerate(block, first):
            row = _at_tabs(line) if self._by_tabs else _at_gaps(line)
            if len(row) != self._width and not self._by_tabs and "\t" in line:
                row = _at_tabs(line)
            if line == self._header:
                self._account.ignore("the header, where it is repeated")
            elif line[0] in "#-" and _is_no_token(line, row, self._width, bool(rows)):
                if line.startswith(DOCUMENT):
                    document = f"{source}:{number}"
                else:
                    self._account.ignore("comments")
                others.append((len(rows), line))
            else:
                rows.append(self._fitted(row, line, number))
                numbers.append(number)
        fields = transpose(rows) or ((),) * self._width
        return Record(source, numbers, fields, tuple(others), document, self.names)

    def _fitted(self, row: list[str], line: str, number: int) -> list[str]:
        width = self._width
        if self._by_tabs and '"' in line:
            unquoted = cells.split(line.rstrip(" \t"), "\t")
            if len(row) > len(unquoted) == width:  # A quoted cell has a tab in it.
                return unquoted
            row = [_unquoted(cell, self._all_quoted) for cell in row]
        if len(row) == width:
            return row
        if self._by_tabs and len(row) < width <= line.count("\t") + 1:
            return [*row, *[""] * (width - len(row))]
        if self._by_tabs and self.names and len(row) == width - 1 and " " not in row[-1]:
            self._account.announce_labels(number, "a line lacks its last cell, which is unknown")
            return [*row, ""]
        if not self._by_tabs and len(joined := _with_spaced_label(row)) == width:
            message = "a label has a space in it, and is read whole, as {example}"
            self._account.announce_labels(number, message, repr(joined[-1]))
            return joined
        raise self._account.error(
            number,
            f"{len(row)} column{'' if len(row) == 1 else 's'} where other lines have {width}; "
            "give every token all its columns, with ? for a label that is not known",
        )


def check_length(tokens: int, source: str, line: int) -> None:
    if tokens > MAX_TOKENS:
        raise InputError(
            f"{source}:{line}: a sentence has over {MAX_TOKENS:,} tokens; "
            "put blank lines between sentences"
        )


def write(
    record: Record, labels: Sequence[str], notes: Sequence[Sequence[str]], comment: str | None
) -> str:
    """The record's columns, then the label, then each column of notes, joined by tabs."""
    rows = list(map("\t".join, zip(*record.fields, labels, *notes, strict=True)))
    for position, line in reversed(record.other_lines):
        rows.insert(position, line)
    return "\n".join([*([f"# {comment}"] if comment else []), *rows, "", ""])


def blocks(lines: Iterable[str], source: str = "") -> Iterator[Block]:
    """Each run of lines that are not blank, with the number of its first line."""
    block: list[str] = []
    number = 0
    for number, line in enumerate(lines, 1):
        if line.strip(" \t"):
            block.append(line)
            if len(block) > MAX_TOKENS:  # Saves a call for each line.
                check_length(len(block), source, number)
        elif block:
            yield number - len(block), block
            block = []
    if block:
        yield number + 1 - len(block), block


def _is_plain(text: str) -> bool:
    return text.isascii() and text.isprintable()


def _opening(unread: Iterator[Block], request: Request) -> tuple[list[Block], Iterator[Block]]:
    """Enough blocks to tell the columns by, and the rest."""
    count = 0

    def is_enough(block: Block) -> bool:
        nonlocal count
        lines = [line for line in block[1] if not line.startswith(("#", DOCUMENT))]
        if not count and lines and (request.header or headers.is_plain(_cells(lines[0]))):
            count, lines = 1, lines[1:]
        count += len(lines)
        if not request.live:
            return count >= _SAMPLE_LINES
        # One line with both a space and a tab cannot tell what its space is.
        return (
            len(lines) > 1
            or count > 2
            or any(not {" ", "\t"} <= set(line.strip(" \t")) for line in lines)
        )

    opening, everything = streaming.read_ahead(unread, _SAMPLE_LINES, is_enough)
    return opening, itertools.islice(everything, len(opening), None)


def _token_lines(opening: list[Block]) -> list[str]:
    """The lines that are surely tokens, if any are."""
    lines = [line for _, block in opening for line in block[:_SAMPLE_LINES]]
    sure = [line for line in lines if not line.startswith(("#", DOCUMENT))]
    return sure or [line for line in lines if DOCUMENT not in line]


def _header(opening: list[Block], account: Account, request: Request) -> str | None:
    """The first line, if it names the columns."""
    if not opening or request.header is False:
        return None
    first, (line, *_) = opening[0]
    if request.header or headers.is_plain(_cells(line)):
        return line
    below = [_cells(each) for each in _token_lines(opening)[1:]]
    is_odd = headers.is_odd_row(_cells(line), below, request.notation.unknown)
    if line.startswith(("#", DOCUMENT)) or not is_odd:
        return None
    account.announce(first, headers.GUESSED)
    return line


def _cells(line: str) -> list[str]:
    return _at_tabs(line) if "\t" in line.strip() else _at_gaps(line)


def _may_end_empty(sample: list[str], width: int) -> bool:
    """Whether the lines fit a header of this width, if their last cells may be empty."""
    fits = (len(_at_tabs(x)) <= width and ("\t" in x or " " not in x.strip()) for x in sample)
    return all(fits) and any(x.count("\t") + 1 >= width for x in sample)


def _with_spaced_label(row: list[str]) -> list[str]:
    """Joins the words of a label such as `B-First name`, which Label Studio writes as it is."""
    for column in range(len(row) - 1, 0, -1):
        if spans.split(row[column])[1]:
            return [*row[:column], " ".join(row[column:])]
        if row[column] == spans.OUTSIDE:
            break
    return row


def _is_no_token(line: str, row: list[str], width: int, inside: bool) -> bool:
    """Whether the line is a comment or -DOCSTART-. A comment that fits the columns needs a `=`."""
    if line[0] == "-":
        return row[0].split(" ")[0] == DOCUMENT
    if len(row) == width:
        return not inside and "\t" not in line and bool(re.match(r"# ?[\w.]+ = ", line))
    if inside:  # Here a token that lacks a column is likelier.
        return line.startswith("# ") and "\t" not in line and len(line.split()) > width
    return "\t" not in line.rstrip() and (
        line.startswith(("# ", "##", "#!")) or len(line.split()) > width or "=" in line
    )


def _unquoted(cell: str, always: bool) -> str:
    """A spreadsheet puts a cell in quotes if it has a quote, a comma or a semicolon."""
    if always and cell == '""':
        return ""
    is_quoted = _QUOTED.fullmatch(cell) and (always or re.search('[",;]', cell[1:-1]))
    return cell[1:-1].replace('""', '"') if is_quoted else cell


def _at_gaps(line: str) -> list[str]:
    return line.split() if _is_plain(line) else _GAP.split(line.strip(" \t"))


def _at_tabs(line: str) -> list[str]:
    cells = line.rstrip(" \t").split("\t")
    return [cell.strip(" ") or cell for cell in cells] if " " in line else cells


def _shape(sample: list[str]) -> tuple[int, bool]:
    """The number of columns, and whether tabs are what separates them."""
    rows = list(map(_at_gaps, sample))
    by_tabs, by_gaps = Counter(len(_at_tabs(line)) for line in sample), Counter(map(len, rows))
    if len(by_gaps) > 1 and len(joined := Counter(len(_with_spaced_label(x)) for x in rows)) == 1:
        by_gaps = joined
    if len(by_tabs) > 1 and all(line.count("\t") + 1 >= max(by_tabs) for line in sample):
        return max(by_tabs), True  # The shorter lines end in empty cells.
    tabs, tabs_agree = by_tabs.most_common(1)[0]
    gaps, gaps_agree = by_gaps.most_common(1)[0]
    # `word POS<TAB>label` has spaces on every line, which tokens with a space in them do not.
    mixed = tabs != gaps and gaps_agree >= tabs_agree and len(sample) > 1
    return (gaps, False) if tabs == 1 or mixed else (tabs, True)
