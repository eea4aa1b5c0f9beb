"""Column files, as CRF++ and the CoNLL tasks have them: a token a line, then a blank line."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from jstruct.corpus.sentence import Record, transpose
from jstruct.errors import InputError

# Only these separate columns. `str.split()` would also cut at no-break and ideographic spaces.
_GAP = re.compile(r"[ \t]+")


def read(lines: Iterable[str], source: str) -> Iterator[Record]:
    """The sentences of a file whose columns are separated by tabs or runs of spaces.

    The first sentence sets the number of columns. If tabs alone give every line that number,
    then spaces belong to the tokens.
    """
    sentences = blocks(lines)
    opening = list(itertools.islice(sentences, 1))
    if opening and len(opening[0][1]) == 1 and {" ", "\t"} <= set(opening[0][1][0].strip(" \t")):
        opening += itertools.islice(sentences, 2)  # One line cannot tell what its space is.
    width, by_tabs = (
        _shape([line for _, block in opening for line in block]) if opening else (0, False)
    )
    for first, block in itertools.chain(opening, sentences):
        rows = list(map(_at_tabs if by_tabs else _at_gaps, block))
        for index, row in enumerate(rows):
            if len(row) != width and not by_tabs and "\t" in block[index]:
                rows[index] = _at_tabs(block[index])
            if len(rows[index]) != width:
                raise InputError(
                    f"{source}:{first + index}: {len(row)} column{'s' * (len(row) != 1)} where "
                    f"other lines have {width}; give every token all its columns, "
                    "with ? for a label that is not known"
                )
        yield Record(source, range(first, first + len(rows)), transpose(rows))


def write(
    record: Record, labels: Sequence[str], notes: Sequence[Sequence[str]], comment: str | None
) -> str:
    """The record's columns, then the label, then each column of notes, joined by tabs."""
    rows = map("\t".join, zip(*record.fields, labels, *notes, strict=True))
    return "\n".join([*([f"# {comment}"] if comment else []), *rows, "", ""])


def blocks(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Each run of lines that are not blank, with the number of its first line."""
    block: list[str] = []
    number = 0
    for number, line in enumerate(lines, 1):
        if line.strip(" \t"):
            block.append(line)
        elif block:
            yield number - len(block), block
            block = []
    if block:
        yield number + 1 - len(block), block


def _at_gaps(line: str) -> list[str]:
    return line.split() if line.isascii() and line.isprintable() else _GAP.split(line.strip(" \t"))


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
