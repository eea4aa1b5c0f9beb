"""Grouping morphemes into bunsetsu, as a chain of labels."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from jstruct.corpus.sentence import Sentence
from jstruct.corpus.trees import BUNSETSU, DependencyTree

BEGINS, GOES_ON = "B", "I"


def morpheme_sentence(tree: DependencyTree) -> Sentence:
    """As the chunker reads it, labelled by the tree's units."""
    labels = ((GOES_ON if i else BEGINS,) for unit in tree.units for i in range(len(unit)))
    return Sentence(tuple(zip(*itertools.chain(*tree.units), strict=True)), tuple(labels))


def grouped(tree: DependencyTree, labels: Sequence[str]) -> DependencyTree:
    tokens = tuple(itertools.chain(*tree.units))
    cuts = [*(t for t, label in enumerate(labels) if label == BEGINS or not t), len(tokens)]
    units = tuple(tokens[start:stop] for start, stop in itertools.pairwise(cuts))
    return replace(tree, units=units, heads=((),) * len(units), kind=BUNSETSU, relations=())
