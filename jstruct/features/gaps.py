"""Text as a sentence whose tokens are the gaps between its characters.

Column 0 is the character before the gap and column 1 the one after it. With a dictionary, columns
2, 3 and 4 tell the lengths of its words that end at the gap, begin at it, and cross it.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus import spans
from jstruct.corpus.segmented import BOUNDARY, INSIDE, UNKNOWN, Segmented, SoftSegmented
from jstruct.corpus.sentence import Candidates, Sentence, from_probabilities
from jstruct.features.dictionary import Matches, Units

LABELS: dict[str, Candidates] = {BOUNDARY: (spans.BOUNDARY,), INSIDE: (spans.INSIDE,), UNKNOWN: ()}
MARKS = {labels: mark for mark, labels in LABELS.items()}
CHARACTER_COLUMNS, DICTIONARY_COLUMNS = 2, 3

_LONGEST = 5  # Longer words count as this long.
# A set of lengths, as a bit mask, spelt as its digits: 0b101 is "13".
_LENGTHS = np.array(
    [
        "".join(str(n + 1) for n in range(_LONGEST) if mask >> n & 1)
        for mask in range(1 << _LONGEST)
    ],
    object,
)


def sentences(units: Sequence[Units], matches: Matches | None) -> list[Sentence]:
    """Unlabelled sentences. `matches` are the dictionary's words in the same `units`."""
    if matches is None:
        return [Sentence((each[:-1], each[1:])) for each in units]
    bounds = [0, *itertools.accumulate(map(len, units))]
    columns = [_LENGTHS[masks].tolist() for masks in _length_masks(matches, bounds[-1])]
    return [
        Sentence((each[:-1], each[1:], *(column[start + 1 : stop] for column in columns)))
        for each, (start, stop) in zip(units, itertools.pairwise(bounds), strict=True)
    ]


def labels(marks: str) -> tuple[Candidates, ...]:
    return tuple(map(LABELS.__getitem__, marks))


def annotation(text: Segmented, marks: str) -> tuple[Candidates, ...]:
    """The `labels` of its `marks` between graphemes, with any probabilities that it has."""
    if not isinstance(text, SoftSegmented):
        return labels(marks)
    return tuple(
        LABELS[mark] or from_probabilities({spans.BOUNDARY: p, spans.INSIDE: 1 - p}, "a gap")
        for mark, p in zip(marks, text.boundaries, strict=True)
    )


def segmented(units: Units, gap_labels: Sequence[Candidates]) -> Segmented:
    """The inverse of `labels`. Both labels together are as good as none."""
    return Segmented.from_units(units, (MARKS.get(each, UNKNOWN) for each in gap_labels))


def _length_masks(matches: Matches, size: int) -> NDArray[np.uint8]:
    """[3, size + 1], for the gap before each character."""
    masks = np.zeros((DICTIONARY_COLUMNS, size + 1), np.uint8)
    lengths = matches.stop - matches.start
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        start, bit = matches.start[lengths == length], np.uint8(1 << (min(length, _LONGEST) - 1))
        masks[0, start + length] |= bit
        masks[1, start] |= bit
        masks[2, start[:, None] + np.arange(1, length)] |= bit
    return masks
