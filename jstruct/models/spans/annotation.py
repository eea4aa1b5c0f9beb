"""What is known of a sentence's spans, whether it was given as spans or as labels of tokens."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

from jstruct.corpus import lists, phrases, spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import (
    Candidates,
    Layout,
    MarkedSentence,
    MarkedSpan,
    Marking,
    Sentence,
    annotation,
    likeliest,
)
from jstruct.errors import InputError


class Known(NamedTuple):
    """It has marked spans or labels, and never both."""

    marked: list[MarkedSpan]
    is_complete: bool  # Whether there are no other spans.
    labels: Sequence[Candidates]  # In IOB2, for the outermost spans.

    def types(self) -> set[str]:
        of_labels = {spans.split(label)[1] for each in set(self.labels) for label in each}
        return of_labels.union(*(span.types for span in self.marked)) - {""}

    def named(self) -> list[MarkedSpan]:
        """The spans that it speaks of, however unsurely."""
        unsure = phrases.gold(self.labels)
        return self.marked + [MarkedSpan(start, stop, (kind,)) for start, stop, kind, _ in unsure]


class Unlearnt(NamedTuple):
    """The marked spans that no set of spans can have along with the others."""

    crossing: list[MarkedSpan]
    doubled: list[MarkedSpan]  # Another type on the same tokens.
    too_long: list[MarkedSpan]


def known(
    sentence: Sentence, number: int, hierarchy: Hierarchy | None = None, nested: bool = False
) -> Known:
    """With each coarse type as the set of its leaves.

    If spans may be `nested`, labels of tokens leave open what lies within those that they mark.
    """
    if isinstance(sentence, MarkedSentence):
        found = Known(list(sentence.marking.spans), sentence.marking.is_complete, ())
    else:
        labels = phrases.in_iob2(sentence, number)
        found = Known([], False, labels)
        if not nested and all(len(each) == 1 for each in labels):
            marked = spans.spans([label for [label] in labels])
            found = Known([MarkedSpan(start, stop, (x,)) for start, stop, x in marked], True, ())
    if hierarchy is None:
        return found
    try:
        leaves = [x._replace(types=hierarchy.expand(x.types)) for x in found.marked]
        return Known(leaves, found.is_complete, list(map(hierarchy.expand, found.labels)))
    except InputError as error:
        raise InputError(f"{sentence.place(number)}: {error}") from None


def learnable(given: Known, longest: int, nested: bool) -> tuple[Known, Unlearnt]:
    """Of spans that clash, the longest is kept, or else the first."""
    fitting = [x for x in given.marked if x.stop - x.start <= longest]
    kept = spans.compatible(spans.longest_first(fitting), nested)
    extents, lost = {x[:2] for x in kept}, [x for x in fitting if x not in kept]
    labels, overlong = _within_reach(given.labels, longest)
    return Known(kept, given.is_complete, labels), Unlearnt(
        [x for x in lost if x[:2] not in extents],
        [x for x in lost if x[:2] in extents],
        [x for x in given.marked if x.stop - x.start > longest] + overlong,
    )


def each(
    data: Any,
    labels: Iterable[Any] | None,
    reader: Reader,
    trained: Layout | None,
    labelled: bool = True,
) -> Iterator[Sentence]:
    """As `lists.each`, where a sentence's labels may also be a list of (start, stop, type)."""
    sentences = lists.each(data, reader=reader, trained=trained, labelled=labelled)
    if labels is None:
        return sentences
    pairs = enumerate(lists.paired(sentences, labels))
    return (_annotated(sentence, row, number, reader) for number, (sentence, row) in pairs)


def with_spans(sentence: Sentence, marked: Iterable[MarkedSpan]) -> MarkedSentence:
    """With these spans and no others."""
    marking = Marking(tuple(spans.in_order(dict.fromkeys(marked))), True)
    plain = lists.with_token_labels(sentence, spans.layer(marking.spans, len(sentence), True))
    return MarkedSentence(
        **{x.name: getattr(plain, x.name) for x in fields(plain)}, marking=marking
    )


def with_likeliest(sentence: Sentence, number: int) -> Sentence:
    """For scoring. Fails if it has no labels."""
    return replace(sentence, labels=tuple(map(likeliest, annotation(sentence, number))))


def _annotated(sentence: Sentence, row: Any, number: int, reader: Reader) -> Sentence:
    items = list(row) if isinstance(row, Iterator) else row
    if not isinstance(items, list | tuple | set) or (items and not any(map(_has_edges, items))):
        return lists.with_labels(sentence, items, number, reader.notation)
    marked = []
    for item in items:
        if not _is_span(item):
            raise InputError(f"sentence {number}: a span is (start, stop, type), not {item!r:.60}")
        start, stop, types = item[:3]
        place = f"sentence {number}, span ({start}, {stop})"
        if not 0 <= start < stop <= len(sentence):
            raise InputError(
                f"{place}: a span counts tokens, and needs 0 <= start < stop <= {len(sentence)}"
            )
        if isinstance(types, Mapping):
            raise InputError(
                f"{place}: give a type or a set of types; only labels of tokens take probabilities"
            )
        candidates = tuple(lists.candidates(types, place, reader.notation))
        marked.append(MarkedSpan(int(start), int(stop), candidates))
    return with_spans(sentence, marked)


def _has_edges(item: Any) -> bool:
    return isinstance(item, list | tuple) and sum(isinstance(x, numbers.Real) for x in item) >= 2


def _is_span(item: Any) -> bool:
    is_row = isinstance(item, list | tuple) and len(item) >= 3
    return is_row and all(isinstance(edge, numbers.Integral) for edge in item[:2])


def _within_reach(
    labels: Sequence[Candidates], longest: int
) -> tuple[list[Candidates], list[MarkedSpan]]:
    """The labels, but unknown where only too long a span could have them; and those places."""
    result, overlong = list(labels), []
    widths: dict[str, int] | None = {}  # Of the narrowest open span of each type; None for any.
    for t, candidates in enumerate(result):
        narrowest: dict[str, int] = {}
        for role, kind in map(spans.split, candidates):
            width = 1 if role != "I" else 2 if widths is None else widths.get(kind, longest) + 1
            if width <= longest:
                narrowest[kind] = min(width, narrowest.get(kind, width))
        if candidates and not narrowest:
            start = next((k for k in range(t, 0, -1) if not _goes_on(result[k])), 0)
            stop = next(
                (k for k in range(t + 1, len(result)) if not _goes_on(result[k])), len(result)
            )
            result[start:stop] = [()] * (stop - start)
            overlong.append(MarkedSpan(start, stop, ()))
        widths = narrowest or None
    return result, overlong


def _goes_on(candidates: Candidates) -> bool:
    return {spans.split(label)[0] for label in candidates} == {"I"}
