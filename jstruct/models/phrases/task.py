"""How a phrase tagger is trained."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from jstruct.arrays import Floats, Indices
from jstruct.config.settings import ONLINE
from jstruct.corpus.formats import mecab
from jstruct.corpus.formats.dictionaries import phrase_dictionary
from jstruct.corpus.phrases import Gold
from jstruct.corpus.sentence import Sentence
from jstruct.errors import InputError
from jstruct.evaluation.scores import mostly_exact
from jstruct.features import batching
from jstruct.features.lattices import phrase_expansion
from jstruct.features.lattices import rules as rule_sets
from jstruct.features.lattices.patterns import Tokens
from jstruct.features.lattices.phrasebook import Phrasebook
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import FIRST, INPUT, LAST, PHRASE, Template
from jstruct.learning.adapters.lattices import Lattices
from jstruct.models import feature_task
from jstruct.models.phrases.annotation import PhraseAnnotation, tokens_of
from jstruct.models.phrases.lattice_model import LatticeModel
from jstruct.models.phrases.model import PhraseTagger
from jstruct.models.phrases.parts import LatticeParts
from jstruct.models.tagging.label_checks import count_labels
from jstruct.models.tagging.token_task import TokenTask
from jstruct.scorers.linear.parameter_index import Inherited
from jstruct.training.linear.featuriser import LinearFeaturiser
from jstruct.training.result_cache import identity_in
from jstruct.training.run_hash import digest
from jstruct.training.task import Record

# A step of the scan is cheap, so a block needs many rows to be worth the overhead.
_BLOCK_STATES, _LONG = 1 << 17, 4096
_MOST_DERIVED = 1000  # Columns.


class PhraseTask(TokenTask[PhraseTagger]):
    name = "phrase"

    template: Template

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        super().__init__(keywords)
        order, rules, encoding = keywords.get("order"), keywords.get("rules"), self.reader.encoding
        if order not in (None, 1, 2):
            raise InputError(f"the order must be 1 or 2, not {order!r}")
        usual = 2 if self.settings.algorithm in ONLINE else 1
        self._order: int = order or (self._earlier.order if self._earlier else usual)
        book = self.start.book if self.start else Phrasebook(rule_sets.Rules())
        if rules is not None:
            book = replace(book, rules=rule_sets.find(rules, encoding))
        entries = phrase_dictionary.entries(keywords.get("dictionary") or (), encoding)
        self._untaught = book.with_entries(entries)
        # A run goes on as it began, and those of format version 1 learnt no edges of phrases.
        stages = (self.stage, "sweep") if self.settings.checkpoint else ()
        begun = (identity_in(Path(self.settings.checkpoint or "", stage)) for stage in stages)
        self._with_edges = all(identity.get("edges") for identity in filter(None, begun))

    @property
    def _earlier(self) -> LatticeModel | None:
        return self.start.model if self.start else None

    def survey(self) -> None:
        count_labels(self.corpus.sample)
        self.survey_layout(self.start.layout if self.start else None)
        self.corpus = self.training_corpus()
        rules, columns = self._untaught.rules, len(self.layout.inputs)
        if columns < rules.columns:
            advice = "; give it as MeCab writes it" if rules.format == "mecab" else ""
            raise InputError(
                f"the rules read {rules.columns} columns, and the data has {columns} besides "
                f"the label{advice}"
            )
        if rules.format == "mecab" and self.layout.inputs == mecab.LAYOUT.inputs:
            self.layout = mecab.LAYOUT
        self._labels = set[str]()
        shards = map(self._gold, self.corpus.all_shards())
        self._book, self._single = self._untaught.taught(shards, self._with_edges)

        # Derived features may take long to train, so the template is found before they are counted.
        default = catalogue.default(columns) if rules.template == "default" else rules.template
        template = self.find_template(
            self._earlier.template if self._earlier else None,
            default or catalogue.phrase_default(columns),
            columns + _MOST_DERIVED,
        )
        template = template if self._with_edges else catalogue.as_in_version_1(template)
        derived = self.derived_features()
        sources = INPUT, PHRASE, FIRST, LAST
        self.template = derived.with_column_lines(
            template, columns, sources, catalogue.phrase_lines
        )
        self._lines = phrase_expansion.families(self.template, columns + derived.width)[
            : self._order + 1
        ]

    def parts(self, examples: list[Sentence]) -> LatticeParts:
        return LatticeParts(
            examples, self.derived_features(), self._book, self._single, self._lines
        )

    def plan(self, sizes: Indices, num_devices: int) -> batching.Plan:
        states = _BLOCK_STATES
        if self.settings.algorithm != "lbfgs":
            states = int(self.settings.sentences_per_batch(len(sizes)) * sizes.mean() / num_devices)
        return batching.fixed_plan(sizes, states, _LONG)._replace(shapes="rounded")

    def featuriser(self) -> LinearFeaturiser:
        earlier = self._earlier.families if self._earlier else ()
        inherited = [*map(Inherited.of_one_class, earlier), *[None] * len(self._lines)]
        return LinearFeaturiser(
            self.settings, inherited[: len(self._lines)], vectors=self.corpus_vectors()
        )

    def structure(self, featuriser: LinearFeaturiser) -> Lattices:
        return Lattices()

    def model(
        self, featuriser: LinearFeaturiser, parameters: Floats, record: Record | None
    ) -> PhraseTagger:
        families = tuple(each.pruned() for each in featuriser.index.weights(parameters))
        model = LatticeModel(self.template, families)
        settings, summary = record or ({}, {})
        derived = self.trained_features(featuriser, parameters)
        about = self.layout, self.reader.notation, settings, summary, derived
        return PhraseTagger(self._book, model, *about)

    def headline(self, model: PhraseTagger, examples: list[Sentence]) -> tuple[str, float]:
        return model.evaluate(examples).spans.headline

    def fold_scores(self, model: PhraseTagger, examples: list[Sentence]) -> Mapping[str, float]:
        by_f1 = mostly_exact(sentence.labels or () for sentence in self.corpus.sample)
        return feature_task.fold_scores(model.evaluate(examples).spans, by_f1)

    def summary(self, featuriser: LinearFeaturiser) -> dict[str, Any]:
        sizes = {"features": featuriser.index.count, "labels": len(self._labels)}
        return sizes | self.label_counts() | {"entries": len(self._book.entries)}

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"order": self._order}

    def identity(self) -> dict[str, Any]:
        return super().identity() | {
            "alpha": self.resolved().settings.alpha,
            "edges": self._with_edges or None,
            "dictionary or rules": digest([self._untaught.as_dict()]),
            "init": digest(self._earlier.contents()[1].values() if self._earlier else None),
        }

    def _gold(self, sentences: list[Sentence]) -> tuple[Tokens, list[Gold]]:
        gold = PhraseAnnotation.of(sentences).gold()
        tokens = tokens_of(sentences)
        self._labels.update(phrase.label for phrase in gold)
        return tokens, [x for x in gold if sentences[tokens.sentence[x.start]].weight]
