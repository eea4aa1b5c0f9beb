"""The pieces that reports are made of."""

import textwrap
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def paragraph(*sentences: str) -> str:
    return textwrap.fill(" ".join(sentences), 100, break_long_words=False, break_on_hyphens=False)


def image(description: str, name: str) -> str:
    """A plot in the work folder. It is copied into the manual with the region that shows it."""
    return f"![{description}]({name})"


def blocks(*parts: str) -> str:
    return "\n\n".join(parts)


def series(items: Iterable[object]) -> str:
    """As in "A, B and C"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last
