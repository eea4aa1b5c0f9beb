"""A sequence tagger: a chain CRF over template features."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus import lists
from jstruct.corpus.lists import Data, Labels, Tokens
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Layout, Notation, Sentence, annotation
from jstruct.errors import InputError
from jstruct.evaluation.scores import Scores, compare
from jstruct.files import FilePath
from jstruct.models import constraints, decoding, store
from jstruct.models.chain_model import ChainModel, ChainScores

if TYPE_CHECKING:
    from jstruct.models.training import Progress

_CHUNK_TOKENS = 1 << 16
_CHUNK_SCORES = 1 << 24


class Prediction(NamedTuple):
    """One sentence's best path, with probabilities."""

    labels: list[str]
    confidences: list[float]  # The marginal probability of each of those labels.
    marginals: NDArray[np.float32]  # [tokens, labels], in the order of `Tagger.labels`.

    def sure(self, threshold: float) -> list[str | None]:
        """The labels, with None for those whose confidence is below the threshold."""
        pairs = zip(self.labels, self.confidences, strict=True)
        return [label if confidence >= threshold else None for label, confidence in pairs]


class Candidate(NamedTuple):
    """One path of an n-best list."""

    labels: list[str]
    probability: float


@dataclass(frozen=True, eq=False, repr=False)
class Tagger:
    """A trained tagger. Get one from `Tagger.train` or `jstruct.load`. Threads may share it.

    >>> sentences = [["the", "dog", "runs"], ["a", "cat", "sleeps"], ["the", "run", "ends"]]
    >>> labels = [["DET", "NOUN", "VERB"], ["DET", None, "VERB"], [None, {"NOUN", "VERB"}, "VERB"]]
    >>> Tagger.train(sentences, labels).tag(["a", "dog", "sleeps"])
    ['DET', 'NOUN', 'VERB']

    The methods that predict take sentences or a path, and two keywords. `constrain` holds labels
    to keep, in the form that `train` takes, or is True for the sentences' own. `valid` forbids
    sequences that the training data's span scheme does not permit, such as I-X after O.
    """

    kind: ClassVar[str] = "tagger"

    model: ChainModel
    layout: Layout  # Of the training files.
    notation: Notation
    scheme: str | None  # iob1, iob2 or iobes; None for plain tags.
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)  # What `jstruct train --json` prints.

    @staticmethod
    def train(
        data: Data,
        labels: Iterable[Labels] | None = None,
        *,
        dev: Data | None = None,
        dev_labels: Iterable[Labels] | None = None,
        init: "Tagger | FilePath | None" = None,
        progress: "Callable[[Progress], None] | None" = None,
        **settings: Any,
    ) -> "Tagger":
        """Trains on a file, or on sentences and their labels.

        A token is a string or a tuple of columns. A label is a string, a set of candidates, or
        None if unknown. The other keywords are the flags of `jstruct train`: the fields of
        `Settings` and of `Reader`. Ctrl-C raises `TrainingInterrupted`, which holds the best
        model so far.
        """
        from jstruct.models.tagger_training import train  # Prediction does not need optax.

        return train(data, labels, dev, dev_labels, init, progress, settings)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.model.labels

    def tag(
        self, tokens: Tokens, *, constrain: Labels | None = None, valid: bool = False
    ) -> list[str]:
        """The best labels of one sentence."""
        given = False if constrain is None else [constrain]
        return self.predict([tokens], constrain=given, valid=valid)[0]

    def predict(
        self, data: Data, *, constrain: Iterable[Labels] | bool = False, valid: bool = False
    ) -> list[list[str]]:
        """The best labels of each sentence."""
        result = []
        for scores, best in self._decode(data, constrain, valid):
            result += _by_sentence(self._names(best), scores)
        return result

    def predict_marginals(
        self, data: Data, *, constrain: Iterable[Labels] | bool = False, valid: bool = False
    ) -> list[Prediction]:
        """The best labels of each sentence, with the probability of every label at each token."""
        result: list[Prediction] = []
        for scores, best in self._decode(data, constrain, valid):
            marginals = np.minimum(decoding.marginals(scores), 1)
            columns = self._names(best), marginals[np.arange(len(best)), best].tolist(), marginals
            result += map(Prediction, *(_by_sentence(column, scores) for column in columns))
        return result

    def predict_nbest(
        self, data: Data, n: int, *, constrain: Iterable[Labels] | bool = False, valid: bool = False
    ) -> list[list[Candidate]]:
        """Each sentence's n most probable label sequences, or as many as exist."""
        if n < 1:
            raise InputError(f"the number of best paths must be at least 1, not {n}")
        return [
            [Candidate(self._names(path), probability) for path, probability in paths]
            for scores, _ in self._decode(data, constrain, valid)
            for paths in decoding.best_paths(scores, n)
        ]

    def evaluate(
        self,
        data: Data,
        labels: Iterable[Labels] | None = None,
        *,
        valid: bool = False,
        scheme: str | None = None,
        strict: bool = False,
    ) -> Scores:
        """Predicts, and scores the result as `jstruct.evaluate` does."""
        sentences = self._sentences(data, labels, labelled=True)
        gold = [annotation(sentence, number) for number, sentence in enumerate(sentences)]
        scheme = scheme or self.scheme or "none"
        return compare(gold, self.predict(sentences, valid=valid), scheme=scheme, strict=strict)

    def inspect(self, top: int | None = 10) -> dict[str, Any]:
        """The settings, all transitions, and the `top` strongest features of each label."""
        about = {
            "kind": self.kind,
            "scheme": self.scheme,
            "settings": self.settings,
            "summary": self.summary,
        }
        return about | self.model.inspect(top)

    def save(self, path: FilePath) -> None:
        """Writes one file that `jstruct.load` opens."""
        description, arrays = self.model.contents()
        description |= {
            "layout": self.layout._asdict(),
            "notation": vars(self.notation),
            "scheme": self.scheme,
            "settings": self.settings,
            "summary": self.summary,
        }
        store.write(os.fspath(path), store.Contents(self.kind, description, arrays))

    @classmethod
    def from_contents(cls, contents: store.Contents) -> "Tagger":
        """The inverse of `save`, for `jstruct.load`."""
        described = contents.description
        layout = Layout(**described["layout"])
        return cls(
            ChainModel.from_contents(described, contents.arrays),
            layout._replace(inputs=tuple(layout.inputs)),
            Notation(**described["notation"]),
            described["scheme"],
            described["settings"],
            described["summary"],
        )

    def reader(self, **options: Any) -> Reader:
        """A reader with the marks that training used, unless the options change them."""
        marks = {"unknown_label": self.notation.unknown, "label_separator": self.notation.separator}
        return Reader(**marks | options)

    def __repr__(self) -> str:
        return f"<Tagger: {len(self.labels)} labels, {self.model.nonzero_weights:,} weights>"

    def _sentences(
        self, data: Data, labels: Iterable[Labels] | None, labelled: bool
    ) -> list[Sentence]:
        sentences = lists.sentences(
            data, labels, reader=self.reader(), trained=self.layout, labelled=labelled
        )
        check_columns(sentences, len(self.layout.inputs), "the model reads")
        return sentences

    def _decode(
        self, data: Data, constrain: Iterable[Labels] | bool, valid: bool
    ) -> Iterator[tuple[ChainScores, NDArray[np.int32]]]:
        """The scores and the best labels of the data, in chunks that bound the memory."""
        given = None if isinstance(constrain, bool) else constrain
        sentences = self._sentences(data, given, labelled=constrain is True)
        if valid and self.scheme is None:
            raise InputError("the model's labels are plain tags, so --valid has no rules to apply")
        first = 0
        for chunk in _chunks(
            sentences, min(_CHUNK_TOKENS, _CHUNK_SCORES // self.model.scores_per_token)
        ):
            scores = self.model.scores(chunk)
            if constrain is not False:
                scores = constraints.keep_given(scores, chunk, self.labels, first)
            if valid and self.scheme is not None:
                scores = constraints.keep_valid(scores, self.labels, self.scheme)
            best = decoding.best_labels(scores)
            if best.min(initial=0) < 0:
                number = first + int(
                    np.searchsorted(scores.lengths.cumsum(), best.argmin(), "right")
                )
                raise InputError(
                    f"{sentences[number].place(number)}: no valid {self.scheme} sequence keeps the "
                    "labels given in this sentence; correct them, or leave out --valid"
                )
            yield scores, best
            first += len(chunk)

    def _names(self, labels: NDArray[np.int32] | list[int]) -> list[str]:
        return np.array(self.labels, object)[labels].tolist()


def check_columns(sentences: Sequence[Sentence], count: int, whose: str) -> None:
    """Fails at the first sentence whose tokens do not have `count` columns."""
    for number, sentence in enumerate(sentences):
        if len(sentence.columns) != count and len(sentence):
            raise InputError(
                f"{sentence.place(number)}: tokens have {len(sentence.columns)} input column(s) "
                f"here, but {whose} {count}; give every token the same columns"
            )


def _chunks(sentences: list[Sentence], tokens: int) -> Iterator[list[Sentence]]:
    first = size = 0
    for stop, sentence in enumerate(sentences, 1):
        size += len(sentence)
        if size >= tokens or stop == len(sentences):
            yield sentences[first:stop]
            first, size = stop, 0


def _by_sentence(values: Any, scores: ChainScores) -> list[Any]:
    bounds = itertools.pairwise([0, *scores.lengths.cumsum().tolist()])
    return [values[start:stop] for start, stop in bounds]
