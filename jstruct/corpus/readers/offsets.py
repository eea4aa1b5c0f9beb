"""Finding the characters that a span's offsets mean.

Tools count in different units: browsers and Java in UTF-16, C in bytes, and some take CRLF for one
character. A span's own text settles the unit. Without it, the unit that puts the spans of a file on
the edges of words wins, and the guess is announced.
"""

import bisect
import itertools
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus.prose.tokens import LETTER
from jstruct.corpus.readers.account import Account
from jstruct.corpus.textfiles.unicode_patterns import compiled
from jstruct.errors import InputError

_INSIDE_WORD = rf"(?<={LETTER}){LETTER}"
_MAX_OVERRUN = 2  # A CRLF that was taken off the end of the text.
_MAX_SHIFT = 3


class Mark(NamedTuple):
    """A span of characters, as a file gives it."""

    start: int
    end: int
    types: tuple[str, ...] = ()  # Several are candidates.
    text: str | None = None  # What the file says that it covers.


class _Unit(NamedTuple):
    name: str
    differs: Callable[[str], object]  # Whether it counts this text otherwise than code points do.
    widths: Callable[[str], Iterator[int]]
    least_votes: int = 1  # How many spans must speak for it.


def _utf16(text: str) -> Iterator[int]:
    return (2 if character > "\uffff" else 1 for character in text)


def _one_for_crlf(text: str) -> Iterator[int]:
    return (0 if text.startswith("\r\n", i) else 1 for i in range(len(text)))


def _has_astral(text: str) -> bool:
    return not text.isascii() and max(text) > "\uffff"


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())


_UTF16 = _Unit("UTF-16 units", _has_astral, _utf16)
_UNITS = (
    _UTF16,
    _Unit("CRLF as one character", lambda text: "\r\n" in text, _one_for_crlf),
    _Unit(
        "UTF-16 units, with CRLF as one",
        lambda text: "\r\n" in text and _has_astral(text),
        lambda text: map(int.__mul__, _utf16(text), _one_for_crlf(text)),
    ),
    _Unit(
        "a line end as two characters",
        lambda text: "\n" in text and "\r" not in text,
        lambda text: (2 if character == "\n" else 1 for character in text),
    ),
    _Unit(
        "a letter and its accents as one character",
        lambda text: not text.isascii() and len(unicodedata.normalize("NFC", text)) < len(text),
        lambda text: (0 if unicodedata.combining(character) else 1 for character in text),
    ),
    _Unit(
        "from the first character that is no space",
        _indent,
        lambda text: itertools.chain([0] * _indent(text), [1] * len(text.lstrip())),
    ),
    _Unit(
        "bytes of UTF-8",
        lambda text: not text.isascii(),
        lambda text: (len(character.encode("utf-8", "surrogatepass")) for character in text),
        least_votes=2,  # Any accent moves these, so one span may fit by chance.
    ),
)


