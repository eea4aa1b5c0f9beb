"""The entities of a text, and how they are drawn. Text and types are never taken for markup."""

import html
import re
import zlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from jstruct.corpus.sentence import Passage
from jstruct.corpus.spans import Span, in_order

ScoredSpans = list[tuple[Span, float | None]]  # Of tokens, each with its probability.

_COLOURS = 12
_TERMINAL_COLOURS = (31, 32, 33, 34, 35, 36)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

PAGE_OPENING = """<!doctype html>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Entities</title>
<body style="font: 17px system-ui, sans-serif; max-width: 50rem; margin: 0 auto; padding: 1rem">
"""


class Entity(NamedTuple):
    """A span of characters: `text` is what stands from `start` up to `end`."""

    start: int
    end: int
    text: str
    label: str
    confidence: float | None  # That exactly this span has this label, if the model can say.


class Entities(list[Entity]):
    """A list of those in one `text`, from left to right. A notebook draws them in place."""

    text: str = ""

    def __init__(self, entities: Iterable[Entity] = (), text: str = "") -> None:
        super().__init__(entities)
        self.text = text

    def html(self) -> str:
        """The text with its entities coloured, as one element that needs no style sheet."""
        drawn = self._drawn(html.escape, _mark, lambda x: f" {_label(x)}</mark>")
        style = "white-space: pre-wrap; unicode-bidi: plaintext; line-height: 2; margin: 0.6em 0"
        return f'<div dir="auto" style="{style}; overflow-wrap: anywhere">{drawn}</div>'

    def terminal(self, colour: bool = True) -> str:
        """The text with each entity as [text LABEL].

        >>> Entities([Entity(3, 7, "Oslo", "CITY", 0.9)], "to Oslo.").terminal(colour=False)
        'to [Oslo CITY].'
        """
        colours: list[str] = []  # Those of the entities that are open.

        def opening(entity: Entity) -> str:
            code = _TERMINAL_COLOURS[_number(entity.label) % len(_TERMINAL_COLOURS)]
            colours.append(f"\x1b[1;{code}m")
            return f"{colours[-1]}[" if colour else "["

        def closing(entity: Entity) -> str:
            colours.pop()
            after = "\x1b[0m" + "".join(colours[-1:]) if colour else ""
            return f" {_inert(entity.label)}]{after}"

        return self._drawn(_inert, opening, closing)

    def _repr_html_(self) -> str:
        return self.html()

    def _drawn(
        self,
        plain: Callable[[str], str],
        opening: Callable[[Entity], str],
        closing: Callable[[Entity], str],
    ) -> str:
        """The text, with each entity between its opening and its closing. They may be nested."""
        parts, around, reached = [], list[Entity](), 0
        for entity in [*in_order(self), None]:
            start = len(self.text) if entity is None else entity.start
            while around and (entity is None or around[-1].end <= start):
                inner = around.pop()
                parts += [plain(self.text[reached : inner.end]), closing(inner)]
                reached = max(reached, inner.end)
            parts.append(plain(self.text[reached:start]))
            if entity is not None:
                parts.append(opening(entity))
                around.append(entity)
                reached = start
        return "".join(parts)


def in_passage(passage: Passage, found: ScoredSpans) -> Entities:
    result = Entities((), passage.text)
    for (first, stop, label), confidence in found:
        start, end = passage.offsets[first][0], passage.offsets[stop - 1][1]
        result.append(Entity(start, end, passage.text[start:end], label, confidence))
    return result


def as_span(entity: Entity) -> dict[str, Any]:
    """As `predict` writes it."""
    return {name: value for name, value in entity._asdict().items() if value is not None}


def _mark(entity: Entity) -> str:
    hue = _number(entity.label) % _COLOURS * 360 // _COLOURS
    style = f"background: hsl({hue} 80% 86%); color: #111; padding: 0.2em; border-radius: 0.3em"
    sure = "" if entity.confidence is None else f' title="{entity.confidence:.1%}"'
    return f'<mark style="{style}"{sure}>'


def _label(entity: Entity) -> str:
    return f'<bdi style="font-size: 0.65em; font-weight: bold">{html.escape(entity.label)}</bdi>'


def _number(label: str) -> int:
    """The same in every run, so that a type keeps its colour."""
    return zlib.crc32(label.encode(errors="replace"))


def _inert(text: str) -> str:
    """With control characters spelt out, since a terminal would obey them."""
    return _CONTROL.sub(lambda x: f"\\x{ord(x[0]):02x}", text.replace("\r\n", "\n"))
