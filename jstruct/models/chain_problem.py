"""From labelled sentences to a `Problem`, and from its weights to a `ChainModel`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jstruct.corpus.sentence import Sentence
from jstruct.features import packing
from jstruct.features.expansion import Expansion
from jstruct.features.template import Template
from jstruct.learning import layout
from jstruct.learning.chains import ChainAnnotation, Chains
from jstruct.learning.linear import TableIndex
from jstruct.learning.problem import Block, Problem
from jstruct.models import memory, support
from jstruct.models.chain_model import ChainModel
from jstruct.models.label_sets import LabelSets
from jstruct.models.settings import Settings
from jstruct.models.support import Family, Inherited
from jstruct.models.weights import Floats, Integers

# A block's scores should stay in the CPU's cache.
_BLOCK_TOKENS = 4096
_BLOCK_SCORES = 1 << 20


@dataclass(frozen=True)
class ChainWeights:
    """What each element of the weight vector means: 0, then tokens, transitions and edges."""

    template: Template
    labels: tuple[str, ...]
    unary: Family
    pairs: Integers  # The transitions that have a weight, numbered from * L + to.
    initial_transition: Floats  # [L²]
    edge: Family

    @property
    def bounds(self) -> list[int]:
        """Where each of the three families begins, and where the last one ends."""
        return np.cumsum(
            [1, len(self.unary.initial), len(self.pairs), len(self.edge.initial)]
        ).tolist()

    @property
    def count(self) -> int:
        return self.bounds[-1] - 1

    def initial(self) -> Floats:
        parts = self.unary.initial, self.initial_transition[self.pairs], self.edge.initial
        return np.concatenate([np.zeros(1, np.float32), *parts])

    def model(self, weights: Floats) -> ChainModel:
        _, unary, pairs, edge, _ = np.split(weights, self.bounds)
        transition = np.zeros((len(self.labels),) * 2, np.float32)
        transition.flat[self.pairs] = pairs
        return ChainModel(
            self.template,
            self.labels,
            self.unary.weights(unary),
            self.edge.weights(edge),
            transition,
        )


def prepare(
    sentences: Sequence[Sentence],
    template: Template,
    labels: tuple[str, ...],
    settings: Settings,
    init: ChainModel | None,
    devices: int,
) -> tuple[Problem, ChainWeights]:
    """Extracts the features, chooses the weights, and packs the corpus for `devices` devices."""
    expansion = Expansion(sentences, template.unary + template.edge)
    sets = LabelSets.of([sentence.labels or () for sentence in sentences], labels)
    named_pairs = sets.named_pairs(expansion.starts)
    old_unary, old_edge, transition = _inherit(init, labels)
    everywhere, inside = np.ones(expansion.size, bool), ~expansion.starts
    unary = support.find_candidates(
        expansion, template.unary, everywhere, sets.named_labels(), settings, old_unary
    )
    edge = support.find_candidates(
        expansion, template.edge, inside, named_pairs, settings, old_edge
    )
    lengths = expansion.lengths
    del expansion
    memory.check([unary, edge], settings)

    has_weight = (transition != 0) | (settings.weights != "observed")
    has_weight[named_pairs.col] = True
    pairs = np.flatnonzero(has_weight & template.transitions)
    weights = ChainWeights(
        template,
        labels,
        support.allocate(unary, old_unary),
        pairs,
        transition,
        support.allocate(edge, old_edge),
    )
    rng = np.random.default_rng(settings.seed)
    tokens = _block_tokens(lengths, weights, settings, devices)
    packings = packing.pack_for_training(lengths, tokens, devices, rng)
    reuse = int(lengths.sum()) // devices if settings.algorithm == "lbfgs" else 0
    return _problem(weights, unary.ids, edge.ids, sets, lengths, packings, reuse), weights


def _inherit(
    init: ChainModel | None, labels: tuple[str, ...]
) -> tuple[Inherited | None, Inherited | None, Floats]:
    transition = np.zeros(len(labels) ** 2, np.float32)
    if init is None:
        return None, None, transition
    renumbered = np.array([labels.index(label) for label in init.labels])
    pairs = (renumbered[:, None] * len(labels) + renumbered).ravel()
    transition[pairs] = init.transition.ravel()
    return Inherited(init.unary, renumbered), Inherited(init.edge, pairs), transition


def _block_tokens(
    lengths: Integers, weights: ChainWeights, settings: Settings, devices: int
) -> int:
    if settings.algorithm != "lbfgs":  # One block on each device makes a batch.
        sentences = settings.batch_size or np.clip(len(lengths) // 50, 1, 64)
        return int(sentences * lengths.mean() / devices)
    per_token = layout.padded(len(weights.labels)) ** (2 if weights.template.edge else 1)
    return min(_BLOCK_TOKENS, _BLOCK_SCORES // per_token)


def _problem(
    weights: ChainWeights,
    unary_ids: Integers,
    edge_ids: Integers,
    sets: LabelSets,
    lengths: Integers,
    packings: list[packing.Packing],
    reuse: int,
) -> Problem:
    num_labels, width = len(weights.labels), layout.padded(len(weights.labels))
    tokens = [each.token for each in packings]
    unary, edge, (unary_first, pairs_first, edge_first, _) = (
        weights.unary,
        weights.edge,
        weights.bounds,
    )

    def widen(pairs: Integers) -> Integers:
        return pairs // num_labels * width + pairs % num_labels

    transition_index = np.zeros((1, width**2), np.int32)
    transition_index[0, widen(weights.pairs)] = pairs_first + np.arange(len(weights.pairs))
    unary_support = layout.Support(unary.features, unary.classes, unary_first)
    families = [
        layout.lay_out(unary_ids, unary_support, len(unary.vocabulary), width, tokens, reuse),
        (TableIndex(transition_index), layout.constant(tokens)),
    ]

    # Edge scores get a column only for the pairs that have a weight, and one more of zeros.
    pairs, columns = np.unique(widen(edge.classes), return_inverse=True)
    pair_columns = np.full(width**2, len(pairs), np.int32)
    pair_columns[pairs] = np.arange(len(pairs))
    pairs = np.pad(pairs, (0, layout.padded(len(pairs) + 1) - len(pairs)))
    if len(edge.classes):
        edge_support = layout.Support(edge.features, columns, edge_first)
        families.append(
            layout.lay_out(edge_ids, edge_support, len(edge.vocabulary), len(pairs), tokens, reuse)
        )

    example = np.arange(len(lengths) + 1, dtype=np.int32).repeat(np.append(lengths, 1))
    label_set = np.append(sets.of_token, np.int32(0))
    index, features = zip(*families, strict=True)
    groups = tuple(
        Block(in_group, example[token], ChainAnnotation(start, label_set[token]))
        for (token, start), in_group in zip(packings, zip(*features, strict=True), strict=True)
    )
    structure = Chains(sets.allowed(width), pairs, pair_columns, sets.exact)
    return Problem(structure, index, groups)
