"""The functions that a template can apply to a token."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence

from jstruct.features.templates import regexes

_DIGIT = re.compile(r"\d")
_SCRIPTS = {"HIRAGANA": "H", "KATAKANA": "K", "CJK": "C", "IDEOGRAPHIC": "C", "HANGUL": "G"}
_SPELLINGS = {
    "roman": "I{1,3}|I?[VX]|[VX]I{1,3}",
    "greek": "(?i:alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|omicron"
    "|pi|rho|sigma|tau|upsilon|phi|chi|psi|omega|[α-ω])",
    "stop_word": "a|an|and|as|at|by|for|from|in|is|of|on|or|that|the|to|was|were|with",
    "bases": "[ACGT]{4,}",
    "one_digit": r"\d",
    "digits": r"\d+",
    "digit_comma_digit": r"\d+(?:,\d+)+",
    "digit_point_digit": r"\d+\.\d+",
    "one_capital": "[A-Z]",
    "capitals": "[A-Z][-A-Z]+",
    "capital_lower": "[A-Z][-a-z]+",
    "capital_mixed": "[A-Z][-A-Za-z]+",
    "lower_mixed": "[a-z][-a-z]*[A-Z][-A-Za-z]*",
    "alpha_digit_alpha": r"[-A-Za-z]+\d+-?[A-Za-z].*",
    "alpha_digit": r"[-A-Za-z]+\d.*",
    "digit_alpha_digit": r"\d+[-A-Za-z]+\d.*",
    "digit_alpha": r"\d+-?[A-Za-z].*",
}
_SPELLING = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _SPELLINGS.items()))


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


def spelling(token: str) -> str:
    """The first of 17 classes for biomedical words (Shen et al. 2003) that fits, or "other".

    >>> [spelling(token) for token in ("kappa", "IV", "AACAAAG", "IL2R", "mRNA", "cell")]
    ['greek', 'roman', 'bases', 'alpha_digit_alpha', 'lower_mixed', 'other']
    """
    match = _SPELLING.fullmatch(token)
    return str(match.lastgroup) if match else "other"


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


def _test(pattern: re.Pattern[str], tokens: Sequence[str]) -> list[str]:
    return ["false" if match is None else "true" for match in regexes.find(pattern, tokens)]


def _match(pattern: re.Pattern[str], tokens: Sequence[str]) -> list[str]:
    return [match or "" for match in regexes.find(pattern, tokens)]


PLAIN: dict[str, Callable[[str], str]] = {
    "x": str,
    "lower": str.lower,
    "nfkc": functools.partial(unicodedata.normalize, "NFKC"),
    "norm": normalise,
    "case": case,
    "shape": shape,
    "type": character_type,
    "spelling": spelling,
    "length": lambda token: str(min(len(token), 12)),
}
WITH_LENGTH: dict[str, Callable[[int], Callable[[str], str]]] = {
    "prefix": lambda length: lambda token: token[:length],
    "suffix": lambda length: lambda token: token[-length:],
}
# These take all the tokens at once, since they run under a time limit.
WITH_PATTERN = {"test": _test, "match": _match}
