"""A sequence tagger: a chain CRF over template features."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from jstruct import serialization
from jstruct.config.keywords import TaggerKeywords
from jstruct.config.settings import DECODINGS, ONLINE
from jstruct.corpus import lists, raw_text, spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.lists import Data, Labels, Tokens
from jstruct.corpus.prose.entities import ScoredSpans
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Layout, Notation, Sentence, annotation
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding import constraints, minimum_risk, nbest, span_probabilities
from jstruct.decoding.chains import ChainScores
from jstruct.decoding.nbest_limits import Limits
from jstruct.errors import InputError, unknown_name, warn
from jstruct.evaluation import costs
from jstruct.evaluation.costs import Costs, Table
from jstruct.evaluation.scores import Scores, all_labels, compare
from jstruct.features.batching import by_sentence
from jstruct.files import FilePath
from jstruct.models.base import (
    Decision,
    StructuredModel,
    for_student,
    has_probabilities,
    soft_labels,
    unit_decisions,
)
from jstruct.models.entities import FindsEntities
from jstruct.models.tagging import ready_made
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.training.progress import OnProgress

_CHUNK_TOKENS = 1 << 16
_CHUNK_SCORES = 1 << 24


class Prediction(NamedTuple):
    """One sentence's best path, with probabilities."""

    labels: list[str]
    confidences: list[float]  # The marginal probability of each of those labels.
    marginals: NDArray[np.float32]  # [tokens, labels], in the order of `Tagger.labels`.


class Candidate(NamedTuple):
    """One path of an n-best list."""

    labels: list[str]
    probability: float


