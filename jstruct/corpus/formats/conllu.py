"""CoNLL-U, the format of Universal Dependencies."""

import re
from collections.abc import Iterable, Iterator, Sequence

from jstruct.corpus.formats.columns import blocks
from jstruct.corpus.placed_error import PlacedError
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import Record, transpose

NAMES = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
FORM, UPOS, XPOS, FEATS, MISC = map(NAMES.index, ("form", "upos", "xpos", "feats", "misc"))
LEMMA, HEAD, DEPREL, DEPS = map(NAMES.index, ("lemma", "head", "deprel", "deps"))
EMPTY = "_"

_NOT_A_WORD = re.compile(r"#|[0-9]+[-.][0-9]+\t")  # A comment, a range of words, an empty node.
_FIRST_WORD = re.compile(r"(?:1|1-[0-9]+|0\.1)(?:\t[^\t]*){6}\t")


def recognises(line: str) -> bool:
    """Whether a file's first line that is no comment looks like the first word of a sentence."""
    cells = line.rstrip(" \t").split("\t")
    return len(cells) == len(NAMES) and bool(_FIRST_WORD.match(line)) and _is_head(cells[6])


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """The words of each sentence. All other lines are kept for `write`."""
    document = ""
    for first, block in blocks(lines, account.source):
        with account.skippable():
            record = _record(first, block, account.source, document)
            document = record.document
            yield record


def _record(first: int, block: Sequence[str], source: str, document: str) -> Record:
    rows: list[list[str]] = []
    numbers, others = [], []
    for number, line in enumerate(block, first):
        if _NOT_A_WORD.match(line):
            others.append((len(rows), line))
            document = f"{source}:{number}" if line.startswith("# newdoc") else document
            continue
        row = line.rstrip(" \t").split("\t")
        if len(row) != len(NAMES):
            raise PlacedError(
                f"{source}:{number}",
                f"CoNLL-U has {len(NAMES)} columns separated by tabs, and "
                f"this line has {len(row)}; write _ in an empty one, or use --format=columns",
            )
        if row[0] != str(len(rows) + 1):
            raise PlacedError(
                f"{source}:{number}",
                f"the word id is {row[0]!r} where {len(rows) + 1} is due; "
                "number the words from 1, with a blank line between sentences",
            )
        rows.append(row)
        numbers.append(number)
    return Record(source, numbers, transpose(rows) or ((),) * len(NAMES), tuple(others), document)


def write(
    record: Record,
    column: int,
    labels: Sequence[str],
    notes: Sequence[Sequence[str]],
    comment: str | None,
    key: str | None = None,
) -> str:
    """The record with `labels` in `column` or under a `key` of MISC, and with notes in MISC."""
    fields: list[Sequence[str]] = list(record.fields)
    if key is None:
        fields[column] = labels
    else:
        fields[MISC] = [with_label(x, key, y) for x, y in zip(fields[MISC], labels, strict=True)]
    if notes:
        fields[MISC] = [
            with_notes(misc, new) for misc, *new in zip(fields[MISC], *notes, strict=True)
        ]
    lines = list(map("\t".join, zip(*fields, strict=True)))
    if comment:
        lines.insert(0, f"# {comment}")
    for position, line in reversed(record.other_lines):
        after_comment = bool(comment) and not (position == 0 and line.startswith("#"))
        lines.insert(position + 1 if after_comment else position, line)
    return "\n".join([*lines, "", ""])


def with_notes(misc: str, notes: list[str]) -> str:
    """A MISC cell with these `Key=value` notes in place of any with their keys."""
    keys = {note.partition("=")[0] for note in notes}
    kept = [
        item for item in misc.split("|") if item != EMPTY and item.partition("=")[0] not in keys
    ]
    return "|".join([*kept, *notes])


def misc_values(misc: str) -> dict[str, str]:
    """The `Key=value` items of a MISC cell. A bar inside a value is written \\p."""
    items = (item.partition("=") for item in misc.split("|"))
    return {key: value.replace("\\p", "|") for key, equals, value in items if equals}


def with_label(misc: str, key: str, label: str) -> str:
    """The key keeps its place among the others. It is left out if the label is unknown."""
    items = [item for item in misc.split("|") if item != EMPTY]
    keys = [item.partition("=")[0] for item in items]
    at = keys.index(key) if key in keys else len(items)
    items[at : at + 1] = [] if label == EMPTY else [f"{key}={label}".replace("|", "\\p")]
    return "|".join(items) or EMPTY


def _is_head(cell: str) -> bool:
    return cell.replace("|", "").isdecimal() or cell in (EMPTY, "?")
