"""A linear model over chains: from sentences to scores."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus.sentence import Sentence
from jstruct.features import template
from jstruct.features.expansion import Expansion
from jstruct.features.template import Template
from jstruct.features.vocabulary import feature_ids
from jstruct.models import store
from jstruct.models.weights import FeatureWeights, Floats, Integers


class ChainScores(NamedTuple):
    """The scores of several sentences, whose N tokens stand end to end."""

    unary: Floats  # [N, L]
    transition: Floats  # [L, L]
    edges: Floats | None  # [N, P], added for the step into each token.
    pairs: Integers | None  # [P], as `packed_chain` numbers them.
    lengths: NDArray[np.intp]

    def transitions(self, tokens: NDArray[np.intp]) -> Floats:
        """The transitions between consecutive tokens, as `jstruct.chain` takes them."""
        if self.edges is None:
            return self.transition
        steps = np.tile(np.append(self.transition, np.float32(0)), (len(tokens) - 1, 1))
        steps[:, self.pairs] += self.edges.take(tokens[1:], axis=0, mode="clip")
        return steps[:, :-1].reshape(-1, *self.transition.shape)


@dataclass(frozen=True, eq=False)
class ChainModel:
    template: Template
    labels: tuple[str, ...]
    unary: FeatureWeights  # A class is a label.
    edge: FeatureWeights  # A class is a pair of labels, numbered from * L + to.
    transition: Floats  # [L, L]

    def scores(self, sentences: Sequence[Sentence]) -> ChainScores:
        lines = self.template
        expansion = Expansion(sentences, lines.unary + lines.edge)
        unary = self.unary.scores(feature_ids(expansion, lines.unary, self.unary.vocabulary))
        if not self.edge.matrix.nnz:
            return ChainScores(unary, self.transition, None, None, expansion.lengths)
        pairs, weights = self._listed_edges
        edges = weights.scores(feature_ids(expansion, lines.edge, weights.vocabulary))
        return ChainScores(unary, self.transition, edges, pairs, expansion.lengths)

    @property
    def scores_per_token(self) -> int:
        return len(self.labels) + (len(self._listed_edges[0]) if self.edge.matrix.nnz else 0)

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
            for weights, lines in ((self.unary, new.unary), (self.edge, new.edge))
        )
        return ChainModel(new, self.labels, unary, edge, self.transition)

    def with_labels(self, keep: NDArray[np.bool_]) -> "ChainModel":
        """The model without the other labels."""
        if keep.all():
            return self
        return ChainModel(
            self.template,
            tuple(itertools.compress(self.labels, keep)),
            self.unary.with_classes(keep),
            self.edge.with_classes(np.outer(keep, keep).ravel()),
            self.transition[np.ix_(keep, keep)],
        )

    @property
    def nonzero_weights(self) -> int:
        return int(self.unary.matrix.nnz + self.edge.matrix.nnz + np.count_nonzero(self.transition))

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
                {"label": self.labels[label], "feature": name, "weight": weight}
                for name, label, weight in self.unary.strongest(top)
            ],
            "edge_features": [
                pairs[pair] | {"feature": name, "weight": weight}
                for name, pair, weight in edges[:top]
            ],
        }

    def contents(self) -> tuple[dict[str, Any], store.Arrays]:
        arrays = store.prefixed("unary", self.unary.arrays()) | store.prefixed(
            "edge", self.edge.arrays()
        )
        description = {"template": self.template.text, "labels": self.labels}
        return description, arrays | {"transition": self.transition}

    @classmethod
    def from_contents(cls, description: dict[str, Any], arrays: store.Arrays) -> "ChainModel":
        labels = tuple(description["labels"])
        return cls(
            template.parse(description["template"], "the model's template"),
            labels,
            FeatureWeights.from_arrays(store.part("unary", arrays), len(labels)),
            FeatureWeights.from_arrays(store.part("edge", arrays), len(labels) ** 2),
            arrays["transition"].reshape(len(labels), len(labels)),
        )
