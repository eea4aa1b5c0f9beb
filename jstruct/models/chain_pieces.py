"""From a corpus in pieces to one set of weights, and a `Problem` for each piece.

A first pass tallies the features, and the tallies of all pieces and processes are added up. Each
process then chooses the same weights, and a second pass packs its pieces against them.
"""

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.features import packing
from jstruct.learning import devices, loop
from jstruct.learning.problem import Block, Problem
from jstruct.models import chain_problem, stock
from jstruct.models.chain_problem import ChainCorpus, ChainWeights
from jstruct.models.recipe import Expanded, Recipe
from jstruct.models.settings import Settings
from jstruct.models.sharing import Share
from jstruct.models.support import Admission, Tally
from jstruct.models.weights import Floats


@dataclass(frozen=True)
class _Census:
    """What the first pass finds."""

    tallies: tuple[Tally, ...]
    lengths: Counter[int]
    importances: frozenset[float]  # The weights that sentences have.
    slots: int  # The most features that a token has.
    has_values: bool
    pieces: int = 1

    @classmethod
    def of(cls, sentences: list[Sentence], found: Expanded, settings: Settings) -> "_Census":
        return cls(
            tuple(family.tally(settings) for family in found.families),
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
    share: Share,
    annotation: Set[Candidates],
    recipe: Recipe,
    settings: Settings,
    costs: Floats | None,
    mesh: Mesh | None,
) -> tuple[ChainWeights, Sequence[Problem], Floats]:
    """The weights, the problems, and the example weights that their blocks point to.

    `annotation` has the candidates of every token in the whole corpus.
    """
    weights, census = _first_pass(pieces(), share, annotation, recipe, settings)
    loop.release_memory()
    closed = [Admission(family.vocabulary, None) for family in (weights.unary, weights.edge)]
    uses = [family.counts / census.pieces for family in (weights.unary, weights.edge)]
    row_lengths = packing.row_lengths(np.array(sorted(census.lengths)))
    sizes = census.lengths.total(), sum(map(operator.mul, census.lengths, census.lengths.values()))
    block_tokens = chain_problem.block_tokens(recipe, settings, *sizes, devices.count(mesh))
    own = devices.own_count(mesh)
    block_tokens = block_tokens and min(block_tokens, sizes[1] // (census.pieces * own) + 1)
    # Examples are numbered by their weight, so that this list does not grow. The first is padding.
    places = {weight: place for place, weight in enumerate(sorted(census.importances), 1)}
    rng = np.random.default_rng(settings.seed)
    common: dict[str, Any] = {}
    steps: list[list[int]] = []  # Those with examples, in each group of each piece.

    def packed(sentences: list[Sentence]) -> tuple[Block, ...]:
        found = recipe.expand(sentences, closed, annotation)
        found = found._replace(unary=found.unary.widened(census.slots, census.has_values))
        packings = packing.pack_in_shapes(found.lengths, row_lengths, block_tokens, own, rng)
        examples = np.array([*(places[sentence.weight] for sentence in sentences), 0])
        problem = ChainCorpus(weights, found).laid_out(
            packings, examples, settings, costs, uses=uses
        )
        common.update(structure=problem.structure, index=problem.index)
        steps.append([len(x.example) // own * bool(x.example.any()) for x in problem.groups])
        return problem.groups

    def problem(groups: tuple[Block, ...]) -> Problem:
        return replace(common["problem"], groups=groups)

    def stacks() -> Iterator[tuple[Block, ...]]:
        yield from map(packed, pieces())
        by_piece = itertools.zip_longest(*share.gather(steps), fillvalue=[0] * len(row_lengths))
        batches = np.int32(sum(np.max(each, axis=0).sum() for each in by_piece))
        *placed, batches = devices.put(
            (common.pop("structure"), common.pop("index"), batches), mesh
        )
        common["problem"] = Problem(placed[0], placed[1], (), mesh, True, batches)

    problems = stock.stocked(stacks(), share, mesh, settings, problem)
    return weights, problems, np.array([0, *places], np.float32)


def _first_pass(
    pieces: Iterable[list[Sentence]],
    share: Share,
    annotation: Set[Candidates],
    recipe: Recipe,
    settings: Settings,
) -> tuple[ChainWeights, _Census]:
    # A cut-off applies to the whole corpus, so a piece keeps all of its features.
    everything = [Admission.of(settings, None)._replace(min_count=0)] * 2
    own = None
    for sentences in pieces:
        new = _Census.of(sentences, recipe.expand(sentences, everything, annotation), settings)
        own = new if own is None else own + new
    share.check_not_empty(own is None)
    census: _Census = functools.reduce(operator.add, filter(None, share.gather(own)))
    tallies = [
        tally.over(inherited.known.union(tally.vocabulary.subset(tally.passes(settings))).packed())
        for tally, inherited in zip(census.tallies, recipe.admissions(settings), strict=True)
    ]
    return ChainWeights.of(recipe, tallies, settings), replace(census, tallies=())
