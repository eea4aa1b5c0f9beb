"""The manual's pages, the examples in them, and whether output is what a page shows."""

import re
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_NUMBER = r"-?\d[\d,]*(?:\.\d+)?"


class Example(NamedTuple):
    language: str  # sh for a command, python for a doctest, or py for a script.
    source: str
    shown: str = ""  # What a `console` block says that the command prints.


def name(page):
    return str(page.relative_to(ROOT))


def examples(page):
    """In the order in which a reader meets them."""
    found, text = [], page.read_text("utf-8")
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        joined = block.replace("\\\n", "")
        if language == "sh":
            found += [Example("sh", x) for x in joined.splitlines() if x and x[0] != "#"]
        elif language == "console":
            pairs = (each.split("\n", 1) for each in re.split(r"^\$ ", joined, flags=re.M)[1:])
            found += [Example("sh", command, shown) for command, shown in pairs]
        elif language in ("python", "py"):
            found.append(Example(language, block))
    return found


def agrees(shown, printed, tolerance=0.03):
    """`...` stands for any text. Numbers may be a little off, as processors round differently."""
    pieces = re.split(rf"(\s*\.\.\.\s*|\s+|{_NUMBER})", shown.strip())
    pattern, numbers = "", []
    for piece in pieces:
        if piece.strip() == "...":
            pattern += ".*?"
        elif re.fullmatch(_NUMBER, piece):
            pattern += rf"(?<![\d.])({_NUMBER})"
            numbers.append(_value(piece))
        else:
            pattern += r"\s+" if piece.isspace() else re.escape(piece)
    match = re.fullmatch(pattern, printed.strip(), re.S)
    return bool(match) and list(map(_value, match.groups())) == pytest.approx(numbers, tolerance)


def _value(number):
    return float(number.replace(",", ""))
