"""Using the words that were added to a dictionary after training.

The segmenter's features already see them, but they cannot outweigh two familiar words that make up
a new one. So an added word is taken wherever both its ends may be boundaries, the longest first.
"""

from collections.abc import Sequence

import numpy as np

from jstruct.corpus.segmented import BOUNDARY, INSIDE, Segmented
from jstruct.features.dictionary import Dictionary
from jstruct.models.segmentation.model import Segmenter

_LEAST_PROBABILITY = 0.01  # Of a boundary at each end.


def marked(texts: Sequence[Segmented], added: Dictionary, segmenter: Segmenter) -> list[Segmented]:
    """The texts with the gaps in and around those words fixed, unless their own marks disagree."""
    result = list(texts)
    start, stop, _ = added.find([each.text for each in texts])
    firsts = np.cumsum([0, *map(len, texts)])
    sentence = np.searchsorted(firsts, start, "right") - 1
    matches: dict[int, list[tuple[int, int]]] = {}
    for k, a, b in zip(
        sentence.tolist(), start - firsts[sentence], stop - firsts[sentence], strict=True
    ):
        matches.setdefault(k, []).append((int(a), int(b)))
    marginals = segmenter.predict_marginals([texts[k] for k in matches])
    for (k, spans), inner in zip(matches.items(), marginals, strict=True):
        marks, boundary = [BOUNDARY, *texts[k].gaps, BOUNDARY], [1.0, *inner, 1.0]
        for a, b in sorted(spans, key=lambda span: (span[0] - span[1], span)):
            is_free = INSIDE not in (marks[a], marks[b]) and BOUNDARY not in marks[a + 1 : b]
            if is_free and min(boundary[a], boundary[b]) >= _LEAST_PROBABILITY:
                marks[a : b + 1] = BOUNDARY + INSIDE * (b - a - 1) + BOUNDARY
        result[k] = Segmented(texts[k].text, "".join(marks[1:-1]))
    return result
