"""Labelled phrases, and the predicates that they form.

A label is any text. If it has a comma, what stands before that is its *part*, and the rest its
*meaning*. The parts C (content), F (functional) and J (conjunctive) make up predicates.
"""

import functools
import itertools
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jstruct.corpus import spans
from jstruct.corpus.sentence import (
    Candidates,
    Sentence,
    evidence,
    is_soft,
    likeliest,
    plausible,
    relabelled,
)
from jstruct.errors import InputError

OTHER = "*,*"  # A token outside all phrases. As a label of a token, it is written O.
CONTENT, ENDINGS = "C", ("F", "J")
_HEADS = ("PRED", "VN")


class Phrase(NamedTuple):
    start: int
    stop: int
    text: str
    label: str
    confidence: float | None = None
    entry: Mapping[str, str] = {}  # The further columns of its dictionary entry.

    @property
    def part(self) -> str:
        return part_of(self.label)

    @property
    def meaning(self) -> str:
        return self.label.split(",", 1)[-1]

    def as_dict(self) -> dict[str, Any]:
        return self._asdict() | {
            "part": self.part,
            "meaning": self.meaning,
            "entry": dict(self.entry),
        }


class Predicate(NamedTuple):
    """Content words and the chain of expressions after them. Either may be empty."""

    content: list[Phrase]
    chain: list[Phrase]

    @property
    def head(self) -> Phrase | None:
        """The last verb, adjective or action noun."""
        heads = [phrase for phrase in self.content if phrase.meaning in _HEADS] or self.content
        return heads[-1] if heads else None


class Gold(NamedTuple):
    """A phrase that the annotation allows. It is `whole` if that leaves no doubt about it."""

    start: int
    stop: int
    label: str
    whole: bool


def part_of(label: str) -> str:
    return label.partition(",")[0] if "," in label else ""


def join(words: Sequence[str]) -> str:
    """Joins words with spaces, except beside a character of a script that has none.

    >>> join(["New", "York"]), join(["かも", "知れ", "ない"])
    ('New York', 'かも知れない')
    """
    gaps = (
        " " if is_spaced(a[-1:]) and is_spaced(b[:1]) else "" for a, b in itertools.pairwise(words)
    )
    return "".join(itertools.chain(*zip(["", *gaps], words, strict=False)))


def predicates(phrases: Sequence[Phrase]) -> list[Predicate]:
    """Groups a sentence's phrases."""
    groups: list[Predicate] = []
    end = -1
    for phrase in (each for each in phrases if each.part in (CONTENT, *ENDINGS)):
        if phrase.start != end or (phrase.part == CONTENT and groups[-1].chain):
            groups.append(Predicate([], []))
        (groups[-1].content if phrase.part == CONTENT else groups[-1].chain).append(phrase)
        end = phrase.stop
    return groups


def token_labels(phrases: Sequence[Phrase]) -> list[str]:
    """The IOB2 label of each token, given phrases that cover the sentence."""
    return [
        label
        for start, stop, _, kind, *_ in phrases
        for label in ([spans.OUTSIDE] if kind == OTHER else spans.mark(kind, stop - start, "iob2"))
    ]


def from_labels(words: Sequence[str], labels: Sequence[str | None]) -> list[Phrase]:
    """The inverse of `token_labels`."""
    inside = {start: (stop, kind) for start, stop, kind in spans.spans(labels)}
    result, start = [], 0
    while start < len(words):
        stop, kind = inside.get(start, (start + 1, OTHER))
        result.append(Phrase(start, stop, join(words[start:stop]), kind))
        start = stop
    return result


def in_iob2(sentence: Sentence, number: int) -> list[Candidates]:
    """The labels converted to IOB2. An I that cannot continue a phrase opens one."""
    labels, result = sentence.labels or ((),) * len(sentence), []
    for t, pair in enumerate(itertools.pairwise([(spans.OUTSIDE,), *labels])):
        try:
            result.append(_in_iob2(*pair))
        except InputError as error:
            raise InputError(f"{sentence.place(number, t)}: {error}") from None
    return result


@functools.lru_cache(maxsize=1 << 14)
def _in_iob2(before: Candidates, candidates: Candidates) -> Candidates:
    open_kinds = {kind for role, kind in map(spans.split, before) if role in "BI"}

    def rename(label: str) -> list[str]:
        role, kind = spans.split(label)
        if not kind and label != spans.OUTSIDE:
            raise InputError(
                f"{label!r} marks no span; write B-{label} on a span's first token, I-{label} "
                "on its others, and O outside"
            )
        if kind in ("", OTHER):
            return [spans.OUTSIDE]
        goes_on = role in "IE" and (not before or kind in open_kinds)
        return [f"I-{kind}" if goes_on else f"B-{kind}"]

    return relabelled(candidates, rename)


def gold(labels: Sequence[Candidates], offset: int = 0) -> Iterator[Gold]:
    """The phrases that IOB2 annotation names, each as far as its I labels reach.

    Probabilities name the phrases of their plausible labels, and the likeliest say which are whole.
    """
    if not any(map(is_soft, labels)):
        return _named(labels, offset)
    whole = {phrase[:3] for phrase in _named(list(map(likeliest, labels)), offset) if phrase.whole}
    return (x._replace(whole=x[:3] in whole) for x in _named(_plausible_labels(labels), offset))


def _plausible_labels(labels: Sequence[Candidates]) -> list[Candidates]:
    """Each token's plausible labels, and those of one valid path, so that some path is left."""
    kept, on_path = [], spans.OUTSIDE
    for candidates in reversed(labels):
        ranked = sorted(zip(evidence(candidates), candidates, strict=True), reverse=True)
        fitting = [label for _, label in ranked if spans.may_follow(label, on_path, "iob2")]
        on_path = fitting[0] if fitting else spans.OUTSIDE
        kept.append(tuple(sorted({*plausible(candidates), *fitting[:1]})))
    return kept[::-1]


def _named(labels: Sequence[Candidates], offset: int) -> Iterator[Gold]:
    for start, candidates in enumerate(labels):
        following = labels[start + 1] if start + 1 < len(labels) else ()
        opening = (
            [x[2:] for x in candidates if x[0] == "B"]
            if candidates
            else [x[2:] for x in following if x[0] == "I"]
        )
        for kind in opening:
            stop = start + 1
            while stop < len(labels) and f"I-{kind}" in labels[stop]:
                if len(labels[stop]) > 1:
                    yield Gold(offset + start, offset + stop, kind, False)
                stop += 1
            # It is known to end there unless the next label is wholly unknown.
            whole = all(len(each) == 1 for each in labels[start:stop]) and all(
                labels[stop : stop + 1]
            )
            yield Gold(offset + start, offset + stop, kind, whole)


@functools.lru_cache(maxsize=1 << 14)
def is_spaced(character: str) -> bool:
    """Whether the character's script puts spaces between words."""
    return not character or unicodedata.east_asian_width(character) not in "WFH"
