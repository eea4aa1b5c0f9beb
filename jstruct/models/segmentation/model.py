"""A word segmenter for unspaced text: a tagger over the gaps between characters."""

import itertools
import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Unpack

import numpy as np

from jstruct import serialization
from jstruct.config.keywords import ChainKeywords
from jstruct.corpus import raw_text, spans
from jstruct.corpus.readers.segmented_reading import Texts, read_segmented
from jstruct.corpus.segmented import BOUNDARY, INSIDE, UNKNOWN, Segmented, SoftSegmented, graphemes
from jstruct.corpus.sentence import Sentence
from jstruct.errors import InputError
from jstruct.evaluation.scores import Scores, compare
from jstruct.features import gaps
from jstruct.features.dictionary import Units
from jstruct.files import FilePath
from jstruct.models.base import Decision, StructuredModel, soft_labels, unit_decisions
from jstruct.models.segmentation.lexicon import Lexicon
from jstruct.models.tagging.model import Tagger
from jstruct.training.progress import OnProgress

_SPACE = re.compile(r"\s")
_MARKS = {spans.BOUNDARY: BOUNDARY, spans.INSIDE: INSIDE}


@dataclass(frozen=True, eq=False, repr=False)
class Segmenter(StructuredModel):
    """A trained segmenter. Get one from `Segmenter.train` or `jstruct.load`.

    The words always join up to the text: white space is kept, as words of its own, and no cut falls
    inside a grapheme. The methods that predict take strings, or `Segmented` texts whose known gaps
    are to be kept.

    >>> words = ["猫 が 走る", "犬 が 寝る", "鳥 が 見る"]
    >>> segmenter = Segmenter.train([line.split() for line in words])
    >>> segmenter.segment("犬が走る")
    ['犬', 'が', '走る']
    """

    kind: ClassVar[str] = "segmenter"

    tagger: Tagger
    lexicon: Lexicon | None  # None if the template does not read one.

    @staticmethod
    def train(
        data: Texts,
        *,
        dictionary: FilePath | Iterable[str] | None = None,
        dev: Texts | None = None,
        init: "Segmenter | FilePath | None" = None,
        progress: OnProgress = None,
        format: str | None = None,
        encoding: str | None = None,
        **settings: Unpack[ChainKeywords],
    ) -> "Segmenter":
        """Trains on files of any formats, on lists of words, or on partly annotated `Segmented`.

        `dictionary` is a file with a word on each line, or the words. The rest is as for
        `Tagger.train`.
        """
        from jstruct.models import fitting  # Prediction does not need the trainers.

        inputs = {"dictionary": dictionary, "init": init, "format": format, "encoding": encoding}
        return fitting.train("segment", (data, None), (dev, None), progress, **inputs, **settings)

    @property
    def settings(self) -> dict[str, Any]:  # type: ignore[override]
        return self.tagger.settings

    @property
    def summary(self) -> dict[str, Any]:  # type: ignore[override]
        return self.tagger.summary

    def segment(self, text: str | Segmented) -> list[str]:
        """The words of one text."""
        return self.predict([text])[0]

    def predict(self, texts: Iterable[str | Segmented]) -> list[list[str]]:
        """The words of each text."""
        units, sentences = self.encode(texts)
        constrain = any(sentence.labels for sentence in sentences)
        return list(map(_words, units, self.tagger.predict(sentences, constrain=constrain)))

    def predict_marginals(self, texts: Iterable[str | Segmented]) -> list[list[float]]:
        """For each gap between two code points of each text, the probability of a boundary."""
        units, sentences = self.encode(texts)
        column, result = self.tagger.labels.index(spans.BOUNDARY), []
        for each, prediction in zip(
            units, self.tagger.predict_marginals(sentences, constrain=True), strict=True
        ):
            ends = np.cumsum([len(unit) for unit in each], dtype=int)
            probabilities = np.zeros(ends[-1] - 1 if each else 0)
            probabilities[ends[:-1] - 1] = prediction.marginals[:, column]
            result.append(probabilities.tolist())
        return result

    def predict_partial(
        self, texts: Iterable[str | Segmented], threshold: float
    ) -> list[Segmented]:
        """Each text with only those gaps marked whose probability reaches the threshold."""
        units, sentences = self.encode(texts)
        rows = self.tagger.predict(sentences, constrain=True, threshold=threshold)
        marks = ([_MARKS.get(label, UNKNOWN) for label in labels] for labels in rows)
        return list(map(Segmented.from_units, units, marks))

    def predict_nbest(
        self, texts: Iterable[str | Segmented], n: int
    ) -> list[list[tuple[list[str], float]]]:
        """Each text's n most probable segmentations, with their probabilities."""
        units, sentences = self.encode(texts)
        lists = self.tagger.predict_nbest(sentences, n, constrain=True)
        return [  # Most words are in many segmentations, which then share them.
            [(list(map(sys.intern, _words(each, labels))), p) for labels, p in paths]
            for each, paths in zip(units, lists, strict=True)
        ]

    def decisions(self, texts: Iterable[str | Segmented]) -> list[list[Decision]]:
        """One for each gap between two graphemes."""
        marked = [Segmented.raw(text) if isinstance(text, str) else text for text in _listed(texts)]
        _, sentences = self.encode(text.text for text in marked)
        pairs = zip(self.tagger.predict_marginals(sentences, constrain=True), marked, strict=True)
        return [unit_decisions(*each, gaps.labels(text.units()[1])) for each, text in pairs]

    def evaluate(
        self, data: Texts, *, format: str | None = None, encoding: str | None = None
    ) -> Scores:
        """Word precision, recall and F1, and the accuracy of the gaps."""
        texts = read_segmented(data, format=format, encoding=encoding)
        _, sentences = self.encode(text.text for text in texts)
        gold = [gaps.labels(text.units()[1]) for text in texts]
        return compare(gold, self.tagger.predict(sentences, constrain=True), scheme=spans.GAPS)

    def encode(self, texts: Iterable[str | Segmented]) -> tuple[list[Units], list[Sentence]]:
        """Each text's graphemes, and its gaps as `tagger` reads them, labelled where fixed."""
        texts = _listed(texts)
        units = [graphemes(text if isinstance(text, str) else text.text) for text in texts]
        sentences = gaps.sentences(units, self.lexicon.find(units) if self.lexicon else None)
        for number, text in enumerate(texts):
            if not isinstance(text, str) or _SPACE.search(text):
                sentences[number] = replace(
                    sentences[number], labels=gaps.labels(_fixed_gaps(text))
                )
        return units, sentences

    def read_raw(self, path: FilePath, encoding: str | None) -> list[str]:
        return list(map("".join, raw_text.sentences(path, raw_text.CHARACTERS, None, encoding)))

    def pseudo_labelled(self, texts: Iterable[str | Segmented]) -> Sequence[Segmented]:
        """A gap that it is unsure of stays unknown, with the probability of a boundary."""
        raw = [text if isinstance(text, str) else text.text for text in _listed(texts)]
        if self.tagger.teaches_exact_labels:
            return list(map(Segmented.from_words, self.predict(raw)))
        units, sentences = self.encode(raw)
        column = self.tagger.labels.index(spans.BOUNDARY)
        result = []
        for own, prediction in zip(
            units, self.tagger.predict_marginals(sentences, constrain=True), strict=True
        ):
            marks = (
                gaps.MARKS.get(x, UNKNOWN)
                for x in soft_labels(prediction.marginals, self.tagger.labels)
            )
            result.append(SoftSegmented.of(own, marks, prediction.marginals[:, column]))
        return result

    def blank(self) -> "Segmenter":
        return replace(self, tagger=self.tagger.blank())

    def _details(self, top: int | None) -> dict[str, Any]:
        return self.tagger._details(top)

    def contents(self) -> serialization.Contents:
        _, description, arrays = self.tagger.contents()
        words = self.lexicon and {"listed": self.lexicon.listed, "learnt": self.lexicon.learnt}
        arrays["lexicon"] = serialization.packed(words)
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Segmenter":
        words = json.loads(contents.arrays["lexicon"].tobytes())
        lexicon = words and Lexicon(tuple(words["listed"]), tuple(words["learnt"]))
        return cls(Tagger.from_contents(contents), lexicon)

    def __repr__(self) -> str:
        return f"<Segmenter: {self.tagger.model.nonzero_weights:,} weights>"


