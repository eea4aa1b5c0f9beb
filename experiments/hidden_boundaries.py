"""A segmenter that is a character trigram model, with word boundaries as hidden events.

After Stolcke and Shriberg (1996): a boundary is a token of the language model that the text omits.
"""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from jstruct import Segmented
from jstruct.corpus import spans
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding.chains import ChainScores

_MARK, _EDGE = "<boundary>", "<edge>"
_DISCOUNT = 0.75
_CHARACTERS = 10_000  # Those that share the probability that is left for unseen ones.


class HiddenBoundaries:
    """Trigrams with interpolated Kneser-Ney smoothing."""

    def __init__(self, texts: Iterable[Segmented]) -> None:
        self._counts: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
        for text in texts:
            tokens = [_EDGE, _MARK, *(x for word in text.words() for x in (*word, _MARK))]
            for t in range(2, len(tokens)):
                for first in (t - 2, t - 1, t):  # A lower order counts only new contexts.
                    following = self._counts[tuple(tokens[first:t])]
                    following[tokens[t]] += 1
                    if following[tokens[t]] > 1:
                        break
        self._totals = {context: each.total() for context, each in self._counts.items()}
        self._probability = functools.cache(self._interpolated)

    def predict(self, texts: Sequence[str]) -> list[list[str]]:
        """The labels of each text's gaps, from a chain over whether a word ends at a character."""
        steps = np.array([step for text in texts for step in self._steps(text)], np.float32)
        lengths = np.array(list(map(len, texts)))
        starts = lengths.cumsum() - lengths
        unary = np.zeros((len(steps), 2), np.float32)
        unary[starts] = steps[starts, 1]  # As if a word had ended before the text.
        unary[starts + lengths - 1, 0] = -np.inf
        scores = ChainScores(
            unary, np.zeros((2, 2), np.float32), steps.reshape(-1, 4), np.arange(4), lengths
        )
        names = np.array([spans.INSIDE, spans.BOUNDARY])[chain_decoding.best_labels(scores)]
        return [row[:-1].tolist() for row in np.split(names, starts[1:])]

    def _steps(self, text: str) -> Iterable[list[list[float]]]:
        """For each character [ended before it, ends at it]: the tokens that this decides."""
        for t, here in enumerate(text):
            previous, following = text[t - 1] if t else _EDGE, text[t + 1 : t + 2]
            rows = []
            for before in (previous, _MARK):
                going_on = self._probability((before, here), following) if following else 1
                ending = self._probability((before, here), _MARK)
                ending *= self._probability((here, _MARK), following) if following else 1
                rows.append([math.log(going_on), math.log(ending)])
            yield rows

    def _interpolated(self, context: tuple[str, ...], token: str) -> float:
        lower = self._probability(context[1:], token) if context else 1 / _CHARACTERS
        if context not in self._totals:
            return lower
        counts = self._counts[context]
        mass = max(counts[token] - _DISCOUNT, 0) + _DISCOUNT * len(counts) * lower
        return mass / self._totals[context]
