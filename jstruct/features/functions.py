"""The functions that a template can apply to a token."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable

_DIGIT = re.compile(r"\d")
_SCRIPTS = {"HIRAGANA": "H", "KATAKANA": "K", "CJK": "C", "IDEOGRAPHIC": "C", "HANGUL": "G"}


def normalise(token: str) -> str:
    """NFKC, which evens out full and half width, then lower case, then every digit as 0."""
    return _DIGIT.sub("0", unicodedata.normalize("NFKC", token).lower())


def case(token: str) -> str:
    """
    >>> [case(token) for token in ("dog", "NASA", "Paris", "iPhone", "42")]
    ['lower', 'upper', 'title', 'mixed', 'none']
    """
    if token.islower():
        return "lower"
    if token.isupper():
        return "upper"
    if token.istitle():
        return "title"
    return "none" if token.lower() == token.upper() else "mixed"


def shape(token: str) -> str:
    """Capitals as X, other letters as x or as their script, digits as d; each run once.

    >>> [shape(token) for token in ("McDonald's", "3.14", "IL-2", "食べる")]
    ["XxXx'x", 'd.d', 'X-d', 'CH']
    """
    return _runs(token.translate(_SHAPES))


def character_type(token: str) -> str:
    """H hiragana, K katakana, C kanji, G hangul, A other letters, D digits, S the rest.

    Each run of one type is written once.

    >>> character_type("すり傷"), character_type("ＰＣ－９８"), character_type("ｺｰﾋｰ")
    ('HC', 'ASD', 'K')
    """
    return _runs(token.translate(_TYPES))


def _type_of(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Nd":
        return "D"
    if category[0] not in "LM" and character != "〇":
        return "S"
    words = unicodedata.name(character, "").replace("-", " ").split()
    return next((_SCRIPTS[word] for word in words if word in _SCRIPTS), "A")


def _shape_of(character: str) -> str:
    letter = "X" if character.isupper() else "x"
    kind = _type_of(character)
    return {"A": letter, "D": "d", "S": character}.get(kind, kind)


class _Translation(dict[int, str]):
    """A table for `str.translate` that fills itself in."""

    def __init__(self, function: Callable[[str], str]) -> None:
        self._function = function

    def __missing__(self, code: int) -> str:
        self[code] = self._function(chr(code))
        return self[code]


_TYPES, _SHAPES = _Translation(_type_of), _Translation(_shape_of)


@functools.lru_cache(maxsize=1 << 14)
def _runs(text: str) -> str:
    return "".join(character for character, _ in itertools.groupby(text))


def _test(pattern: re.Pattern[str]) -> Callable[[str], str]:
    return lambda token: "true" if pattern.search(token) else "false"


def _match(pattern: re.Pattern[str]) -> Callable[[str], str]:
    group = min(pattern.groups, 1)
    return lambda token: (found[group] or "") if (found := pattern.search(token)) else ""


PLAIN: dict[str, Callable[[str], str]] = {
    "x": str,
    "lower": str.lower,
    "nfkc": functools.partial(unicodedata.normalize, "NFKC"),
    "norm": normalise,
    "case": case,
    "shape": shape,
    "type": character_type,
    "length": lambda token: str(min(len(token), 12)),
}
WITH_LENGTH: dict[str, Callable[[int], Callable[[str], str]]] = {
    "prefix": lambda length: lambda token: token[:length],
    "suffix": lambda length: lambda token: token[-length:],
}
WITH_PATTERN = {"test": _test, "match": _match}
