"""Labels under one key of CoNLL-U's MISC column, such as `NER=B-PER`."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from jstruct.corpus import spans
from jstruct.corpus.formats import conllu
from jstruct.corpus.readers.account import Account
from jstruct.corpus.sentence import Column, Record
from jstruct.errors import unknown_name

# Keys that describe the text or a prediction, and so are never the label unless they are named.
_NO_LABELS = {"SpaceAfter", "SpacesAfter", "SpacesBefore", "Confidence", "Marginals"}
_NO_LABELS |= {"start_char", "end_char", "TokenRange"}


class Key(NamedTuple):
    name: str
    missing: str  # What a word without the key has: O, or an empty cell for unknown.

    def cells(self, record: Record) -> Column:
        values = map(conllu.misc_values, record.fields[conllu.MISC])
        return tuple(each.get(self.name, self.missing) for each in values)


def choose(
    asked: int | str | None, usual: str | None, sample: list[Record], account: Account
) -> Key | None:
    """The key that `--label_column` names or means, or else the model's. None for a column."""
    values = _values(sample)
    line = next((record.lines[0] for record in sample if record.lines), 1)
    column, _, name = re.sub(r"(?i)^misc[.=]", "misc:", str(asked)).partition(":")
    if asked is None:
        name = usual or ""
    elif column.lower() in ("misc", str(conllu.MISC), "-1") and not name:
        name = usual or _only_key(values, account, line)
    elif column.lower() != "misc":
        is_column = column.lower() in conllu.NAMES
        name = str(asked) if not is_column and str(asked).lower() in map(str.lower, values) else ""

    for other in values:
        if other.lower() != name.lower() and _marks_spans(values[other]):
            message = f"MISC has spans under {other}, which are not used"
            account.announce_labels(line, f"{message}; --label_column=misc:{other} reads them")
    if not name:
        return None
    name = next(
        (key for key in (name, *values) if key in values and key.lower() == name.lower()), name
    )
    if name not in values and values.keys() - _NO_LABELS and asked and account.needs_labels:
        raise account.error(line, unknown_name("key of MISC", name, values))
    account.label_keys[name] = None
    if _marks_spans(values.get(name, ())) and spans.OUTSIDE not in values[name]:
        message = f"no word has {name}=O, so those without the key are O; {name}=? is unknown"
        account.announce_labels(line, message)
        return Key(name, spans.OUTSIDE)
    return Key(name, "")


def _values(sample: Iterable[Record]) -> dict[str, set[str]]:
    values: dict[str, set[str]] = defaultdict(set)
    for misc in dict.fromkeys(x for record in sample for x in record.fields[conllu.MISC]):
        for key, value in conllu.misc_values(misc).items():
            values[key].add(value)
    return dict(values)


def _only_key(values: dict[str, set[str]], account: Account, line: int) -> str:
    """Empty if MISC has no keys, and so is itself the label."""
    keys = [key for key in values if key not in _NO_LABELS]
    keys = [key for key in keys if _marks_spans(values[key])] or keys
    if len(keys) == 1 or not values:
        return "".join(keys)
    raise account.error(
        line,
        f"MISC has the keys {', '.join(list(values)[:20])}; name the one with the labels, as in "
        f"--label_column=misc:{next(iter(keys or values))}",
    )


def _marks_spans(values: Iterable[str]) -> bool:
    labels = {label for value in values for label in value.split("|")} - {spans.OUTSIDE, "?"}
    return bool(labels) and all(map(spans.is_span_label, labels))
