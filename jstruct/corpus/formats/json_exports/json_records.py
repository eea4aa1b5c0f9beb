"""Finding the text or the tokens of a JSON record, and the annotation that counts."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jstruct.corpus import streaming
from jstruct.corpus.formats.json_exports import (
    json_annotators,
    json_spans,
    json_tokens,
    json_values,
    label_studio,
    prodigy,
    quotations,
)
from jstruct.corpus.formats.json_exports.json_keys import Keys
from jstruct.corpus.formats.json_exports.json_spans import find_key, find_value
from jstruct.corpus.formats.json_exports.json_values import Closing, Item
from jstruct.corpus.prose.tokens import TOKENISERS
from jstruct.corpus.readers import offsets
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import Control, Passage, Record, transpose

_TOKEN_KEYS, _TEXT_KEYS = ("tokens", "words", "text"), ("text", "data")
_SEVERAL_ANNOTATORS = "a text has several annotators, and the first is kept: {example}"
_MAX_KEYS, _SAMPLE_RECORDS = 50, 1000


class Line(NamedTuple):
    """What it takes to write a record back."""

    data: dict[str, Any]
    key: str  # Under which its annotation stands, or would.
    offsets: Sequence[tuple[int, int]] | None  # Of its tokens, if it is text with spans.
    before: str | None = None  # As in `json_values.Item`.
    is_pair: bool = False  # spaCy's [text, {...}].
    tokens_key: str | None = None  # Set if the labels stand inside the tokens.
    controls: Mapping[str, Control] | None = None  # Set for a task of Label Studio's.
    annotator: str | None = None  # Set if `Request.every_annotator` is, and the record names one.


class Text(NamedTuple):
    """A record of text whose offsets are not yet understood."""

    item: Item
    line: Line
    text: str
    marks: list[Mark]
    complete: bool  # Whether all that is outside the spans is O.
    tokens: Sequence[tuple[int, int]] | None = None


class Parser:
    """Reads the records of one file."""

    def __init__(self, account: Account, request: Request) -> None:
        self._account, self._request = account, request
        named = request.label_key
        self._first_keys = [named] if named else list(filter(None, [request.usual_key]))
        self._text_keys = [request.text_key] if request.text_key else list(_TEXT_KEYS)
        self._span_key_of_file: str | None = None
        if request.trained is not None:
            account.text_key = request.trained.text_key
            account.controls.update((each.type, each) for each in request.trained.controls)
        account.text_key = request.text_key or account.text_key
        if account.text_key and not request.text_key:
            self._text_keys.insert(0, account.text_key)
        self.keys = Keys(account, named)
        self._annotators: dict[int, str] = {}  # Of each text, by its hash.

    def parse(self, lines: Iterable[str]) -> Iterator[Record | Text]:
        account = self._account
        sample, items = streaming.read_ahead(
            json_values.items(lines, account, self._is_record),
            0 if self._request.live else _SAMPLE_RECORDS,
        )
        for item in sample:
            if isinstance(item, Item) and isinstance(item.value, dict):
                with contextlib.suppress(ValueError):  # It is named when its turn comes.
                    self._learn(item.value, item.place)
        for item in items:
            if isinstance(item, Closing):
                yield Record(account.source, (), ((), ()), extra=item)
                continue
            with account.skippable(advise=True):
                try:
                    records = [self._record(*each) for each in self._answers(item)]
                except (ValueError, RecursionError) as error:
                    raise account.error(item.place, f"cannot read this record: {error}") from None
                yield from (record for record in records if record is not None)

    def _answers(self, item: Item) -> list[tuple[Item, str | None]]:
        """The record itself; or a copy for each annotator, with that annotator's name."""
        if not (self._request.every_annotator and isinstance(item.value, dict)):
            return [(item, None)]
        data = item.value
        if label_studio.recognises(data):
            found = label_studio.by_annotator(data, self._request.label_key)
        else:
            found = json_annotators.split(data, self._span_key(data))
        return [(item._replace(value=own), name) for name, own in found]

    def _learn(self, data: dict[str, Any], place: str) -> None:
        """Records with spans show which keys the others have their text and spans under."""
        if label_studio.recognises(data):
            task = label_studio.read(data, self._request.label_key, Account(""), place)
            if task.spans:
                self._task_text(data["data"], task, place)
        elif self._span_key_of_file is None and self._tokens_key(data) is None:
            key = self._span_key(data)
            if key is not None and data[key]:
                self._own_text(data, place)
                self._span_key_of_file = key

    def _is_record(self, value: object) -> bool:
        if isinstance(value, list):
            return len(value) == 2 and isinstance(value[0], str) and isinstance(value[1], dict)
        if not isinstance(value, dict):
            return False
        if isinstance(find_value(value, self._text_keys), str):
            return True
        has_text = any(isinstance(each, str) for each in value.values())
        return (
            self._tokens_key(value) is not None
            or label_studio.recognises(value)
            or (has_text and any(map(json_spans.are_spans, value.values())))
        )

    def _record(self, item: Item, annotator: str | None) -> Record | Text | None:
        data, is_pair = item.value, isinstance(item.value, list)
        if not isinstance(data, dict) and not self._is_record(data):
            raise ValueError("it is not an object, or a pair of a text and an object")
        data = {**data[1], "text": data[0]} if is_pair else data
        if self._request.every_annotator:
            text = find_value(data, self._text_keys)
            data = quotations.placed(data, text, self._request.label_key, self._account, item.place)
        self.keys.see(data)
        if data.get("tokeniser") in TOKENISERS:
            self._account.tokeniser = data["tokeniser"]
        line = Line(data, "", None, item.before, is_pair, annotator=annotator)
        if label_studio.recognises(data):
            return self._task(item, line)
        is_wanted = self._is_wanted(data, item.place)
        if not is_wanted and not self._request.for_output:
            return None

        tokens_key = self._tokens_key(data)
        tokens = data[tokens_key] if tokens_key else []
        text = find_value(data, self._text_keys)
        are_objects = bool(tokens) and all(isinstance(token, dict) for token in tokens)
        if tokens_key is None:
            return self._text(item, line, self._own_text(data, item.place), None, is_wanted)
        if not are_objects:
            if not (isinstance(text, str) and self._has_only_spans(data, len(tokens))):
                return self._labelled_tokens(item, line, tokens_key)
            return self._text(item, line, text, _aligned(text, tokens), is_wanted)
        are_placed = isinstance(text, str) and json_spans.is_span(tokens[0])
        if not are_placed or any(key in tokens[0] for key in self._first_keys):
            return self._token_objects(item, line, tokens_key, text)
        self.keys.pass_over(json_tokens.own_keys(tokens), item.place)
        assert isinstance(text, str)
        placed = offsets.of_tokens(text, list(map(json_spans.token, tokens)))
        if placed is None:
            raise ValueError("the offsets of its tokens are not within the text, in order")
        return self._text(item, line, text, placed, is_wanted)

    def _is_wanted(self, data: dict[str, Any], place: str) -> bool:
        """Whether the record's annotation counts."""
        if prodigy.answer(data) == prodigy.IGNORE:
            self._account.announce_labels(place, 'a record with the answer "ignore" is skipped')
            return False
        annotator = next((str(data[key]) for key in json_annotators.KEYS if data.get(key)), None)
        is_rejected = prodigy.answer(data) == prodigy.REJECT
        if annotator is None or is_rejected or self._request.every_annotator:
            return True
        # Yes-or-no questions on one text differ in their spans.
        question = data.get("_task_hash") if prodigy.is_yes_or_no(data) else None
        content = [data.get("id"), question, *map(data.get, (*self._text_keys, "words"))]
        if content[2:] == [None] * len(content[2:]):
            content.append(data.get("tokens"))
        first = self._annotators.setdefault(hash(repr(content)), annotator)
        if first != annotator:
            self._account.announce_labels(place, _SEVERAL_ANNOTATORS, f"{first}, not {annotator}")
        return first == annotator

    def _tokens_key(self, data: Mapping[str, Any]) -> str | None:
        named = self._request.text_key
        keys = (find_key(data, [name]) for name in ([named] if named else _TOKEN_KEYS))
        return next((key for key in keys if key and isinstance(data[key], list)), None)

    def _own_text(self, data: dict[str, Any], place: str) -> str:
        """The text under a usual key, or else the record's only string that its spans fit."""
        text = find_value(data, self._text_keys)
        if isinstance(text, str):
            return text
        spans = data.get(self._span_key(data) or "")
        if not self._request.text_key and json_spans.are_spans(spans):
            fitting = json_spans.texts_that_fit(data, list(map(json_spans.mark, spans or ())))
            if len(fitting) == 1:
                self._account.announce(place, f"the text is read from {fitting[0]!r}")
                self._text_keys.append(fitting[0])
                self._account.text_key = fitting[0]
                return str(data[fitting[0]])
        wanted = f'"{self._request.text_key}"' if self._request.text_key else '"tokens" or "text"'
        raise ValueError(
            f"it needs {wanted}, and has the keys {', '.join(list(data)[:_MAX_KEYS]) or 'none'}; "
            "name the key of the text with --columns"
        )

    def _has_only_spans(self, data: Mapping[str, Any], tokens: int) -> bool:
        """Whether a record with both text and tokens has spans, and no label for each token."""
        named, key = self._request.label_key, self._span_key(data)
        lists = (find_value(data, [x]) for x in ([named] if named else json_tokens.LABEL_KEYS))
        if key is None or any(json_tokens.are_labels(each, tokens) for each in lists):
            return False
        return isinstance(data[key], dict) or all(map(json_tokens.is_span, data[key]))

    def _span_key(self, data: Mapping[str, Any]) -> str | None:
        """The first of the keys that has a list of spans, be it empty."""
        named = self._request.label_key
        lowered = {key.lower(): key for key in data}
        for name in [named] if named else [*self._first_keys, *json_spans.KEYS]:
            key = name if name in data else lowered.get(name.lower())
            value: Any = None if key is None else data[key]
            group = json_spans.group(value)
            value = value if group is None else value[group]
            if isinstance(value, list) and all(isinstance(x, list | dict) for x in value[:1]):
                return key
        # Label Studio's JSON-MIN has them under any name.
        minimal = (key for key, value in data.items() if json_spans.is_minimal(value))
        return None if named else next(minimal, None)

    def _text(
        self,
        item: Item,
        line: Line,
        text: str,
        tokens: Sequence[tuple[int, int]] | None,
        is_wanted: bool,
    ) -> Text:
        data, account = line.data, self._account
        key = self._span_key(data)
        spans: Any = [] if key is None else data[key]
        if key is not None and (group := json_spans.group(spans)):
            for other in (name for name in spans if name != group and spans[name]):
                account.announce_labels(item.place, f"the group of spans {other!r} is not used")
            spans = spans[group]
        is_elsewhere = self._sort_out(data, key, len(tokens or ()), item.place) and key is None
        # Prodigy and JSON-MIN leave the key out where an annotator found nothing.
        is_answered = bool(prodigy.answer(data) or data.get("annotation_id"))
        complete = key is not None or (is_answered and not is_elsewhere)
        if not is_wanted:
            spans, complete = [], False
        elif not complete:
            self.keys.lack(item.place)
        elif prodigy.answer(data):
            account.dialect = account.dialect or "Prodigy"
            spans, complete = prodigy.accepted(data, spans, account, item.place)
        if key is not None:
            self.keys.use(key, is_empty=not data[key])
        if tokens is not None and _uncovered(text, tokens):
            account.announce(item.place, "the listed tokens leave out some text, which is not read")
        names = self._request.notation.names
        spans = [prodigy.placed(span, tokens) for span in self._of_one_user(spans, item.place)]
        marks = [json_spans.mark(span, names) for span in spans]
        key = key or self._request.label_key or find_key(data, json_spans.KEYS[:2])
        key = key or (self._span_key_of_file if item.before is not None else None)
        key = key or ("entities" if line.is_pair else json_spans.KEYS[0])
        return Text(item, line._replace(key=key), text, marks, complete, tokens)

    def _of_one_user(self, spans: list[Any], place: str) -> list[Any]:
        """The first user's spans, since doccano lists those of all users together."""
        users = [span.get("user") if isinstance(span, dict) else None for span in spans]
        others = [user for user in users if user != users[0]]
        if not others:
            return spans
        self._account.announce_labels(
            place, _SEVERAL_ANNOTATORS, f"user {users[0]}, not {others[0]}"
        )
        return [span for span, user in zip(spans, users, strict=True) if user == users[0]]

    def _task(self, item: Item, line: Line) -> Text:
        account, request = self._account, self._request
        account.dialect = account.dialect or "Label Studio"
        task = label_studio.read(line.data, request.label_key, account, item.place)
        if task.spans is None:
            self.keys.lack(item.place)
        elif task.spans or request.label_key in (None, task.key):
            self.keys.use(task.key, is_empty=not task.spans)
        text = self._task_text(line.data["data"], task, item.place)
        marks = [json_spans.mark(span) for span in task.spans or ()]
        line = line._replace(key=task.key, controls=account.controls)
        return Text(item, line, text, marks, task.spans is not None)

    def _task_text(self, data: dict[str, Any], task: label_studio.Task, place: str) -> str:
        """All tasks of a file have their text under one key."""
        account = self._account
        account.controls.update((each.type, each) for each in task.controls)
        if not isinstance(data.get(account.text_key or ""), str):
            keys = [] if self._request.text_key else label_studio.text_keys(data, task)
            if not keys:
                wanted = repr(self._request.text_key) if self._request.text_key else "a text"
                raise ValueError(f'its "data" lacks {wanted}, and has the keys {", ".join(data)}')
            if len(keys) > 1:
                message = f"the text is read from {keys[0]!r}; --columns names another key"
                account.announce(place, message)
            account.text_key = keys[0]
        for key in data.keys() - {account.text_key}:
            account.ignore(f"{key!r} in data")
        return str(data[account.text_key or ""])

    def _labelled_tokens(self, item: Item, line: Line, tokens_key: str) -> Record:
        data, named = line.data, self._request.label_key
        keys = [named] if named else [*self._first_keys, *json_tokens.LABEL_KEYS]
        labelled = json_tokens.beside(data, data[tokens_key], keys, self._request.notation)
        self._sort_out(data, labelled.key, len(labelled.rows), item.place)
        key = labelled.key or named or find_key(data, keys[:4]) or json_tokens.LABEL_KEYS[0]
        record = self._of_tokens(item, line._replace(key=key), labelled)
        if data.get("tokeniser") in TOKENISERS and isinstance(data.get("text"), str):
            offsets = _aligned(data["text"], record.fields[0])
            if len(offsets) == len(record.lines):
                return record._replace(passage=Passage(data["text"], offsets))
        return record

    def _token_objects(self, item: Item, line: Line, tokens_key: str, text: object) -> Record:
        tokens, named = line.data[tokens_key], self._request.label_key
        keys = [key for key in self._first_keys if named or key in tokens[0]]
        labelled = json_tokens.within(tokens, text, keys, self._request.notation)
        self.keys.see(tokens[0])
        self._sort_out(line.data, None, len(tokens), item.place)
        self.keys.pass_over(
            (x for x in json_tokens.own_keys(tokens) if x != labelled.key), item.place
        )
        key = labelled.key or next(iter(keys), "ner")
        return self._of_tokens(item, line._replace(key=key, tokens_key=tokens_key), labelled)

    def _of_tokens(self, item: Item, line: Line, labelled: json_tokens.Tokens) -> Record:
        cells = labelled.cells
        if labelled.key is not None:
            self.keys.use(labelled.key)
        elif labelled.rows:
            self.keys.lack(item.place)
        if prodigy.answer(line.data) in (prodigy.REJECT, prodigy.IGNORE):
            cells = [""] * len(cells)
            self._account.announce_labels(item.place, prodigy.REJECTED)
        fields = (*(transpose(labelled.rows) or ((),)), tuple(cells))
        return Record(self._account.source, [item.line] * len(cells), fields, extra=line)

    def _sort_out(self, data: Mapping[str, Any], used: str | None, size: int, place: str) -> bool:
        text_keys = find_key(data, self._text_keys), self._tokens_key(data)
        return self.keys.sort_out(data, (used, *text_keys, "answer", "tokeniser"), size, place)


def _aligned(text: str, tokens: Sequence[object]) -> list[tuple[int, int]]:
    edges, reached = [], 0
    for token in tokens:
        if not isinstance(token, str) or (start := text.find(token, reached)) < 0:
            raise ValueError(f"its token {str(token)[:40]!r} is not in its text")
        reached = start + len(token)
        if token:
            edges.append((start, reached))
    return edges


def _uncovered(text: str, tokens: Sequence[tuple[int, int]]) -> bool:
    ends = [0, *(stop for _, stop in tokens)]
    starts = [*(start for start, _ in tokens), len(text)]
    return any(text[end:start].strip() for end, start in zip(ends, starts, strict=True))
