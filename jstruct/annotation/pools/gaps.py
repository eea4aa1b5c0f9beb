"""Questions about the words of a segmenter's text."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from jstruct.annotation.pools.base import Annotation, Marked, Pattern, Place, Pool, Reading
from jstruct.annotation.pools.chains import ChainPool, margin_doubt
from jstruct.corpus import spans
from jstruct.corpus.formats import kytea
from jstruct.corpus.segmented import Segmented, graphemes
from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.features import gaps
from jstruct.features.dictionary import Units
from jstruct.models.tagging.model import Tagger


class GapPool(ChainPool):
    """Asks a segmenter's question: is this a word here?"""

    kind, annotates, joiner, has_labels = "segmenter", "word boundaries", "", False

    @classmethod
    def over(cls, model: Any, data: Sequence[str | Segmented]) -> Pool:
        texts = [each if isinstance(each, str) else each.text for each in data]
        return cls(model, list(map(graphemes, texts)), texts)

    def with_labels(self, data: Sequence[Segmented]) -> Self:
        rows = (gaps.labels(text.units()[1]) for text in data)
        return replace(self, given={k: labels for k, labels in enumerate(rows) if any(labels)})

    def shown(self, place: Place, label: str) -> str:
        return ""

    def split(self, word: str) -> Units:
        return graphemes(word)

    def size(self, sentence: int) -> int:
        return max(len(self.units[sentence]) - 1, 0)

    @property
    def has_spans(self) -> bool:
        return True

    def chains(self, model: Any, numbers: Sequence[int]) -> tuple[Tagger, Sequence[Sentence]]:
        return model.tagger, model.encode([self.sentences[k] for k in numbers])[1]

    def readings(self, model: Any, numbers: Sequence[int], annotation: Annotation) -> list[Reading]:
        """A character is as doubtful as the more doubtful gap beside it."""
        result = []
        for labels, _, marginals in self.predictions(model, numbers, annotation):
            doubt = np.pad(margin_doubt(marginals), 1)
            words = tuple(Marked(start, stop) for start, stop, _ in spans.words(labels))
            result.append(Reading(words, np.maximum(doubt[:-1], doubt[1:])))
        return result

    def is_settled(self, place: Place, annotation: Annotation) -> bool:
        return self.text(*place).isspace() or super().is_settled(place, annotation)

    def known_spans(self, sentence: int, labels: Sequence[Candidates]) -> list[Marked]:
        marks = [spans.BOUNDARY if x != (spans.INSIDE,) else spans.INSIDE for x in labels]
        return [
            Marked(start, stop)
            for start, stop, _ in spans.words(marks)
            if all(len(labels[t]) == 1 for t in self.positions(Place(sentence, start, stop)))
        ]

    def positions(self, place: Place) -> range:
        return range(max(place.start - 1, 0), min(place.stop, self.size(place.sentence)))

    def predicted(self, sentence: int, labels: Sequence[str]) -> Iterator[Place]:
        return (Place(sentence, start, stop) for start, stop, _ in spans.words(labels))

    def possible(self, sentence: int, position: int) -> frozenset[str]:
        return frozenset([spans.BOUNDARY, spans.INSIDE])

    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        edges = place.start - 1, place.stop - 1
        return {
            t: frozenset([spans.BOUNDARY if t in edges else spans.INSIDE])
            for t in self.positions(place)
        }, True

    def corpus(self, annotation: Annotation) -> list[Segmented]:
        return [gaps.segmented(self.units[number], labels) for number, labels in annotation.items()]

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        return "".join(kytea.write_partial(text) + "\n" for text in self.corpus(annotation))
