"""JSON records that list tokens with a label for each: Hugging Face's data sets, and spaCy's."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jstruct.corpus import spans
from jstruct.corpus.formats.json_exports import json_spans
from jstruct.corpus.formats.json_exports.json_spans import find_key
from jstruct.corpus.sentence import Notation

LABEL_KEYS = "labels", "tags", "ner_tags", "label", "ner", "entities", "ents"
_WORD_KEYS = "orth", "text", "word", "token", "form"
_OWN_LABEL_KEYS = "ner", "label", "tag", "pos"
_OWN_ANNOTATION = *_OWN_LABEL_KEYS, "dep", "head", "morph", "lemma", "ent_type"
_SPACY_MISSING = "-", ""


class Tokens(NamedTuple):
    rows: list[Sequence[str]]
    cells: list[str]
    key: str | None  # None if the record has no labels.


def are_labels(value: object, count: int) -> bool:
    """Whether a value looks like a label for each of so many tokens."""
    return (
        isinstance(value, list)
        and 0 < len(value) == count
        and all(each is None or type(each) in (str, int) for each in value)
    )


def beside(
    data: Mapping[str, Any], tokens: list[Any], keys: Sequence[str], notation: Notation
) -> Tokens:
    """Tokens that are strings, with their labels in a list of its own."""
    rows = [[token] if isinstance(token, str) else token for token in tokens]
    if not all(
        isinstance(x, list) and x and len(x) == len(rows[0]) and all(isinstance(y, str) for y in x)
        for x in rows
    ):
        raise ValueError("each token must be a string, or each a list of as many strings")
    present = filter(None, (find_key(data, [name]) for name in keys))
    key = next((key for key in present if isinstance(data[key], list) and data[key]), None)
    if key is None:
        return Tokens(rows, [""] * len(rows), None)
    if any(is_span(each) for each in data[key]):
        raise ValueError(
            f'"{key}" has spans, but there is no "text" for them to count in; add the text and '
            "give offsets of characters, or give a label for each token"
        )
    if len(data[key]) != len(rows):
        raise ValueError(f"it has {len(rows)} tokens but {len(data[key])} labels")
    cells = [_cell(label, notation) for label in data[key]]
    return Tokens(rows, _from_spacy(cells) if key in ("entities", "ents") else cells, key)


def within(
    tokens: list[dict[str, Any]], text: object, keys: Sequence[str], notation: Notation
) -> Tokens:
    """Tokens that are objects, each with its own label."""
    rows: list[Sequence[str]] = []
    for token in tokens:
        word = json_spans.find_value(token, _WORD_KEYS)
        if word is None and isinstance(text, str):
            word = text[slice(*json_spans.mark(token)[:2])]
        if not isinstance(word, str):
            raise ValueError(f'the token {str(token)[:60]} has no "text" or "orth"')
        rows.append([word])
    for key in keys or _OWN_LABEL_KEYS:
        cells = [_cell(token.get(key), notation) for token in tokens]
        if set(cells) - set(_SPACY_MISSING):
            return Tokens(rows, _from_spacy(cells) if key == "ner" else cells, key)
    return Tokens(rows, [""] * len(rows), None)


def own_keys(tokens: Sequence[dict[str, Any]]) -> list[str]:
    """The annotation that tokens carry themselves."""
    present = set().union(*tokens)
    return [
        key
        for key in filter(present.__contains__, _OWN_ANNOTATION)
        if any(token.get(key) not in (None, *_SPACY_MISSING) for token in tokens)
    ]


def for_spacy(labels: Sequence[str | None]) -> list[str]:
    """The labels in BILUO, with `-` for unknown."""
    known = [f"{role}-{kind}" for role, kind in itertools.product("LU", _types(labels))]
    written = [label or "-" for label in labels]
    for start, stop, kind in spans.spans(labels):
        written[start:stop] = spans.mark(kind, stop - start, "iobes", known)
    return written


def _types(labels: Sequence[str | None]) -> set[str]:
    return {spans.split(label)[1] for label in labels} - {""}


def _from_spacy(cells: list[str]) -> list[str]:
    """BILUO as IOB2, which all other spans are read as. `-` is unknown."""
    prefixes = {"U-": "B-", "L-": "I-"}
    return ["" if x == "-" else prefixes.get(x[:2], x[:2]) + x[2:] for x in cells]


def is_span(label: Any) -> bool:
    """Whether it is a span, rather than a list of three candidates."""
    return json_spans.is_span(label) and (
        isinstance(label, dict) or type(label[0]) is not type(label[2])
    )


def _cell(label: object, notation: Notation) -> str:
    if type(label) is str:
        return label
    options = [] if label is None else label if isinstance(label, list) else [label]
    options = [json_spans.integer(x) if isinstance(x, float) else x for x in options]
    if not all(isinstance(each, str | int) for each in options) or (
        len(options) > 1 and not notation.separator
    ):
        raise ValueError(f"the label {str(label)[:60]} is not a string, a number, null or a list")
    return notation.separator.join(map(str, options))
