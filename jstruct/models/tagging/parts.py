"""Labelled sentences as the parts of chains: tokens, transitions and edges."""

from collections.abc import Sequence
from typing import NamedTuple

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
from jstruct.models.tagging.label_groups import Groups
from jstruct.models.tagging.label_sets import LabelSets
from jstruct.scorers.linear import tables
from jstruct.scorers.linear.occurrences import BIAS, Occurrences, VocabularyPolicy
from jstruct.scorers.linear.parameter_index import Inherited, ParameterIndex, distinct
from jstruct.scorers.linear.readout import Readout
from jstruct.scorers.linear.weights import FeatureWeights
from jstruct.training.featuriser import Blocks, Parts
from jstruct.training.linear.featuriser import Columns


class Classes(NamedTuple):
    """What has weights: labels and pairs of labels, and the groups of those that share some."""

    labels: Sequence[str]
    of_labels: Groups
    of_pairs: Groups

    @property
    def names(self) -> list[str]:
        """Of a token's classes."""
        return [*self.labels, *self.of_labels.members]


class ChainParts(Parts):
    """A transition is a pair of labels with a bias. An edge is one with features of the input."""

    def __init__(
        self,
        sentences: Sequence[Sentence],
        sets: LabelSets,
        classes: Classes,
        template: Template,
        derived: DerivedFeatures,
        transitions: str,
    ) -> None:
        """`transitions` says which pairs of labels get a weight: "observed" or "all"."""
        self.sizes = np.array(list(map(len, sentences)), np.intp)
        self.sets, self._sentences, self._classes = sets, sentences, classes
        self._template, self._derived, self._transitions = template, derived, transitions

    def occurrences(self, policies: Sequence[VocabularyPolicy]) -> Sequence[Occurrences]:
        template, sets, (of_tokens, _, of_edges) = self._template, self.sets, policies
        derived = self._derived.derive(self._sentences, template)
        derived[LABEL, 0] = Coded(sets.of_token.astype(np.intp), list(self._classes.labels))
        expansion = Expansion(self._sentences, template.unary + template.edge, derived)
        named = self._classes.of_labels.widened(sets.named_labels())
        if template.attributes:
            tokens = Occurrences.of_attributes(self._sentences, named, of_tokens)
        else:
            vectors = expansion.vectors(template.vectors)
            tokens = Occurrences.find(expansion, template.unary, named, of_tokens, vectors=vectors)
        pairs = sets.named_pairs(expansion.starts)
        transitions = self._transitions if template.transitions else None
        return (
            tokens,
            Occurrences.of_bias(self._classes.of_pairs.widened(pairs), transitions),
            Occurrences.find(expansion, template.edge, pairs, of_edges, ~expansion.starts),
        )

    def readout(self) -> Readout:
        return Readout(self._derived.texts(self._sentences), self._classes.names)

    def blocks(self, batches: Batches) -> Blocks:
        token, start = batches.packing()
        example = np.arange(len(self.sizes) + 1).repeat(np.append(self.sizes, 1))
        label_set, soft = np.append(self.sets.of_token, np.int32(0))[token], self.sets.soft
        if soft is not None:
            spare = tables.padded(soft.shape[1]) - soft.shape[1]
            soft = np.pad(soft, ((0, 1), (0, spare)))[token]
        return Blocks([token] * 3, example[token], ChainAnnotation(start, label_set, soft))


def inherited(model: ChainModel | None, classes: Classes) -> list[Inherited | None]:
    """Each family's weights in a model whose labels and groups are among these."""
    if model is None:
        return [None] * 3
    renumbered = np.array(list(map(classes.names.index, model.classes)))
    labels = renumbered[: len(model.labels)]
    pairs = (labels[:, None] * len(classes.labels) + labels).ravel()
    transitions = None
    if model.template.transitions:
        entries = np.zeros_like(pairs), np.arange(len(pairs)), model.transition.ravel()
        weights = FeatureWeights.of(Vocabulary.of([BIAS]), np.ones(1, int), *entries, len(pairs))
        transitions = Inherited(weights, pairs)
    return [Inherited(model.unary, renumbered), transitions, Inherited(model.edge, pairs)]


def columns(classes: Classes, index: ParameterIndex) -> list[Columns | None]:
    """Labels are padded to a table's width. Edges are scored only for the pairs with a weight."""
    tokens, transitions, edges = index.blocks
    labels, of_edges = len(classes.labels), None
    if len(edges):
        used = distinct(edges.classes)
        of_edges = Columns(tables.padded(len(used)), np.searchsorted(used, edges.classes))
    width, pairs = tables.padded(labels), _widened(np.arange(labels**2), labels)
    return [
        with_groups(np.arange(labels), width, classes.of_labels, tokens.classes),
        with_groups(pairs, width**2, classes.of_pairs, transitions.classes),
        of_edges,
    ]


def edge_pairs(labels: int, index: ParameterIndex) -> Integers | None:
    """The pair of labels in each of the edges' columns, as `Chains.pairs`."""
    edges = index.blocks[2]
    if not len(edges):
        return None
    used = _widened(distinct(edges.classes), labels)
    spare = tables.padded(len(used)) - len(used)
    return np.pad(used, (0, spare), constant_values=tables.padded(labels) ** 2)


def with_groups(plain: Integers, width: int, groups: Groups, of_weights: Integers) -> Columns:
    """`plain` has the columns of the plain classes. The groups' come after their `width`."""
    of_class, shares = np.append(plain, width + np.arange(len(groups))), None
    if len(groups):
        shares = np.zeros((tables.padded(len(groups)), width), np.float32)
        shares[: len(groups), plain] = groups.shares
        width += len(shares)
    return Columns(width, of_class.astype(np.int32)[of_weights], of_class, shares)


def _widened(pairs: Integers, labels: int) -> Integers:
    return pairs // labels * tables.padded(labels) + pairs % labels
