"""How a tagger is trained."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jstruct.arrays import Floats, Indices, Mask
from jstruct.config.settings import ONLINE, TaggerSettings
from jstruct.corpus import label_weights, spans
from jstruct.corpus.sentence import Sentence
from jstruct.errors import InputError, warn
from jstruct.evaluation import costs
from jstruct.evaluation.scores import mostly_exact
from jstruct.features import batching
from jstruct.features.templates import history
from jstruct.features.templates.template import LABEL, Template
from jstruct.learning import hosts
from jstruct.learning.adapters.chains import Chains
from jstruct.learning.problem import Effort
from jstruct.models import feature_task
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.tagging import label_checks, label_count, label_groups, parts
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.label_checks import count_labels
from jstruct.models.tagging.label_groups import Groups
from jstruct.models.tagging.label_sets import LabelSets
from jstruct.models.tagging.model import Tagger
from jstruct.models.tagging.parts import ChainParts, Classes
from jstruct.models.tagging.token_task import TokenTask
from jstruct.scorers.linear import tables
from jstruct.scorers.pretrained.units import unit_width
from jstruct.training.linear.featuriser import LinearFeaturiser
from jstruct.training.run_hash import digest
from jstruct.training.shards import Corpus
from jstruct.training.task import Record

# Without an alpha, the worst mistake is given this margin. The perceptron's steps are of one unit
# for each feature, so its margin is per line of the template.
_CRF_MARGIN, _PERCEPTRON_MARGIN, _USUAL_ATTRIBUTES = 3.0, 3.0, 20
# A block's scores should stay in the CPU's cache, but a step of the scan needs enough rows to be
# worth its overhead. So few labels make for many tokens, and only very many for few.
_BLOCK_TOKENS, _FEWEST_SCORES, _MOST_SCORES = 8192, 1 << 16, 1 << 20
_MOST_VALUES = 3 << 19  # Of an encoder's vectors.
# Below this, compiling takes longer than training, so shapes are rounded up to be used again.
_FEW_TOKENS = 10_000
# Until a run has made so many scores, compiling with care costs more time than it saves. L-BFGS
# usually takes about so many iterations, and an epoch of mini-batches as long as so many of those.
_BRIEF_SCORES, _USUAL_ITERATIONS, _EPOCH = 1e8, 150, 8
_GROWING_BLOCK = 2048  # Tokens. A corpus that will grow begins with much of a block as padding.


class TaggerTask(TokenTask[Any]):
    name = "tag"
    folds_share_features = always_sharded = True

    settings: TaggerSettings
    template: Template

    @property
    def earlier(self) -> Tagger | None:
        """The tagger that training continues from."""
        return self.start and self.tagger_of(self.start)

    def tagger_of(self, model: Any) -> Tagger:
        return model

    def check_settings(self) -> None:
        for name in ("entity_ratio", "label_weights"):
            if getattr(self.settings, name) is not None and name not in self.settings.in_effect():
                other = (
                    "" if name in self.given else ", or drop those of --init with --label_weights="
                )
                raise InputError(
                    f"--{name} needs probabilities, so use --algorithm=lbfgs or sgd{other}"
                )
        super().check_settings()

    def derived_features_of(self, model: Any) -> DerivedFeatures:
        return self.tagger_of(model).model.sources

    def sampled(self, examples: Iterator[Sentence]) -> Iterator[tuple[Sentence, bool]]:
        labels: set[str] = set()
        for sentence, is_novel in super().sampled(examples):
            yield sentence, is_novel
            if is_novel:
                labels.update(*sentence.labels or ())
            if len(labels) > label_count.MAX_LABELS and hosts.count() == 1:
                return  # They will be refused, so there is no need to read on.

    def survey(self) -> None:
        sample, settings, earlier = self.corpus.sample, self.settings, self.earlier
        counts = count_labels(sample)
        self.survey_layout(earlier.layout if earlier else None)
        template = self._template()
        is_chosen = self.reader.label_column is not None or earlier is not None
        label_checks.check_written(sample, counts, is_chosen)

        inherited = set(earlier.labels if earlier else ())
        self.costs = costs.find(
            settings.hierarchy,
            settings.cost,
            inherited.union(*counts),
            earlier.costs if earlier else None,
            self.reader.encoding,
        )
        self.scheme = self.find_scheme()
        if self.scheme is None:
            label_checks.check_bare_types(sample, counts)
        if self.costs is not None:
            counts = count_labels(costs.expanded(sample, self.costs))
        labels = inherited.union(*counts)
        if settings.entity_ratio is not None:
            labels.add(spans.OUTSIDE)
        self.labels = tuple(sorted(labels))
        label_checks.check_coverage(counts, inherited, self.scheme, settings)
        label_count.warn_of_cost(len(labels), counts.total() if self.corpus.is_whole else None)
        self.handicap()  # Fails at a weight for a name that is no label.
        self._classes = self._find_classes()

        self.corpus, self._as_read = self.corpus.mapped(self._prepared), self.corpus
        useful = [x for x in self.corpus.sample if self.is_useful(x)]
        self._candidates = set(count_labels(useful))
        self._sets = LabelSets.of([], self.labels, self._candidates)
        self._by_f1 = self.scheme is not None and mostly_exact(
            x.labels or () for x in self.corpus.sample
        )
        self.template = self.derived_features().completed(template, settings.posteriors)

    def find_scheme(self) -> str | None:
        earlier, rows = self.earlier, (sentence.labels or () for sentence in self.corpus.sample)
        return (earlier and earlier.scheme) or spans.detect_scheme(rows)

    def held_out(self, data: Any, labels: Iterable[Any] | None) -> list[Sentence]:
        sentences = super().held_out(data, labels)
        if self.costs is not None:  # Fails at a label with no cost.
            written = set[str]().union(*count_labels(sentences, "dev"))
            costs.expanded(sentences, self.costs.covering(written))
        return sentences

    def is_useful(self, example: Sentence) -> bool:
        if self.settings.entity_ratio is not None:
            return bool(len(example))
        return super().is_useful(example)

    def default_alpha(self) -> float:
        if self.settings.cost is None and self.costs is None:
            return 0.0
        margin = _CRF_MARGIN
        if self.settings.algorithm == "perceptron":
            lines = len(self.template.unary + self.template.edge) or _USUAL_ATTRIBUTES
            margin = _PERCEPTRON_MARGIN * lines
        return float(f"{margin / (self._cost_matrix().max() or 1):.2g}")

    def parts(self, examples: list[Sentence]) -> ChainParts:
        sets = LabelSets.of([x.labels or () for x in examples], self.labels, self._candidates)
        is_observed = (self.settings.transitions or self.settings.weights) == "observed"
        transitions, derived = "observed" if is_observed else "all", self.derived_features()
        return ChainParts(examples, sets, self._classes, self.template, derived, transitions)

    def plan(self, sizes: Indices, num_devices: int) -> batching.Plan:
        tokens = int(sizes.sum())
        if self.settings.algorithm != "lbfgs":
            return self.plan_of_batches(sizes, num_devices)
        scores = self._scores_per_token()
        block = min(max(_BLOCK_TOKENS, _FEWEST_SCORES // scores), _MOST_SCORES // scores)
        if (vectors := self.derived_features().vectors) is not None:
            block = min(block, _MOST_VALUES // unit_width(vectors.source.width, self.reads_gaps))
        if self.is_repeated:
            return batching.fixed_plan(sizes, min(block, _GROWING_BLOCK))._replace(shapes="growing")
        plan = batching.training_plan(sizes, block)
        return plan._replace(shapes="common") if tokens < _FEW_TOKENS else plan

    def effort(self, units: int) -> Effort:
        settings = self.settings
        if settings.algorithm in ONLINE or self.is_repeated:
            return "light"
        passes = _EPOCH * settings.iterations
        if settings.algorithm == "lbfgs":
            passes = min(settings.iterations, _USUAL_ITERATIONS)
        # With few labels, the features take most of the time.
        scores = units * max(self._scores_per_token(), 16) * passes
        return "least" if scores < _BRIEF_SCORES else "light"

    def _scores_per_token(self) -> int:
        return int(tables.padded(len(self.labels)) ** (2 if self.template.edge else 1))

    def featuriser(self) -> LinearFeaturiser:
        classes, model, derived = self._classes, None, self.derived_features()
        if self.earlier is not None:  # With the encoder as these settings have it.
            model = self.earlier.model.with_template(self.template)
            if model.sources.vectors is not None:
                model = replace(model, sources=derived)
            model = model.with_groups(classes.of_labels.members)
        vectors = self.corpus_vectors(model.sources if model and model.sources.vectors else derived)
        inherited, columns = (
            parts.inherited(model, classes),
            functools.partial(parts.columns, classes),
        )
        featuriser = LinearFeaturiser(self.settings, inherited, columns, self._sets.exact, vectors)
        last = self.last and self.tagger_of(self.last).model
        if last is not None and set(last.classes) <= set(classes.names):
            featuriser.start_from(parts.inherited(last, classes), last.sources.vectors)
        return featuriser

    def structure(self, featuriser: LinearFeaturiser) -> Chains:
        width, sets, entities = tables.padded(len(self.labels)), self._sets, None
        if self.settings.entity_ratio is not None:
            entities = np.pad(
                [x != spans.OUTSIDE for x in self.labels], (0, width - len(self.labels))
            )
        return Chains(
            sets.evidence(width),
            sets.costs(self._cost_matrix(), width) if self.settings.alpha else None,
            entities,
            parts.edge_pairs(len(self.labels), featuriser.index),
            sets.exact,
            linked=any(map(len, featuriser.index.blocks[1:])),
        )

    def handicap(self) -> Floats | None:
        if self.settings.label_weights is None:
            return None
        logs = np.log(label_weights.of_labels(self.settings.label_weights, self.labels))
        return np.pad(logs, (0, tables.padded(len(logs)) - len(logs))).astype(np.float32)

    def model(self, featuriser: LinearFeaturiser, parameters: Floats, record: Record | None) -> Any:
        tokens, transitions, edges = featuriser.index.weights(parameters)
        labels, of_labels, of_pairs = self._classes
        transition = of_pairs.folded(transitions.matrix.toarray()[0]).reshape(len(labels), -1)
        derived = self.trained_features(featuriser, parameters)
        weights = tokens, edges, transition
        model = ChainModel(self.template, self.labels, *weights, derived, of_labels.members)
        about = self.layout, self.reader.notation, self.scheme, self.costs
        return Tagger(model, *about) if record is None else Tagger(model.pruned(), *about, *record)

    def fold_scores(self, model: Any, examples: list[Any]) -> Mapping[str, float]:
        return feature_task.fold_scores(model.evaluate(examples), self._by_f1)

    def fold_labels(self, parts: ChainParts, members: Mask) -> Mask:
        labels = parts.sets.named(members.repeat(parts.sizes))
        if self.settings.entity_ratio is not None:  # It is a label even if nothing is marked so.
            labels[self.labels.index(spans.OUTSIDE)] = True
        return labels

    def for_fold(self, model: Any, labels: Mask) -> Any:
        return replace(model, model=model.model.with_labels(labels))

    def summary(self, featuriser: LinearFeaturiser) -> dict[str, Any]:
        tokens, _, edges = featuriser.index.blocks
        features = len(tokens.vocabulary) + len(edges.vocabulary)
        return {"features": features, "labels": len(self.labels)} | self.label_counts()

    def recorded(self) -> dict[str, Any]:
        settings = super().recorded()
        settings["hierarchy"] = "custom" if self.costs and self.costs.hierarchy else None
        if self.settings.cost is not None and self.settings.cost not in costs.NAMES:
            settings["cost"] = "custom"
        return settings

    def identity(self) -> dict[str, Any]:
        return super().identity() | {
            "costs": digest([self.costs and self.costs.as_dict()]),
            "init": digest([self.earlier]),
        }

    def hashed_corpus(self) -> Corpus[Sentence]:
        return self.corpus if self.corpus.is_whole else self._as_read

    def _template(self) -> Template:
        maxent, earlier = self.settings.maxent, self.earlier
        template = self.token_template(earlier.model.template if earlier else None, maxent)
        if maxent:
            template = history.with_history(template)
        template.check_columns(1 if maxent else 0, LABEL)
        return template

    def _find_classes(self) -> Classes:
        labels, wanted = self.labels, self.settings.share_weights
        if not (self.has_encoder if wanted is None else wanted):
            return Classes(labels, Groups(len(labels)), Groups(len(labels) ** 2))
        hierarchy = self.costs.hierarchy if self.costs else None
        groups = label_groups.of_labels(labels, self.scheme, hierarchy)
        if self.given.get("share_weights") and not len(groups):
            message = (
                "--share_weights has no effect: the labels mark no spans, and have no hierarchy"
            )
            warn(message)
        return Classes(labels, groups, label_groups.of_transitions(labels, self.scheme))

    def _prepared(self, sentences: list[Sentence]) -> list[Sentence]:
        """With all that their labels imply, such as the leaves of coarse ones."""
        if self.costs is not None:
            sentences = costs.expanded(sentences, self.costs)
        if self.settings.entity_ratio is not None:
            sentences = label_checks.with_closed_spans(sentences, self.labels, self.scheme)
        if self.settings.maxent:
            label_checks.check_maxent(sentences, self.labels, self.settings)
        return sentences

    def _cost_matrix(self) -> Floats:
        """[L, L], as training uses it."""
        cost = self.settings.cost
        if self.costs is not None and cost not in ("hamming", "labels"):
            chosen = replace(self.costs, table=None) if cost == "hierarchy" else self.costs
            return chosen.matrix(self.labels)
        categories = np.array(self.labels)
        if cost != "labels" and self.scheme is not None:
            categories = np.array([spans.split(label)[1] or label for label in self.labels])
        return (categories[:, None] != categories).astype(np.float32)
