"""How a span tagger is trained."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jstruct.arrays import Floats, Indices
from jstruct.config.settings import SpanSettings
from jstruct.corpus import spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.reading import NestedReader
from jstruct.corpus.sentence import MarkedSentence, Sentence
from jstruct.errors import InputError, warn
from jstruct.evaluation.costs import Costs
from jstruct.features import batching
from jstruct.features.templates.template import LABEL, Template
from jstruct.learning.adapters.spans import Spans
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.spans import annotation, census, span_model
from jstruct.models.spans.census import Census
from jstruct.models.spans.model import SpanTagger
from jstruct.models.spans.names import Names
from jstruct.models.spans.parts import SpanClasses, SpanParts
from jstruct.models.spans.span_model import SpanModel
from jstruct.models.tagging import label_checks
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.label_sets import LabelSets
from jstruct.models.tagging.token_task import TokenTask
from jstruct.scorers.pretrained.units import unit_width
from jstruct.training.linear.featuriser import LinearFeaturiser
from jstruct.training.run_hash import digest
from jstruct.training.task import Record

_CRF_MARGIN, _PERCEPTRON_MARGIN = 3.0, 3.0  # As a tagger's.
_FEWEST_TOKENS, _MOST_TOKENS, _BLOCK_SCORES, _MOST_VALUES = 1024, 8192, 1 << 20, 3 << 19


class SpanTask(TokenTask[SpanTagger]):
    name = "spans"
    reader_class = NestedReader

    settings: SpanSettings
    template: Template

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        super().__init__(keywords)
        names = self.start.model.names if self.start else Names()
        self._listed = names.with_gazetteers(keywords.get("gazetteer") or (), self.reader.encoding)

    def read(self, data: Any, labels: Iterable[Any] | None) -> Iterable[Sentence]:
        return annotation.each(data, labels, self.reader, getattr(self.start, "layout", None))

    def held_out(self, data: Any, labels: Iterable[Any] | None) -> list[Sentence]:
        sentences = super().held_out(annotation.each(data, labels, self.reader, self.layout), None)
        known = [annotation.known(x, number) for number, x in enumerate(sentences)]
        if not any(each.is_complete and each.marked for each in known):
            raise InputError("the dev data cannot be scored: no sentence has all its spans marked")
        return sentences

    def derived_features_of(self, model: SpanTagger) -> DerivedFeatures:
        return model.model.tokens.sources

    def survey(self) -> None:
        sample, settings, earlier = (
            self.corpus.sample,
            self.settings,
            self.start and self.start.model,
        )
        counts = label_checks.count_labels(sample)
        self.survey_layout(self.start.layout if self.start else None)
        template = self.token_template(earlier.tokens.template if earlier else None)
        template.check_columns(0, LABEL)
        if template.edge:
            message = f"{template.edge[0].place}: a span tagger does not use a template's B lines"
            warn(message)
        label_checks.check_written(
            sample, counts, self.reader.label_column is not None or bool(earlier)
        )
        label_checks.check_coverage(counts, set(), "iob2", settings)

        found = Census.of(self.corpus.all_shards(), None)
        inherited = set(earlier.types if earlier else ())
        hierarchy = self._find_hierarchy(found.types | inherited)
        if hierarchy is not None:
            found = Census.of(self.corpus.all_shards(), hierarchy)
        if not found.types | inherited:
            raise InputError(
                "the training data marks no span with a type, so there is none to learn"
            )
        label_checks.check_none_lost(inherited - found.types, settings)
        self._warn_of_marks(found.types)
        nested = found.inner > 0 or bool(earlier and earlier.nested)
        self._classes = classes = SpanClasses(
            tuple(sorted(found.types | inherited)),
            settings.longest_span or max(found.longest(), earlier.longest if earlier else 0),
            nested,
            hierarchy,
            settings.share_weights is not False,
            found.sets,
            found.is_exact(nested) and settings.entity_ratio is None,
        )
        self._counts = {"spans": found.widths.total(), "nested_spans": found.inner}
        self._counts |= census.count_unlearnt(
            self.corpus.all_shards(), classes.longest, classes.nested
        )
        self._names = self._listed.with_learnt(x for x in found.names if len(x) <= classes.longest)
        if settings.entity_ratio is not None:
            self.corpus = self.corpus.mapped(self._with_closed_spans)
        self.template = self.derived_features().completed(template, posteriors=True)

    def is_useful(self, example: Sentence) -> bool:
        is_marked = isinstance(example, MarkedSentence) and any(example.marking)
        is_wanted = is_marked or self.settings.entity_ratio is not None
        return bool(len(example)) and (is_wanted or super().is_useful(example))

    def default_alpha(self) -> float:
        if self._classes.hierarchy is None:
            return 0.0
        margin = _CRF_MARGIN
        if self.settings.algorithm == "perceptron":
            margin = _PERCEPTRON_MARGIN * max(len(self.template.unary), 1)
        return float(f"{margin / self._cost_matrix().max():.2g}")

    def parts(self, examples: list[Sentence]) -> SpanParts:
        return SpanParts(
            examples, self._classes, self.template, self.derived_features(), self._names
        )

    def plan(self, sizes: Indices, num_devices: int) -> batching.Plan:
        if self.settings.algorithm != "lbfgs":
            return self.plan_of_batches(sizes, num_devices)
        scores = self._classes.longest * len(self._classes.types)
        block = min(max(_BLOCK_SCORES // scores, _FEWEST_TOKENS), _MOST_TOKENS)
        if (vectors := self.derived_features().vectors) is not None:
            block = min(block, _MOST_VALUES // unit_width(vectors.source.width, False))
        return batching.training_plan(sizes, block)

    def featuriser(self) -> LinearFeaturiser:
        classes, model, derived = self._classes, None, self.derived_features()
        if self.start is not None:  # With the encoder as these settings have it.
            tokens = self.start.model.tokens.with_template(self.template)
            if tokens.sources.vectors is not None:
                tokens = replace(tokens, sources=derived)
            model = replace(self.start.model, tokens=tokens.with_groups(classes.of_tokens.members))
            derived = model.tokens.sources if model.tokens.sources.vectors else derived
        inherited, vectors = classes.inherited(model), self.corpus_vectors(derived)
        return LinearFeaturiser(
            self.settings, inherited, classes.columns, classes.is_exact, vectors
        )

    def structure(self, featuriser: LinearFeaturiser) -> Spans:
        classes, costs = self._classes, None
        sets = LabelSets.of([], classes.types, classes.sets)
        if self.settings.alpha:
            matrix = self._cost_matrix()
            nearest = [matrix[:-1][row].min(0) for row in sets.allowed(len(classes.types))]
            costs = np.stack([*nearest, matrix[-1]])
        return Spans(sets.evidence(len(classes.types)), costs, classes.longest, classes.nested)

    def model(
        self, featuriser: LinearFeaturiser, parameters: Floats, record: Record | None
    ) -> SpanTagger:
        classes, (tokens, widths, matches) = self._classes, featuriser.index.weights(parameters)
        derived = self.trained_features(featuriser, parameters)
        labels = span_model.token_classes(classes.types)
        chain = ChainModel.of_tokens(self.template, labels, tokens, derived, classes.of_tokens)
        by_width = classes.of_widths.folded(widths.matrix.toarray()[0]).reshape(classes.widths)
        model = SpanModel(classes.types, chain, by_width, self._names, matches)
        about = self.layout, self.reader.notation, classes.hierarchy
        if record is None:
            return SpanTagger(model, *about, {"algorithm": str(self.settings.algorithm)})
        return SpanTagger(model.pruned(), *about, *record)

    def summary(self, featuriser: LinearFeaturiser) -> dict[str, Any]:
        tokens, _, matches = featuriser.index.blocks
        sizes = {"features": len(tokens.vocabulary) + len(matches.vocabulary)}
        return sizes | {"labels": len(self._classes.types)} | self.label_counts() | self._counts

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"hierarchy": "custom" if self._classes.hierarchy else None}

    def identity(self) -> dict[str, Any]:
        hierarchy = self._classes.hierarchy
        return super().identity() | {
            "hierarchy": digest([hierarchy and hierarchy.parents]),
            "gazetteer": digest([self._listed.listed]),
        }

    def _warn_of_marks(self, types: set[str]) -> None:
        """A cell of columns would have meant something else by these."""
        for kind in sorted(types):
            if kind == spans.OUTSIDE or self.reader.notation.parse(kind) != (kind,):
                message = (
                    f"{kind!r} is learnt as a type of span; give a list of labels for candidate "
                    "types, null for an unknown type, and no span for what is outside"
                )
                warn(message)

    def _find_hierarchy(self, types: set[str]) -> Hierarchy | None:
        labels = [f"B-{kind}" for kind in types]
        if self.settings.hierarchy is not None:
            return Hierarchy.find(self.settings.hierarchy, labels, self.reader.encoding)
        return (
            self.start.hierarchy.covering(labels) if self.start and self.start.hierarchy else None
        )

    def _cost_matrix(self) -> Floats:
        """Over the types, and last no span."""
        labels, hierarchy = [*self._classes.types, spans.OUTSIDE], self._classes.hierarchy
        if hierarchy is None:
            return 1 - np.eye(len(labels), dtype=np.float32)
        return Costs(hierarchy).matrix(labels)

    def _with_closed_spans(self, sentences: list[Sentence]) -> list[Sentence]:
        labels = (*(f"B-{kind}" for kind in self._classes.types), spans.OUTSIDE)
        return label_checks.with_closed_spans(sentences, labels, "iob2")
