"""A record of JSON with other labels. Spans that stay keep their ids and other keys."""

import copy
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from jstruct.corpus.formats.json_exports import json_spans, json_tokens, label_studio, prodigy
from jstruct.corpus.formats.json_exports.json_records import Line
from jstruct.corpus.readers import label_names, marked_text, offsets
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import Candidates, Control, Notation, Passage, Sentence
from jstruct.corpus.writers.patching.source import Unpatchable


class Leftovers(NamedTuple):
    """What stays in a record, though it may depend on a span that has changed."""

    nested: bool = False
    relations: bool = False


def as_written(line: Line, data: dict[str, Any]) -> Any:
    """spaCy's pairs are read as objects."""
    return [data["text"], {k: x for k, x in data.items() if k != "text"}] if line.is_pair else data


def relabelled(
    sentence: Sentence, labels: Sequence[Candidates], notation: Notation, counts_utf16: bool
) -> tuple[dict[str, Any], Leftovers]:
    assert sentence.record is not None and sentence.labels is not None
    line: Line = sentence.record.extra
    data = copy.deepcopy(line.data)
    changed = [t for t, old in enumerate(sentence.labels) if old != labels[t]]
    if line.offsets is not None and sentence.record.passage is not None:
        return data, _change_spans(
            line, data, sentence.record.passage, labels, changed, counts_utf16
        )
    cells: Sequence[str] = list(map(notation.format, labels))
    if line.key in (("ner",) if line.tokens_key else ("entities", "ents")):
        # A span's new end changes the BILUO label of a token whose IOB2 label stays.
        cells = json_tokens.for_spacy([x[0] if len(x) == 1 else None for x in labels])
        changed = sorted({u for t in changed for u in (max(t - 1, 0), t)})
    for t in changed:
        holder, key = (
            (data[line.tokens_key][t], line.key) if line.tokens_key else (data[line.key], t)
        )
        holder[key] = _like(holder[key], cells[t], labels[t], notation)
    return data, Leftovers()


def _like(old: object, cell: str, candidates: Candidates, notation: Notation) -> object:
    """A label is a number where the old one was."""
    if type(old) is not int or len(candidates) > 1:
        return cell
    if not candidates:
        return int(label_names.IGNORED)
    number = notation.names.index(cell) if cell in notation.names else json_spans.integer(cell)
    return cell if number is None else number


def _change_spans(
    line: Line,
    data: dict[str, Any],
    passage: Passage,
    labels: Sequence[Candidates],
    changed: Sequence[int],
    counts_utf16: bool,
) -> Leftovers:
    units = offsets.in_utf16(passage.text) if counts_utf16 else range(len(passage.text) + 1)
    marks = [x._replace(start=units[x.start], end=units[x.end]) for x in _marks(passage, labels)]
    edges = [[units[edge] for edge in passage.offsets[t]] for t in changed]
    spans = _span_list(line, data)
    own = _read_spans(line, spans)
    flat = marked_text.flattened(passage.text, list(own.values()), Account(""), "")
    hidden = {k: own.pop(k) for k, mark in list(own.items()) if mark not in flat}

    def is_changed(mark: Mark) -> bool:
        return any(mark.start < end and start < mark.end for start, end in edges)

    stale = {k: x for k, x in own.items() if is_changed(x)}
    added = [x for x in marks if is_changed(x) or any(_overlap(x, y) for y in stale.values())]
    stale |= {k: x for k, x in own.items() if any(_overlap(x, y) for y in added)}
    example = spans[min(own)] if own else None
    for mark in added:
        reused = next((k for k, old in stale.items() if _overlap(mark, old)), None)
        if reused is None:
            spans.append(_span(line, data, _blank(line, example, spans, mark), mark))
        else:
            spans[reused] = _span(line, data, spans[reused], mark)
            del stale[reused]
    has_relations = any(map(data.get, ("relations", "links"))) or any(
        isinstance(span, dict) and "from_id" in span for span in spans
    )
    for k in sorted(stale, reverse=True):
        del spans[k]
    return Leftovers(any(map(is_changed, hidden.values())), bool(stale) and has_relations)


def _marks(passage: Passage, labels: Sequence[Candidates]) -> list[Mark]:
    """A run of unknown tokens is a span without a type."""
    if any(len(each) > 1 for each in labels):
        raise Unpatchable("a span has several types")
    marks = marked_text.marks(passage, [each[0] if each else None for each in labels])
    for is_known, run in itertools.groupby(range(len(labels)), lambda t: bool(labels[t])):
        tokens = list(run)
        start, end = passage.offsets[tokens[0]][0], passage.offsets[tokens[-1]][1]
        marks += [] if is_known else [Mark(start, end, ("",), passage.text[start:end])]
    return sorted(marks)


def _span_list(line: Line, data: dict[str, Any]) -> list[Any]:
    if line.controls is not None:
        return label_studio.results(data, line.key)
    if data.get(line.key) is None:
        data[line.key] = []
    group = json_spans.group(data[line.key])
    return data[line.key] if group is None else data[line.key][group]


def _read_spans(line: Line, spans: list[Any]) -> dict[int, Mark]:
    """Those that were read as the labels, by their place in the list."""
    if line.controls is not None:
        names = {control.from_name for control in line.controls.values()} or {Control().from_name}
        values = {
            k: x.get("value")
            for k, x in enumerate(spans)
            if x.get("from_name", Control().from_name) in names
        }
        return {k: json_spans.mark(x) for k, x in values.items() if json_spans.is_minimal([x])}
    users = [span.get("user") if isinstance(span, dict) else None for span in spans]
    try:
        return {k: json_spans.mark(x) for k, x in enumerate(spans) if users[k] == users[0]}
    except ValueError:
        raise Unpatchable("a span has no offsets") from None


def _blank(line: Line, example: Any, spans: list[Any], mark: Mark) -> Any:
    """What a new span needs besides its place and its type."""
    if line.controls is not None:
        [blank] = label_studio.with_prediction({}, [mark], line.controls)["predictions"][0][
            "result"
        ]
        return blank | {"id": f"span{mark.start}-{mark.end}"}
    if not isinstance(example, dict):
        return [] if example or line.is_pair or line.key.startswith("label") else {}
    blank = json_spans.like(example, mark, as_object=True)
    if type(example.get("id")) is int:
        blank["id"] = 1 + max(x["id"] for x in spans if type(x.get("id")) is int)
    return blank | {key: example[key] for key in ("user", "answer") if key in example}


def _span(line: Line, data: dict[str, Any], old: Any, mark: Mark) -> Any:
    if line.controls is not None:
        return old | {"value": old["value"] | json_spans.like(old["value"], mark, as_object=True)}
    if isinstance(old, list):
        return [*json_spans.like(None, mark, as_object=False), *old[3:]]
    return (
        old | json_spans.like(old or None, mark, as_object=True) | prodigy.token_range(data, mark)
    )


def _overlap(first: Mark, second: Mark) -> bool:
    return first.start < second.end and second.start < first.end
