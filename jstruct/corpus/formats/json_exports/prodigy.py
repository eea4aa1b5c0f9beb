"""What Prodigy's answers say about the spans of a record."""

from collections.abc import Mapping, Sequence
from typing import Any

from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.offsets import Mark

ACCEPT, REJECT, IGNORE = "accept", "reject", "ignore"
REJECTED = "what was rejected is not gold, so its tokens are unknown"
_YES_OR_NO_VIEWS = "ner", "spans"
_SUGGESTION_KEYS = {"score", "rank", "priority"}  # What a model or a pattern adds to its question.
_ORIGIN_KEYS = {"answer", "source", "pattern"}


def answer(data: Mapping[str, Any]) -> str | None:
    verdict = str(data.get("answer")).lower()
    return verdict if verdict in (ACCEPT, REJECT, IGNORE) else None


def accepted(
    data: Mapping[str, Any], spans: list[Any], account: Account, place: str
) -> tuple[list[Any], bool]:
    """The spans that are gold, and whether they are all that the text has.

    A span's own answer overrules its record's, since Prodigy merges the questions on one text.
    """
    own = [answer(span) if isinstance(span, dict) else None for span in spans]
    kept = [span for span, x in zip(spans, own, strict=True) if (x or answer(data)) == ACCEPT]
    if answer(data) == REJECT or len(kept) < len(spans):
        account.announce_labels(place, REJECTED)
        return kept, False
    if spans and is_yes_or_no(data):
        message = "a span was accepted as a yes-or-no question, so the rest of its text is unknown"
        account.announce_labels(place, message)
        return kept, False
    return kept, True


def placed(span: Any, tokens: Sequence[tuple[int, int]] | None) -> Any:
    """A span that only names its first and last token gets their offsets."""
    if not isinstance(span, dict) or "start" in span or not tokens:
        return span
    first, last = span.get("token_start"), span.get("token_end")
    if type(first) is int and type(last) is int and 0 <= first <= last < len(tokens):
        return span | {"start": tokens[first][0], "end": tokens[last][1]}
    return span


def token_range(data: Mapping[str, Any], mark: Mark) -> dict[str, int]:
    """The first and last token of a span, which Prodigy's page needs if the tokens have ids."""
    tokens = data.get("tokens")
    numbered = (
        [x for x in tokens if isinstance(x, dict) and "id" in x] if type(tokens) is list else []
    )
    first = [token["id"] for token in numbered if token.get("start") == mark.start]
    last = [token["id"] for token in numbered if token.get("end") == mark.end]
    return {"token_start": first[0], "token_end": last[0]} if first and last else {}


def is_yes_or_no(data: Mapping[str, Any]) -> bool:
    """Whether the annotator was asked about the spans that were shown, and about nothing else."""
    if data.get("no_missing"):
        return False
    if data.get("_view_id"):
        return data["_view_id"] in _YES_OR_NO_VIEWS
    # Old exports do not name the view. Marking by hand needs tokens, and gives no scores.
    spans = data["spans"] if isinstance(data.get("spans"), list) else []
    keys = {key for span in spans if isinstance(span, dict) for key in span}
    return bool(keys & _SUGGESTION_KEYS or (keys & _ORIGIN_KEYS and "tokens" not in data))
