"""The vote of a committee of parsers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jstruct.arrays import Floats, Indices
from jstruct.config.settings import VoteSettings
from jstruct.corpus import trees
from jstruct.corpus.trees import DependencyTree
from jstruct.decoding import trees as tree_decoding
from jstruct.errors import InputError
from jstruct.features.batching import by_sentence
from jstruct.models.committees import alignment, relations
from jstruct.models.committees.alignment import Merged, Posteriors
from jstruct.models.committees.calibration import NO_GOLD, Fitted, Voting
from jstruct.models.parsing.confidence import opened
from jstruct.models.parsing.tree_scores import with_heads
from jstruct.structures import committee

_CHUNK_SENTENCES = 4096


def is_projective(sentences: Sequence[Merged]) -> bool:
    """Whether arcs cross in less than a tenth of the gold trees."""
    crossing = sum(trees.defect(x.base, True) != trees.defect(x.base, False) for x in sentences)
    return 10 * crossing < len(sentences)


def fit(sentences: Sequence[Merged], settings: VoteSettings, projective: bool) -> Fitted:
    """No sentence may be empty."""
    if not sentences:
        raise InputError(NO_GOLD)
    posteriors = alignment.of_trees(sentences)
    voting = Voting.fit(posteriors, settings)
    result = voting.result(posteriors)
    heads = np.concatenate(_best_heads(result, posteriors, projective))
    alone = [committee.decisions(each, posteriors.gold) for each in posteriors.probabilities]
    return Fitted(voting, committee.decisions(result, posteriors.gold, heads), alone)


def vote(
    sentences: Sequence[Merged], voting: Voting, projective: bool, threshold: float
) -> list[DependencyTree]:
    """A head or a relation that is less probable than the threshold is left open."""
    voted = [each.base for each in sentences]
    filled = [number for number, tree in enumerate(voted) if len(tree)]
    for first in range(0, len(filled), _CHUNK_SENTENCES):
        numbers = filled[first : first + _CHUNK_SENTENCES]
        posteriors = alignment.of_trees([sentences[number] for number in numbers])
        result = voting.result(posteriors)
        best, rows = (
            _best_heads(result, posteriors, projective),
            by_sentence(result, posteriors.lengths),
        )
        for number, heads, probabilities in zip(numbers, best, rows, strict=True):
            tree = replace(voted[number], probabilities=probabilities[:, : len(heads) + 1])
            tree = with_heads(tree, heads.tolist())
            tree = relations.voted(tree, sentences[number].members, voting.shares)
            voted[number] = opened(tree, threshold)
    return voted


def _best_heads(result: Floats, posteriors: Posteriors, projective: bool) -> list[Indices]:
    """Minimum Bayes risk decoding, as `committee.to_tree`, for sentences of many lengths."""
    rows = by_sentence(np.where(posteriors.candidates, result, -np.inf), posteriors.lengths)
    arcs = [np.pad(each[:, : len(each) + 1], ((1, 0), (0, 0))).T for each in rows]
    return tree_decoding.best_heads(arcs, projective)
