"""One sentence's scores, and from a choice among them to a `DependencyTree`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from jstruct.arrays import Floats, Indices
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.trees import MAX_UNITS, DependencyTree, LabelledArcs
from jstruct.decoding import labelled_trees, tree_nbest
from jstruct.decoding import trees as tree_decoding
from jstruct.decoding.derivations import Ranking
from jstruct.features.arcs import Arcs
from jstruct.models.parsing.relations import Relations

_ONE_HEAD = [(head,) for head in range(MAX_UNITS + 1)]  # Long n-best lists share these.


class _Labels(NamedTuple):
    names: tuple[str, ...]
    given_arc: Floats  # As in `labelled_trees`.
    place: Indices
    # The relations that the input has and the model lacks, which are kept as they are.
    foreign: dict[int, Candidates]


class TreeScores(NamedTuple):
    arcs: Floats  # [N + 1, N + 1], summed over the relations.
    labels: _Labels | None = None

    def for_best(self) -> Floats:
        """The scores whose best tree has the heads of the best labelled one."""
        if self.labels is None:
            return self.arcs
        return labelled_trees.with_best_relations(self.arcs, *self.labels[1:3])

    def ranking(self, projective: bool, labelled: bool) -> Ranking:
        if self.labels is None:
            return tree_nbest.ranking(self.arcs, projective)
        rank = labelled_trees.ranking if labelled else labelled_trees.heads_ranking
        return rank(self.arcs, *self.labels[1:3], projective)

    def applied(
        self, tree: DependencyTree, heads: Sequence[int], relations: Sequence[int] = ()
    ) -> DependencyTree:
        """The tree with these heads, and with these relations or else the likeliest."""
        if self.labels is None:
            return with_heads(tree, heads)
        names, given_arc, place, foreign = self.labels
        relations = relations or given_arc[place[np.arange(len(heads)), heads]].argmax(1).tolist()
        named = tuple(foreign.get(unit) or (names[k],) for unit, k in enumerate(relations))
        chosen = tuple(_ONE_HEAD[head] for head in heads)
        return replace(tree, heads=chosen, relations=named, has_new_relations=True)

    def with_probabilities(self, tree: DependencyTree, marginals: Floats) -> DependencyTree:
        arcs = None
        if self.labels is not None:
            names, given_arc, place, _ = self.labels
            arcs = LabelledArcs.likely(
                names, marginals, tree.known_heads(), lambda kept: np.exp(given_arc[place[kept]])
            )
        return replace(tree, probabilities=marginals, labelled_arcs=arcs)


def of(
    trees: Sequence[DependencyTree],
    arcs: Arcs,
    scores: Floats,
    relations: Relations | None,
    of_relations: Any,
    constrain: bool,
) -> list[TreeScores]:
    """From the scores of all the arcs, and [arcs, relations]. `constrain` adds the annotation."""
    if constrain:
        scores = scores + arcs.evidence(trees)
    if relations is None:
        return list(map(TreeScores, tree_decoding.matrices(arcs, scores)))
    given_arc = relations.log_probabilities(arcs, of_relations)
    if constrain:
        given_arc += relations.evidence(trees)[arcs.unit]
        allowed = scipy.special.logsumexp(given_arc, axis=1)
        given_arc[np.isneginf(allowed)] = 0
        given_arc -= np.where(np.isneginf(allowed), 0, allowed)[:, None]
        scores = scores + allowed
    firsts = np.searchsorted(arcs.sentence, np.arange(1, len(trees)))
    result = []
    columns = tree_decoding.matrices(arcs, scores), tree_decoding.places(arcs)
    for tree, matrix, place, own in zip(trees, *columns, np.split(given_arc, firsts), strict=True):
        given = enumerate(tree.relations if constrain else ())
        foreign = {unit: x for unit, x in given if x and set(x).isdisjoint(relations.names)}
        result.append(TreeScores(matrix, _Labels(relations.names, own, place, foreign)))
    return result


def with_heads(tree: DependencyTree, heads: Iterable[int]) -> DependencyTree:
    """It then says nothing of relations."""
    chosen = tuple(_ONE_HEAD[head] for head in heads)
    return replace(tree, heads=chosen, relations=(), has_new_relations=False, labelled_arcs=None)
