"""What Wapiti's commands %x, %t and %m give, and its dialect of regular expressions.

Wapiti reads bytes, and knows the classes and the case of ASCII only. Tokens are taken as UTF-8, so
that a pattern file gives the features here that it gives there.
"""

import functools
import re
import string
from collections.abc import Sequence

from jstruct.features.templates import regexes

# What is read 1, 2, 3, 4 and more places before a sentence, and then likewise after it.
PADDING = [f"_x{sign}{distance}" for sign in "-+" for distance in "1234#"]
FARTHEST = len(PADDING) // 2

_CLASSES = {
    "a": string.ascii_letters,
    "d": string.digits,
    "l": string.ascii_lowercase,
    "p": string.punctuation,
    "s": string.whitespace,
    "u": string.ascii_uppercase,
    "w": string.ascii_letters + string.digits,
}
_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
_ITEM = re.compile(r"(\\.|.)([*?]?)", re.DOTALL)
# Wapiti's star takes as little as it can, and its question mark as much.
_REPEATS = {"": "", "*": "*?", "?": "?"}
_ESCAPE = re.compile(r"\\.")
_FOREIGN = re.compile(r"\[.*\w-\w.*\]|\(.+\|.+\)|(?:\\[adlpsuw]|\.)(?:\+|\{[0-9,]+\})", re.I)


def apply(command: str, expression: str, tokens: Sequence[str]) -> list[str]:
    r"""What a command gives for each token. Part of a character is written as its bytes.

    >>> apply("M", r"\u\l?", ["McCoy", "iPhone", "42"])
    ['mc', 'ph', '']
    >>> apply("m", ".?.?$", ["café", "東"])
    ['é', '\\x9d\\xb1']
    """
    if command in "xX":
        results = list(tokens)
    else:
        matches = regexes.find(translate(expression), list(map(_as_bytes, tokens)))
        if command in "tT":
            results = ["false" if match is None else "true" for match in matches]
        else:
            results = [_as_text(match or "") for match in matches]
    return [result.translate(_LOWER) for result in results] if command.isupper() else results


@functools.lru_cache(maxsize=4096)
def translate(expression: str) -> re.Pattern[str]:
    """Python's expression of the same meaning, for text in which each character is a byte."""
    body = _as_bytes(expression.removeprefix("^"))
    parts = [r"\A"] if expression.startswith("^") else []
    for item in _ITEM.finditer(body):
        character, repeat = item.groups()
        if character in ("*", "?"):
            raise re.error(f"{character} has nothing to repeat; write \\{character} for the sign")
        if item[0] == "$" and item.end() == len(body):
            parts.append(r"\Z")
        else:
            parts.append(_one_byte(character) + _REPEATS[repeat])
    return re.compile("".join(parts), re.DOTALL)


def foreign_syntax(expression: str) -> str | None:
    r"""A part that would be an operator in other dialects, and is plain text in this one.

    >>> [foreign_syntax(x) for x in ("^[A-Z]", r"\d+", r"\d\+", r"\.+", "[")]
    ['[A-Z]', '\\d+', None, None, None]
    """
    unescaped = _ESCAPE.sub(lambda x: x[0] if x[0][1].lower() in _CLASSES else "_", expression)
    match = _FOREIGN.search(unescaped)
    return match[0] if match else None


def _one_byte(written: str) -> str:
    if written == ".":
        return "."
    if len(written) == 2 and (members := _CLASSES.get(written[1].lower())):
        return f"[{'^' if written[1].isupper() else ''}{re.escape(members)}]"
    return re.escape(written[-1])


def _as_bytes(text: str) -> str:
    return text if text.isascii() else text.encode("utf-8", "surrogatepass").decode("latin-1")


def _as_text(text: str) -> str:
    return text if text.isascii() else text.encode("latin-1").decode("utf-8", "backslashreplace")
