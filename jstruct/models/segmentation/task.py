"""How a segmenter is trained: as a tagger of the gaps between characters."""

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

from jstruct.arrays import Floats, Mask
from jstruct.config.settings import TaggerSettings
from jstruct.corpus import spans
from jstruct.corpus.readers.segmented_reading import read_segmented
from jstruct.corpus.segmented import BOUNDARY, INSIDE, UNKNOWN, Segmented, SoftSegmented
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import side_encodings
from jstruct.errors import InputError
from jstruct.features import gaps
from jstruct.features.dictionary import Matches, Units, read_words
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import INPUT
from jstruct.files import FilePath
from jstruct.models.segmentation.lexicon import Lexicon
from jstruct.models.segmentation.model import Segmenter
from jstruct.models.tagging.model import Tagger
from jstruct.models.tagging.task import TaggerTask
from jstruct.training.linear.featuriser import LinearFeaturiser
from jstruct.training.task import Record

_CHUNK_TEXTS = 4096
_ALL_COLUMNS = gaps.CHARACTER_COLUMNS + gaps.DICTIONARY_COLUMNS


class SegmenterTask(TaggerTask):
    """It reads `Segmented` texts. Its corpus and its dev data are the sentences of their gaps."""

    name = "segment"
    reads_gaps = True
    folds_share_features = False  # The lexicon has the words of the annotation.

    start: Segmenter | None
    lexicon: Lexicon | None

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        dictionary, encoding = keywords.get("dictionary"), keywords.get("encoding")
        if keywords.get("init") is None:
            name, uses_lexicon = _template(keywords.get("template"), dictionary, encoding)
            self._known = Lexicon() if uses_lexicon else None
            keywords = {**keywords, "template": name}
        super().__init__(keywords)
        if self.start is not None:
            self._known = self.start.lexicon
            if dictionary is not None and self._known is None:
                raise InputError("the model to continue from reads no dictionary; train a new one")
        self._listed = [] if dictionary is None else _words(dictionary, encoding)

    def tagger_of(self, model: Segmenter) -> Tagger:
        return model.tagger

    def check_settings(self) -> None:
        self.settings = TaggerSettings(**vars(self.settings))
        super().check_settings()

    def read(self, data: Any, labels: Iterable[Any] | None) -> list[Any]:
        if labels is not None:
            raise InputError("a segmenter learns from words or `Segmented` texts, with no labels")
        return read_segmented(data, format=self.reader.format, encoding=self.reader.encoding)

    def load(self, data: Any, labels: Iterable[Any] | None = None, whole: bool = False) -> Self:
        task, texts = copy.copy(self), self.read(data, labels)
        _check(texts, self.start)
        task.lexicon, find = None, None
        if self._known is not None:
            task.lexicon, find = self._known.extended(self._listed, texts, self.settings.anchor)
        return task.with_corpus(_labelled(texts, find), self.sharding(None, None, whole))

    def find_scheme(self) -> str:
        return spans.GAPS

    def held_out(self, data: Any, labels: Iterable[Any] | None) -> list[Sentence]:
        lexicon, texts = self.lexicon, self.read(data, labels)
        find = None if lexicon is None else lambda units, _: lexicon.find(units)
        return super().held_out(_labelled(texts, find), None)

    def is_useful(self, example: Sentence | Segmented) -> bool:
        if isinstance(example, Segmented):
            return bool(example.gaps.strip())
        return super().is_useful(example)

    def model(
        self, featuriser: LinearFeaturiser, parameters: Floats, record: Record | None
    ) -> Segmenter:
        return Segmenter(super().model(featuriser, parameters, record), self.lexicon)

    def headline(self, model: Segmenter, examples: list[Sentence]) -> tuple[str, float]:
        return super().headline(model.tagger, examples)

    def for_fold(self, model: Segmenter, labels: Mask) -> Segmenter:
        return model


def _words(dictionary: FilePath | Iterable[FilePath], encoding: str | None) -> list[str]:
    """As `read_words`, where each file may have its own encoding."""
    if isinstance(dictionary, str | os.PathLike):
        return read_words(dictionary, side_encodings.encoding_of(dictionary, encoding))
    lists = ([x] if isinstance(x, str) else _words(x, encoding) for x in dictionary)
    return read_words(word for words in lists for word in words)


def _labelled(
    texts: list[Segmented], find: Callable[[Sequence[Units], int], Matches] | None
) -> Iterator[Sentence]:
    """A few at a time, since gaps take much more memory than text."""
    for first in range(0, len(texts), _CHUNK_TEXTS):
        chunk = texts[first : first + _CHUNK_TEXTS]
        units, marks = zip(*(text.units() for text in chunk), strict=True)
        sentences = gaps.sentences(units, find and find(units, first))
        for text, sentence, own in zip(chunk, sentences, marks, strict=True):
            yield Sentence(sentence.columns, gaps.annotation(text, own), weight=text.weight)


def _template(
    name: FilePath | None, dictionary: object, encoding: str | None
) -> tuple[FilePath, bool]:
    """The template's name or text, and whether it reads a dictionary."""
    name = "segment" if name is None or name == "default" else name
    template = catalogue.find(name, _ALL_COLUMNS, encoding)
    if max(template.columns(INPUT), default=0) >= gaps.CHARACTER_COLUMNS:
        return name, True
    if dictionary is not None:
        return template.extended(catalogue.dictionary_lines()).text, True
    return name, False


def _check(texts: list[Segmented], start: Segmenter | None) -> None:
    if not texts:
        raise InputError("the training data is empty: it has no text")
    marks = {mark for text in texts for mark in set(text.gaps)}
    if any(isinstance(text, SoftSegmented) for text in texts) and UNKNOWN in marks:
        return  # Those gaps have a probability of each.
    needed = {BOUNDARY, INSIDE} - marks
    if needed and (start is None or len(needed) == 2):
        lack = "no word boundary" if BOUNDARY in needed else "no word of several characters"
        source = texts[0].place.rpartition(":")[0] or "the training data"
        raise InputError(
            f"{source}: {lack} is marked; put spaces between words, or name the --format"
        )
