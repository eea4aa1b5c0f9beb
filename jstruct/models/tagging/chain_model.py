"""A linear model over chains: from sentences to scores."""

import functools
import itertools
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstruct import serialization
from jstruct.arrays import Floats, Integers
from jstruct.corpus.sentence import Sentence
from jstruct.decoding.chains import ChainScores
from jstruct.features import attributes
from jstruct.features.expansion import Expansion
from jstruct.features.templates import history, template
from jstruct.features.templates.template import Line, Template
from jstruct.features.vocabulary import feature_ids
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.tagging.label_groups import Groups
from jstruct.scorers.linear.readout import Readout
from jstruct.scorers.linear.weights import FeatureWeights


@dataclass(frozen=True, eq=False)
class ChainModel:
    template: Template
    labels: tuple[str, ...]
    unary: FeatureWeights  # A class is a label, or after those a group of labels.
    edge: FeatureWeights  # A class is a pair of labels, numbered from * L + to.
    transition: Floats  # [L, L]
    sources: DerivedFeatures = field(default_factory=DerivedFeatures)
    members: Mapping[str, Sequence[int]] | None = None  # Of the groups that share weights.

    @classmethod
    def of_tokens(
        cls,
        lines: Template,
        labels: tuple[str, ...],
        unary: FeatureWeights,
        sources: DerivedFeatures,
        groups: Groups,
    ) -> "ChainModel":
        """One that scores each token alone."""
        nothing, size = np.empty(0, np.int32), len(labels)
        entries = nothing, nothing, np.empty(0, np.float32)
        edge = FeatureWeights.of(unary.emptied().vocabulary, nothing, *entries, size**2)
        transition = np.zeros((size, size), np.float32)
        return cls(lines, labels, unary, edge, transition, sources, groups.members)

    @functools.cached_property
    def groups(self) -> Groups:
        return Groups(len(self.labels), self.members or {})

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of those of `unary`."""
        return *self.labels, *self.groups.members

    def scores(self, sentences: Sequence[Sentence]) -> ChainScores:
        lines, visible = self.template, self._visible
        derived = self.sources.derive(sentences, lines)
        expansion = Expansion(sentences, [*visible, *lines.edge], derived)
        unary = self.unary.scores(feature_ids(expansion, visible, self.unary.vocabulary))
        if lines.attributes:
            found = attributes.gather(sentences)
            unary = self.unary.scores(found.ids(self.unary.vocabulary), found.values)
            unary += found.vectors @ self.unary.rows(found.vector_names)
        if lines.vectors:
            names, values = expansion.vectors(lines.vectors)
            unary += values @ self.unary.rows(names)
        if self.sources.vectors is not None:
            unary += self.sources.vectors.scores(
                Readout(self.sources.texts(sentences), self.classes)
            )
        unary = self.groups.folded(unary)
        if len(visible) < len(lines.unary):
            from jstruct.structures.maxent import Local  # A CRF may never need JAX.

            local = Local(unary, self._history)
            return ChainScores(
                np.zeros_like(unary), self.transition, None, None, expansion.lengths, local
            )
        if not self.edge.size:
            return ChainScores(unary, self.transition, None, None, expansion.lengths)
        pairs, weights = self._listed_edges
        edges = weights.scores(feature_ids(expansion, lines.edge, weights.vocabulary))
        return ChainScores(unary, self.transition, edges, pairs, expansion.lengths)

    @property
    def is_maxent(self) -> bool:
        return bool(self.template.columns(template.LABEL))

    @functools.cached_property
    def _visible(self) -> list[Line]:
        """The U lines that do not read earlier labels."""
        return [line for line in self.template.unary if not history.reads_labels(line)]

    @functools.cached_property
    def _history(self) -> Floats:
        """[L + 1, L + 1, L]: each label's score after each two."""
        ids = history.feature_ids_of_pairs(self.template, self.labels, self.unary.vocabulary)
        scores = self.groups.folded(self.unary.scores(ids))
        return scores.reshape(len(self.labels) + 1, -1, len(self.labels))

    @functools.cached_property
    def scores_per_token(self) -> int:
        return len(self.classes) + (len(self._listed_edges[0]) if self.edge.size else 0)

    @functools.cached_property
    def _listed_edges(self) -> tuple[Integers, FeatureWeights]:
        """The pairs that have weights, padded so that similar models share compiled code."""
        features, classes, values = self.edge.entries()
        used = np.bincount(classes) > 0
        pairs = np.flatnonzero(used).astype(np.int32)
        pairs = np.pad(pairs, (0, -len(pairs) % 64), constant_values=len(self.labels) ** 2)
        columns = (used.cumsum() - 1)[classes]
        return pairs, FeatureWeights.of(
            self.edge.vocabulary, self.edge.counts, features, columns, values, len(pairs)
        )

    def with_template(self, new: Template) -> "ChainModel":
        """Without the weights that no line of the new template could reach."""
        if new.text == self.template.text:
            return self
        unary, edge = (
            weights.with_features(tuple(line.literals[0] for line in lines))
            for weights, lines in ((self.unary, new.unary + new.vectors), (self.edge, new.edge))
        )
        return replace(self, template=new, unary=unary, edge=edge)

    def with_labels(self, keep: NDArray[np.bool_]) -> "ChainModel":
        """The model without the other labels."""
        if keep.all():
            return self
        return ChainModel(
            self.template,
            tuple(itertools.compress(self.labels, keep)),
            self.unary.with_classes(np.pad(keep, (0, len(self.groups)), constant_values=True)),
            self.edge.with_classes(np.outer(keep, keep).ravel()),
            self.transition[np.ix_(keep, keep)],
            self.sources,
            self.groups.among(keep).members,
        )

    def with_groups(self, names: Container[str]) -> "ChainModel":
        """The same scores, with the weights of all other groups added to those of their members."""
        import scipy.sparse  # Prediction does not need it.

        kept = {name: members for name, members in self.groups.members.items() if name in names}
        if len(kept) == len(self.groups):
            return self
        classes = (*self.labels, *kept)
        mapping = np.array([[old == new for new in classes] for old in self.classes], np.float32)
        for row, (name, members) in enumerate(self.groups.members.items(), len(self.labels)):
            if name not in kept:
                mapping[row, list(members)] = 1
        unary = self.unary.with_matrix(self.unary.matrix @ scipy.sparse.csr_array(mapping))
        if (vectors := self.sources.vectors) is not None:
            vectors = replace(
                vectors, columns=classes, matrix=vectors.for_columns(self.classes) @ mapping
            )
        return replace(
            self, unary=unary, sources=replace(self.sources, vectors=vectors), members=kept
        )

    def blank(self) -> "ChainModel":
        """With no weights and no encoder."""
        plain = self.unary.emptied().with_classes(np.arange(len(self.classes)) < len(self.labels))
        weights = plain, self.edge.emptied(), np.zeros_like(self.transition)
        return ChainModel(self.template, self.labels, *weights, replace(self.sources, vectors=None))

    @property
    def nonzero_weights(self) -> int:
        return int(self.unary.size + self.edge.size + np.count_nonzero(self.transition))

    def pruned(self) -> "ChainModel":
        return replace(self, unary=self.unary.pruned(), edge=self.edge.pruned())

    def inspect(self, top: int | None) -> dict[str, Any]:
        """The template, the labels and the strongest weights, as plain data."""
        pairs = [{"from": before, "to": after} for before in self.labels for after in self.labels]
        transitions = sorted(zip(self.transition.ravel().tolist(), itertools.count()), reverse=True)
        edges = sorted(self.edge.strongest(top), key=lambda entry: -abs(entry[2]))
        return {
            "template": self.template.text,
            "labels": list(self.labels),
            "transitions": [
                pairs[pair] | {"weight": weight} for weight, pair in transitions if weight
            ],
            "features": [
                {"label": self.classes[label], "feature": name, "weight": weight}
                for name, label, weight in self.unary.strongest(top)
            ],
            "edge_features": [
                pairs[pair] | {"feature": name, "weight": weight}
                for name, pair, weight in edges[:top]
            ],
        }

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        arrays = serialization.prefixed("unary", self.unary.arrays()) | serialization.prefixed(
            "edge", self.edge.arrays()
        )
        description: dict[str, Any] = {"template": self.template.text, "labels": self.labels}
        description |= self.sources.stored_in(arrays, "sources")
        if self.members:
            description["groups"] = list(self.members.items())
            arrays |= serialization.needing_version(2)
        return description, arrays | {"transition": self.transition}

    @classmethod
    def from_contents(
        cls, description: dict[str, Any], arrays: serialization.Arrays
    ) -> "ChainModel":
        labels, members = tuple(description["labels"]), dict(description.get("groups", ()))
        return cls(
            template.parse(description["template"], "the model's template"),
            labels,
            FeatureWeights.from_arrays(
                serialization.part("unary", arrays), len(labels) + len(members)
            ),
            FeatureWeights.from_arrays(serialization.part("edge", arrays), len(labels) ** 2),
            arrays["transition"].reshape(len(labels), len(labels)),
            DerivedFeatures.from_contents(description.get("sources"), arrays),
            members,
        )
