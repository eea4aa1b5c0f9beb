"""What the pools of taggers and segmenters share."""

import abc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jstruct.annotation.pools.base import Annotation, Guess, Place, Pool
from jstruct.arrays import Floats
from jstruct.corpus.sentence import Sentence
from jstruct.models.tagging.model import Prediction, Tagger
from jstruct.scorers.pretrained.base import VectorSource


class ChainPool(Pool):
    """A chain gives the exact entropy of the joint labels of any place."""

    def guesses(self, model: Any, places: Sequence[Place] | None) -> Iterator[Guess]:
        """At these places, or else at each word, span or token that the model predicts."""
        tagger, sentences = self.chains(model, range(len(self.units)))
        labels, terms = tagger.predict_entropies(sentences)
        if places is None:
            places = [x for number, row in enumerate(labels) for x in self.predicted(number, row)]
        for place in places:
            if asked := self.positions(place):
                alone, given_previous = terms[place.sentence][asked.start : asked.stop].T.tolist()
                choice = self.shown(place, labels[place.sentence][asked[-1]])
                yield Guess(place, choice, alone[0] + sum(given_previous[1:]))

    @property
    def encoder(self) -> VectorSource | None:
        vectors = self.chains(self.model, ())[0].model.sources.vectors
        return None if vectors is None else vectors.source

    def predictions(
        self, model: Any, numbers: Sequence[int], annotation: Annotation
    ) -> list[Prediction]:
        """For some sentences, given those of their known labels that the model has."""
        tagger, sentences = self.chains(model, numbers)
        own, given = frozenset(tagger.labels), []
        for number, sentence in zip(numbers, sentences, strict=True):
            if number in annotation:
                pairs = zip(
                    annotation[number], sentence.labels or [()] * len(sentence), strict=True
                )
                labels = tuple(fixed if own.isdisjoint(x) else x for x, fixed in pairs)
                sentence = replace(sentence, labels=labels)
            given.append(sentence)
        return tagger.predict_marginals(given, constrain=True)

    @abc.abstractmethod
    def chains(self, model: Any, numbers: Sequence[int]) -> tuple[Tagger, Sequence[Sentence]]:
        """The model's tagger, and some of the sentences as it reads them."""

    @abc.abstractmethod
    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        """The words, spans or tokens that the labels divide a sentence into."""


def margin_doubt(marginals: Floats) -> Floats:
    """[positions]: 1 less the margin between the two likeliest labels."""
    if marginals.shape[1] < 2:
        return np.zeros(len(marginals), np.float32)
    second, first = np.partition(marginals, -2, axis=1)[:, -2:].T
    return np.asarray(1 - (first - second))
