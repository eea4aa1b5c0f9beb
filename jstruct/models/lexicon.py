"""The words that a segmenter knows, from a dictionary and from its training data."""

import functools
from collections.abc import Iterable, Sequence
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
        units: Sequence[Units],
        trust_learnt: bool,
    ) -> tuple["Lexicon", Matches]:
        """With more words, and with its matches in the training texts that they came from.

        Every word of a training sentence is known, as those of new text will not be, and a model
        would learn to rely on that. So a word matches in a tenth of the corpus only if another
        tenth has it too. `trust_learnt` exempts the words that were learnt before.
        """
        part = np.arange(len(texts)) * _PARTS // max(len(texts), 1)
        seen = dict.fromkeys(
            (word, k) for text, k in zip(texts, part.tolist(), strict=True) for word in text.words()
        )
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

        matches = grown.find(units)
        own = 1 << part.repeat([len(each) for each in units])[matches.start]
        return grown, Matches(*(column[parts[matches.entry] != own] for column in matches))

    @functools.cached_property
    def _dictionary(self) -> Dictionary:
        return Dictionary([graphemes(word) for word in self.listed + self.learnt])
