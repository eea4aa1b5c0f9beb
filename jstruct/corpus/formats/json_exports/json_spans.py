"""Spans and tokens in JSON, under the names that annotation tools give their parts."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from jstruct.corpus.readers.offsets import Mark

KEYS = "spans", "entities", "labels", "label", "ents", "ner", "annotations", "annotation"
_START = "start", "start_offset", "startoffset", "start_char", "begin"
_END = "end", "end_offset", "endoffset", "end_char"
_TYPE = "label", "labels", "entity_type", "entity_group", "entity", "tag", "type", "category"
_TEXT = "text", "orth"
_WHOLE_NUMBER = re.compile(r" *(-?[0-9]{1,18})(?:\.0*)? *")


def find_key(data: Mapping[str, Any], names: Sequence[str]) -> str | None:
    """The key that is the first of these names, in any letter case."""
    for name in names:
        if name in data:
            return name
    lowered = {key.lower(): key for key in data}
    return next((lowered[name.lower()] for name in names if name.lower() in lowered), None)


def find_value(data: Mapping[str, Any], names: Sequence[str]) -> Any:
    key = find_key(data, names)
    return None if key is None else data[key]


def integer(value: object) -> int | None:
    """The value as an integer, even if a spreadsheet wrote `12.0` or `"12"`; or else None."""
    if type(value) is int:
        return value
    match = _WHOLE_NUMBER.fullmatch(str(value)) if isinstance(value, str | float) else None
    return int(match[1]) if match else None


def is_span(value: object) -> bool:
    """Whether the value has the shape of a span, valid or not."""
    if isinstance(value, dict):
        return find_key(value, (*_START, *_END)) is not None
    return (
        isinstance(value, list)
        and len(value) >= 3
        and any(integer(edge) is not None for edge in value[:2])
        and not isinstance(value[2], dict)
    )


def are_spans(value: object) -> bool:
    return isinstance(value, list) and any(map(is_span, value))


def mark(span: Any, names: Sequence[str] = ()) -> Mark:
    """A span or a token with offsets. `names` are what integer labels stand for."""
    start = end = label = text = None
    if isinstance(span, dict):
        start, end, label, text = (find_value(span, keys) for keys in (_START, _END, _TYPE, _TEXT))
    elif is_span(span):
        start, end, label = span[:3]
    start, end = integer(start), integer(end)
    types = [] if label in (None, "") else label if isinstance(label, list) else [label]
    if start is None or end is None or not all(type(each) in (str, int) for each in types):
        raise ValueError(f"{str(span)[:60]} is not a span, with a start, an end and a label")
    types = [names[x] if type(x) is int and 0 <= x < len(names) else str(x) for x in types]
    return Mark(start, end, tuple(filter(None, types)), text if isinstance(text, str) else None)


def token(data: dict[str, Any]) -> Mark:
    """As `mark`, and quicker for the usual token."""
    start, end, text = data.get("start"), data.get("end"), data.get("text")
    if type(start) is int and type(end) is int and (text is None or type(text) is str):
        return Mark(start, end, (), text)
    return mark(data)


def texts_that_fit(data: Mapping[str, Any], marks: Sequence[Mark]) -> list[str]:
    """The keys of the strings that could be the text of these spans."""
    return [
        key
        for key, value in data.items()
        if isinstance(value, str)
        and all(x.text in value if x.text else x.end <= len(value) for x in marks)
    ]


def like(example: object, marked: Mark, as_object: bool) -> Any:
    """A span in the shape of an `example` from the same place, if there is one."""
    label = marked.types[0]
    if not isinstance(example, dict):
        if as_object:
            return {"start": marked.start, "end": marked.end, "label": label}
        return [marked.start, marked.end, label]
    start, end, kind = (find_key(example, keys) or keys[0] for keys in (_START, _END, _TYPE))
    span = {start: marked.start, end: marked.end, kind: [label] if kind == "labels" else label}
    return span | {"text": marked.text} if "text" in example else span


def group(value: object) -> str | None:
    """The key of spans that stand one level down, as in spaCy's {"spans": {"sc": [...]}}."""
    if not isinstance(value, dict):
        return None
    filled = (key for key, spans in value.items() if are_spans(spans))
    return next(filled, find_key(value, (*KEYS, "sc")))


def is_minimal(value: object) -> bool:
    """Whether it is spans as Label Studio's JSON-MIN has them."""
    first = value[0] if isinstance(value, list) and value else None
    return isinstance(first, dict) and {"start", "end", "labels"} <= first.keys()
