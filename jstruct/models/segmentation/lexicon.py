"""The words that a segmenter knows, from a dictionary and from its training data."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from jstruct.corpus.segmented import Segmented, graphemes
from jstruct.features.dictionary import Dictionary, Matches, Units

_PARTS = 10


@dataclass(frozen=True, eq=False)
class Lexicon:
    listed: tuple[str, ...] = ()  # From the user's dictionaries.
    learnt: tuple[str, ...] = ()  # From annotation.

    def find(self, units: Sequence[Units]) -> Matches:
        return self._dictionary.find(units)

    def extended(
        self,
        listed: Iterable[str],
        texts: Sequence[Segmented],
        trust_learnt: bool,
    ) -> tuple["Lexicon", Callable[[Sequence[Units], int], Matches]]:
        """With more words; and its `find` for the training texts from a given one on.

        Every word of a training sentence is known, as those of new text will not be, and a model
        would learn to rely on that. So a word matches in a tenth of the corpus only if another
        tenth has it too. `trust_learnt` exempts the words that were learnt before.
        """
        part = np.arange(len(texts)) * _PARTS // max(len(texts), 1)
        counted = ((text, k) for text, k in zip(texts, part.tolist(), strict=True) if text.weight)
        seen = dict.fromkeys((word, k) for text, k in counted for word in text.words())
        grown = Lexicon(
            tuple(dict.fromkeys([*self.listed, *listed])),
            tuple(dict.fromkeys([*self.learnt, *(word for word, _ in seen)])),
        )
        alike = dict(
            zip(grown.listed + grown.learnt, grown._dictionary.first_alike.tolist(), strict=True)
        )
        parts = np.zeros(
            len(grown.listed + grown.learnt), int
        )  # A bit for each part with the word.
        for word, k in seen:
            parts[alike[word]] |= 1 << k
        parts[[alike[word] for word in grown.listed + (self.learnt if trust_learnt else ())]] = 0

        def find(units: Sequence[Units], first: int) -> Matches:
            matches, here = grown.find(units), part[first : first + len(units)]
            own = 1 << here.repeat([len(each) for each in units])[matches.start]
            return Matches(*(column[parts[matches.entry] != own] for column in matches))

        return grown, find

    @functools.cached_property
    def _dictionary(self) -> Dictionary:
        return Dictionary([graphemes(word) for word in self.listed + self.learnt])
