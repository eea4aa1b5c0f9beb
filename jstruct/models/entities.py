"""From running text to entities, for every model that labels tokens."""

import abc
import itertools
import os
from collections.abc import Iterable, Sequence
from typing import overload

from jstruct.corpus.formats import plain_text
from jstruct.corpus.prose.entities import Entities, ScoredSpans, in_passage
from jstruct.corpus.sentence import Layout, Passage, Sentence
from jstruct.errors import InputError


class FindsEntities(abc.ABC):
    @overload
    def entities(self, text: str) -> Entities: ...  # type: ignore[overload-overlap]

    @overload
    def entities(self, text: Iterable[str]) -> list[Entities]: ...

    def entities(self, text: str | Iterable[str]) -> Entities | list[Entities]:
        """Those of one text, or a list of them for each of several texts.

        An entity's `confidence` is the probability that exactly its span has its label. With plain
        tags, such as parts of speech, every token is an entity.
        """
        if isinstance(text, str):
            return self.entities([text])[0]
        if isinstance(text, bytes | os.PathLike) or not isinstance(text, Iterable):
            raise InputError(f"the text: got {repr(text)[:60]}; expected a string, or several")
        texts = list(text)
        cut = list(map(self.tokenise, texts))
        found = iter(self.scored_spans(list(itertools.chain(*cut))))
        result = [Entities((), each) for each in texts]
        for entities, sentences in zip(result, cut, strict=True):
            for sentence in sentences:
                entities += in_passage(Passage(entities.text, sentence.offsets), next(found))
        return result

    def tokenise(self, text: str) -> list[Sentence]:
        """As `jstruct.tokenise`, with the tokens that this model's training text had."""
        return plain_text.cut(text, self.text_layout)

    @property
    @abc.abstractmethod
    def text_layout(self) -> Layout | None:
        """That of its training files."""

    @abc.abstractmethod
    def scored_spans(self, sentences: Sequence[Sentence], /) -> list[ScoredSpans]:
        """The spans of each sentence's best structure."""
