"""Editing JSON as text, so that what is not changed keeps its spacing, escapes and numbers."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from jstruct.corpus.writers.patching.source import Unpatchable

_DECODER = json.JSONDecoder()
_BETWEEN = re.compile(r"[\s,:]*")
_OPENING = re.compile(r'[\[{]|"(?:[^"\\\n]|\\.)*+"')


class _Value(NamedTuple):
    value: Any
    start: int
    end: int


def replaced(text: str, records: Iterable[tuple[int, Any, Any]]) -> str:
    """Each record has a place at or before it, its value, and its new value. They are in order."""
    pieces, reached = [], 0
    for earliest, old, new in records:
        found = _find(text, max(earliest, reached), old)
        pieces += [text[reached : found.start], _rewritten(text, found, new)]
        reached = found.end
    return "".join([*pieces, text[reached:]])


def _find(text: str, at: int, wanted: Any) -> _Value:
    for opening in _OPENING.finditer(text, at):
        if opening[0] == "[{"[isinstance(wanted, dict)]:
            try:
                found = _decoded(text, opening.start())
            except (ValueError, RecursionError):
                continue
            if found.value == wanted:
                return found
    raise Unpatchable("a record is not written as it is read")


def _rewritten(text: str, old: _Value, new: Any) -> str:
    if old.value == new:
        return text[old.start : old.end]
    if not (type(old.value) is type(new) and isinstance(new, dict | list) and old.value and new):
        return _written(new, text, old)
    parts = list(_parts(text, old))
    if isinstance(new, dict):
        keys, values = parts[::2], parts[1::2]
        if not new.keys() >= old.value.keys():
            return _written(new, text, old)
        pieces = [_rewritten(text, y, new[x.value]) for x, y in zip(keys, values, strict=True)]
        for key in (key for key in new if key not in old.value):
            pieces[-1] += f", {_written(key, text, old)}: {_written(new[key], text, old)}"
        return _spliced(text, old, values, pieces)
    if len(parts) == len(new):
        return _spliced(
            text, old, parts, [_rewritten(text, *x) for x in zip(parts, new, strict=True)]
        )
    indent = text[old.start + 1 : parts[0].start]
    between = text[parts[0].end : parts[1].start] if parts[1:] else f",{indent or ' '}"
    kept = (next((text[x.start : x.end] for x in parts if x.value == each), None) for each in new)
    elements = (x or _written(each, text, old) for x, each in zip(kept, new, strict=True))
    return f"[{indent}{between.join(elements)}{text[parts[-1].end : old.end]}"


def _spliced(text: str, whole: _Value, parts: list[_Value], pieces: list[str]) -> str:
    starts, ends = [whole.start, *(x.end for x in parts)], [*(x.start for x in parts), whole.end]
    return "".join(text[a:b] + x for a, b, x in zip(starts, ends, [*pieces, ""], strict=True))


def _parts(text: str, container: _Value) -> Iterator[_Value]:
    """An array's elements, or an object's keys and values in turn."""
    at = container.start + 1
    while (between := _BETWEEN.match(text, at)) and between.end() < container.end - 1:
        part = _decoded(text, between.end())
        yield part
        at = part.end


def _decoded(text: str, at: int) -> _Value:
    value, end = _DECODER.raw_decode(text, at)
    return _Value(value, at, end)


def _written(value: Any, text: str, beside: _Value) -> str:
    return json.dumps(
        value, ensure_ascii=text.isascii() or "\\u" in text[beside.start : beside.end]
    )
