"""The records in a file of JSON: one on each line, or in arrays at any depth.

The text between the records is kept, so that predictions can be written back in the same frame.
"""

import itertools
import json
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from jstruct.corpus import streaming
from jstruct.corpus.formats.json_exports import json_spans
from jstruct.corpus.readers.account import Account

_OPENING = re.compile(r'\s*(?:\[\s*)*(?:\{\s*"[^"]*"\s*:|"(?:[^"\\]|\\.)*+"\s*,\s*\{)')
_SPACE = re.compile(r"\s*")
_MAX_DEPTH = 8


class Item(NamedTuple):
    value: Any
    line: int
    place: str  # For messages: the line, and the record's number if the line has several.
    before: str | None  # The JSON since the last record. None if this one has a line to itself.


class Closing(NamedTuple):
    """The JSON after the last record of an array."""

    text: str


def recognises(opening: str) -> bool:
    """Whether a text begins with an object or a (text, object) pair, perhaps inside arrays."""
    return bool(_OPENING.match(opening))


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("//", "#"))


def items(
    lines: Iterable[str], account: Account, is_record: Callable[[Any], bool]
) -> Iterator[Item | Closing]:
    filled = ((n, line) for n, line in enumerate(lines, 1) if line.strip())
    data = itertools.dropwhile(lambda pair: is_comment(pair[1]), filled)
    sample, numbered = streaming.read_ahead(data, 3, lambda pair: _is_whole(pair[1]))
    if not sample:
        return
    first = sample[0][1].strip()
    is_broken_line = first.startswith('{"') and sample[-1][1].startswith("{")
    if (len(sample) == 1 and _is_whole(first)) or (is_broken_line and _is_whole(sample[-1][1])):
        yield from _by_line(numbered, account, is_record)
        return
    parts, reached = [], 1
    for number, line in numbered:  # Blank lines go back in, so that errors have the right line.
        parts.append("\n" * (number - reached) + line)
        reached = number
    yield from _document("".join(parts), 1, account, is_record)


def write(value: object, before: str | None, repeated: bool = False) -> str:
    """A record in its frame. It is `repeated` if a copy of it has just been written."""
    written = json.dumps(value, ensure_ascii=False)
    if before is None:
        return f"{written}\n"
    return f", {written}" if repeated else f"{before}{written}"


def _is_whole(line: str) -> bool:
    line = line.strip().removesuffix(",")
    if not line.startswith(("{", "[")) or not line.endswith(("}", "]")):
        return False
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _by_line(
    numbered: Iterable[tuple[int, str]], account: Account, is_record: Callable[[Any], bool]
) -> Iterator[Item | Closing]:
    for number, line in numbered:
        if is_comment(line):
            account.ignore("comments")
            continue
        with account.skippable(advise=True):
            try:
                value = json.loads(line.strip().removesuffix(","))
            except (ValueError, RecursionError) as error:
                cause = _cause(error)
                raise account.error(number, f"cannot read this line of JSON: {cause}") from None
            yield from _framed(value, [number], account, is_record)


def _document(
    text: str, line: int, account: Account, is_record: Callable[[Any], bool]
) -> Iterator[Item | Closing]:
    """Values that run over several lines. An array is taken apart to learn its records' lines."""
    decoder, at, counted = json.JSONDecoder(), 0, 0

    def skip_space() -> str:
        """Moves to the next character that is no space, and returns it."""
        nonlocal at, counted, line
        space = _SPACE.match(text, at)
        at = space.end() if space else at
        line, counted = line + text.count("\n", counted, at), at
        return text[at : at + 1]

    while sign := skip_space():
        try:
            if sign != "[":
                lines, (value, at) = [line], decoder.raw_decode(text, at)
            else:
                value, lines, at = [], [], at + 1
                while skip_space() != "]":
                    lines.append(line)
                    element, at = decoder.raw_decode(text, at)
                    value.append(element)
                    if (sign := skip_space()) not in (",", "]"):
                        raise json.JSONDecodeError("Expecting ',' or ']'", text, at)
                    if sign == ",":
                        at += 1
                at += 1
        except (ValueError, RecursionError) as error:
            number = getattr(error, "lineno", line)
            raise account.error(number, f"cannot read this JSON: {_cause(error)}") from None
        yield from _framed(value, lines or [line], account, is_record)
        if skip_space() == ",":
            at += 1


def _framed(
    value: Any, lines: list[int], account: Account, is_record: Callable[[Any], bool]
) -> Iterator[Item | Closing]:
    """The records in one value. `lines` has its line, or that of each of its elements."""
    if is_record(value):
        yield Item(value, lines[0], account.place(lines[0]), None)
        return
    gap = secrets.token_hex(16)  # Stands for a record. No text of the user's is like it.
    records: list[tuple[Any, int]] = []

    def is_list_of_records(node: list[Any], depth: int) -> bool:
        """Inside an object, what has a start and an end is a span, even if it has a text."""
        return any(is_record(x) and not (depth and json_spans.is_span(x)) for x in node)

    def holds_records(node: Any, depth: int) -> bool:
        if depth >= _MAX_DEPTH or not isinstance(node, list | dict):
            return False
        if isinstance(node, list) and is_list_of_records(node, depth):
            return True
        children = node.values() if isinstance(node, dict) else node
        return any(holds_records(child, depth + 1) for child in children)

    def frame(node: Any, line: int, depth: int) -> Any:
        if not holds_records(node, depth):
            return node
        if isinstance(node, dict):
            return {key: frame(child, line, depth + 1) for key, child in node.items()}
        has_lines = depth == 0 and len(lines) == len(node)
        are_records = is_list_of_records(node, depth)
        result = []
        for child, own in zip(node, lines if has_lines else [line] * len(node), strict=True):
            if are_records and child is not None:  # One that is no record gets its error.
                records.append((child, own))
                result.append(gap)
            else:
                result.append(frame(child, own, depth + 1))
        return result

    skeleton = frame(value, lines[0], 0)
    if not records and value != []:
        first = value[0] if isinstance(value, list) and isinstance(value[0], dict) else value
        yield Item(first, lines[0], account.place(lines[0]), None)
        return
    *before, after = json.dumps(skeleton, ensure_ascii=False).split(f'"{gap}"')
    line_end = "\n" if isinstance(value, list) else ""  # An object may be one of JSON lines.
    shares_lines = len({line for _, line in records}) < len(records)
    for number, ((record, line), text) in enumerate(zip(records, before, strict=True), 1):
        place = f"{account.place(line)}, record {number}" if shares_lines else account.place(line)
        yield Item(record, line, place, text.rstrip() + line_end)
    yield Closing(f"{line_end}{after}\n")


def _cause(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"{error.msg.removesuffix(' at').lower()} at column {error.colno}"
    return str(error).partition(";")[0]
