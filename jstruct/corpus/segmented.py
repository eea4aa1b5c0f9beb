"""Unspaced text, with what is known about the gaps between its characters."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

from jstruct.corpus.textfiles.unicode_patterns import compiled
from jstruct.errors import InputError

BOUNDARY, INSIDE, UNKNOWN = "|", "-", " "  # As KyTea writes them.

_GRAPHEME = r"\X"
# A text with none of these has one grapheme for each code point.
_JOINS = (
    r"[\r\p{GCB=Extend}\p{GCB=ZWJ}\p{GCB=SpacingMark}\p{GCB=Prepend}\p{GCB=Regional_Indicator}"
    r"\p{GCB=L}\p{GCB=V}\p{GCB=T}]"
)


@dataclass(frozen=True)
class Segmented:
    """A text and a mark for each gap in it: `|` a boundary, `-` none, and a space for unknown.

    >>> Segmented("東京に行く", "-|| ").words()
    ['東京', 'に']
    """

    text: str
    gaps: str
    place: str = ""  # File and line, for messages.
    comment: str = ""  # KNP's header line; or for a pipeline, the id to give the sentence.
    weight: float = 1.0  # How much it counts in training.

    def __post_init__(self) -> None:
        if len(self.gaps) != max(len(self.text) - 1, 0) or self.gaps.strip("|- "):
            raise InputError(
                f"{self.text!r} needs one of '|', '-' and ' ' for each gap, not {self.gaps!r}"
            )

    def __setstate__(self, state: dict[str, object] | list[object]) -> None:
        """A pickle of format version 1 lists the fields that there were then."""
        names = (each.name for each in fields(self))
        vars(self).update(state if isinstance(state, dict) else zip(names, state, strict=False))

    def __len__(self) -> int:
        return len(self.text)

    @classmethod
    def from_words(cls, words: Iterable[str], place: str = "", comment: str = "") -> "Segmented":
        words = [word for word in words if word]
        gaps = BOUNDARY.join(INSIDE * (len(word) - 1) for word in words)
        return cls("".join(words), gaps, place, comment)

    @classmethod
    def raw(cls, text: str, place: str = "") -> "Segmented":
        return cls(text, UNKNOWN * (len(text) - 1), place)

    @classmethod
    def from_units(cls, units: Sequence[str], marks: Iterable[str]) -> "Segmented":
        """From graphemes and the marks between them."""
        inner = (INSIDE * (len(unit) - 1) for unit in units)
        gaps = "".join(a + b for a, b in itertools.zip_longest(inner, marks, fillvalue=""))
        return cls("".join(units), gaps)

    def words(self) -> list[str]:
        """The words that are wholly known."""
        words, start = [], 0
        for marks in self.gaps.split(BOUNDARY) if self.text else ():
            if UNKNOWN not in marks:
                words.append(self.text[start : start + len(marks) + 1])
            start += len(marks) + 1
        return words

    def units(self) -> tuple[Sequence[str], str]:
        """The graphemes, and the marks between them. A boundary inside a grapheme is dropped."""
        units = graphemes(self.text)
        if len(units) == len(self.text):
            return units, self.gaps
        ends = itertools.accumulate(map(len, units[:-1]))
        return units, "".join(self.gaps[end - 1] for end in ends)


@dataclass(frozen=True)
class SoftSegmented(Segmented):
    """With the probability of a boundary between each two graphemes, for the unknown gaps."""

    boundaries: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, units: Sequence[str], marks: Iterable[str], boundaries: Iterable[float]
    ) -> "SoftSegmented":
        plain = Segmented.from_units(units, marks)
        return cls(plain.text, plain.gaps, boundaries=tuple(map(float, boundaries)))


def graphemes(text: str) -> Sequence[str]:
    """What a reader sees as characters: a letter with its accents, or a whole emoji."""
    return compiled(_GRAPHEME).findall(text) if compiled(_JOINS).search(text) else text
