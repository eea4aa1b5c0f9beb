"""Annotated trees as their parts, which are all the arcs that they might have."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from jstruct.corpus.trees import DependencyTree
from jstruct.features.arc_blocks import ArcBlocks
from jstruct.features.arcs import ArcExpansion, Arcs
from jstruct.features.batching import Batches
from jstruct.features.templates.template import Line
from jstruct.learning.adapters.trees import TreeAnnotation
from jstruct.models.parsing import arc_scorers
from jstruct.scorers.linear.occurrences import Occurrences, VocabularyPolicy
from jstruct.scorers.linear.readout import Readout
from jstruct.training.featuriser import Blocks, Parts


class TreeParts(Parts):
    def __init__(self, trees: Sequence[DependencyTree], arcs: Arcs, lines: Sequence[Line]) -> None:
        self.arcs, self.sizes, self._trees, self._lines = arcs, arcs.lengths, trees, lines
        self._evidence = np.append(arcs.evidence(trees), np.float32(0))

    def occurrences(self, policies: Sequence[VocabularyPolicy]) -> Sequence[Occurrences]:
        named = scipy.sparse.coo_array(self.arcs.allowed(self._trees)[1][:, None])
        expansion = ArcExpansion(self.arcs, self._lines)
        return [Occurrences.find(expansion, self._lines, named, policies[0])]

    def readout(self) -> Readout:
        return arc_scorers.readout(self.arcs)

    def blocks(self, batches: Batches) -> Blocks:
        listed, size = ArcBlocks.of(self.arcs, batches.sentences()), batches.shape[1] + 1
        block, place = np.nonzero(listed.arc < len(self.arcs))
        row, head, dependent = (x[block, place] for x in (listed.row, *listed.ends(self.arcs)))
        places = np.zeros((*listed.sentences.shape, size, size), np.int32)
        places[block, row, head, dependent] = place
        lengths = listed.lengths(self.arcs).astype(np.int32)
        annotation = TreeAnnotation(places, lengths, self._evidence[listed.arc])
        return Blocks([listed.arc], listed.sentences, annotation)
