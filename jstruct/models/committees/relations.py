"""The vote of a committee of parsers on relations, once it has voted on heads.

A relation's probability on an arc is the members' own, each weighted by its share and by how
likely it finds that arc. A member without probabilities has 1 on its own head and relation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jstruct.arrays import Floats
from jstruct.corpus.trees import DependencyTree, LabelledArcs

_LEAST_SHARE = 1e-6  # A member that has no say on heads may be the only one with relations.


def voted(
    tree: DependencyTree, members: Sequence[DependencyTree], shares: Floats | None
) -> DependencyTree:
    """`tree` has the voted heads and their probabilities. A relation that none gives stays open."""
    weights = np.ones(len(members)) if shares is None else np.maximum(shares, _LEAST_SHARE)
    pairs = zip(map(_labelled_arcs, members), weights.tolist(), strict=True)
    opinions = [(arcs, share) for arcs, share in pairs if arcs is not None]
    if not opinions or tree.probabilities is None:
        return tree
    names = tuple(sorted({name for arcs, _ in opinions for name in arcs.relations}))
    votes = np.zeros((*tree.probabilities.shape, len(names)), np.float32)
    for (own, unit, head, probabilities), share in opinions:
        votes[unit[:, None], head[:, None], list(map(names.index, own))] += share * probabilities
    # Where no member speaks of an arc, the unit's other arcs do; but the root's is apart.
    fallback = np.broadcast_to(votes[:, 1:].sum(1, keepdims=True), votes.shape).copy()
    fallback[:, 0] = votes[:, 0].sum(0)
    votes = np.where(votes.any(2, keepdims=True), votes, fallback)
    chosen = np.arange(len(tree)), tree.known_heads()
    relations = tuple((names[row.argmax()],) if row.any() else () for row in votes[chosen])
    votes /= np.where(votes.any(2), votes.sum(2), 1)[..., None]
    arcs = LabelledArcs.likely(
        names, tree.probabilities, tree.known_heads(), lambda kept: votes[kept]
    )
    return replace(tree, relations=relations, has_new_relations=True, labelled_arcs=arcs)


def _labelled_arcs(tree: DependencyTree) -> LabelledArcs | None:
    if tree.labelled_arcs is not None or not any(tree.relations):
        return tree.labelled_arcs
    if tree.source and tree.source.format == "cabocha" and set(tree.relations) <= {(), ("D",)}:
        return None  # CaboCha calls every arc D.
    names, heads = tuple({x for own in tree.relations for x in own}), np.array(tree.known_heads())
    rows = np.array([[(x in own) / max(len(own), 1) for x in names] for own in tree.relations])
    unit = np.flatnonzero(heads >= 0)
    sure = 1 if tree.probabilities is None else tree.probabilities[unit, heads[unit], None]
    return LabelledArcs(names, unit, heads[unit], (sure * rows[unit]).astype(np.float32))
