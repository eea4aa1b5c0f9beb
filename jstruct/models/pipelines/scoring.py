"""Scoring a pipeline, from the gold words and from the text."""

import itertools
from collections import Counter
from collections.abc import Sequence

from jstruct.corpus.trees import DependencyTree
from jstruct.corpus.writers import tree_text
from jstruct.evaluation.analyses import Arc, Items
from jstruct.evaluation.attachment import scored_heads
from jstruct.models.pipelines.tokens import as_words

_ROOT = "root"


def tag_accuracies(
    gold: Sequence[DependencyTree], predicted: Sequence[DependencyTree], columns: Sequence[str]
) -> dict[str, float]:
    known, right = Counter[str](), Counter[str]()
    for truth, guess in zip(gold, predicted, strict=True):
        for own, found in zip(*(as_words(x, columns).tags for x in (truth, guess)), strict=True):
            for name, given, answer in zip(columns, own, found, strict=True):
                known[name] += bool(given)
                right[name] += not set(given).isdisjoint(answer)
    return {name: right[name] / known[name] for name in columns if known[name]}


def items(tree: DependencyTree, columns: Sequence[str]) -> Items:
    """A word that is only white space has no characters to be told by, and is left out."""
    keys = list(tree_text.keys(tree_text.as_written(tree)))
    bounds = itertools.pairwise(itertools.accumulate(map(len, tree.units), initial=0))
    units = [(keys[start][0], *keys[stop - 1][1:]) for start, stop in bounds]
    arcs = {
        unit: Arc(None if head < 0 else [_ROOT, *units][head], relations)
        for unit, head, relations in zip(
            units, scored_heads(tree), tree.candidate_relations(), strict=True
        )
    }
    tags = zip(keys, as_words(tree, columns).tags, strict=True)
    return Items({key: own for key, own in tags if key[0] < key[1]}, dict(arcs.items()))
