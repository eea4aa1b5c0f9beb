"""Who made the annotation in a JSON record."""

from typing import Any

GOLD = "\0gold"  # In place of a name, for an annotation that is marked as the truth.
KEYS = "annotator", "_annotator_id", "_session_id", "user"
_FURTHER_KEYS = "username", "annotator_id", "worker", "worker_id"


def split(data: dict[str, Any], span_key: str | None) -> list[tuple[str | None, dict[str, Any]]]:
    """The record with its annotator's name; or a copy for each user, where doccano mixes them."""
    spans = data[span_key] if span_key else None
    users: dict[str | None, list[Any]] = {}
    for span in spans if isinstance(spans, list) else ():
        user = span.get("user") if isinstance(span, dict) else None
        users.setdefault(None if user is None else str(user), []).append(span)
    names = (data[key] for key in (*KEYS, *_FURTHER_KEYS) if data.get(key) not in (None, ""))
    name = next(map(str, names), None)
    if span_key and users and (len(users) > 1 or name is None):
        return [(user or name, data | {span_key: own}) for user, own in users.items()]
    return [(name, data)]
