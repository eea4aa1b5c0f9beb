"""Column files, as CRF++ and the CoNLL tasks have them: a token a line, then a blank line."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from jstruct.corpus.sentence import Record, transpose
from jstruct.errors import InputError

Block = tuple[int, list[str]]

# Only these separate columns. `str.split()` would also cut at no-break and ideographic spaces.
_GAP = re.compile(r"[ \t]+")

DOCUMENT = "-DOCSTART-"
MAX_TOKENS = 5_000_000  # In one sentence.
_HEADINGS = re.compile(
    r"(?:word|token|form|text|surface|lemma|[ux]?pos|chunk|ner?|iob|bio|entity|gold|predicted"
    r"|label|tag|class|feature|column|col)s?[ _-]?(?:tags?|labels?|\d+)?",
    re.IGNORECASE,
)
_QUOTED = re.compile(r'"(?:[^"]|"")++"')


def read(lines: Iterable[str], source: str, header: bool | None = None) -> Iterator[Record]:
    """The sentences of a file whose columns are separated by tabs or runs of spaces.

    The first sentence sets the number of columns. If tabs alone give every line that number,
    then spaces belong to the tokens. A line that begins with `#` is a token if it fits them.
    """
    sentences = _without_header(blocks(lines, source), header)
    opening, sample = _opening(sentences)
    (width, by_tabs), document = _shape(sample) if sample else (0, False), ""
    quoted = by_tabs and len(sample) > 1 and all(_QUOTED.fullmatch(_at_tabs(x)[0]) for x in sample)
    for first, block in itertools.chain(opening, sentences):
        if rows := _plain_rows(block, width, by_tabs):
            yield Record(source, range(first, first + len(rows)), transpose(rows), (), document)
            continue
        numbers, others = [], []
        for number, line in enumerate(block, first):
            row = _at_tabs(line) if by_tabs else _at_gaps(line)
            if len(row) != width and not by_tabs and "\t" in line:
                row = _at_tabs(line)
            if line[0] in "#-" and _is_no_token(line, row, width, bool(rows)):
                document = f"{source}:{number}" if line.startswith(DOCUMENT) else document
                others.append((len(rows), line))
                continue
            if len(row) != width:
                raise InputError(
                    f"{source}:{number}: {len(row)} column{'s' * (len(row) != 1)} where "
                    f"other lines have {width}; give every token all its columns, "
                    "with ? for a label that is not known"
                )
            rows.append([_unquoted(x, quoted) for x in row] if by_tabs and '"' in line else row)
            numbers.append(number)
        places = range(first, first + len(rows)) if not others else numbers
        yield Record(source, places, transpose(rows) or ((),) * width, tuple(others), document)


def is_header(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(_HEADINGS.fullmatch(cell.strip('"')) for cell in cells)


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
            if len(block) > MAX_TOKENS:
                check_length(len(block), source, number)
        elif block:
            yield number - len(block), block
            block = []
    if block:
        yield number + 1 - len(block), block


def _plain_rows(block: list[str], width: int, by_tabs: bool) -> list[list[str]]:
    """Most blocks need no look at each line. No rows for those that may."""
    text = "".join(block)
    if "#" in text or '"' in text or DOCUMENT in text:
        return []
    split: Callable[[str], list[str]] = str.split if _is_plain(text) else _at_gaps
    rows = list(map(_at_tabs if by_tabs else split, block))
    return rows if set(map(len, rows)) == {width} else []


def _is_plain(text: str) -> bool:
    return text.isascii() and text.isprintable()


def _opening(found: Iterator[Block]) -> tuple[list[Block], list[str]]:
    """Enough blocks to tell the columns by, and their lines that are surely tokens, if any are."""
    opening: list[Block] = []
    sample: list[str] = []
    for block in itertools.islice(found, 100):
        opening.append(block)
        sample += (line for line in block[1] if not line.startswith(("#", DOCUMENT)))
        # One line with both a space and a tab cannot tell what its space is.
        if len(sample) > 1 or (sample and not {" ", "\t"} <= set(sample[0].strip(" \t"))):
            break
    return opening, sample or [x for _, lines in opening for x in lines if DOCUMENT not in x]


def _without_header(found: Iterator[Block], header: bool | None) -> Iterator[Block]:
    for first, block in itertools.islice(found, 1):
        cells = _at_tabs(block[0]) if "\t" in block[0].strip() else _at_gaps(block[0])
        skip = is_header(cells) if header is None else header
        if block[skip:]:
            yield first + skip, block[skip:]
    yield from found


def _is_no_token(line: str, row: list[str], width: int, inside: bool) -> bool:
    """A comment that has as many words as there are columns is told by an equals sign."""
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
    is_quoted = _QUOTED.fullmatch(cell) and (always or re.search('[",;]', cell[1:-1]))
    return cell[1:-1].replace('""', '"') if is_quoted else cell


def _at_gaps(line: str) -> list[str]:
    return line.split() if _is_plain(line) else _GAP.split(line.strip(" \t"))


def _at_tabs(line: str) -> list[str]:
    cells = line.rstrip(" \t").split("\t")
    return [cell.strip(" ") or cell for cell in cells] if " " in line else cells


def _shape(block: list[str]) -> tuple[int, bool]:
    """The number of columns, and whether tabs are what separates them."""
    by_tabs, by_gaps = (
        Counter(len(split(line)) for line in block) for split in (_at_tabs, _at_gaps)
    )
    tabs, tabs_agree = by_tabs.most_common(1)[0]
    gaps, gaps_agree = by_gaps.most_common(1)[0]
    # `word POS<TAB>label` has spaces on every line, which tokens with a space in them do not.
    mixed = tabs != gaps and gaps_agree >= tabs_agree and len(block) > 1
    return (gaps, False) if tabs == 1 or mixed else (tabs, True)
