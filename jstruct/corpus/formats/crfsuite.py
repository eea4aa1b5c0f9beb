"""CRFsuite's data: on each line a label and then attributes, separated by tabs."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from jstruct.corpus import attributes
from jstruct.corpus.attributes import Attributes
from jstruct.corpus.formats import columns
from jstruct.corpus.placed_error import PlacedError
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import Record

_WEIGHT = "@weight:"
_FIELD = re.compile(r"((?:[^\\:]++|\\[\\:]?+)*+)(?::(.*))?", re.DOTALL)
_ESCAPED = re.compile(r"\\([\\:])")


def recognises(block: Sequence[str]) -> bool:
    """Whether the block opens with a weight, or each line is a label and mostly attributes."""
    return block[0].startswith(_WEIGHT) or all(map(_has_attributes, block))


def _has_attributes(line: str) -> bool:
    """Mostly `a=b`, or several with an escaped colon, which no other format has."""
    row = line.rstrip(" \t").split("\t")
    is_named = len(row) > 2 and "=" not in row[0] and 2 * sum("=" in x for x in row) >= len(row)
    return is_named or sum("\\:" in field for field in row) > 1


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """The fields are the attributes as they are written, and the label."""
    for first, block in columns.blocks(lines, account.source):
        with account.skippable():
            yield _record(first, block, account.source)


def _record(first: int, block: Sequence[str], source: str) -> Record:
    names: list[str] = []
    values, counts, numbers, cells, weight = [], [], [], [], 1.0
    for number, line in enumerate(block, first):
        label, _, written = line.rstrip(" \t").partition("\t")
        if label.startswith(_WEIGHT):
            weight = _number(label.removeprefix(_WEIGHT), f"{source}:{number}")
            if weight < 0:
                raise PlacedError(f"{source}:{number}", "a sequence's weight cannot be negative")
            continue
        fields = list(filter(None, written.split("\t")))
        for field in fields:
            name, value = _split(field) if ":" in field or "\\" in field else (field, "")
            names.append(name)
            values.append(_number(value, f"{source}:{number}") if value else 1.0)
        counts.append(len(fields))
        numbers.append(number)
        cells.append((written, _ESCAPED.sub(r"\1", label.strip(" "))))
    features = attributes.checked(names, values, counts, f"{source}:{first}")
    return Record(
        source,
        numbers,
        tuple(zip(*cells, strict=True)) or ((), ()),
        attributes=features,
        weight=weight,
    )


def write(
    record: Record, labels: Sequence[str], notes: Sequence[Sequence[str]], comment: str | None
) -> str:
    """Each label takes the place of the one that was there. Notes follow the attributes."""
    rows = zip(map(escape, labels), record.fields[0], *notes, strict=True)
    opening = [f"# {comment}"] if comment else []
    if record.weight != 1:
        opening.append(f"{_WEIGHT}{record.weight!r}")
    return "\n".join([*opening, *map("\t".join, rows), "", ""])


def written(features: Attributes) -> list[str]:
    """Each token's attributes."""
    pairs = iter(zip(features.names, features.values.tolist(), strict=True))
    rows = ([next(pairs) for _ in range(count)] for count in features.counts.tolist())
    return [
        "\t".join(escape(name) if x == 1 else f"{escape(name)}:{x:.9g}" for name, x in row)
        for row in rows
    ]


def escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace(":", "\\:")


def _split(field: str) -> tuple[str, str]:
    match = _FIELD.fullmatch(field)
    assert match is not None
    return _ESCAPED.sub(r"\1", match[1]), match[2] or ""


def _number(text: str, place: str) -> float:
    """Refuses what is not a number, which CRFsuite would silently read as 0."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise PlacedError(
        place, f"{text[:40]!r} after a colon is not a number; write a colon in a name as \\:"
    )
