"""JSON as annotation tools export it: tokens with labels, or text with spans of characters."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jstruct.corpus import spans, streaming
from jstruct.corpus.formats.json_exports import (
    json_spans,
    json_tokens,
    json_values,
    label_studio,
    prodigy,
)
from jstruct.corpus.formats.json_exports.json_records import Line, Parser, Text
from jstruct.corpus.formats.json_exports.json_values import Closing
from jstruct.corpus.readers import marked_text, offsets
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import Passage, Record

_OF_OLD_LABELS = "confidences", "marginals"
_SAMPLE_RECORDS = 1000
# Under these keys, a line's spans are always written as such objects or such lists.
_OBJECT_KEYS, _LIST_KEYS = ("spans", "entities"), ("labels", "label")


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """The last field is the labels, which are all unknown in a record that has none."""
    parser, resolver = Parser(account, request), offsets.Resolver(account)
    sample, parsed = streaming.read_ahead(
        parser.parse(lines), 0 if request.live else _SAMPLE_RECORDS
    )
    for each in sample:
        if isinstance(each, Text):
            resolver.observe(each.text, each.marks)
    for number, each in enumerate(parsed):
        if not isinstance(each, Text):
            yield each
            continue
        (_, line, place, _), text = each.item, each.text
        if number >= len(sample):
            resolver.observe(text, each.marks)
        with account.skippable(advise=True):
            marks = resolver.resolve(text, each.marks, place)
            marks = marked_text.to_read(text, marks, account, place)
            record = marked_text.record(
                text, marks, account, line, complete=each.complete, tokens=each.tokens, place=place
            )
            assert record.passage is not None
            yield record._replace(extra=each.line._replace(offsets=record.passage.offsets))
    parser.keys.report()
    resolver.report()


def write(
    record: Record,
    labels: Sequence[str],
    known: Sequence[str | None],
    more: Mapping[str, Any],
    found: Sequence[spans.Span] | None = None,
) -> str:
    """The record with these labels in place of its own, and with `more` keys.

    `known` is the labels again, with None for each that does not settle on one. A record
    of text gets the spans that are `found`, if they are given.
    """
    line: Line | Closing = record.extra
    if isinstance(line, Closing):
        return line.text
    data = {key: value for key, value in line.data.items() if key not in _OF_OLD_LABELS}
    if prodigy.answer(data) not in (None, prodigy.ACCEPT):  # It was about other spans.
        del data["answer"]
    if line.tokens_key is not None:
        cells = json_tokens.for_spacy(known) if line.key == "ner" else labels
        pairs = zip(data[line.tokens_key], cells, strict=True)
        data[line.tokens_key] = [token | {line.key: cell} for token, cell in pairs]
    elif line.offsets is None:
        is_spacy = line.key in ("entities", "ents")
        data[line.key] = json_tokens.for_spacy(known) if is_spacy else list(labels)
    else:
        found = spans.with_tags(known) if found is None else found
        marks = marked_text.in_characters(record.passage or Passage("", line.offsets), found)
        if line.controls is not None:
            data = label_studio.with_prediction(data, marks, line.controls, more.get("probability"))
        else:
            data[line.key] = _written_spans(line, marks)
            if data.get("relations"):  # They were between the file's own spans.
                data["relations"] = []
        more = {"offsets": line.offsets, **more} if more else {}
    data.update(more)
    value = [data.pop("text"), data] if line.is_pair else data
    return json_values.write(value, line.before, repeated=bool(more.get("rank")))


def has_spans(record: Record) -> bool:
    """Whether its labels are spans of its text, and not one for each token."""
    line = record.extra
    return isinstance(line, Line) and line.tokens_key is None and line.offsets is not None


def other_keys(record: Record) -> dict[str, Any]:
    """All but its labels."""
    if not isinstance(line := record.extra, Line):
        return {}
    return {key: x for key, x in line.data.items() if key not in (line.key, *_OF_OLD_LABELS)}


def _written_spans(line: Line, marks: Sequence[Mark]) -> Any:
    old: Any = line.data.get(line.key)
    example = old[0] if isinstance(old, list) and old else None
    as_object = not (isinstance(example, list) or line.is_pair or line.key.startswith("label"))
    written = [json_spans.like(example, mark, as_object) for mark in marks]
    if line.before is None and not line.is_pair and line.key in _LIST_KEYS:
        written = [json_spans.like(None, mark, as_object=False) for mark in marks]
    elif line.before is None and not line.is_pair and line.key in _OBJECT_KEYS:
        plain = [json_spans.like(None, mark, as_object=True) for mark in marks]
        has_own_names = isinstance(example, dict) and "start" not in example
        written = [x | y for x, y in zip(plain, written, strict=True)] if has_own_names else plain
    for number, (span, mark) in enumerate(zip(written, marks, strict=True), 1):
        if isinstance(span, dict):
            if isinstance(example, dict) and "id" in example:
                span["id"] = number
            span.update(prodigy.token_range(line.data, mark))
    group = json_spans.group(old)
    return written if group is None else old | {group: written}
