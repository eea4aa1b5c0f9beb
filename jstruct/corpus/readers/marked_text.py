"""Text with spans of characters becomes tokens with IOB2 labels, and back."""

import bisect
import itertools
from collections.abc import Sequence

from jstruct.corpus import spans
from jstruct.corpus.prose import tokens as tokenising
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import Candidates, Passage, Record, transpose

Offsets = Sequence[tuple[int, int]]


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
            account.announce_labels(place, message, f"{winner}, not {loser}")
    return kept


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
    """A sentence from flat spans. Outside them it is O if they are `complete`, or else unknown.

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

    labels: list[Candidates] = [(spans.OUTSIDE,) if complete else ()] * len(cut)
    starts = [start for start, _ in cut]
    for mark in marks:
        first, end = (bisect.bisect_left(starts, edge) for edge in mark[:2])
        if first == end:
            raise account.error(place, f"the span {_shown(text, mark)} covers none of the tokens")
        paths = (spans.mark(kind, end - first, "iob2") for kind in sorted(set(mark.types)))
        labels[first:end] = list(zip(*paths, strict=True)) or [()] * (end - first)
        if not mark.types:
            account.announce_labels(place, "a span has no label, so its tokens are unknown")
    words = transpose((text[start:stop],) for start, stop in cut) or ((),)
    return Record(
        account.source,
        [line] * len(cut),
        (*words, tuple(map("|".join, labels))),
        passage=Passage(text, cut),
        labels=tuple(labels),
    )


def marks(passage: Passage, labels: Sequence[str | None]) -> list[Mark]:
    """The spans that labels mark. A plain tag is a span of its one token; None marks nothing."""
    marked = spans.with_tags(labels)
    edges = ((passage.offsets[a][0], passage.offsets[b - 1][1], x) for a, b, x in marked)
    return [Mark(start, end, (kind,), passage.text[start:end]) for start, end, kind in edges]


def _shown(text: str, mark: Mark) -> str:
    return f"{text[mark.start : mark.end][:40]!r} as {' or '.join(mark.types) or 'nothing'}"
