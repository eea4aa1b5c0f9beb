"""What models need of anything that gives each word a vector."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from jstruct import serialization
from jstruct.errors import InputError

# Half precision halves the cache and the corpus in memory, and is far finer than learning needs.
Halves = NDArray[np.float16]
Tokens = Sequence[str]


class VectorSource(abc.ABC):
    """A model holds only its record, and it opens its files when the first vector is asked for."""

    kind: ClassVar[str]  # In model files.

    name: str  # On Hugging Face, or an absolute path.
    checksum: str
    width: int
    is_bundled: bool  # Whether a model's file holds all of it.

    def encode(self, sentences: Sequence[Tokens | str]) -> list[NDArray[np.float32]]:
        """[words, width] for each list of words, and [characters, width] for each string."""
        if isinstance(sentences, str):
            raise InputError("expected a list of sentences; put this one in a list")
        sentences, result = list(sentences), dict[int, NDArray[np.float32]]()
        check(sentences)
        for characters in (False, True):
            own = {k: x for k, x in enumerate(sentences) if isinstance(x, str) == characters}
            vectors = self.vectors(list(own.values()), characters).astype(np.float32)
            ends = np.cumsum([len(each) for each in own.values()], dtype=int)
            result.update(zip(own, np.split(vectors, ends), strict=False))
        return [result[k] for k in range(len(sentences))]

    @abc.abstractmethod
    def vectors(self, sentences: Sequence[Tokens], characters: bool = False) -> Halves:
        """[tokens, width], for the sentences end to end. Tokens are words, or else `characters`."""

    @property
    @abc.abstractmethod
    def identity(self) -> str:
        """It differs between any two sources that give different vectors."""

    @abc.abstractmethod
    def open(self) -> None:
        """Fails now, and not at the first vector, if its files are missing or have changed."""

    @abc.abstractmethod
    def found_at(self, copy: Self) -> Self:
        """The same source, opened from where a `copy` with its checksum is."""

    @abc.abstractmethod
    def bundled(self, wanted: bool = True) -> Self:
        """A copy that a model's file holds whole, or else only names."""

    @abc.abstractmethod
    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        """What a model's file holds of it."""

    @classmethod
    @abc.abstractmethod
    def from_contents(cls, description: dict[str, Any], arrays: serialization.Arrays) -> Self:
        """The inverse of `contents`."""


def check(sentences: Sequence[object]) -> None:
    """Fails at the first that is neither a string nor a list of strings."""
    for number, sentence in enumerate(sentences):
        if not isinstance(sentence, Sequence) or not all(isinstance(x, str) for x in sentence):
            raise InputError(
                f"sentence {number}: got {repr(sentence)[:60]}; expected a list of words"
            )
