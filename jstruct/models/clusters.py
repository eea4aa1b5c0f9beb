"""Word clusters: Brown's, or those of another tool's file."""

import functools
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

from jstruct.corpus import cluster_files, raw_text
from jstruct.corpus.raw_text import CHARACTERS, WORDS, Raw, Spool
from jstruct.features import brown
from jstruct.features.alphabet import Alphabet
from jstruct.features.packing import Indices, by_sentence
from jstruct.files import FilePath
from jstruct.models import store
from jstruct.models.progress import Progress
from jstruct.models.settings import SymbolSettings

NONE = "?"  # The cluster of a word that has none.
_WINDOW_TOKENS = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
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
        progress: Callable[[Progress], None] | None = None,
        format: str | None = None,
        encoding: str | None = None,
        **settings: Any,
    ) -> "Clusters":
        """Brown clusters of raw text. The other keywords are the fields of `SymbolSettings`."""
        chosen = SymbolSettings.of(settings)
        spool = raw_text.spooled(data, chosen.unit, format, encoding)
        alphabet = alphabet_of(spool, chosen)
        pairs, sizes = _neighbours(spool, alphabet)

        def report(placed: int, information: float) -> None:
            if progress is not None:
                progress(Progress(placed, information, None))

        paths, information = brown.cluster(pairs, sizes, chosen.states, report)
        placed = int(np.count_nonzero(sizes))
        summary = {"objective": information, "iterations": placed, "weights": placed}
        summary |= {"sentences": len(spool.lengths), "tokens": spool.size}
        summary |= {"states": len(set(paths) - {""}), "symbols": len(alphabet)}
        return Clusters(alphabet, tuple(paths), chosen.in_effect(), summary)

    @staticmethod
    def read(path: FilePath, *, encoding: str | None = None) -> "Clusters":
        """From lines of `path word count`, as Liang's tool writes them, or of `word cluster`.

        If the file has no capitals, words match regardless of case.
        """
        found = cluster_files.read(path, encoding)
        lower = all(word == word.lower() for word in found)
        alphabet = Alphabet(WORDS, False, tuple(found), lower=lower)
        summary = {"states": len(set(found.values())), "symbols": len(alphabet)}
        return Clusters(alphabet, (*found.values(), ""), {"normalise": False}, summary)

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
        symbols, lengths = self.alphabet.encode(list(raw_text.sentences(data, self.alphabet.unit)))
        return by_sentence([self.of_symbol[i] or NONE for i in symbols.tolist()], lengths)

    def inspect(self, top: int | None = 10) -> dict[str, Any]:
        """Each cluster's `top` commonest symbols."""
        members: dict[str, list[str]] = {name: [] for name in ("", *self.states)}
        for symbol, name in zip(self.alphabet.names(), self.of_symbol, strict=True):
            members[name].append(symbol)
        states = [{"state": name, "symbols": members[name][:top]} for name in self.states]
        return {
            "kind": self.kind,
            "settings": self.settings,
            "summary": self.summary,
            "states": states,
        }

    def save(self, path: FilePath) -> None:
        """Writes one file that `jstruct.load` opens."""
        store.write(os.fspath(path), self.contents())

    def contents(self) -> store.Contents:
        arrays = {"alphabet": self.alphabet.array(), "clusters": store.packed(self.of_symbol)}
        return store.Contents(
            self.kind, {"settings": self.settings, "summary": self.summary}, arrays
        )

    @classmethod
    def from_contents(cls, contents: store.Contents) -> "Clusters":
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


def alphabet_of(spool: Spool, settings: SymbolSettings) -> Alphabet:
    return Alphabet.of(
        spool.tokens,
        spool.counts.tolist(),
        unit=settings.unit,
        size=settings.vocabulary or (2000 if settings.unit == CHARACTERS else 10_000),
        min_count=settings.min_count,
        normalise=settings.normalise,
        classes=settings.unknown_classes,
    )


def _neighbours(spool: Spool, alphabet: Alphabet) -> tuple[scipy.sparse.csr_array, Any]:
    """How often each symbol follows each within a sentence, and how often each occurs."""
    size, table = len(alphabet), alphabet.table(spool.tokens)
    pairs, sizes = scipy.sparse.csr_array((size, size), dtype=np.int64), np.zeros(size, np.int64)
    for codes, lengths in spool.windows(_WINDOW_TOKENS):
        symbols = alphabet.symbols(table, codes, lengths)
        inner = np.delete(np.arange(len(symbols)), lengths.cumsum() - 1)
        cells = symbols[inner], symbols[inner + 1]
        pairs += scipy.sparse.csr_array((np.ones(len(inner), np.int64), cells), (size, size))
        sizes += np.bincount(symbols, minlength=size)
    return pairs, sizes
