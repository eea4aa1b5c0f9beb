"""Entities that are quoted and not placed, as language models list them."""

import re
from typing import Any

from jstruct.corpus.formats.json_exports import json_spans
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.offsets import cuts_word, in_utf16

_QUOTED = "text", "word", "name", "mention", "span", "value", "entity"
_TYPE = "label", "type", "entity_type", "entity_group", "tag", "category", "entity"
_Quotation = tuple[str, str, int | None]  # Its words, its type, and where it is said to start.


def placed(
    data: dict[str, Any], text: object, label_key: str | None, account: Account, place: str
) -> dict[str, Any]:
    """The record with offsets for its entities, if it gives their words and no right offsets.

    An entity without offsets stands for each occurrence of its words, and one with wrong offsets
    for the nearest.
    """
    key = json_spans.find_key(data, [label_key] if label_key else json_spans.KEYS)
    if key is not None and isinstance(data[key], dict) and not any(data[key].values()):
        return data | {key: []}
    if key is None or not isinstance(text, str) or not (listed := _quotations(data[key], text)):
        return data
    spans = []
    for words, kind, start in listed:
        found = _occurrences(words, text)
        if not found:
            message = "an entity is not in its text, and is left out: {example}"
            account.announce_labels(place, message, repr(words[:40]))
        elif start is not None:
            found = [min(found, key=lambda edges: abs(edges[0] - (start or 0)))]
            if found[0][0] != start:
                message = "an entity is not at its offsets, and is moved to its words: {example}"
                account.announce_labels(place, message, repr(words[:40]))
        spans += [{"start": a, "end": b, "label": kind, "text": text[a:b]} for a, b in found]
    return data | {key: spans}


def _quotations(value: object, text: str) -> list[_Quotation]:
    """From objects, from pairs, or from the words of each type. Empty if they need no placing."""
    if isinstance(value, dict):
        if not all(isinstance(words, list) for words in value.values()):
            return []
        value = [[each, kind] for kind, words in value.items() for each in words]
    listed: list[_Quotation] = []
    are_placed = True
    for each in value if isinstance(value, list) else ():
        start = None
        if isinstance(each, dict):
            quoted = json_spans.find_key(each, _QUOTED)
            kind = json_spans.find_value(each, [name for name in _TYPE if name != quoted])
            if json_spans.is_span(each):
                start, end, *_ = json_spans.mark(each)
            each = [each[quoted] if quoted else None, kind]
        match each:
            case [str(words), str() | None as kind] if words.strip():
                are_placed = are_placed and start is not None and _is_at(words, text, start, end)
                listed.append((words.strip(), kind or "", start))
            case _:
                return []
    return [] if are_placed else listed


def _is_at(words: str, text: str, start: int, end: int) -> bool:
    if text[start:end].strip() == words.strip():
        return True
    units = in_utf16(text)
    return {start, end} <= set(units) and text[units.index(start) : units.index(end)] == words


def _occurrences(words: str, text: str) -> list[tuple[int, int]]:
    """As whole words if there are any, and in this letter case if there are any."""
    pattern = r"\s*".join(map(re.escape, words.split()))
    exact, folded = ([x.span() for x in re.finditer(pattern, text, f)] for f in (0, re.IGNORECASE))

    def whole(found: list[tuple[int, int]]) -> list[tuple[int, int]]:
        return [edges for edges in found if not any(cuts_word(text, edge) for edge in edges)]

    return whole(exact) or whole(folded) or exact
