"""Labelled sentences as the parts of chains: tokens, transitions and edges."""

from collections.abc import Sequence

import numpy as np

from jstruct.arrays import Integers
from jstruct.corpus.sentence import Sentence
from jstruct.features.batching import Batches
from jstruct.features.expansion import Coded, Expansion
from jstruct.features.templates.template import LABEL, Template
from jstruct.features.vocabulary import Vocabulary
from jstruct.learning.adapters.chains import ChainAnnotation
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.label_sets import LabelSets
from jstruct.scorers.linear import tables
from jstruct.scorers.linear.occurrences import BIAS, Occurrences, VocabularyPolicy
from jstruct.scorers.linear.parameter_index import Inherited, ParameterIndex, distinct
from jstruct.scorers.linear.weights import FeatureWeights
from jstruct.training.featuriser import Blocks, Parts
from jstruct.training.linear.featuriser import Columns


class ChainParts(Parts):
    """A transition is a pair of labels with a bias. An edge is one with features of the input."""

    def __init__(
        self,
        sentences: Sequence[Sentence],
        sets: LabelSets,
        labels: Sequence[str],
        template: Template,
        derived: DerivedFeatures,
        transitions: str,
    ) -> None:
        """`transitions` says which pairs of labels get a weight: "observed" or "all"."""
        self.sizes = np.array(list(map(len, sentences)), np.intp)
        self.sets, self._sentences, self._labels = sets, sentences, labels
        self._template, self._derived, self._transitions = template, derived, transitions

    def occurrences(self, policies: Sequence[VocabularyPolicy]) -> Sequence[Occurrences]:
        template, sets, (of_tokens, _, of_edges) = self._template, self.sets, policies
        derived = self._derived.derive(self._sentences, template)
        derived[LABEL, 0] = Coded(sets.of_token.astype(np.intp), list(self._labels))
        expansion = Expansion(self._sentences, template.unary + template.edge, derived)
        if template.attributes:
            tokens = Occurrences.of_attributes(self._sentences, sets.named_labels(), of_tokens)
        else:
            vectors = expansion.vectors(template.vectors)
            tokens = Occurrences.find(
                expansion, template.unary, sets.named_labels(), of_tokens, vectors=vectors
            )
        pairs = sets.named_pairs(expansion.starts)
        return (
            tokens,
            Occurrences.of_bias(pairs, self._transitions if template.transitions else None),
            Occurrences.find(expansion, template.edge, pairs, of_edges, ~expansion.starts),
        )

    def blocks(self, batches: Batches) -> Blocks:
        token, start = batches.packing()
        example = np.arange(len(self.sizes) + 1).repeat(np.append(self.sizes, 1))
        label_set, soft = np.append(self.sets.of_token, np.int32(0))[token], self.sets.soft
        if soft is not None:
            spare = tables.padded(len(self._labels)) - len(self._labels)
            soft = np.pad(soft, ((0, 1), (0, spare)))[token]
        return Blocks([token] * 3, example[token], ChainAnnotation(start, label_set, soft))


def inherited(model: ChainModel | None, labels: Sequence[str]) -> list[Inherited | None]:
    """Each family's weights in a model whose labels are among these."""
    if model is None:
        return [None] * 3
    renumbered = np.array([labels.index(label) for label in model.labels])
    pairs = (renumbered[:, None] * len(labels) + renumbered).ravel()
    transitions = None
    if model.template.transitions:
        entries = np.zeros_like(pairs), np.arange(len(pairs)), model.transition.ravel()
        weights = FeatureWeights.of(Vocabulary.of([BIAS]), np.ones(1, int), *entries, len(pairs))
        transitions = Inherited(weights, pairs)
    return [Inherited(model.unary, renumbered), transitions, Inherited(model.edge, pairs)]


def columns(index: ParameterIndex) -> list[Columns | None]:
    """Labels are padded to a table's width. Edges are scored only for the pairs with a weight."""
    tokens, transitions, edges = index.blocks
    width, of_edges = tables.padded(tokens.num_classes), None
    if len(edges):
        used = distinct(edges.classes)
        of_edges = Columns(tables.padded(len(used)), np.searchsorted(used, edges.classes))
    of_transitions = Columns(width**2, _widened(transitions.classes, tokens.num_classes))
    return [Columns(width, tokens.classes), of_transitions, of_edges]


def edge_pairs(index: ParameterIndex) -> Integers | None:
    """The pair of labels in each of the edges' columns, as `Chains.pairs`."""
    tokens, _, edges = index.blocks
    if not len(edges):
        return None
    used = _widened(distinct(edges.classes), tokens.num_classes)
    spare = tables.padded(len(used)) - len(used)
    return np.pad(used, (0, spare), constant_values=tables.padded(tokens.num_classes) ** 2)


def _widened(pairs: Integers, labels: int) -> Integers:
    return pairs // labels * tables.padded(labels) + pairs % labels
