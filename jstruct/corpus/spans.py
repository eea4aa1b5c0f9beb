"""Labels that mark spans: IOB1, IOB2 and IOBES, with BILOU and BMES as other spellings."""

import bisect
import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from jstruct.corpus.sentence import Candidates, MarkedSpan, likeliest

SCHEMES = ("iob1", "iob2", "iobes")
OUTSIDE = "O"
# In word segmentation, the labels stand on the gaps between characters, and spans are words.
GAPS, BOUNDARY, INSIDE = "gaps", "boundary", "inside"

_ROLES = {"B": "B", "I": "I", "M": "I", "E": "E", "L": "E", "S": "S", "U": "S"}
# Spellings that only scoring understands: b-per, B:PER and PER-B.
_RESPELLINGS = (
    re.compile(r"(?P<role>[BIMELSUbimelsu])[-_:./ ](?P<type>.+)"),
    re.compile(r"(?P<type>.+)[-_:./ ](?P<role>[BIMELSUbimelsu])"),
)

Extent = TypeVar("Extent", bound=tuple[Any, ...])  # It begins with a start and a stop.


class Span(NamedTuple):
    start: int
    stop: int
    type: str


@functools.lru_cache(maxsize=1 << 14)
def split(label: str | None) -> tuple[str, str]:
    """A label's role, one of B, I, E, S and O, and its type. Any other label is outside.

    >>> split("B-ARGM-LOC"), split("U-PER"), split("E"), split("NN")
    (('B', 'ARGM-LOC'), ('S', 'PER'), ('E', ''), ('O', ''))
    """
    if label and label[0] in _ROLES and label[1:2] in ("", "-", "_"):
        return _ROLES[label[0]], label[2:]
    return OUTSIDE, ""


def is_span_label(label: str) -> bool:
    """Whether it is O, or a role with a type."""
    return label == OUTSIDE or bool(split(label)[1])


def detect_scheme(sentences: Iterable[Sequence[Candidates]]) -> str | None:
    """The scheme that the annotation follows, or None if its labels are plain tags."""
    pairs = {pair for labels in sentences for pair in itertools.pairwise([(OUTSIDE,), *labels])}
    labels = {label for _, candidates in pairs for label in candidates} - {OUTSIDE}
    roles = [split(label)[0] for label in labels]
    if not {"B", "I", "S"} & set(roles) or 2 * roles.count(OUTSIDE) > len(roles):
        return None
    if {"E", "S"} & set(roles):
        return "iobes"
    # IOB1 opens spans with I, and has B only between two spans of one type.
    best = {(likeliest(before), likeliest(after)) for before, after in pairs}
    exact = [(before[0], after[0]) for before, after in best if len(before) == len(after) == 1]
    breaks = {name: sum(not may_follow(*pair, name) for pair in exact) for name in SCHEMES[:2]}
    return "iob1" if breaks["iob1"] < breaks["iob2"] or "B" not in roles else "iob2"


def respelling(labels: Iterable[str]) -> dict[str, str]:
    """The usual spelling of each label, if they all mark spans in one other way. Else nothing.

    >>> respelling(["PER-B", "PER-I", "O"])
    {'PER-B': 'B-PER', 'PER-I': 'I-PER'}
    """
    labels = list(labels)
    marked = [label for label in labels if label not in (OUTSIDE, "o")]
    if all(split(label)[0] != OUTSIDE for label in marked):
        return {}
    for pattern in _RESPELLINGS:
        matches = {x: match for x in marked if (match := pattern.fullmatch(x))}
        if len(matches) == len(marked) and {"B", "I"} & {
            x["role"].upper() for x in matches.values()
        }:
            usual = {label: f"{x['role'].upper()}-{x['type']}" for label, x in matches.items()}
            return usual | ({"o": OUTSIDE} if "o" in labels else {})
    return {}


def other_spelling(labels: Iterable[str]) -> str | None:
    """One of the labels, if they need `respelling`."""
    return next(iter(respelling(labels)), None)


def may_follow(before: str | None, after: str | None, scheme: str) -> bool:
    """Whether the scheme lets one label follow another. The edge of a sentence counts as O."""
    (role_before, type_before), (role, type_) = split(before), split(after)
    can_go_on = role_before in "BI" and type_before == type_
    if scheme == "iob1":
        return role != "B" or can_go_on
    if role in "IE":
        return can_go_on
    return scheme == "iob2" or role_before not in "BI"


def permitted(labels: Sequence[str], scheme: str) -> list[list[bool]]:
    """`may_follow` for every two labels, with the edge of a sentence before them all."""
    states = (None, *labels)
    return [[may_follow(before, after, scheme) for after in states] for before in states]


