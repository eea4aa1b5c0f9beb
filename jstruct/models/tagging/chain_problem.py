"""From labelled sentences to a `Problem`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Floats, Integers, Mask
from jstruct.config.settings import Settings
from jstruct.corpus import label_weights
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.spans import OUTSIDE
from jstruct.features import batching
from jstruct.learning.adapters.chains import ChainAnnotation, Chains
from jstruct.learning.problem import Block, Problem
from jstruct.models.tagging.chain_weights import ChainWeights
from jstruct.models.tagging.recipe import Expanded, Recipe
from jstruct.scorers.linear import occurrences
from jstruct.scorers.linear import tables as table_layout
from jstruct.scorers.linear.apply import LinearScorer, TableIndex
from jstruct.training.preconditioning import Sizes

# A block's scores should stay in the CPU's cache, but a step of the scan needs enough rows to be
# worth its overhead. So few labels make for many tokens, and only very many for few.
_BLOCK_TOKENS, _FEWEST_SCORES, _MOST_SCORES = 4096, 1 << 16, 1 << 20
# Below this, compiling takes longer than training, so shapes are rounded up to be used again.
_FEW_TOKENS = 10_000


class Subcorpus(NamedTuple):
    weights: Mask
    labels: Mask
    sizes: Sizes


@dataclass(frozen=True)
class ChainCorpus:
    """Sentences as features and label sets, with the weights that they earn."""

    weights: ChainWeights
    found: Expanded

    @classmethod
    def of(cls, sentences: Sequence[Sentence], recipe: Recipe, settings: Settings) -> "ChainCorpus":
        found = recipe.expand(sentences, recipe.admissions(settings))
        tallies = [each.tally() for each in found.families]
        return cls(ChainWeights.of(recipe, tallies, settings, found.families), found)

    def sizes(self) -> Sizes:
        gram = self.found.unary.gram(self.weights.coupled_features())
        return Sizes(self.weights.observed, self.weights.moments, gram)

    def within(self, sentences: Mask, settings: Settings) -> Subcorpus:
        """What these sentences would have as a corpus of their own."""
        tokens = sentences.repeat(self.found.lengths)
        tallies = [each.tally(tokens) for each in self.found.families]
        active, observed = self.weights.within(tallies, settings)
        gram = self.found.unary.gram(self.weights.coupled_features(), tokens)
        sizes = Sizes(observed, tallies[0].moments, gram)
        labels = self.found.sets.named(tokens)
        if settings.entity_ratio is not None:  # It is a label even if nothing is marked with it.
            labels[self.weights.recipe.labels.index(OUTSIDE)] = True
        return Subcorpus(active, labels, sizes)

    def problem(
        self,
        settings: Settings,
        costs: Floats | None,
        devices: int,
        groups: batching.Indices | None = None,
    ) -> Problem:
        """Packs the corpus. Sentences of one of the `groups` share blocks, as far as they can."""
        lengths, tokens = self.found.lengths, int(self.found.lengths.sum())
        size = block_tokens(self.weights.recipe, settings, len(lengths), tokens, devices)
        rng = np.random.default_rng(settings.seed)
        packings = batching.pack_for_training(lengths, size, devices, rng, groups)
        is_batch = settings.algorithm == "lbfgs"
        small = is_batch and tokens < _FEW_TOKENS and groups is None
        if small:
            packings = [batching.padded(each, tokens) for each in packings]
        found = self.found._replace(unary=self.found.unary.without_zeros())
        remakes = batches(settings, len(lengths)) or devices
        tables = ChainTables.of(self.weights, found, settings, costs, remakes)
        examples = np.arange(len(lengths) + 1)
        problem = tables.problem(found, packings, examples, is_batch * tokens // devices)
        return table_layout.in_common_shapes(problem) if small else problem


class ChainTables(NamedTuple):
    """What the problems of all the pieces of a corpus have in common."""

    structure: Chains
    unary: table_layout.Table
    transition: TableIndex
    edge: table_layout.Table | None
    handicap: Floats | None

    @classmethod
    def of(
        cls,
        weights: ChainWeights,
        found: Expanded,
        settings: Settings,
        costs: Floats | None,
        remakes: int,
    ) -> "ChainTables":
        """`found` is any of the pieces, and the tables are made `remakes` times in a pass."""
        labels, (*firsts, _), sets = weights.recipe.labels, weights.bounds, found.sets
        width = table_layout.padded(len(labels))

        def widen(pairs: Integers) -> Integers:
            return pairs // len(labels) * width + pairs % len(labels)

        own = table_layout.Support(weights.unary.features, weights.unary.classes, firsts[0])
        unary = table_layout.Table.of(own, width, weights.unary.uses, remakes, found.unary.vectors)
        transition = np.zeros((1, width**2), np.int32)
        transition[0, widen(weights.pairs)] = firsts[1] + np.arange(len(weights.pairs))
        pairs, edge = None, None
        if len(weights.edge.classes):  # Only the pairs that have a weight get a column.
            used = occurrences.distinct(weights.edge.classes)
            spare = 0, table_layout.padded(len(used)) - len(used)
            pairs = np.pad(widen(used), spare, constant_values=width**2)
            columns = np.searchsorted(used, weights.edge.classes)
            own = table_layout.Support(weights.edge.features, columns, firsts[2])
            edge = table_layout.Table.of(own, len(pairs), weights.edge.uses, remakes)

        set_costs = None if costs is None else sets.costs(costs, width)
        entities = None
        if settings.entity_ratio is not None:
            entities = np.pad([label != OUTSIDE for label in labels], (0, width - len(labels)))
        linked = bool(len(weights.pairs)) or pairs is not None
        structure = Chains(sets.evidence(width), set_costs, entities, pairs, sets.exact, linked)
        handicap = None
        if settings.label_weights is not None:
            handicap = np.zeros(width, np.float32)
            handicap[: len(labels)] = np.log(
                label_weights.of_labels(settings.label_weights, labels)
            )
        return cls(structure, unary, TableIndex(transition), edge, handicap)

    def problem(
        self,
        found: Expanded,
        packings: Sequence[batching.Packing],
        examples: Integers,
        reuse: int = 0,
    ) -> Problem:
        """`examples` has each sentence's place among the example weights, and last padding's."""
        tokens = [each.token for each in packings]
        families = [
            found.unary.lay_out(self.unary, tokens, reuse),
            (self.transition, table_layout.constant(tokens)),
        ]
        if self.edge is not None:
            families.append(found.edge.lay_out(self.edge, tokens, reuse))
        example = examples.astype(np.int32).repeat(np.append(found.lengths, 1))
        label_set = np.append(found.sets.of_token, np.int32(0))
        index, features = zip(*families, strict=True)
        blocks = tuple(
            Block(in_group, example[token], ChainAnnotation(start, label_set[token]))
            for (token, start), in_group in zip(packings, zip(*features, strict=True), strict=True)
        )
        return Problem(self.structure, LinearScorer(index), blocks, handicap=self.handicap)


def block_tokens(
    recipe: Recipe, settings: Settings, sentences: int, tokens: int, devices: int
) -> int | None:
    """None for one sentence to a block. With batches, one block on each device makes one."""
    if settings.algorithm == "lbfgs":
        per_token = table_layout.padded(len(recipe.labels)) ** (2 if recipe.template.edge else 1)
        return min(max(_BLOCK_TOKENS, _FEWEST_SCORES // per_token), _MOST_SCORES // per_token)
    batch = settings.sentences_per_batch(sentences)
    return None if batch <= devices else int(batch * (tokens / sentences) / devices)


def batches(settings: Settings, sentences: int) -> int:
    """How many an epoch of sgd has; 0 for the other algorithms."""
    return -(-sentences // settings.sentences_per_batch(sentences)) * (settings.algorithm == "sgd")
