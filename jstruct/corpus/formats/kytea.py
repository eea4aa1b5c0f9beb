"""KyTea's full and partial annotation, and Vaporetto's dialect of the latter."""

import itertools
import re

from jstruct.corpus.segmented import UNKNOWN, Segmented
from jstruct.errors import InputError

_ESCAPED = re.compile(r"\\(.)", re.DOTALL)
_SPECIAL = re.compile(r"([-| ?/&\\])")
_WORD = re.compile(r"((?:[^\\/ ]|\\.)+)(/(?:[^\\ ]|\\.)*)?(?: +|$)")
# A character, its tags, and the mark after it. In KyTea a tag runs on to the next bar. In
# Vaporetto a character is known by its position, and a tag ends at any mark.
_KYTEA = re.compile(r"(\\.|[^-| ?/&\\])(?:/(?:[^\\|]|\\.)*)?([-| ?]|$)")
_VAPORETTO = re.compile(r"(.)(?:/(?:[^-| \\]|\\.)*)?([-| ]|$)")
_TAG_BEFORE_SPACE = re.compile(r"/(?:[^-| \\]|\\.)* ")


def parse_full(line: str, place: str) -> Segmented:
    """`word/tag1/tag2`, with spaces between words."""
    return Segmented.from_words((word for word, _ in tagged_words(line, place)), place)


def tagged_words(line: str, place: str) -> list[tuple[str, str]]:
    """Each word of full annotation, with its `/tag1/tag2` as they are written."""
    words = _scan(_WORD, line.lstrip(" "), place, "a word; escape a / in the text as \\/")
    return [(_ESCAPED.sub(r"\1", word[1]), word[2] or "") for word in words]


def tags_after_characters(line: str, is_vaporetto: bool) -> list[str]:
    """For each character of a valid line of partial annotation, its tags as they are written."""
    matches = (_VAPORETTO if is_vaporetto else _KYTEA).finditer(line)
    return [line[each.end(1) : each.start(2)] for each in matches]


def parse_partial(line: str, place: str) -> Segmented:
    """
    >>> parse_partial("東-京/名詞|に|行 く", "").gaps
    '-|| '
    """
    expected = (
        "a character and one of | - ? and space; escape these, / & and \\ in the text with \\"
    )
    return _partial(_scan(_KYTEA, line, place, expected), place)


def parse_vaporetto(line: str, place: str) -> Segmented:
    return _partial(_scan(_VAPORETTO, line, place, "a character and one of | - and space"), place)


def has_tags(line: str) -> bool:
    """Whether every word of the line is followed by a tag."""
    words = list(_WORD.finditer(line.strip(" ")))
    return all(word[2] for word in words) and sum(len(w[0]) for w in words) == len(line.strip(" "))


def is_partial(line: str) -> bool:
    try:
        return bool(parse_partial(line, "").gaps)
    except InputError:
        return False


def loses_text(line: str) -> bool:
    """Whether KyTea would read as part of a tag what Vaporetto reads as text.

    A tag before a hyphen would be inside a word, so only a space after a tag is in doubt.
    """
    if not _TAG_BEFORE_SPACE.search(line):
        return False
    try:
        ours, theirs = parse_partial(line, ""), parse_vaporetto(line, "")
    except InputError:
        return False
    return len(theirs) > len(ours)


def write_partial(text: Segmented) -> str:
    characters = (_SPECIAL.sub(r"\\\1", character) for character in text.text)
    return "".join(a + b for a, b in itertools.zip_longest(characters, text.gaps, fillvalue=""))


def _partial(matches: list[re.Match[str]], place: str) -> Segmented:
    gaps = "".join(each[2] for each in matches[:-1]).replace("?", UNKNOWN)
    return Segmented("".join(each[1][-1] for each in matches), gaps, place)


def _scan(pattern: re.Pattern[str], line: str, place: str, expected: str) -> list[re.Match[str]]:
    matches, at = [], 0
    while at < len(line):
        match = pattern.match(line, at)
        if match is None:
            raise InputError(f"{place}: at {line[at : at + 8]!r}, expected {expected}")
        matches.append(match)
        at = match.end()
    return matches
