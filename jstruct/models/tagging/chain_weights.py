"""A chain's weights as one vector, and the `ChainModel` that their values make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jstruct.arrays import Floats, Integers, Mask
from jstruct.config.settings import Settings
from jstruct.errors import InputError
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.recipe import Recipe
from jstruct.scorers.linear import occurrences
from jstruct.scorers.linear.counts import FeatureCounts
from jstruct.scorers.linear.magnitudes import Moments
from jstruct.scorers.linear.occurrences import Occurrences, ParameterBlock
from jstruct.training import memory


@dataclass(frozen=True)
class ChainWeights:
    """What each element of the weight vector means: 0, then tokens, transitions and edges."""

    recipe: Recipe
    unary: ParameterBlock
    pairs: Integers  # The transitions that have a weight, numbered from * L + to.
    initial_transition: Floats  # [L²]
    edge: ParameterBlock
    observed: Floats  # For each weight, how often the annotation names it.
    moments: Moments | None  # Of the tokens' features, if they are ready-made.

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        tallies: Sequence[FeatureCounts],
        settings: Settings,
        found: Sequence[Occurrences] = (),
    ) -> "ChainWeights":
        """Those that the tallies of the tokens and the edges earn."""
        selections = [tally.select(settings) for tally in tallies]
        memory.check(selections, settings, found)
        *inherited, transition = recipe.inherited()
        vocabularies = (tally.vocabulary for tally in tallies)
        unary, edge = map(occurrences.allocate, vocabularies, selections, inherited)
        template = recipe.template
        pairs = ((transition != 0) | _transitions(tallies[1], settings)) & template.transitions
        if (template.unary or template.edge) and not (len(unary.initial) or len(edge.initial)):
            raise InputError(f"no feature occurs {settings.min_count} times; lower --min_count")
        pairs = np.flatnonzero(pairs)
        observed = _observed(tallies, unary, pairs, edge)
        return cls(recipe, unary, pairs, transition, edge, observed, tallies[0].moments)

    @property
    def bounds(self) -> list[int]:
        """Where each of the three families begins, and where the last one ends."""
        sizes = [1, len(self.unary.initial), len(self.pairs), len(self.edge.initial)]
        return list(np.cumsum(sizes).tolist())

    @property
    def count(self) -> int:
        return self.bounds[-1] - 1

    def coupled_features(self) -> Integers:
        """Those of the tokens whose weights a preconditioner may have to couple."""
        return np.empty(0, np.intp) if self.moments is None else self.moments.coupled()

    def places(self, features: Integers) -> Integers:
        """[L, features]: where these features of the tokens, ascending, have weights; or 0."""
        own = np.flatnonzero(np.isin(self.unary.features, features))
        places = np.zeros((self.unary.num_classes, len(features)), np.int32)
        columns = np.searchsorted(features, self.unary.features[own])
        places[self.unary.classes[own], columns] = self.bounds[0] + own
        return places

    def initial(self) -> Floats:
        parts = self.unary.initial, self.initial_transition[self.pairs], self.edge.initial
        return np.concatenate([np.zeros(1, np.float32), *parts])

    def evidence(self) -> Floats:
        """For each weight, how often the model that it came from had seen its feature."""
        everywhere = (self.initial_transition[self.pairs] != 0) * self.unary.evidence.max(initial=0)
        parts = self.unary.evidence, everywhere, self.edge.evidence
        return np.concatenate([np.zeros(1, np.float32), *parts])

    def within(self, tallies: Sequence[FeatureCounts], settings: Settings) -> tuple[Mask, Floats]:
        """Which weights the tallies of a part of the corpus earn, and how often they name each."""
        active = [
            np.zeros(1, bool),
            self.unary.within(tallies[0].select(settings)),
            _transitions(tallies[1], settings)[self.pairs],
            self.edge.within(tallies[1].select(settings)),
        ]
        return np.concatenate(active), _observed(tallies, self.unary, self.pairs, self.edge)

    def model(self, weights: Floats) -> ChainModel:
        _, unary, pairs, edge, _ = np.split(weights, self.bounds)
        template, labels, sources, _ = self.recipe
        transition = np.zeros((len(labels),) * 2, np.float32)
        transition.flat[self.pairs] = pairs
        families = self.unary.weights(unary), self.edge.weights(edge)
        return ChainModel(template, labels, *families, transition, sources)


def _observed(
    tallies: Sequence[FeatureCounts], unary: ParameterBlock, pairs: Integers, edge: ParameterBlock
) -> Floats:
    """All zero if there are vectors, whose elements have no counts to compare with the others'."""
    tokens, edges = tallies
    parts = [0], tokens.totals_at(unary.cells()), edges.named[pairs], edges.totals_at(edge.cells())
    return np.concatenate(parts, dtype=np.float32) * tokens.cutoffs.all()


def _transitions(edges: FeatureCounts, settings: Settings) -> Mask:
    """[L²]: the pairs that get a weight of their own."""
    every = (settings.transitions or settings.weights) != "observed"
    return np.asarray((edges.named >= max(settings.min_pair_count, 1)) | every)
