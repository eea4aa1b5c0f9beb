"""From labelled sentences to a `Problem`, and from its weights to a `ChainModel`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from jstruct.corpus.sentence import Sentence
from jstruct.corpus.spans import OUTSIDE
from jstruct.features import packing
from jstruct.features.expansion import Coded, Expansion
from jstruct.features.template import LABEL, Template
from jstruct.learning import layout
from jstruct.learning.chains import ChainAnnotation, Chains
from jstruct.learning.linear import TableIndex
from jstruct.learning.problem import Block, Problem
from jstruct.models import memory, support
from jstruct.models.chain_model import ChainModel
from jstruct.models.label_sets import LabelSets
from jstruct.models.settings import Settings
from jstruct.models.sources import Sources
from jstruct.models.support import Family, Inherited, Mask, Occurrences
from jstruct.models.weights import Floats, Integers

# A block's scores should stay in the CPU's cache, but a step of the scan needs enough rows to be
# worth its overhead. So few labels make for many tokens, and only very many for few.
_BLOCK_TOKENS, _FEWEST_SCORES, _MOST_SCORES = 4096, 1 << 16, 1 << 20
# Below this, compiling takes longer than training, so shapes are rounded up to be used again.
_FEW_TOKENS = 10_000


@dataclass(frozen=True)
class ChainWeights:
    """What each element of the weight vector means: 0, then tokens, transitions and edges."""

    template: Template
    labels: tuple[str, ...]
    unary: Family
    pairs: Integers  # The transitions that have a weight, numbered from * L + to.
    initial_transition: Floats  # [L²]
    edge: Family
    sources: Sources

    @property
    def bounds(self) -> list[int]:
        """Where each of the three families begins, and where the last one ends."""
        sizes = [1, len(self.unary.initial), len(self.pairs), len(self.edge.initial)]
        return list(np.cumsum(sizes).tolist())

    @property
    def count(self) -> int:
        return self.bounds[-1] - 1

    def initial(self) -> Floats:
        parts = self.unary.initial, self.initial_transition[self.pairs], self.edge.initial
        return np.concatenate([np.zeros(1, np.float32), *parts])

    def evidence(self) -> Floats:
        """For each weight, how often the model that it came from had seen its feature."""
        everywhere = (self.initial_transition[self.pairs] != 0) * self.unary.evidence.max(initial=0)
        parts = self.unary.evidence, everywhere, self.edge.evidence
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
            self.sources,
        )


@dataclass(frozen=True)
class ChainCorpus:
    """Sentences as features and label sets, with the weights that they earn."""

    weights: ChainWeights
    lengths: packing.Indices
    sets: LabelSets
    unary: Occurrences
    edge: Occurrences

    @classmethod
    def of(
        cls,
        sentences: Sequence[Sentence],
        template: Template,
        labels: tuple[str, ...],
        settings: Settings,
        sources: Sources,
        init: ChainModel | None = None,
    ) -> "ChainCorpus":
        sets = LabelSets.of([sentence.labels or () for sentence in sentences], labels)
        derived = sources.derive(sentences, template)
        derived[LABEL, 0] = Coded(sets.of_token.astype(np.intp), list(labels))
        expansion = Expansion(sentences, template.unary + template.edge, derived)
        lengths, starts = expansion.lengths, expansion.starts
        old_unary, old_edge, transition = _inherit(init, labels)
        named = sets.named_labels()
        if template.attributes:
            unary = Occurrences.of_attributes(sentences, named, old_unary)
        else:
            everywhere, least = np.ones_like(starts), settings.min_count
            unary = Occurrences.find(
                expansion, template.unary, everywhere, named, least, old_unary, template.vectors
            )
        edge = Occurrences.find(
            expansion,
            template.edge,
            ~starts,
            sets.named_pairs(starts),
            settings.min_count,
            old_edge,
        )
        del expansion, derived

        selections = unary.select(settings), edge.select(settings)
        memory.check(list(zip((unary, edge), selections, strict=True)), settings)
        pairs = ((transition != 0) | _transitions(edge.named, settings)) & template.transitions
        weights = ChainWeights(
            template,
            labels,
            support.allocate(unary.vocabulary, selections[0], old_unary),
            np.flatnonzero(pairs),
            transition,
            support.allocate(edge.vocabulary, selections[1], old_edge),
            sources,
        )
        return cls(weights, lengths, sets, unary, edge)

    def within(self, sentences: Mask, settings: Settings) -> tuple[Mask, Mask]:
        """The weights and the labels that these sentences would have as a corpus of their own."""
        tokens, weights = sentences.repeat(self.lengths), self.weights
        active = [
            np.zeros(1, bool),
            weights.unary.within(self.unary.select(settings, tokens)),
            _transitions(self.edge.named, settings, tokens)[weights.pairs],
            weights.edge.within(self.edge.select(settings, tokens)),
        ]
        return np.concatenate(active), self.sets.named(tokens)

    def problem(
        self,
        settings: Settings,
        costs: Floats | None,
        devices: int,
        groups: packing.Indices | None = None,
    ) -> Problem:
        """Packs the corpus. Sentences of one of the `groups` share blocks, as far as they can."""
        weights, num_labels = self.weights, len(self.weights.labels)
        width = layout.padded(num_labels)
        rng = np.random.default_rng(settings.seed)
        packings = packing.pack_for_training(
            self.lengths, self._block_tokens(settings, devices), devices, rng, groups
        )
        small = (
            settings.algorithm == "lbfgs" and self.lengths.sum() < _FEW_TOKENS and groups is None
        )
        if small:
            packings = [packing.padded(each, int(self.lengths.sum())) for each in packings]
        tokens = [each.token for each in packings]
        reuse = int(self.lengths.sum()) // devices if settings.algorithm == "lbfgs" else 0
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
            layout.lay_out(
                self.unary.ids,
                unary_support,
                len(unary.vocabulary),
                width,
                tokens,
                reuse,
                self.unary.vectors,
                self.unary.values,
            ),
            (TableIndex(transition_index), layout.constant(tokens)),
        ]
        pairs = None
        if len(edge.classes):  # Edge scores get a column only for the pairs that have a weight.
            used = support.distinct(edge.classes)
            pairs = np.pad(
                widen(used), (0, layout.padded(len(used)) - len(used)), constant_values=width**2
            )
            edge_support = layout.Support(
                edge.features, np.searchsorted(used, edge.classes), edge_first
            )
            families.append(
                layout.lay_out(
                    self.edge.ids, edge_support, len(edge.vocabulary), len(pairs), tokens, reuse
                )
            )

        example = np.arange(len(self.lengths) + 1, dtype=np.int32).repeat(
            np.append(self.lengths, 1)
        )
        label_set = np.append(self.sets.of_token, np.int32(0))
        index, features = zip(*families, strict=True)
        blocks = tuple(
            Block(in_group, example[token], ChainAnnotation(start, label_set[token]))
            for (token, start), in_group in zip(packings, zip(*features, strict=True), strict=True)
        )
        set_costs = None if costs is None else self.sets.costs(costs, width)
        entities = None
        if settings.entity_ratio is not None:
            entities = np.pad(
                [label != OUTSIDE for label in weights.labels], (0, width - num_labels)
            )
        linked = bool(len(weights.pairs)) or pairs is not None
        structure = Chains(
            self.sets.allowed(width), set_costs, entities, pairs, self.sets.exact, linked
        )
        problem = Problem(structure, index, blocks)
        return layout.in_common_shapes(problem) if small else problem

    def _block_tokens(self, settings: Settings, devices: int) -> int | None:
        """None for one sentence to a block. With batches, one block on each device makes one."""
        if settings.algorithm == "lbfgs":
            per_token = layout.padded(len(self.weights.labels)) ** (2 if self.edge.lines else 1)
            return min(max(_BLOCK_TOKENS, _FEWEST_SCORES // per_token), _MOST_SCORES // per_token)
        sentences = settings.sentences_per_batch(len(self.lengths))
        return None if sentences <= devices else int(sentences * self.lengths.mean() / devices)


def _transitions(
    named: scipy.sparse.coo_array, settings: Settings, tokens: Mask | None = None
) -> Mask:
    """[L²]: the pairs that get a weight of their own."""
    counts = np.bincount(
        named.col if tokens is None else named.col[tokens[named.row]], minlength=named.shape[1]
    )
    every = (settings.transitions or settings.weights) != "observed"
    return np.asarray((counts >= max(settings.min_pair_count, 1)) | every)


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