def spans(labels: Sequence[str | None], strict: str | None = None) -> list[Span]:
    """The spans that the labels mark.

    Leniently, as in conlleval, a stray I or E opens a span. With `strict` set to a scheme, spans
    that it does not permit are left out.

    >>> spans(["I-X", "I-X", "B-Y"])
    [Span(start=0, stop=2, type='X'), Span(start=2, stop=3, type='Y')]
    >>> spans(["I-X", "I-X", "B-Y"], strict="iob2")
    [Span(start=2, stop=3, type='Y')]
    """
    result, start, current = [], None, ""
    closed = False
    for t, (role, type_) in enumerate([*map(split, labels), (OUTSIDE, "")]):
        if start is not None and (closed or role not in "IE" or type_ != current):
            result.append(Span(start, t, current))
            start = None
        if start is None and role != OUTSIDE:
            start, current = t, type_
        closed = role in "ES"
    return [span for span in result if strict is None or _well_formed(labels, span, strict)]


def with_tags(labels: Sequence[str | None]) -> list[Span]:
    """`spans`, and a span of one token for each plain tag."""
    plain = (x and x != OUTSIDE and split(x)[0] == OUTSIDE for x in labels)
    tags = (Span(t, t + 1, labels[t] or "") for t in itertools.compress(itertools.count(), plain))
    return sorted([*spans(labels), *tags])


def goes_on(before: str | None, after: str | None) -> bool:
    """Whether `spans` puts two neighbours with these labels into one span."""
    (role_before, type_before), (role, type_) = split(before), split(after)
    return role_before in "BI" and role in "IE" and type_before == type_


def mark(kind: str, length: int, scheme: str, known: Iterable[str] = ()) -> list[str]:
    """The labels of one span, spelt as in `known` where that has them.

    >>> mark("X", 3, "iob2"), mark("X", 1, "iobes", known=["U-X"])
    (['B-X', 'I-X', 'I-X'], ['U-X'])
    """
    roles = ("I" if scheme == "iob1" else "B") + "I" * (length - 1)
    if scheme == "iobes":
        roles = "S" if length == 1 else roles[:-1] + "E"
    spelling = {split(label): label for label in known}
    return [spelling.get((role, kind), f"{role}-{kind}" if kind else role) for role in roles]


def in_order(found: Iterable[Extent]) -> list[Extent]:
    """From left to right, and each before those within it."""
    return sorted(found, key=lambda span: (span[0], -span[1]))


def compatible(found: Iterable[Extent], nested: bool) -> list[Extent]:
    """In order, the spans that clash with none that was listed and kept before them.

    Two clash if they overlap; or with `nested`, only if they cross or have the same extent.

    >>> compatible([(1, 4), (0, 2), (2, 3)], nested=True), compatible([(1, 4), (2, 3)], False)
    ([(1, 4), (2, 3)], [(1, 4)])
    """
    kept: list[Extent] = []
    widest = 0
    for span in found:
        start, stop = span[:2]
        first, end = (bisect.bisect_left(kept, x, key=_start) for x in (start - widest, stop))
        overlapping = (other for other in kept[first:end] if other[1] > start)
        if all(nested and (contains(x, span) or contains(span, x)) for x in overlapping):
            bisect.insort(kept, span, key=_start)
            widest = max(widest, stop - start)
    return in_order(kept)


def longest_first(found: Iterable[Extent]) -> list[Extent]:
    return sorted(found, key=lambda span: span[0] - span[1])


def contains(outer: tuple[Any, ...], inner: tuple[Any, ...]) -> bool:
    """Whether the first has all the tokens of the second, and more."""
    return bool(outer[0] <= inner[0] and inner[1] <= outer[1] and outer[:2] != inner[:2])


def depths(found: Sequence[Extent]) -> list[int]:
    """For spans that are `in_order`, how many others each lies within."""
    result, around = [], list[Extent]()
    for span in found:
        around = [each for each in around if each[1] > span[0]]
        result.append(len({each[:2] for each in around if contains(each, span)}))
        around.append(span)
    return result


def layer(marked: Iterable[MarkedSpan], size: int, is_complete: bool) -> tuple[Candidates, ...]:
    """IOB2 labels of the longest spans that do not overlap. Other tokens are O, or unknown."""
    labels: list[Candidates] = [(OUTSIDE,) if is_complete else ()] * size
    for start, stop, types in compatible(longest_first(marked), nested=False):
        paths = (mark(kind, stop - start, "iob2") for kind in types)
        labels[start:stop] = list(zip(*paths, strict=True)) or [()] * (stop - start)
    return tuple(labels)


def words(gaps: Sequence[str | None]) -> list[Span]:
    """The spans of characters between the boundaries."""
    cuts = [0, *(t for t, label in enumerate(gaps, 1) if label == BOUNDARY), len(gaps) + 1]
    return [Span(start, stop, "words") for start, stop in itertools.pairwise(cuts)]


def _start(span: tuple[Any, ...]) -> Any:
    return span[0]


def _well_formed(labels: Sequence[str | None], span: Span, scheme: str) -> bool:
    roles = "".join(split(label)[0] for label in labels[span.start : span.stop])
    if scheme == "iobes":
        return roles == "S" or (roles[0], roles[-1]) == ("B", "E")
    before = labels[span.start - 1] if span.start else OUTSIDE
    return set(roles) <= {"B", "I"} and may_follow(before, labels[span.start], scheme)
