"""From a corpus in pieces to one set of weights, and a `Problem` for each piece.

A first pass tallies the features, and the tallies of all pieces and processes are added up. Each
process then chooses the same weights, and a second pass packs its pieces against them.
"""

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jstruct.arrays import Floats
from jstruct.config.settings import Settings
from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.features import batching
from jstruct.learning import devices, steps
from jstruct.learning.problem import Block, Problem
from jstruct.models.tagging import chain_problem
from jstruct.models.tagging.chain_problem import ChainTables
from jstruct.models.tagging.chain_weights import ChainWeights
from jstruct.models.tagging.recipe import Expanded, Recipe
from jstruct.scorers.linear.counts import FeatureCounts
from jstruct.scorers.linear.magnitudes import Gram
from jstruct.scorers.linear.occurrences import VocabularyPolicy
from jstruct.training import shard_cache
from jstruct.training.host_sharding import HostSharding
from jstruct.training.preconditioning import Sizes


@dataclass(frozen=True)
class _Census:
    """What the first pass finds."""

    tallies: tuple[FeatureCounts, ...]
    lengths: Counter[int]
    importances: frozenset[float]  # The weights that sentences have.
    slots: int  # The most features that a token has.
    has_values: bool
    pieces: int = 1

    @classmethod
    def of(cls, sentences: list[Sentence], found: Expanded) -> "_Census":
        return cls(
            tuple(family.tally() for family in found.families),
            Counter(found.lengths.tolist()),
            frozenset(sentence.weight for sentence in sentences),
            len(found.unary.ids),
            found.unary.values is not None,
        )

    def __add__(self, other: "_Census") -> "_Census":
        return _Census(
            tuple(map(operator.add, self.tallies, other.tallies)),
            self.lengths + other.lengths,
            self.importances | other.importances,
            max(self.slots, other.slots),
            self.has_values or other.has_values,
            self.pieces + other.pieces,
        )


def prepare(
    pieces: Callable[[], Iterable[list[Sentence]]],
    share: HostSharding,
    annotation: Set[Candidates],
    recipe: Recipe,
    settings: Settings,
    costs: Floats | None,
    mesh: Mesh | None,
) -> tuple[ChainWeights, Sizes, Sequence[Problem], Floats]:
    """The weights, their sizes, the problems, and the example weights that the blocks point to.

    `annotation` has the candidates of every token in the whole corpus.
    """
    weights, census = _first_pass(pieces(), share, annotation, recipe, settings)
    steps.release_memory()
    packer = _Packer(weights, census, annotation, settings, costs, mesh)
    stacks = shard_cache.stocked(
        map(packer.blocks, itertools.count(), pieces()), share, mesh, settings
    )
    assert packer.common is not None
    batches = np.int32(len(set[Any]().union(*share.gather(packer.steps))))
    common = replace(devices.put(replace(packer.common, batches=batches), mesh), mesh=mesh)
    problems = shard_cache.Mapped(stacks, lambda groups: replace(common, groups=groups))
    gram = functools.reduce(Gram.plus, share.gather(packer.gram))
    sizes = Sizes(weights.observed, weights.moments, gram)
    return weights, sizes, problems, np.array(list(packer.places), np.float32)


class _Packer:
    """The second pass."""

    def __init__(
        self,
        weights: ChainWeights,
        census: _Census,
        annotation: Set[Candidates],
        settings: Settings,
        costs: Floats | None,
        mesh: Mesh | None,
    ) -> None:
        closed = [
            VocabularyPolicy(family.vocabulary, None) for family in (weights.unary, weights.edge)
        ]
        self._expand = lambda sentences: weights.recipe.expand(sentences, closed, annotation)
        remakes = chain_problem.batches(settings, census.lengths.total()) or census.pieces
        self._tables_for = lambda x: ChainTables.of(weights, x, settings, costs, remakes)
        self._tables: ChainTables | None = None
        self._elements = np.flatnonzero(census.tallies[0].cutoffs == 0)
        self._census, self._own = census, devices.own_count(mesh)
        self._rng = np.random.default_rng(settings.seed)
        self._row_lengths = batching.row_lengths(np.array(sorted(census.lengths)))
        tokens = sum(length * count for length, count in census.lengths.items())
        size = chain_problem.block_tokens(
            weights.recipe, settings, census.lengths.total(), tokens, devices.count(mesh)
        )
        self._block_tokens = size and min(size, tokens // (census.pieces * self._own) + 1)
        # Examples are numbered by their weight, so that the list does not grow. 0 is padding.
        self.places = {
            weight: place for place, weight in enumerate(sorted({0, *census.importances}))
        }
        coupled = weights.coupled_features()
        self.gram = Gram(coupled, np.zeros((len(coupled),) * 2))
        self.common: Problem | None = None  # With no blocks.
        self.steps: set[tuple[int, int, int]] = set()  # Those with any weight, by piece and group.

    def blocks(self, number: int, sentences: list[Sentence]) -> tuple[Block, ...]:
        found, census = self._expand(sentences), self._census
        found = found._replace(
            unary=found.unary.widened(census.slots, census.has_values, self._elements)
        )
        self.gram = self.gram.plus(found.unary.gram(self.gram.features))
        self._tables = self._tables or self._tables_for(found)
        packings = batching.pack_in_shapes(
            found.lengths, self._row_lengths, self._block_tokens, self._own, self._rng
        )
        examples = np.array([*(self.places[sentence.weight] for sentence in sentences), 0])
        problem = self._tables.problem(found, packings, examples)
        self.common = replace(problem, groups=(), skips_blocks=True)
        for kind, group in enumerate(problem.groups):
            used = np.flatnonzero(group.example.any((1, 2))) // self._own
            self.steps.update((number, kind, step) for step in used.tolist())
        return problem.groups


def _first_pass(
    pieces: Iterable[list[Sentence]],
    share: HostSharding,
    annotation: Set[Candidates],
    recipe: Recipe,
    settings: Settings,
) -> tuple[ChainWeights, _Census]:
    # A cut-off applies to the whole corpus, so a piece keeps all of its features.
    everything = [VocabularyPolicy.of(settings, None)._replace(min_count=0)] * 2
    own = None
    for sentences in pieces:
        new = _Census.of(sentences, recipe.expand(sentences, everything, annotation))
        own = new if own is None else own + new
        if settings.hash_bits:  # Soon every bucket has a name, and no more need be made.
            everything = [VocabularyPolicy(tally.vocabulary, 0) for tally in own.tallies]
    share.check_not_empty(own is None)
    census: _Census = functools.reduce(operator.add, filter(None, share.gather(own)))
    tallies = [
        tally.over(inherited.known.union(tally.vocabulary.subset(tally.passes(settings))).packed())
        for tally, inherited in zip(census.tallies, recipe.admissions(settings), strict=True)
    ]
    return ChainWeights.of(recipe, tallies, settings), replace(census, tallies=tuple(tallies))
