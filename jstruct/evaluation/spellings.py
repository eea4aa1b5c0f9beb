"""Span labels that are not spelt B-X, I-X and O: they are scored, or named as not understood."""

import itertools
from collections.abc import Sequence

from jstruct.corpus import spans
from jstruct.corpus.sentence import Candidates
from jstruct.errors import InputError, warn

Gold = Sequence[Sequence[Candidates]]
Predicted = Sequence[Sequence[str | None]]

_OTHER_OUTSIDES = "o", "0", "_", "-"


def respelt(gold: Gold, predicted: Predicted, scheme: str | None) -> tuple[Gold, Predicted]:
    """Respells the labels as B-X. Runs of a bare type are spans only if a `scheme` is given."""
    truths = sorted({label for row in gold for candidates in row for label in candidates})
    guesses = sorted({label for row in predicted for label in row if label is not None})
    if scheme is None and not {spans.OUTSIDE, "o"} & set(truths):  # Such as the tags NP-B and VP-I.
        return gold, predicted
    is_bare = _are_bare(truths) or (truths in ([], [spans.OUTSIDE]) and _are_bare(guesses))
    if spelling := spans.respelling(sorted({*truths, *guesses})) or spans.respelling(truths):
        return (
            [[tuple(spelling.get(x, x) for x in each) for each in row] for row in gold],
            [[label and spelling.get(label, label) for label in row] for row in predicted],
        )
    if scheme is None or not is_bare:
        return gold, predicted

    if odd := [label for label in truths if "*" in label and set("()") & set(label)]:
        raise InputError(f"spans written as {odd[0]!r} are not understood; write B-X, I-X and O")
    outside = next((x for x in (spans.OUTSIDE, *_OTHER_OUTSIDES) if x in truths), spans.OUTSIDE)
    if _are_bare(guesses):
        predicted = [_marked(row, outside, scheme) for row in predicted]
    marked_gold = []
    for row in gold:
        exact = _marked([each[0] if len(each) == 1 else None for each in row], outside, scheme)
        marked_gold.append([(new,) if new else old for old, new in zip(row, exact, strict=True)])
    return marked_gold, predicted


def check_understood(labels: set[str]) -> None:
    """Warns of the labels that spans are about to be scored without."""
    odd = sorted(x for x in labels if x != spans.OUTSIDE and spans.split(x)[0] == spans.OUTSIDE)
    if odd:
        shown = ", ".join(map(repr, odd[:5])) + (", ..." if len(odd) > 5 else "")
        warn(
            f"the labels {shown} are not understood as marking spans, and count as outside them; "
            "write B-X, I-X and O"
        )


def _are_bare(labels: Sequence[str]) -> bool:
    """Whether they are types alone. The lone letters B and I are roles without a type."""
    types = [label for label in labels if label != spans.OUTSIDE and not label.isdecimal()]
    return not any(spans.split(x)[1] for x in types) and any(
        spans.split(label)[0] == spans.OUTSIDE for label in types
    )


def _marked(row: Sequence[str | None], outside: str, scheme: str) -> list[str | None]:
    marked: list[str | None] = []
    for kind, run in itertools.groupby(row):
        length = len(list(run))
        if kind is None or kind == outside:
            marked += [kind and spans.OUTSIDE] * length
        else:
            marked += spans.mark(kind, length, scheme)
    return marked
