"""JSON lines, as annotation tools export them: tokens with labels, or text with character spans."""

import bisect
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import regex

from jstruct.corpus import spans
from jstruct.corpus.sentence import Notation, Record, transpose
from jstruct.errors import InputError

_TOKENS, _LABELS = ("tokens", "words"), ("labels", "tags", "ner_tags", "label")
_SPANS = ("spans", "entities", "labels", "label")
# A word, or else one grapheme. Scripts without spaces go character by character.
_TOKEN = regex.compile(r"(?:(?![\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}ー])\w)+|(?!\s)\X")


class Line(NamedTuple):
    data: dict[str, Any]
    key: str  # Under which its annotation stands, or would.
    offsets: Sequence[tuple[int, int]] | None  # Of its tokens, if it is text.


def recognises(line: str) -> bool:
    return bool(regex.match(r'\s*\{\s*"[^"]*"\s*:', line))


def read(lines: Iterable[str], source: str, notation: Notation) -> Iterator[Record]:
    """The last field is the labels, which are all unknown on a line that has none."""
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            data = json.loads(line)
            if not isinstance(data, dict):
                raise ValueError("it is not an object")
            rows, labels, found = _line(data, notation)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}:{number}: cannot read this line of JSON: {error}") from None
        fields = (*(transpose(rows) or ((),)), tuple(labels))
        yield Record(source, [number] * len(rows), fields, extra=found)


def write(record: Record, labels: Sequence[str], more: Mapping[str, Any]) -> str:
    """The line with these labels in place of its own, and with `more` keys."""
    data, key, offsets = record.extra
    if offsets is None:
        return json.dumps(data | {key: list(labels), **more}, ensure_ascii=False) + "\n"
    found: list[Any] = [
        (offsets[a][0], offsets[b - 1][1], kind) for a, b, kind in spans.spans(labels)
    ]
    if key in ("spans", "entities"):
        found = [dict(zip(("start", "end", "label"), each, strict=True)) for each in found]
    more = {"offsets": offsets, **more} if more else {}
    return json.dumps(data | {key: found, **more}, ensure_ascii=False) + "\n"


def _line(data: dict[str, Any], notation: Notation) -> tuple[list[Sequence[str]], list[str], Line]:
    tokens = next((data[key] for key in _TOKENS if key in data), None)
    # Prodigy lists tokens with their offsets, beside spans of the text.
    placed = isinstance(tokens, list) and bool(tokens) and isinstance(tokens[0], dict)
    if tokens is None or placed:
        text = data.get("text", data.get("data"))
        if not isinstance(text, str):
            raise ValueError('it needs "tokens" or "text"')
        key = next((key for key in _SPANS if key in data), _SPANS[0])
        given = [_offsets(each, len(text))[:2] for each in tokens] if placed and tokens else None
        offsets, labels = _tokenised(text, data.get(key), given)
        return [(text[a:b],) for a, b in offsets], labels, Line(data, key, offsets)
    key = next((key for key in _LABELS if key in data), _LABELS[0])
    rows = [[x] if isinstance(x, str) else x for x in _list(tokens, "tokens")]
    if not all(
        isinstance(x, list) and x and len(x) == len(rows[0]) and all(isinstance(y, str) for y in x)
        for x in rows
    ):
        raise ValueError("each token must be a string, or each a list of as many strings")
    labels = [_label(each, notation) for each in _list(data.get(key) or [None] * len(rows), key)]
    if len(labels) != len(rows):
        raise ValueError(f"it has {len(rows)} tokens but {len(labels)} labels")
    return rows, labels, Line(data, key, None)


def _tokenised(
    text: str, marked: Any, given: list[Any] | None
) -> tuple[list[tuple[int, int]], list[str]]:
    """A span that ends inside a token cuts it, so that none is lost."""
    found = sorted(_offsets(each, len(text)) for each in _list(marked or [], "spans"))
    edges = sorted({edge for each in found for edge in each[:2]})
    offsets: list[tuple[int, int]] = []
    for start, stop in given or (token.span() for token in _TOKEN.finditer(text)):
        inside = edges[bisect.bisect_right(edges, start) : bisect.bisect_left(edges, stop)]
        offsets += itertools.pairwise([start, *inside, stop])
    labels = [spans.OUTSIDE if marked is not None else ""] * len(offsets)
    starts, reached = [start for start, _ in offsets], 0
    for start, stop, kind in found:
        first, end = (bisect.bisect_left(starts, edge) for edge in (start, stop))
        if start < reached or first >= end or not kind:
            cause = "overlaps another" if start < reached else "has no token or no label"
            raise ValueError(f"the span from {start} to {stop} {cause}")
        labels[first:end], reached = spans.mark(kind, end - first, "iob2"), stop
    return offsets, labels


def _offsets(span: Any, size: int) -> tuple[int, int, str]:
    if isinstance(span, dict):
        label = span.get("label", span.get("labels", ""))
        label = label[0] if isinstance(label, list) and len(label) == 1 else label
        span = [
            span.get("start", span.get("start_offset")),
            span.get("end", span.get("end_offset")),
            label,
        ]
    if not (
        isinstance(span, list)
        and list(map(type, span)) == [int, int, str]
        and 0 <= span[0] < span[1] <= size
    ):
        raise ValueError(f"{str(span)[:60]} is not a span: start, end and label, within the text")
    return span[0], span[1], span[2]


def _label(label: Any, notation: Notation) -> str:
    options = [] if label is None else label if isinstance(label, list) else [label]
    if not all(isinstance(each, str | int) for each in options) or (
        len(options) > 1 and not notation.separator
    ):
        raise ValueError(f"the label {str(label)[:60]} is not a string, a number, null or a list")
    return notation.separator.join(map(str, options))


def _list(value: Any, name: str) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f'"{name}" is not a list')
    return value
