"""Text with spans of characters becomes tokens with IOB2 labels, and back."""

import bisect
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from jstruct.corpus import spans
from jstruct.corpus.prose import tokens as tokenising
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import MarkedSpan, Marking, Passage, Record, transpose

Offsets = Sequence[tuple[int, int]]
NESTED_ADVICE = "--task=spans learns nested ones"
_ID_STEP = 10**7  # Beyond a document's places, and small enough for tools with 32-bit ids.


def flattened(text: str, marks: Sequence[Mark], account: Account, place: int | str) -> list[Mark]:
    """The spans in order, and none that overlap: the longest is kept, or else the first."""
    kept: list[Mark] = []
    starts: list[int] = []
    for mark in sorted(marks, key=lambda each: each.start - each.end):
        if mark.start == mark.end:
            account.announce_labels(place, "a span that covers no text is left out")
            continue
        at = bisect.bisect_left(starts, mark.end)
        if not at or kept[at - 1].end <= mark.start:
            kept.insert(at, mark)
            starts.insert(at, mark.start)
        elif kept[at - 1][:3] == mark[:3]:
            account.ignore("spans that are listed twice")
        else:
            winner, loser = (_shown(text, each) for each in (kept[at - 1], mark))
            message = "spans overlap, and the longest or else the first is kept: {example}"
            account.announce_labels(place, f"{message}; {NESTED_ADVICE}", f"{winner}, not {loser}")
    return kept


def to_read(text: str, marks: Sequence[Mark], account: Account, place: int | str) -> list[Mark]:
    """The spans in order: all of them if the account keeps nested ones, or else `flattened`."""
    if not account.keeps_nested:
        return flattened(text, marks, account, place)
    return spans.in_order(x for mark in marks for x in flattened(text, [mark], account, place))


def marking(marked: Sequence[MarkedSpan], complete: bool, account: Account) -> Marking | None:
    """For a record, if it is wanted."""
    if not account.keeps_nested:
        return None
    if len(distinct := dict.fromkeys(marked)) < len(marked):
        account.ignore("spans that are listed twice")
    return Marking(tuple(spans.in_order(distinct)), complete)


def record(
    text: str,
    marks: Sequence[Mark],
    account: Account,
    line: int,
    *,
    complete: bool,
    tokens: Offsets | None = None,
    place: int | str | None = None,
) -> Record:
    """A sentence from its spans. Outside them it is O if they are `complete`, or else unknown.

    A span that ends inside a token cuts it, so that no span is lost.
    """
    place = line if place is None else place
    edges = sorted({edge for mark in marks for edge in mark[:2]})
    cut: list[tuple[int, int]] = []
    if tokens is None:
        account.tokeniser = account.tokeniser or tokenising.SIMPLE
        tokens = tokenising.offsets(text, account.tokeniser)
    for start, stop in tokens:
        inside = edges[bisect.bisect_right(edges, start) : bisect.bisect_left(edges, stop)]
        cut += itertools.pairwise([start, *inside, stop])
        if inside:
            example = repr(f"{text[start : inside[0]]}|{text[inside[0] : stop]}")
            message = "a span begins or ends inside a token, which is cut there, as in {example}"
            account.announce_labels(place, message, example)

    starts, marked = [start for start, _ in cut], []
    for mark in marks:
        first, end = (bisect.bisect_left(starts, edge) for edge in mark[:2])
        if first == end:
            raise account.error(place, f"the span {_shown(text, mark)} covers none of the tokens")
        marked.append(MarkedSpan(first, end, tuple(sorted(set(mark.types)))))
        if not mark.types:
            unknown = "type is" if account.keeps_nested else "tokens are"
            account.announce_labels(place, f"a span has no label, so its {unknown} unknown")
    labels = spans.layer(marked, len(cut), complete)
    words = transpose((text[start:stop],) for start, stop in cut) or ((),)
    return Record(
        account.source,
        [line] * len(cut),
        (*words, tuple(map("|".join, labels))),
        passage=Passage(text, cut),
        labels=labels,
        marking=marking(marked, complete, account),
    )


def marks(passage: Passage, labels: Sequence[str | None]) -> list[Mark]:
    """The spans that labels mark. A plain tag is a span of its one token; None marks nothing."""
    return in_characters(passage, spans.with_tags(labels))


def in_characters(passage: Passage, found: Iterable[spans.Span]) -> list[Mark]:
    edges = ((passage.offsets[a][0], passage.offsets[b - 1][1], x) for a, b, x in found)
    return [Mark(start, end, (kind,), passage.text[start:end]) for start, end, kind in edges]


def numbered(places: Iterable[int]) -> Iterator[int]:
    """Ids for spans that start at these places of a document, without knowing its other spans.

    >>> list(numbered([4, 4, 7]))
    [4, 10000004, 7]
    """
    taken = Counter[int]()
    for place in places:
        yield place + taken[place] * _ID_STEP
        taken[place] += 1


def _shown(text: str, mark: Mark) -> str:
    return f"{text[mark.start : mark.end][:40]!r} as {' or '.join(mark.types) or 'nothing'}"
