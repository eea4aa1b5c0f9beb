"""A hidden Markov model of raw text."""

import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, Unpack

import numpy as np
from numpy.typing import NDArray

from jstruct import serialization
from jstruct.arrays import Floats, Indices
from jstruct.config.keywords import HMMKeywords, SymbolKeywords
from jstruct.corpus import raw_text, streaming
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.raw_text import Raw, Spool
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding.chains import ChainScores
from jstruct.errors import InputError
from jstruct.features.alphabet import Alphabet
from jstruct.features.batching import by_sentence
from jstruct.files import FilePath
from jstruct.models import registry
from jstruct.models.base import Decision, StructuredModel, unit_decisions
from jstruct.training.progress import OnProgress

if TYPE_CHECKING:
    from jstruct.models.clustering.model import Clusters
    from jstruct.structures.hmm import Parameters

_CHUNK_SCORES = 1 << 23
# A dev set is decoded again at each check, so a model remembers the states of so much text.
_KEPT_TEXTS, _KEPT_TOKENS = 16, 1 << 22

Tokenised = Sequence[Sequence[str]]
_Value = TypeVar("_Value", bound=np.generic)


@dataclass(frozen=True, eq=False, repr=False)
class HMM(StructuredModel):
    """Get one from `HMM.train`, `HMM.supervised` or `jstruct.load`.

    Text is a path, or sentences: each a line, or a list of words.

    >>> text = ["the dog runs", "a cat sleeps", "the cat runs", "a dog sleeps"]
    >>> model = HMM.train(text, states=3, restarts=4)
    >>> first, second = model.predict(["the dog sleeps", "a cat runs"])
    >>> first == second
    True
    """

    kind: ClassVar[str] = "hmm"

    alphabet: Alphabet
    parameters: "Parameters"
    states: tuple[str, ...]  # Their names: numbers, or the labels that they were estimated from.
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def train(
        data: Raw | Spool,
        *,
        init: "HMM | Clusters | FilePath | None" = None,
        progress: OnProgress = None,
        format: str | None = None,
        encoding: str | None = None,
        **settings: Unpack[HMMKeywords],
    ) -> "HMM":
        """Baum-Welch from a random start, from another HMM, or with a state for each cluster.

        The other keywords are the flags of `jstruct train --task=hmm`.
        """
        train = registry.BY_NAME[HMM.kind].find("task", "train")
        return train(data, init, progress, format, encoding, settings)

    @staticmethod
    def supervised(
        data: Data,
        labels: Iterable[Labels] | None = None,
        *,
        raw: Raw | Spool | None = None,
        discount: float = 0.5,
        **settings: Unpack[SymbolKeywords],
    ) -> "HMM":
        """An HMM with a state for each label, by counting with absolute discounting.

        Its symbols are those of `raw` if given, so that `train` can go on with that text. The other
        keywords are those of `train` about symbols, such as `vocabulary`. Each sentence counts as
        much as its `weight`.
        """
        return registry.BY_NAME[HMM.kind].find("task", "supervised")(
            data, labels, raw, discount, settings
        )

    def predict(self, data: Raw) -> list[list[str]]:
        """The most probable states of each sentence."""
        names, result = np.array(self.states, object), []
        for chunk in self._chunks(data):
            symbols, lengths = self.alphabet.encode(chunk)
            result += by_sentence(names[self.best_states(symbols, lengths)].tolist(), lengths)
        return result

    def predict_marginals(self, data: Raw) -> list[Floats]:
        """For each sentence [tokens, states]: the posterior of each state."""
        result = []
        for chunk in self._chunks(data):
            symbols, lengths = self.alphabet.encode(chunk)
            result += by_sentence(self.posteriors(symbols, lengths), lengths)
        return result

    def decisions(self, data: Raw) -> list[list[Decision]]:
        """One for each token. Raw text has no right answers, so none is scored."""
        names = np.array(self.states, object)
        result: list[list[Decision]] = []
        for chunk in self._chunks(data):
            symbols, lengths = self.alphabet.encode(chunk)
            best, marginals = self.best_states(symbols, lengths), self.posteriors(symbols, lengths)
            own = marginals[np.arange(len(best)), best]
            columns = names[best].tolist(), own.tolist(), marginals
            result += map(unit_decisions, *(by_sentence(column, lengths) for column in columns))
        return result

    def evaluate(self, data: Raw) -> dict[str, float]:
        """The text's `tokens`, its `log_likelihood`, and the `perplexity` of its symbols."""
        total, tokens = 0.0, 0
        for chunk in self._chunks(data):
            symbols, lengths = self.alphabet.encode(chunk)
            terms = chain_decoding.log_partition_terms(self._scores(symbols, lengths))
            total += float(terms.sum(dtype=float))
            tokens += len(symbols)
        if not tokens:
            raise InputError("the text is empty: it has no words")
        return {"tokens": tokens, "log_likelihood": total, "perplexity": math.exp(-total / tokens)}

    def best_states(self, symbols: Indices, lengths: Indices) -> Indices:
        """[N] for sentences end to end."""
        key = b"".join(hashlib.sha256(each.tobytes()).digest() for each in (symbols, lengths))
        recent = self._decoded.copy()  # Other threads may replace its contents.
        states = dict(recent).get(key)
        if states is None:
            # Without smoothing a new sentence may be impossible. Its states are then arbitrary.
            best = np.maximum(self._in_chunks(chain_decoding.best_labels, symbols, lengths), 0)
            states = best.astype(np.min_scalar_type(len(self.states)))
            if len(states) <= _KEPT_TOKENS:
                recent = [(key, states), *recent][:_KEPT_TEXTS]
                sizes = itertools.accumulate(len(each) for _, each in recent)
                self._decoded[:] = itertools.compress(recent, (x <= _KEPT_TOKENS for x in sizes))
        return states.astype(np.intp)

    def posteriors(self, symbols: Indices, lengths: Indices) -> Floats:
        """[N, K] for sentences end to end."""
        return self._in_chunks(chain_decoding.marginals, symbols, lengths)

    def _details(self, top: int | None) -> dict[str, Any]:
        """Each state's `top` likeliest symbols, and the states that most often follow it."""

        def likeliest(row: Floats, names: Sequence[str], count: int | None) -> dict[str, float]:
            return {names[i]: math.exp(row[i]) for i in np.argsort(-row, kind="stable")[:count]}

        names, (_, transition, emission) = self.alphabet.names(), self.parameters
        states = [
            {
                "state": state,
                "symbols": likeliest(emission[k], names, top),
                "next": likeliest(transition[k], self.states, top and 3),
            }
            for k, state in enumerate(self.states)
        ]
        return {"states": states}

    def contents(self) -> serialization.Contents:
        description = {"states": self.states, "settings": self.settings, "summary": self.summary}
        arrays = self.parameters._asdict() | {"alphabet": self.alphabet.array()}
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "HMM":
        from jstruct.structures.hmm import Parameters  # A tagger without an HMM needs no JAX.

        _, described, arrays = contents
        alphabet, count = Alphabet.from_array(arrays["alphabet"]), len(described["states"])
        parameters = Parameters(
            arrays["initial"].reshape(count),
            arrays["transition"].reshape(count, count),
            arrays["emission"].reshape(count, len(alphabet)),
        )
        states = tuple(described["states"])
        return cls(alphabet, parameters, states, described["settings"], described["summary"])

    def __repr__(self) -> str:
        return f"<HMM: {len(self.states)} states, {len(self.alphabet):,} symbols>"

    def _chunks(self, data: Raw) -> Iterator[Tokenised]:
        sentences = raw_text.sentences(
            data, self.alphabet.unit, tokeniser=self.settings.get("tokeniser")
        )
        return streaming.chunks(sentences, _CHUNK_SCORES // len(self.states))

    def _in_chunks(
        self, function: Callable[[ChainScores], NDArray[_Value]], symbols: Indices, lengths: Indices
    ) -> NDArray[_Value]:
        chunks = streaming.chunks(by_sentence(symbols, lengths), _CHUNK_SCORES // len(self.states))
        joined = [(np.concatenate(x), np.array(list(map(len, x)))) for x in chunks]
        return np.concatenate([function(self._scores(*x)) for x in joined or [(symbols, lengths)]])

    def _scores(self, symbols: Indices, lengths: Indices) -> ChainScores:
        unary = self._by_symbol[symbols]
        unary[(lengths.cumsum() - lengths)[lengths > 0]] += self.parameters.initial
        return ChainScores(unary, self.parameters.transition, None, None, lengths)

    @functools.cached_property
    def _by_symbol(self) -> Floats:
        emission = self.parameters.emission
        return np.ascontiguousarray(np.where(np.isneginf(emission).all(0), 0, emission).T)

    @functools.cached_property
    def _decoded(self) -> list[tuple[bytes, NDArray[np.unsignedinteger]]]:
        """The digests of the last few texts with their states, the latest first."""
        return []
