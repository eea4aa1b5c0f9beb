"""CSV and TSV: a token in each row, and a column of sentence ids or blank rows between them."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus import columns
from jstruct.corpus.sentence import Record, transpose
from jstruct.errors import InputError

_SENTENCE = re.compile(r"(?i)(?:sentence|sent|snt)[ _-]?(?:#|id|idx|index|no|num|number)?|sid")
_COUNTER = re.compile(r"(?i)(?:token|word|doc|document)[ _-]?(?:id|idx|index|no)|id|index|")
_WORD = re.compile(r"(?i)(?:word|token|form|surface)s?")
_LABEL = re.compile(r"(?i)(?:label|tag|gold|ner(?:[ _-]?tag)?)s?")
# What a spreadsheet would run as a formula gets an apostrophe in front, which reading takes off.
_FORMULA = re.compile(r"'*[-=+@].", re.DOTALL)


class Rows(NamedTuple):
    """A sentence as it was written."""

    mark: str
    header: str | None  # Only the first sentence has it.
    lines: Sequence[str]
    has_ids: bool


def delimiter(block: Sequence[str], is_csv: bool) -> str | None:
    """Of a file that begins with these lines, if it is such a table."""
    for mark in "\t;,":
        names = split(block[0], mark)
        if len(names) > 1 + (mark == "\t") and any(map(_SENTENCE.fullmatch, names)):
            return mark
        if columns.is_header(names) and _fields(names) != list(range(len(names))):
            return mark
    if any("\t" in line.strip(" \t") for line in block):
        return None
    for mark in ";,":
        filled = [line for line in block if line.strip(f" {mark}")]
        widths = Counter(len(split(line, mark)) for line in filled)
        spaced = {len(re.sub(f" *{mark} +", mark, line).split()) for line in filled}
        in_columns = len(spaced) == 1 and spaced != {1}
        usual = max((count for width, count in widths.items() if width > 1), default=0)
        if usual > 0.8 * len(filled) and (is_csv or (usual > 1 and not in_columns)):
            return mark
    return None


def split(line: str, mark: str) -> list[str]:
    """A quote that does not enclose a whole cell is text, as in a TSV with the token `"`."""
    if '"' not in line:
        return [cell.strip(" ") for cell in line.split(mark)]
    cell = re.compile(f' *"((?:[^"{mark * (mark == chr(9))}]|"")*+)" *(?={mark}|$)|([^{mark}]*)')
    found, at = [], 0
    while at <= len(line) and (match := cell.match(line, at)):
        found.append(match[2].strip(" ") if match[1] is None else match[1].replace('""', '"'))
        at = match.end() + 1
    return found


def read(lines: Iterable[str], source: str, header: bool | None = None) -> Iterator[Record]:
    uncommented = ((n, line) for n, line in enumerate(lines, 1) if not line.startswith("# "))
    numbered = itertools.dropwhile(lambda pair: not pair[1].strip(" \t,;"), uncommented)
    sample = list(itertools.islice(numbered, 1))
    if not sample:
        return
    mark = next((x for x in "\t;," if len(split(sample[0][1].rstrip(" \t"), x)) > 1), ",")
    names = split(sample[0][1].rstrip(f" \t{mark}"), mark)
    ids = [i for i, name in enumerate(names) if _SENTENCE.fullmatch(name)][:1]
    has_header = bool(ids) or columns.is_header(names) if header is None else header
    ids, kept = (ids, _fields(names)) if has_header else ([], list(range(len(names))))
    headings = tuple(names[i] for i in kept) if has_header else ()

    def tokens() -> Iterator[tuple[int, int, str, list[str]]]:
        """Each after the number of its sentence."""
        sentence, name = 0, None
        for number, line in itertools.chain(sample[has_header:], numbered):
            cells = split(line.rstrip(" \t"), mark)
            if not line.strip(f" \t{mark}") or columns.DOCUMENT in cells:
                sentence += not ids
                continue
            if len(cells) < len(names) or any(cells[len(names) :]):
                raise InputError(
                    f"{source}:{number}: {len(cells)} cell(s) where the first row has "
                    f"{len(names)}; put a cell that has {mark!r} in it between double quotes"
                )
            if ids and cells[ids[0]] not in ("", name):
                sentence, name = sentence + 1, cells[ids[0]]
            yield sentence, number, line.rstrip(" \t"), [_unguarded(cells[i]) for i in kept]

    opening = sample[0][1] if has_header else None
    for _, rows in itertools.groupby(tokens(), lambda token: token[0]):
        _, numbers, written, cells = zip(
            *itertools.islice(rows, columns.MAX_TOKENS + 1), strict=True
        )
        columns.check_length(len(numbers), source, numbers[-1])
        extra, opening = Rows(mark, opening, written, bool(ids)), None
        yield Record(source, numbers, transpose(cells), names=headings, extra=extra)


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
        rows.insert(0, f"{header.rstrip(mark)}{mark}{row(names, mark)}")
    return "\n".join([*rows, *[""] * (not has_ids), ""])


def row(cells: Iterable[str], mark: str) -> str:
    line = io.StringIO()
    guarded = ["'" * bool(_FORMULA.match(cell)) + cell for cell in cells]
    csv.writer(line, delimiter=mark, lineterminator="").writerow(guarded)
    return line.getvalue()


def _fields(names: Sequence[str]) -> list[int]:
    """The columns that hold data: the word first, and the label and a prediction last."""
    kept = [i for i, x in enumerate(names) if not (_SENTENCE.fullmatch(x) or _COUNTER.fullmatch(x))]
    words, labels = ([i for i in kept if x.fullmatch(names[i])] for x in (_WORD, _LABEL))
    return sorted(kept, key=lambda i: (names[i] == "predicted", i in labels[-1:], i not in words))


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
