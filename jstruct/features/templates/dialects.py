"""Telling Wapiti's pattern files from CRF++ templates that have a slip in them."""

import enum
import re
from collections.abc import Iterable

# On a line by itself, each says how to read the lines below it. Neither tool allows such a line,
# so no template of theirs changes its meaning.
CRFPP, WAPITI = HEADINGS = "[crf++]", "[wapiti]"

_ONLY_WAPITI = re.compile(r'^\*(?:\S*$|.*%)|%[tmTM]\[[^\]"]*"|%[xX]\[\s*@')
_OTHER_CASE = re.compile(r"^[ub](?:$|.*%)|%X\[")
_PERCENT_IN_COMMENT = re.compile(r"\s#.*%")
_ONLY_CRFPP = re.compile(r"%[a-z][a-z.]+\[|%%")
_QUOTED = re.compile(r'(?<=,)\s*"(?:[^"\\]|\\.)*"')


class Verdict(enum.Enum):
    """How much a text that is no valid CRF++ template looks like Wapiti's."""

    NO = enum.auto()
    SLIP = enum.auto()  # One line does, by a letter's case or a comment.
    LIKELY = enum.auto()  # Several lines do so, but not most.
    SURE = enum.auto()
    MIXED = enum.auto()  # It has Wapiti's syntax, and also functions that Wapiti lacks.


def judge(lines: Iterable[str]) -> Verdict:
    """Judges a template by its lines that are not blank or comments.

    >>> judge(["U0:%x[0,0]", "u1:%x[1,0]", "B"]).name, judge(["u0:%x[0,0]", "b"]).name
    ('SLIP', 'SURE')
    """
    sure, extended, hints, readers, hinting_readers = False, False, 0, 0, 0
    for line in lines:
        code = _QUOTED.sub('""', line).partition("#")[0].rstrip()
        sure |= bool(_ONLY_WAPITI.search(code))
        extended |= bool(_ONLY_CRFPP.search(code))
        hint = bool(_OTHER_CASE.search(code) or _PERCENT_IN_COMMENT.search(line))
        if hint:
            hints += 1
        if "%" in code:
            readers += 1
            if hint:
                hinting_readers += 1
    if extended:
        return Verdict.MIXED if sure else Verdict.NO
    if sure or 2 * hinting_readers > readers:
        return Verdict.SURE
    return (Verdict.NO, Verdict.SLIP, Verdict.LIKELY)[min(hints, 2)]
