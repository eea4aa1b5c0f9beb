"""What follows from a parsed tree's probabilities, whether a parser or a committee gave them."""

from dataclasses import replace

import numpy as np

from jstruct.corpus.trees import DependencyTree
from jstruct.evaluation.attachment import scored_heads
from jstruct.models.base import Decision, unit_decisions


def head_decisions(parsed: DependencyTree, gold: DependencyTree | None) -> list[Decision]:
    """For a tree in which every unit has one head."""
    heads, marginals = parsed.known_heads(), parsed.probabilities
    if marginals is None:
        marginals = np.eye(len(heads) + 1, dtype=np.float32)[heads]
    own = [float(row[head]) for row, head in zip(marginals, heads, strict=True)]
    right = None if gold is None else [[str(x)] if x >= 0 else [] for x in scored_heads(gold)]
    return unit_decisions(list(map(str, heads)), own, marginals, right)


def opened(tree: DependencyTree, threshold: float | None) -> DependencyTree:
    """Without the heads and the relations whose probability is below the threshold."""
    if threshold is None or tree.probabilities is None:
        return tree
    pairs = zip(tree.heads, tree.probabilities, strict=True)
    tree = replace(tree, heads=tuple(x if x and row[x[0]] >= threshold else () for x, row in pairs))
    if tree.labelled_arcs is None:
        return tree
    named = zip(tree.relations, tree.relation_confidences(), strict=True)
    return replace(tree, relations=tuple(x if p >= threshold else () for x, p in named))
