"""Word clusters: Brown's, or those of another tool's file."""

import functools
import json
from dataclasses import dataclass, field
from typing import Any, ClassVar, Unpack

import numpy as np

from jstruct import serialization
from jstruct.arrays import Indices
from jstruct.config.keywords import ClusterKeywords
from jstruct.corpus import raw_text
from jstruct.corpus.formats.dictionaries import cluster_files
from jstruct.corpus.raw_text import WORDS, Raw, Spool
from jstruct.features.alphabet import Alphabet
from jstruct.features.batching import by_sentence
from jstruct.files import FilePath
from jstruct.models import registry
from jstruct.models.base import Model
from jstruct.training.progress import OnProgress

NONE = "?"  # The cluster of a word that has none.


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Model):
    """Get them from `Clusters.train`, `Clusters.read` or `jstruct.load`.

    >>> text = ["the dog runs", "a cat sleeps", "the cat runs", "a dog sleeps"]
    >>> [[the, a, dog]] = Clusters.train(text, states=3).predict(["the a dog"])
    >>> the == a != dog
    True
    """

    kind: ClassVar[str] = "clusters"

    alphabet: Alphabet
    of_symbol: tuple[str, ...]  # A path of 0 and 1 in a tree, any other name, or empty for none.
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def train(
        data: Raw | Spool,
        *,
        progress: OnProgress = None,
        format: str | None = None,
        encoding: str | None = None,
        **settings: Unpack[ClusterKeywords],
    ) -> "Clusters":
        """Brown clusters of raw text. The other keywords are the flags of its `--task`."""
        train = registry.BY_NAME[Clusters.kind].find("task", "train")
        return train(data, progress, format, encoding, settings)

    @staticmethod
    def read(path: FilePath, *, encoding: str | None = None) -> "Clusters":
        """From lines of `path word count`, as Liang's tool writes them, or of `word cluster`.

        If the file has no capitals, words match regardless of case.
        """
        of_word = cluster_files.read(path, encoding)
        lower = all(word == word.lower() for word in of_word)
        alphabet = Alphabet(WORDS, False, tuple(of_word), lower=lower)
        summary = {"states": len(set(of_word.values())), "symbols": len(alphabet)}
        return Clusters(alphabet, (*of_word.values(), ""), {"normalise": False}, summary)

    @functools.cached_property
    def states(self) -> tuple[str, ...]:
        """The clusters' names."""
        return tuple(sorted(set(self.of_symbol) - {""}))

    @functools.cached_property
    def numbers(self) -> Indices:
        """Each symbol's place in `states`, or -1."""
        places = {name: i for i, name in enumerate(self.states)}
        return np.array([places.get(name, -1) for name in self.of_symbol], np.intp)

    @property
    def is_tree(self) -> bool:
        return len(self.states) > 2 and not "".join(self.states).strip("01")

    def predict(self, data: Raw) -> list[list[str]]:
        """The cluster of each token of each sentence; "?" where it has none."""
        unit, tokeniser = self.alphabet.unit, self.settings.get("tokeniser")
        sentences = list(raw_text.sentences(data, unit, tokeniser=tokeniser))
        symbols, lengths = self.alphabet.encode(sentences)
        return by_sentence([self.of_symbol[i] or NONE for i in symbols.tolist()], lengths)

    def _details(self, top: int | None) -> dict[str, Any]:
        """Each cluster's `top` commonest symbols."""
        members: dict[str, list[str]] = {name: [] for name in ("", *self.states)}
        for symbol, name in zip(self.alphabet.names(), self.of_symbol, strict=True):
            members[name].append(symbol)
        states = [{"state": name, "symbols": members[name][:top]} for name in self.states]
        return {"states": states}

    def contents(self) -> serialization.Contents:
        arrays = {
            "alphabet": self.alphabet.array(),
            "clusters": serialization.packed(self.of_symbol),
        }
        return serialization.Contents(
            self.kind, {"settings": self.settings, "summary": self.summary}, arrays
        )

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Clusters":
        _, described, arrays = contents
        alphabet, names = (
            Alphabet.from_array(arrays["alphabet"]),
            json.loads(arrays["clusters"].tobytes()),
        )
        if len(names) != len(alphabet):
            raise ValueError("each symbol needs a cluster")
        return cls(alphabet, tuple(names), described["settings"], described["summary"])

    def __repr__(self) -> str:
        return f"<Clusters: {len(self.states):,} of {len(self.alphabet):,} symbols>"
