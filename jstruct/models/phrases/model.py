"""A phrase tagger: the best path through the phrases that dictionaries and rules propose."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Unpack

import numpy as np

from jstruct import serialization
from jstruct.arrays import Floats, Indices
from jstruct.config.keywords import PhraseKeywords
from jstruct.corpus import lists, phrases, streaming
from jstruct.corpus.formats import mecab
from jstruct.corpus.formats.dictionaries import phrase_dictionary
from jstruct.corpus.formats.dictionaries.phrase_dictionary import AFTER, Entries
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.lists import Tokens as Words
from jstruct.corpus.phrases import OTHER, Phrase, Predicate
from jstruct.corpus.prose.entities import ScoredSpans
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Layout, Notation, Sentence, annotation
from jstruct.corpus.spans import Span
from jstruct.decoding.nbest_limits import Limits
from jstruct.errors import InputError
from jstruct.evaluation.phrases import PhraseScores, compare_phrases
from jstruct.features.lattices import phrasebook
from jstruct.features.lattices import rules as rule_sets
from jstruct.features.lattices.phrase_expansion import CandidateColumns
from jstruct.features.lattices.phrasebook import Phrasebook
from jstruct.files import FilePath
from jstruct.models.base import (
    Analysis,
    Decision,
    StructuredModel,
    entropies,
    for_student,
    has_probabilities,
    soft_labels,
)
from jstruct.models.derived_features import NO_DERIVED_FEATURES, DerivedFeatures
from jstruct.models.entities import FindsEntities
from jstruct.models.phrases.annotation import PhraseAnnotation, tokens_of
from jstruct.models.phrases.lattice_model import LatticeModel
from jstruct.models.tagging.model import check_columns, raw_sentences
from jstruct.training.progress import OnProgress

_CHUNK_TOKENS, _TAUGHT_PATHS = 1 << 14, 8
_NBEST_EFFORT = 16  # A path through a lattice takes so much more to find than one of a chain.


@dataclass(frozen=True, eq=False, repr=False)
class PhraseTagger(StructuredModel, FindsEntities):
    """Get one from `PhraseTagger.train`, `PhraseTagger.from_dictionary` or `jstruct.load`.

    Sentences are as for `Tagger`. A model of MeCab's morphemes also takes raw Japanese strings.

    >>> places = PhraseTagger.from_dictionary([("New York", "CITY"), ("York", "CITY")])
    >>> places.tag(["in", "New", "York"])
    ['O', 'B-CITY', 'I-CITY']
    """

    kind: ClassVar[str] = "phrase tagger"

    book: Phrasebook
    model: LatticeModel | None  # None takes the longest matches.
    layout: Layout | None  # Of the training files. None reads any columns.
    notation: Notation = field(default_factory=Notation)
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    derived: DerivedFeatures = NO_DERIVED_FEATURES

    @staticmethod
    def train(
        data: Data,
        labels: Iterable[Labels] | None = None,
        *,
        dictionary: Entries | None = None,
        rules: FilePath | None = None,
        order: int | None = None,
        dev: Data | None = None,
        dev_labels: Iterable[Labels] | None = None,
        init: "PhraseTagger | FilePath | None" = None,
        progress: OnProgress = None,
        **settings: Unpack[PhraseKeywords],
    ) -> "PhraseTagger":
        """Trains on labels such as B-X, I-X and O, which may be partial as for `Tagger.train`.

        `rules` is a rule set's name or file. With `order` 2, features see three phrases in a row;
        that is the default of the perceptron and PA.
        """
        from jstruct.models import fitting  # Prediction does not need the trainers.

        inputs = {"dictionary": dictionary, "rules": rules, "order": order, "init": init}
        return fitting.train(
            "phrase", (data, labels), (dev, dev_labels), progress, **inputs, **settings
        )

    @classmethod
    def from_dictionary(
        cls,
        dictionary: Entries | None = None,
        rules: FilePath | None = None,
        *,
        encoding: str | None = None,
    ) -> "PhraseTagger":
        """A tagger that needs no labelled data, and takes the longest match at each token."""
        book = Phrasebook(rule_sets.find(rules, encoding))
        book = book.with_entries(phrase_dictionary.entries(dictionary or (), encoding))
        if not (book.entries or book.rules.patterns):
            raise InputError(
                "with no labelled data, a phrase tagger needs a --dictionary or --rules"
            )
        layout = mecab.LAYOUT if book.rules.format == "mecab" else None
        return cls(book, None, layout, summary={"entries": len(book.entries), "weights": 0})

    def with_entries(self, dictionary: Entries, *, encoding: str | None = None) -> "PhraseTagger":
        """A copy that also finds these phrases. It needs no retraining."""
        more = phrase_dictionary.entries(dictionary, encoding)
        return replace(self, book=self.book.with_entries(more))

    def tag(self, tokens: Words | str) -> list[str]:
        """One sentence's labels, in IOB2."""
        return phrases.token_labels(self.predict([tokens], confidence=False)[0])

    def analyse(self, tokens: Words | str) -> list[Predicate]:
        """One sentence's predicates: content words, each with its chain of expressions."""
        return phrases.predicates(self.predict([tokens])[0])

    def predict(
        self, data: Data, *, constrain: Iterable[Labels] | bool = False, confidence: bool = True
    ) -> list[list[Phrase]]:
        """The phrases of each sentence. A token outside all others has the label "*,*".

        `constrain` is as for `Tagger.predict`. Longest match has no confidences.
        """
        sentences = self._to_predict(data, constrain)
        result: list[list[Phrase]] = [[] for _ in sentences]
        for numbers, columns, evidence in self._lattices(sentences, constrain is not False):
            if self.model is None:
                best = phrasebook.longest_match(columns.proposals, columns.tokens, self.book.rules)
                marginals = None
            else:
                best, marginals = self.model.decode(
                    columns, evidence, confidence, self.derived.vectors
                )
            for number, phrase in self._phrases(sentences, numbers, columns, best, marginals):
                result[number].append(phrase)
        return result

    def predict_nbest(
        self, data: Data, n: int, *, constrain: Iterable[Labels] | bool = False
    ) -> list[list[Analysis[list[Phrase]]]]:
        """Each sentence's n most probable lists of phrases, or as many as exist."""
        limits = Limits(n, "paths")
        if self.model is None:
            raise InputError("longest match has no probabilities to rank by; train a model")
        sentences = self._to_predict(data, constrain)
        result: list[list[Analysis[list[Phrase]]]] = [[Analysis([], 1.0)] for _ in sentences]
        for numbers, columns, evidence in self._lattices(sentences, constrain is not False):
            found = self.model.rankings(columns, evidence, self.derived.vectors)
            rankings = dict(zip(numbers, found, strict=True))
            for number, ranking in rankings.items():
                sentence = sentences[number]
                limits.check(sentence.place(number), len(sentence), ranking.count_to, _NBEST_EFFORT)
            every = np.arange(len(evidence))
            _, marginals = self.model.decode(columns, evidence, True, self.derived.vectors)
            candidates = [
                x for _, x in self._phrases(sentences, numbers, columns, every, marginals)
            ]
            for number in numbers:
                result[number] = [
                    Analysis([candidates[c] for c in path], probability)
                    for path, probability in limits.first(rankings.pop(number))
                ]
        return result

    @property
    def text_layout(self) -> Layout | None:
        return self.layout

    def scored_spans(self, sentences: Sequence[Sentence]) -> list[ScoredSpans]:
        return list(map(scored_phrases, self.predict(sentences)))

    def decisions(self, data: Data) -> list[list[Decision]]:
        """One for each phrase: whether that span has that label. Those of "*,*" are not scored."""
        sentences, result = self._sentences(data, None, labelled=False), []
        for number, row in enumerate(self.predict(sentences)):
            gold = {each[:3] for each in phrases.gold(phrases.in_iob2(sentences[number], number))}
            yes = np.array([1.0 if x.confidence is None else x.confidence for x in row])
            decisions = []
            for x, p, entropy in zip(
                row, yes.tolist(), entropies(np.c_[yes, 1 - yes]), strict=True
            ):
                is_scored = sentences[number].labels is not None and x.label != OTHER
                correct = (x.start, x.stop, x.label) in gold if is_scored else None
                decisions.append(Decision(x.start, x.stop, x.label, p, entropy, correct))
            result.append(decisions)
        return result

    def evaluate(self, data: Data, labels: Iterable[Labels] | None = None) -> PhraseScores:
        """Exact spans, the edit-distance scores, and the gold phrases that no candidate matches."""
        sentences = [each for each in self._sentences(data, labels, labelled=True) if len(each)]
        if not sentences:
            raise InputError("there is nothing to score: the data has no tokens")
        for number, sentence in enumerate(sentences):
            annotation(sentence, number)
        missing = self.missing(sentences)
        words, gold = [each.columns[0] for each in sentences], PhraseAnnotation.of(sentences).rows
        return compare_phrases(words, gold, self.predict(sentences, confidence=False), missing)

    def missing(
        self, data: Data, labels: Iterable[Labels] | None = None
    ) -> list[tuple[str, str, str]]:
        """The place, text and label of each gold phrase that the lattice lacks."""
        sentences = filter(len, self._sentences(data, labels, labelled=True))
        return [
            x for chunk in streaming.chunks(sentences, _CHUNK_TOKENS) for x in self._missing(chunk)
        ]

    def read_raw(self, path: FilePath, encoding: str | None) -> list[Sentence]:
        reader = self.reader(encoding=encoding)
        if self.layout and self.layout.format == "mecab":  # Its reader analyses plain Japanese.
            return lists.sentences(path, reader=reader, trained=self.layout, labelled=False)
        return raw_sentences(path, reader, self.layout)

    def pseudo_labelled(self, data: Data) -> list[Sentence]:
        """A token's probabilities are those of its labels over the few best paths."""
        if self.model is None:
            raise InputError("longest match has no probabilities to teach; train a model")
        sentences, result = self._sentences(data, None, labelled=False), []
        count = _TAUGHT_PATHS if has_probabilities(self.settings) else 1
        for sentence, paths in zip(sentences, self.predict_nbest(sentences, count), strict=True):
            rows = [phrases.token_labels(path) for path, _ in paths]
            labels = sorted(set().union(*rows))
            distributions = np.zeros((len(sentence), len(labels)), np.float32)
            for row, (_, probability) in zip(rows, paths, strict=True):
                # A long sentence's best path may be too improbable for a float.
                share = probability / paths[0].probability if paths[0].probability else 1.0
                columns = list(map(labels.index, row))
                distributions[np.arange(len(row)), columns] += share / len(paths)
            soft = tuple(soft_labels(distributions, labels))
            result.append(replace(sentence, labels=soft, layout=self.layout))
        return result

    def blank(self) -> "PhraseTagger":
        """It forgets the corpus's phrases, or training on that corpus would meet no new one."""
        model, book = self.model, Phrasebook(self.book.rules, self.book.listed)
        if model is not None:
            model = replace(model, families=tuple(each.emptied() for each in model.families))
        settings, derived = for_student(self.settings), replace(self.derived, vectors=None)
        return replace(self, book=book, model=model, settings=settings, summary={}, derived=derived)

    def _details(self, top: int | None) -> dict[str, Any]:
        """The strongest features of phrases, pairs and triples."""
        return self.model.inspect(top) if self.model else {"features": []}

    def reader(self, **options: Any) -> Reader:
        """As `Tagger.reader`."""
        return Reader.with_notation(self.notation, **options)

    def contents(self) -> serialization.Contents:
        model, arrays = self.model.contents() if self.model else (None, {})
        description = {
            "model": model,
            "layout": self.layout and self.layout._asdict(),
            "notation": vars(self.notation),
            "settings": self.settings,
            "summary": self.summary,
        } | self.derived.stored_in(arrays)
        arrays["book"] = serialization.packed(self.book.as_dict())
        if self.book.edges.seen:
            arrays |= serialization.needing_version(2)
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "PhraseTagger":
        _, described, arrays = contents
        return cls(
            Phrasebook.from_dict(json.loads(arrays["book"].tobytes())),
            described["model"] and LatticeModel.from_contents(described["model"], arrays),
            described["layout"] and Layout.from_dict(described["layout"]),
            Notation(**described["notation"]),
            described["settings"],
            described["summary"],
            DerivedFeatures.from_contents(described.get("derived"), arrays),
        )

    def __repr__(self) -> str:
        how = f"{self.model.nonzero_weights:,} weights" if self.model else "longest match"
        return f"<PhraseTagger: {len(self.book.entries):,} entries, {how}>"

    def _sentences(
        self, data: Data, labels: Iterable[Labels] | None, labelled: bool
    ) -> list[Sentence]:
        if (
            self.layout
            and self.layout.format == "mecab"
            and not isinstance(data, str | os.PathLike)
        ):
            data = [mecab.sentence(item) if isinstance(item, str) else item for item in data]  # type: ignore[assignment]
        sentences = lists.sentences(
            data, labels, reader=self.reader(), trained=self.layout, labelled=labelled
        )
        first = next((len(sentence.columns) for sentence in sentences if len(sentence)), None)
        least = max(first or 0, self.book.rules.columns)
        check_columns(
            sentences, len(self.layout.inputs) if self.layout else least, "the model reads"
        )
        return sentences

    def _to_predict(self, data: Data, constrain: Iterable[Labels] | bool) -> list[Sentence]:
        given = None if isinstance(constrain, bool) else constrain
        sentences = self._sentences(data, given, labelled=constrain is True)
        if constrain is not False and self.model is None:
            raise InputError("longest match cannot keep labels; train a model, or drop --constrain")
        return sentences

    def _lattices(
        self, sentences: Sequence[Sentence], constrain: bool
    ) -> Iterator[tuple[list[int], CandidateColumns, Floats]]:
        """In chunks: the sentences' numbers, their candidates, and the evidence for each of those.

        Empty sentences are left out.
        """
        filled = (number for number, sentence in enumerate(sentences) if len(sentence))
        for chunk in self.derived.chunks(list(filter(len, sentences)), _CHUNK_TOKENS):
            tokens, labelled = tokens_of(chunk), PhraseAnnotation.of(chunk if constrain else [])
            proposals = self.book.propose(tokens, labelled.gold())
            evidence = np.zeros(len(proposals.start), np.float32)
            if constrain:
                evidence = labelled.evidence(proposals)
            numbers = [next(filled) for _ in chunk]
            derived = self.derived.columns([sentence.tokens for sentence in chunk])
            yield numbers, CandidateColumns(tokens, proposals, self.book.entries, derived), evidence

    def _phrases(
        self,
        sentences: Sequence[Sentence],
        numbers: Sequence[int],
        columns: CandidateColumns,
        chosen: Indices,
        marginals: Floats | None,
    ) -> Iterator[tuple[int, Phrase]]:
        """Some candidates of a chunk as phrases, each with its sentence's number."""
        tokens, proposals = columns.tokens, columns.proposals
        first, entries = tokens.first[proposals.start[chosen]], self.book.entries
        rows = zip(
            np.array(numbers)[tokens.sentence[first]].tolist(),
            (proposals.start[chosen] - first).tolist(),
            (proposals.stop[chosen] - first).tolist(),
            proposals.label[chosen].tolist(),
            proposals.entry[chosen].tolist(),
            [None] * len(chosen) if marginals is None else marginals[chosen].tolist(),
            strict=True,
        )
        for number, start, stop, label, entry, probability in rows:
            text = phrases.join(sentences[number].columns[0][start:stop])
            listed = entries[entry].columns if entry >= 0 else {}
            more = {name: value for name, value in listed.items() if name != AFTER}
            yield number, Phrase(start, stop, text, proposals.labels[label], probability, more)

    def _missing(self, sentences: Sequence[Sentence]) -> Iterator[tuple[str, str, str]]:
        tokens = tokens_of(sentences)
        start, stop, label, *_, names = self.book.propose(tokens)
        offered = {
            (a, b, names[k])
            for a, b, k in zip(start.tolist(), stop.tolist(), label.tolist(), strict=True)
            if names[k] != OTHER
        }
        for gold in PhraseAnnotation.of(sentences).gold():
            if gold.whole and gold[:3] not in offered:
                number, first = int(tokens.sentence[gold.start]), int(tokens.first[gold.start])
                words = sentences[number].columns[0][gold.start - first : gold.stop - first]
                place = sentences[number].place(number, gold.start - first)
                yield place, phrases.join(words), gold.label


def scored_phrases(path: Sequence[Phrase]) -> ScoredSpans:
    return [(Span(x.start, x.stop, x.label), x.confidence) for x in path if x.label != OTHER]
