"""Keeping track of the keys of a JSON file, so that no annotation is dropped unsaid."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from jstruct.corpus.formats.json_exports import json_spans, json_tokens
from jstruct.corpus.readers.account import Account

# These have the shape of annotation, but only describe the text or a prediction.
_DESCRIPTIVE = {"sents", "spaces", "offsets", "confidences", "marginals", "trailing_whitespace"}
_OF_OTHER_TASKS = {"relations", "links", "cats", "accept"}
_MAX_LISTED = 50


class Keys:
    def __init__(self, account: Account, named: str | None) -> None:
        self._account, self._named = account, named
        self._has_labels = False
        self._seen: dict[str, None] = {}
        self._unused: dict[str, str] = {}  # Each with the place where it first stands.
        self._unlabelled, self._first_unlabelled = 0, ""

    def see(self, keys: Iterable[str]) -> None:
        if len(self._seen) < _MAX_LISTED:
            self._seen.update(dict.fromkeys(keys))

    def use(self, key: str, is_empty: bool = False) -> None:
        self._account.label_keys[key] = None
        self._has_labels = self._has_labels or not is_empty

    def lack(self, place: str) -> None:
        """Notes that a record has no annotation."""
        self._unlabelled += 1
        self._first_unlabelled = self._first_unlabelled or place

    def pass_over(self, keys: Iterable[str], place: str) -> None:
        """Notes keys that are not used, though they could have held the labels."""
        for key in keys:
            self._unused.setdefault(key, place)

    def sort_out(
        self, data: Mapping[str, Any], used: Collection[str | None], tokens: int, place: str
    ) -> bool:
        """Accounts for the keys of a record that were not `used`.

        Returns whether the annotator's work may be under one of them. A class of the whole text
        stands beside spans only where there are tokens to mark.
        """
        is_elsewhere = False
        for key, value in data.items():
            if key in used:
                continue
            if key.lower() in _DESCRIPTIVE or value in (None, "", [], {}):
                self._account.ignore(f"the key {key!r}")
            elif key.lower() not in _OF_OTHER_TASKS and _could_be_labels(value, tokens):
                self.pass_over([key], place)
                is_elsewhere = True
            elif key.lower() in (*_OF_OTHER_TASKS, *json_spans.KEYS, *json_tokens.LABEL_KEYS):
                self._account.announce_labels(place, f"the annotation under {key!r} is not used")
                is_elsewhere = is_elsewhere or not (tokens or "annotation_id" in data)
            else:
                self._account.ignore(f"the key {key!r}")
        return is_elsewhere

    def report(self) -> None:
        """Announces the unused keys at the end of the file. Fails if no annotation was used."""
        account, place = self._account, self._first_unlabelled or None
        if not account.needs_labels or not self._seen:
            return
        is_missed = self._unused and not self._named
        if not self._has_labels and (is_missed or (self._unlabelled and not account.label_keys)):
            under = f" under {self._named!r}" if self._named else ""
            keys = ", ".join(list(self._seen)[:_MAX_LISTED])
            message = (
                f"no labels were found{under}; the keys are {keys}; name one with --label_column"
            )
            if self._unused or self._named:
                raise account.error(place, message)
            account.announce(place, message)
            return
        if not self._has_labels and account.notices:  # What was passed over may be all there is.
            account.announce(None, "no span was found, so all that is annotated is read as O")
        for key, where in self._unused.items():
            message = f"{key!r} looks like annotation, but is not used"
            if self._named:
                account.ignore(f"the key {key!r}")
            else:
                account.announce(where, f"{message}; --label_column={key} reads it")
        if self._unlabelled:
            message = f"{self._unlabelled:,} record(s) have no annotation, so their labels are"
            account.announce(place, f"{message} unknown; an empty list of spans would mean O")


def _could_be_labels(value: object, tokens: int) -> bool:
    if isinstance(value, dict):
        return any(map(json_spans.are_spans, value.values()))
    return json_spans.are_spans(value) or json_tokens.are_labels(value, tokens)