@dataclass(frozen=True, eq=False, repr=False)
class Tagger(StructuredModel, FindsEntities):
    """A trained tagger. Get one from `Tagger.train` or `jstruct.load`. Threads may share it.

    >>> sentences = [["the", "dog", "runs"], ["a", "cat", "sleeps"], ["the", "run", "ends"]]
    >>> labels = [["DET", "NOUN", "VERB"], ["DET", None, "VERB"], [None, {"NOUN", "VERB"}, "VERB"]]
    >>> Tagger.train(sentences, labels).tag(["a", "dog", "sleeps"])
    ['DET', 'NOUN', 'VERB']

    The methods that predict take sentences or a path, and these keywords:

    constrain   labels to keep, in the form that `train` takes, or True for the sentences' own
    valid       forbid what the span scheme does not permit, such as I-X after O
    decode      "best" for the most probable path, "cost" for the least expected cost, or, in a
                maximum-entropy tagger, "approximate" for the search that keeps one history
    threshold   where a label is less probable than this, give a coarser one, or else "?"
    """

    kind: ClassVar[str] = "tagger"

    model: ChainModel
    layout: Layout  # Of the training files.
    notation: Notation
    scheme: str | None  # iob1, iob2 or iobes; None for plain tags.
    costs: Costs | None = None  # The hierarchy or the cost matrix that it was trained with.
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def train(
        data: Data,
        labels: Iterable[Labels] | None = None,
        *,
        dev: Data | None = None,
        dev_labels: Iterable[Labels] | None = None,
        init: "Tagger | FilePath | None" = None,
        progress: OnProgress = None,
        **settings: Unpack[TaggerKeywords],
    ) -> "Tagger":
        """Trains on a file, or on sentences and their labels.

        A token is a string or a tuple of columns. A label is a string, a set of candidates, or
        None if unknown. The other keywords are the flags of `jstruct train`; `hmm` and `clusters`
        each take a model, a path or a list of them. Ctrl-C raises `TrainingInterrupted`, which
        holds the best model so far.
        """
        from jstruct.models import fitting  # Prediction does not need the trainers.

        return fitting.train(
            "tag", (data, labels), (dev, dev_labels), progress, init=init, **settings
        )

    @property
    def labels(self) -> tuple[str, ...]:
        return self.model.labels

    def tag(self, tokens: Tokens, *, constrain: Labels | None = None, **keywords: Any) -> list[str]:
        """`predict` for one sentence."""
        given = False if constrain is None else [constrain]
        return self.predict([tokens], constrain=given, **keywords)[0]

    def predict(
        self,
        data: Data,
        *,
        constrain: Iterable[Labels] | bool = False,
        valid: bool = False,
        decode: str = "best",
        threshold: float | None = None,
    ) -> list[list[str]]:
        """The labels of each sentence."""
        if decode not in ("best", "approximate") or threshold is not None:
            predictions = self.predict_marginals(
                data, constrain=constrain, valid=valid, decode=decode, threshold=threshold
            )
            return [prediction.labels for prediction in predictions]
        result = []
        for _, scores, best in self._decode(data, constrain, valid, decode == "approximate"):
            result += by_sentence(self._names(best), scores.lengths)
        return result

    def predict_marginals(
        self,
        data: Data,
        *,
        constrain: Iterable[Labels] | bool = False,
        valid: bool = False,
        decode: str = "best",
        threshold: float | None = None,
    ) -> list[Prediction]:
        """The labels of each sentence, with the probability of every label at each token."""
        if decode not in DECODINGS:
            raise InputError(unknown_name("decoding", decode, DECODINGS))
        if decode == "cost" and self.costs is None:
            raise InputError(
                "--decode=cost needs a model trained with --hierarchy or a --cost file"
            )
        if threshold is not None and not 0 <= threshold <= 1:
            raise InputError(f"the threshold is a probability from 0 to 1, not {threshold}")
        self._warn_if_not_probabilistic()
        result: list[Prediction] = []
        for sentences, scores, best in self._decode(
            data, constrain, valid, decode == "approximate"
        ):
            marginals = chain_decoding.marginals(scores)
            if decode == "cost" and self.costs is not None:
                best = minimum_risk.decode(scores, marginals, self.costs.matrix(self.labels), best)
            columns = self._names(best), marginals[np.arange(len(best)), best].tolist(), marginals
            predictions = map(Prediction, *(by_sentence(x, scores.lengths) for x in columns))
            for sentence, prediction in zip(sentences, predictions, strict=True):
                if threshold is not None:
                    given = sentence.labels if constrain is not False else None
                    self._back_off(prediction, threshold, given)
                result.append(prediction)
        return result

    def predict_nbest(
        self, data: Data, n: int, *, constrain: Iterable[Labels] | bool = False, valid: bool = False
    ) -> list[list[Candidate]]:
        """Each sentence's n most probable label sequences, or as many as exist."""
        limits, labels = Limits(n, "paths"), self.labels
        self._warn_if_not_probabilistic()
        result: list[list[Candidate]] = []
        for sentences, scores, _ in self._decode(data, constrain, valid):
            rows = zip(sentences, by_sentence(scores.unary, scores.lengths), strict=True)
            follows = scores.transition > -np.inf
            for number, (sentence, unary) in enumerate(rows, len(result)):
                count = functools.partial(nbest.count_paths, unary > -np.inf, follows)
                limits.check(sentence.place(number), len(sentence), count)
            result += (
                [Candidate([labels[k] for k in path], probability) for path, probability in paths]
                for paths in chain_decoding.best_paths(scores, n)
            )
        return result

    @property
    def text_layout(self) -> Layout:
        return self.layout

    def scored_spans(
        self,
        sentences: Sequence[Sentence],
        labels: Sequence[Sequence[str]] | None = None,
        *,
        constrain: bool = False,
        valid: bool = False,
    ) -> list[ScoredSpans]:
        """Those of the best paths, or else of `labels` that were decoded in another way."""
        self._warn_if_not_probabilistic()
        result: list[ScoredSpans] = []
        for chunk, scores, best in self._decode(sentences, constrain, valid):
            rows = by_sentence(self._names(best), scores.lengths)
            if labels is not None:
                given = labels[len(result) : len(result) + len(chunk)]
                rows = [list(map(self.notation.answer, row)) for row in given]
            found = list(map(spans.with_tags, rows))
            probabilities = span_probabilities.of_spans(scores, self.labels, found)
            for row, own in zip(found, probabilities, strict=True):
                # A coarse type is no label of the chain, and comes out as 0.
                result.append([(span, p or None) for span, p in zip(row, own, strict=True)])
        return result

    def decisions(
        self, data: Data, *, valid: bool = False, decode: str = "best"
    ) -> list[list[Decision]]:
        """One for each token."""
        sentences = self._sentences(data, None, labelled=False)
        predictions = self.predict_marginals(sentences, valid=valid, decode=decode)
        pairs = zip(predictions, sentences, strict=True)
        return [unit_decisions(*prediction, sentence.labels) for prediction, sentence in pairs]

    def predict_entropies(self, data: Data) -> tuple[list[list[str]], list[NDArray[np.float32]]]:
        """The best labels, and for each sentence [tokens, 2]: H(y_t) and H(y_t | y_{t-1}) in nats.

        A span's entropy is the first term of its first token plus the second of its others.
        """
        if self.model.is_maxent:
            raise InputError("choosing questions needs a CRF; train the model without --maxent")
        self._warn_if_not_probabilistic()
        labels, terms = [], []
        for _, scores, best in self._decode(data, False, False):
            labels += by_sentence(self._names(best), scores.lengths)
            terms += by_sentence(chain_decoding.entropy_terms(scores), scores.lengths)
        return labels, terms

    def evaluate(
        self,
        data: Data,
        labels: Iterable[Labels] | None = None,
        *,
        valid: bool = False,
        decode: str = "best",
        scheme: str | None = None,
        strict: bool = False,
        hierarchy: Hierarchy | FilePath | None = None,
        cost: Table | FilePath | None = None,
    ) -> Scores:
        """Predicts, and scores as `jstruct.evaluate` does; by default with the model's costs."""
        sentences = self._sentences(data, labels, labelled=True)
        gold = [annotation(sentence, number) for number, sentence in enumerate(sentences)]
        chosen = costs.for_scoring(hierarchy, cost, all_labels(gold, [self.labels]), self.costs)
        if chosen is not None:
            costs.expanded(sentences, chosen)  # Names the place of a label that has no cost.
        predicted = self.predict(sentences, valid=valid, decode=decode)
        return compare(
            gold, predicted, scheme=scheme or self.scheme or "none", strict=strict, costs=chosen
        )

    @property
    def teaches_exact_labels(self) -> bool:
        """A maximum-entropy student could learn from no others."""
        return self.model.is_maxent or not has_probabilities(self.settings)

    def read_raw(self, path: FilePath, encoding: str | None) -> list[Sentence]:
        return raw_sentences(path, self.reader(encoding=encoding), self.layout)

    def pseudo_labelled(self, data: Data) -> list[Sentence]:
        sentences = self._sentences(data, None, labelled=False)
        rows: list[list[Candidates]]
        if self.teaches_exact_labels:
            rows = [[(label,) for label in row] for row in self.predict(sentences)]
        else:
            rows = [
                soft_labels(x.marginals, self.labels) for x in self.predict_marginals(sentences)
            ]
        pairs = zip(sentences, rows, strict=True)
        return [replace(x, labels=tuple(row), layout=self.layout) for x, row in pairs]

    def blank(self) -> "Tagger":
        settings = for_student(self.settings)
        return replace(self, model=self.model.blank(), settings=settings, summary={})

    def _details(self, top: int | None) -> dict[str, Any]:
        """All transitions, and the strongest features of each label."""
        return {"scheme": self.scheme} | self.model.inspect(top)

    def contents(self) -> serialization.Contents:
        description, arrays = self.model.contents()
        description |= {
            "layout": self.layout._asdict(),
            "notation": vars(self.notation),
            "scheme": self.scheme,
            "costs": self.costs and self.costs.as_dict(),
            "settings": self.settings,
            "summary": self.summary,
        }
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Tagger":
        described = contents.description
        return cls(
            ChainModel.from_contents(described, contents.arrays),
            Layout.from_dict(described["layout"]),
            Notation(**described["notation"]),
            described["scheme"],
            described["costs"] and Costs.from_dict(described["costs"]),
            described["settings"],
            described["summary"],
        )

    def reader(self, **options: Any) -> Reader:
        """A reader with the marks that training used, unless the options change them."""
        return Reader.with_notation(self.notation, **options)

    def __repr__(self) -> str:
        return f"<Tagger: {len(self.labels)} labels, {self.model.nonzero_weights:,} weights>"

    @functools.cached_property
    def _reader(self) -> Reader:
        return self.reader()

    def _sentences(
        self, data: Data, labels: Iterable[Labels] | None, labelled: bool
    ) -> list[Sentence]:
        if self.model.template.attributes:
            data = ready_made.as_sentences(data)
        sentences = lists.sentences(
            data, labels, reader=self._reader, trained=self.layout, labelled=labelled
        )
        check_columns(sentences, len(self.layout.inputs), "the model reads")
        return sentences

    def _decode(
        self, data: Data, constrain: Iterable[Labels] | bool, valid: bool, approximate: bool = False
    ) -> Iterator[tuple[list[Sentence], ChainScores, NDArray[np.int32]]]:
        """The scores and the best labels of the data, in chunks that bound the memory."""
        given = None if isinstance(constrain, bool) else constrain
        sentences = self._sentences(data, given, labelled=constrain is True)
        if constrain is not False and self.costs is not None:
            sentences = costs.expanded(sentences, self.costs)
        if valid and self.scheme is None:
            raise InputError("the model's labels are plain tags, so --valid has no rules to apply")
        if approximate and not self.model.is_maxent:
            raise InputError("--decode=approximate is for a model trained with --maxent")
        first = 0
        size = min(_CHUNK_TOKENS, _CHUNK_SCORES // self.model.scores_per_token)
        for chunk in self.model.sources.chunks(sentences, size):
            scores = self.model.scores(chunk)
            if constrain is not False:
                scores = constraints.keep_given(scores, chunk, self.labels, first)
            if valid and self.scheme is not None:
                scores = constraints.keep_valid(scores, self.labels, self.scheme)
            best = chain_decoding.best_labels(scores, approximate)
            if best.min(initial=0) < 0:
                number = first + int(
                    np.searchsorted(scores.lengths.cumsum(), best.argmin(), "right")
                )
                raise InputError(
                    f"{sentences[number].place(number)}: no valid {self.scheme} sequence keeps the "
                    "labels given in this sentence; correct them, or leave out --valid"
                )
            yield chunk, scores, best
            first += len(chunk)

    def _back_off(
        self, prediction: Prediction, threshold: float, given: Sequence[Candidates] | None
    ) -> None:
        """Replaces each unsure label by a coarser one, else the candidates given, else unknown."""
        labels, confidences, marginals = prediction
        pairs = zip(labels, confidences, strict=True)
        answers = [pair if pair[1] >= threshold else None for pair in pairs]
        if self.costs is not None and self.costs.hierarchy is not None and None in answers:
            answers = minimum_risk.back_off(
                labels, marginals, self.labels, self.costs.hierarchy, threshold
            )
        for t, answer in enumerate(answers):
            unsure = self.notation.format(given[t] if given else ()), confidences[t]
            labels[t], confidences[t] = answer or unsure

    def _warn_if_not_probabilistic(self) -> None:
        if self.settings.get("algorithm") in ONLINE:
            warn(
                f"--algorithm={self.settings['algorithm']} does not learn probabilities, so these "
                "only rank the labels; train with lbfgs or sgd for real ones"
            )

    def _names(self, labels: NDArray[np.int32]) -> list[str]:
        return self._label_array[labels].tolist()

    @functools.cached_property
    def _label_array(self) -> NDArray[np.object_]:
        return np.array(self.labels, object)


def raw_sentences(path: FilePath, reader: Reader, layout: Layout | None) -> list[Sentence]:
    """`read_raw`, for a model of labelled tokens."""
    is_text = layout is None or layout.format != "crfsuite"
    if is_text and raw_text.is_prose(path, reader.encoding):
        reader, is_text = replace(reader, format="text"), False
    words = raw_text.plain_words(path, reader.encoding) if is_text else None
    if words is None:
        return lists.sentences(path, reader=reader, trained=layout, labelled=False)
    if layout is not None and len(layout.inputs) > 1:
        raise InputError(
            f"{path}: this has only words, but the model reads {len(layout.inputs)} columns; give "
            "the text in the columns of its training data"
        )
    return [Sentence((tuple(row),)) for row in words]


def check_columns(sentences: Sequence[Sentence], count: int, whose: str) -> None:
    """Fails at the first sentence whose tokens do not have `count` columns."""
    for number, sentence in enumerate(sentences):
        if len(sentence.columns) != count and len(sentence):
            raise InputError(
                f"{sentence.place(number)}: tokens have {len(sentence.columns)} input column(s) "
                f"here, but {whose} {count}; give every token the same columns"
            )