class Resolver:
    """Turns the offsets of one file into code points, learning its unit from what it is shown."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._votes: Counter[str] = Counter()  # For each unit, less those for code points.
        self._spans = self._inside_words = 0

    def report(self) -> None:
        """At the end of the file, announces it if most of its spans cut words."""
        if self._inside_words > 1 and 2 * self._inside_words > self._spans:
            self._account.announce_labels(
                None,
                "most spans begin or end inside a word; offsets must count characters, not "
                "tokens, and an end is the place after the last character",
            )

    def observe(self, text: str, marks: Sequence[Mark]) -> None:
        """Lets the spans vote for the units in which they fit better than in code points."""
        plain = _within(text, marks)
        for unit, moved in _readings(text, marks):
            self._votes[unit.name] += len(marks) * (
                int(_fits(text, moved)) - int(_fits(text, plain))
            )

    def resolve(self, text: str, marks: Sequence[Mark], place: int | str) -> list[Mark]:
        """The spans in code points, without white space at their edges."""
        if not marks:
            return []
        if any(mark.text is not None for mark in marks):
            return self._by_own_text(text, marks, place)
        resolved = self._by_word_edges(text, marks, place)
        self._spans += len(resolved)
        self._inside_words += sum(not _fits(text, [mark]) for mark in resolved)
        return resolved

    def _by_word_edges(self, text: str, marks: Sequence[Mark], place: int | str) -> list[Mark]:
        plain, tie = _within(text, marks), False
        readings = sorted(_readings(text, marks), key=lambda pair: -self._votes[pair[0].name])
        for unit, moved in readings:
            if moved is None or moved == plain:
                continue
            votes, fits = self._votes[unit.name], _fits(text, moved)
            if (votes >= unit.least_votes and (fits or not _fits(text, plain))) or (
                fits and plain is None
            ):
                message = (
                    f"by the edges of the words, the offsets count {unit.name}; they are read so"
                )
                self._account.announce_labels(place, message)
                return moved
            tie = tie or (unit is _UTF16 and fits and votes == 0)
        if tie:
            self._account.announce_labels(
                place,
                "nothing shows whether the offsets after an emoji count code points or UTF-16 "
                'units; they are read as code points, unless the spans have their "text"',
            )
        return self._clipped(text, marks, place) if plain is None else plain

    def resolve_quietly(self, text: str, marks: Sequence[Mark], place: str) -> list[Mark] | None:
        """As `resolve`, with None in place of an error."""
        try:
            return self.resolve(text, marks, place)
        except InputError:
            return None

    def _by_own_text(self, text: str, marks: Sequence[Mark], place: int | str) -> list[Mark]:
        for how, moved in _all_readings(text, marks):
            if moved is not None and _agree(text, moved):
                if how in (_UTF16.name, _UNITS[-1].name):  # These are conventions, not slips.
                    self._account.offset_unit = how
                elif how:
                    message = f"by the spans' own text, the offsets count {how}; they are read so"
                    self._account.announce_labels(place, message)
                return moved
        resolved = _within(text, marks) or self._clipped(text, marks, place)
        for mark in resolved:
            if not _agree(text, [mark]):
                raise self._account.error(
                    place,
                    f"the span from {mark.start} to {mark.end} should be {str(mark.text)[:40]!r}, "
                    f"but the text has {text[mark.start : mark.end][:40]!r} there; "
                    "correct its offsets",
                )
        return resolved

    def _clipped(self, text: str, marks: Sequence[Mark], place: int | str) -> list[Mark]:
        """Spans that took in white space which the text has lost since."""
        clipped = []
        for mark in marks:
            inside = _within(text, [mark._replace(end=min(mark.end, len(text)))])
            is_explained = mark.text is not None or mark.end - len(text) <= _MAX_OVERRUN
            if not inside or (mark.end > len(text) and not (is_explained and _fits(text, inside))):
                raise self._account.error(
                    place,
                    f"the span from {mark.start} to {mark.end} is not within the text, which has "
                    f"{len(text):,} characters; correct its offsets",
                )
            clipped += inside
        self._account.announce_labels(
            place, "a span runs past the end of its text by a line end or a space, and is cut there"
        )
        return clipped


def of_tokens(text: str, tokens: Sequence[Mark]) -> list[tuple[int, int]] | None:
    """The offsets of listed tokens, in code points. None if they are not in the text, in order."""
    readings = [list(tokens)]
    if _has_astral(text) and not _agree(text, tokens):
        moved = _converted(_UTF16, text, tokens)
        readings = [moved] if moved and _agree(text, moved) else readings
    offsets = [(token.start, token.end) for token in readings[0] if token.start != token.end]
    edges = [0, *itertools.chain.from_iterable(offsets), len(text)]
    return offsets if edges == sorted(edges) else None


def in_utf16(text: str) -> list[int]:
    """The UTF-16 offset of each code point, and of the end."""
    return list(itertools.accumulate(_utf16(text), initial=0))


def cuts_word(text: str, edge: int) -> bool:
    return bool(compiled(_INSIDE_WORD).match(text, edge))


def _readings(text: str, marks: Sequence[Mark]) -> Iterator[tuple[_Unit, list[Mark] | None]]:
    for unit in _UNITS:
        if marks and unit.differs(text):
            moved = _converted(unit, text, marks)
            yield unit, moved and _within(text, moved)


def _all_readings(text: str, marks: Sequence[Mark]) -> Iterator[tuple[str, list[Mark] | None]]:
    """The spans in every unit, and also shifted in ways that only their own text can prove."""
    yield "", _within(text, marks)
    yield from ((unit.name, moved) for unit, moved in _readings(text, marks))
    yield "up to the last character", _within(text, [x._replace(end=x.end + 1) for x in marks])
    for shift in sorted(range(-_MAX_SHIFT, _MAX_SHIFT + 1), key=abs)[1:]:
        moved = [x._replace(start=x.start + shift, end=x.end + shift) for x in marks]
        yield f"from {-shift} and not from 0", _within(text, moved)


def _converted(unit: _Unit, text: str, marks: Sequence[Mark]) -> list[Mark] | None:
    """None if an offset falls inside a character, or outside the text."""
    counted = list(itertools.accumulate(unit.widths(text), initial=0))
    converted = []
    for mark in marks:
        start, end = (bisect.bisect_right(counted, edge) - 1 for edge in mark[:2])
        if (counted[start], counted[end]) != mark[:2]:
            return None
        converted.append(mark._replace(start=start, end=end))
    return converted


def _within(text: str, marks: Sequence[Mark]) -> list[Mark] | None:
    """The spans without white space at their edges. None if one is not within the text."""
    stripped = []
    for mark in marks:
        if not 0 <= mark.start <= mark.end <= len(text):
            return None
        covered = text[mark.start : mark.end]
        start = mark.start + _indent(covered)
        stripped.append(mark._replace(start=start, end=start + len(covered.strip())))
    return stripped


def _fits(text: str, marks: Sequence[Mark] | None) -> bool:
    """Whether the spans have their own text, or without one begin and end at the edges of words."""
    return marks is not None and all(
        _agree(text, [mark])
        if mark.text is not None
        else mark.start < mark.end and not any(cuts_word(text, edge) for edge in mark[:2])
        for mark in marks
    )


def _agree(text: str, marks: Sequence[Mark]) -> bool:
    return all(
        mark.text is None
        or text[mark.start : mark.end] == mark.text
        or _bare(text[mark.start : mark.end]) == _bare(mark.text)
        for mark in marks
    )


def _bare(text: str) -> str:
    """Tools change the white space in a span's text, and Label Studio spells a line end out."""
    return "".join(unicodedata.normalize("NFKC", text).replace("\\n", "").casefold().split())