def _listed(texts: Iterable[str | Segmented]) -> list[str | Segmented]:
    if isinstance(texts, str | os.PathLike):
        raise InputError(
            "expected a list of texts; for one, use `segment`, and for a file, its lines"
        )
    texts = list(texts)
    for number, text in enumerate(texts):
        if not isinstance(text, str | Segmented):
            raise InputError(f"text {number}: got {repr(text)[:60]}; expected a string")
    return texts


def _fixed_gaps(text: str | Segmented) -> str:
    """The marks that are given; and a run of white space is always a word of its own."""
    units, marks = (Segmented.raw(text) if isinstance(text, str) else text).units()
    around = {(True, True): INSIDE, (True, False): BOUNDARY, (False, True): BOUNDARY}
    pairs = itertools.pairwise(unit.isspace() for unit in units)
    return "".join(
        around.get(pair, mark) if mark == UNKNOWN else mark
        for pair, mark in zip(pairs, marks, strict=True)
    )


def _words(units: Units, labels: Sequence[str]) -> list[str]:
    cuts = [0, *(t for t, label in enumerate(labels, 1) if label == spans.BOUNDARY), len(units)]
    words = [units[start:stop] for start, stop in itertools.pairwise(cuts) if units]
    return words if isinstance(units, str) else list(map("".join, words))  # type: ignore[return-value]
