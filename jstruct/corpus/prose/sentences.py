"""Finding the paragraphs and sentences of running text, as its lines arrive.

sentencex finds the ends of sentences. Whether a line break ends one too is decided here: it does in
a list, after a heading and where each line is a sentence, but not where a paragraph was wrapped.
"""

import bisect
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jstruct.corpus import phrases
from jstruct.corpus.prose.tokens import UNSPACED
from jstruct.corpus.textfiles.unicode_patterns import compiled

LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")

_LANGUAGE = "en"  # It decides the abbreviations. The sentence marks of all scripts count.
_ITEM = re.compile(r"\s*(?:[-*•–>#]+|\d{1,3}[.)])\s")
_CLOSED = r"\p{Sentence_Terminal}[\p{Pe}\p{Pf}\"']*\s*$"
# The library fails at surrogates and at some spaces outside ASCII, and line breaks are settled.
_HIDDEN = re.compile(r"[\ud800-\udfff\ufeff]|[^\S ]")
_QUOTED = re.compile(r"\s*(?:と|って)")  # A Japanese sentence goes on after a quotation.
_MOST_LINES = 200
_WRAPPED_WIDTHS = range(50, 161)
_FULL, _MOST = 0.8, 0.75


class Piece(NamedTuple):
    """A sentence, with no white space at its ends."""

    text: str
    start: int  # In characters of the whole text.
    line: int  # From 1.
    paragraph: int  # From 0. Blank lines separate them.


class _Line(NamedTuple):
    text: str
    start: int
    number: int


def split(lines: Iterable[str]) -> Iterator[Piece]:
    """The `lines` have their line ends. One that closes a sentence waits for no other.

    >>> [x.text for x in split(["Notes\\n", "Dr. Lind left. She flew\\n", "to Oslo.\\n"])]
    ['Notes', 'Dr. Lind left.', 'She flew\\nto Oslo.']
    """
    waiting: list[_Line] = []
    start, paragraph, has_text = 0, 0, False
    for number, line in enumerate(itertools.chain(lines, [""]), 1):
        is_blank = not line.replace("\ufeff", "").strip()
        if not is_blank:
            waiting.append(_Line(line, start, number))
        if is_blank or len(waiting) == _MOST_LINES or _closes_sentence(line):
            for run in _runs(waiting):
                yield from _sentences(run, paragraph)
            waiting = []
        paragraph += is_blank and has_text
        start, has_text = start + len(line), not is_blank


def unwrapped(text: str) -> str:
    """On one line. A line break becomes a space, except within a script that has none."""
    return phrases.join([line.strip() for line in LINE.findall(text)])


def _closes_sentence(line: str) -> bool:
    tail = line.rstrip()[-200:]
    if not compiled(_CLOSED).search(tail) or tail.endswith(".."):
        return False
    return any(len(tail) <= end <= len(tail) + 1 for end in _ends(f"{tail} Name"))


def _runs(lines: Sequence[_Line]) -> Iterator[Sequence[_Line]]:
    """The lines in groups that have only been wrapped. None but the last closes a sentence."""
    if len(lines) < 2:
        yield from filter(None, [lines])
        return
    texts = [line.text.rstrip() for line in lines]
    pairs, widest = list(itertools.pairwise(texts)), max(map(_width, texts))
    # A line is full if the next word would hardly have fitted.
    full = [_width(a) + _width(_first_word(b)) >= _FULL * widest for a, b in pairs]
    is_wrapped = widest in _WRAPPED_WIDTHS and sum(full[1:] or full) >= _MOST * len(
        full[1:] or full
    )
    has_capitals = texts[0].lstrip()[:1].isupper() and bool(compiled(_CLOSED).search(texts[-1]))
    first = 0
    for k, (before, after) in enumerate(pairs):
        goes_on = (is_wrapped and full[k]) or before.endswith((",", "、", "，"))
        goes_on = goes_on or (has_capitals and after.lstrip()[:1].islower())
        # A full stop that closed no sentence is an abbreviation's, so the library decides.
        goes_on = goes_on or before.endswith(".")
        if not goes_on or _ITEM.match(after) or before.startswith("#"):
            yield lines[first : k + 1]
            first = k + 1
    yield lines[first:]


def _sentences(run: Sequence[_Line], paragraph: int) -> Iterator[Piece]:
    text, starts = "".join(line.text for line in run), [line.start for line in run]
    bullet = _ITEM.match(text)
    ends = (x for x in _ends(text) if x > (bullet.end() if bullet else 0))
    ends = (x for x in ends if not (text[x - 1] in "」』" and _QUOTED.match(text, x)))
    for first, end in itertools.pairwise([0, *ends, len(text)]):
        bare = text[first:end].replace("\ufeff", " ")
        if size := len(bare.strip()):
            first += len(bare) - len(bare.lstrip())
            line = run[bisect.bisect(starts, starts[0] + first) - 1].number
            yield Piece(text[first : first + size], starts[0] + first, line, paragraph)


def _ends(text: str) -> list[int]:
    import sentencex

    found = sentencex.get_sentence_boundaries(_LANGUAGE, _HIDDEN.sub(" ", text))
    return [each["end_index"] for each in found]


def _first_word(line: str) -> str:
    return line[:1] if compiled(UNSPACED).match(line) else next(iter(line.split()), "")


def _width(text: str) -> int:
    """In columns of a terminal."""
    if text.isascii():
        return len(text)
    return len(text) + sum(unicodedata.east_asian_width(x) in "WF" for x in text)
