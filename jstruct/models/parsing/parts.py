"""Annotated trees as their parts, which are all the arcs that they might have."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from jstruct.corpus.trees import DependencyTree
from jstruct.features.arc_blocks import ArcBlocks
from jstruct.features.arcs import ArcExpansion, Arcs
from jstruct.features.batching import Batches
from jstruct.features.templates.template import Line
from jstruct.learning.adapters.trees import RelationAnnotation, TreeAnnotation
from jstruct.models.parsing import arc_scorers
from jstruct.models.parsing.relations import Relations
from jstruct.scorers.linear.occurrences import Occurrences, VocabularyPolicy
from jstruct.scorers.linear.readout import Readout
from jstruct.training.featuriser import Blocks, Parts


class TreeParts(Parts):
    def __init__(
        self,
        trees: Sequence[DependencyTree],
        arcs: Arcs,
        lines: Sequence[Line],
        relations: Relations | None = None,
    ) -> None:
        """Relations are a second family of parts, unless they have a classifier of their own."""
        self.arcs, self.sizes, self._trees, self._lines = arcs, arcs.lengths, trees, lines
        evidence, self._of_relations = arcs.evidence(trees), None
        if relations is not None and relations.classifier is not None:
            evidence += relations.evidence_on_heads(arcs, trees)
        elif relations is not None:
            self._of_relations = relations.evidence(trees)
        self._evidence = np.append(evidence, np.float32(0))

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
        relations = None if self._of_relations is None else self._related(listed, size)
        annotation = TreeAnnotation(places, lengths, self._evidence[listed.arc], relations)
        return Blocks([listed.arc], listed.sentences, annotation)

    def _related(self, listed: ArcBlocks, size: int) -> RelationAnnotation:
        """The allowed arcs of the units that have evidence, which has a row for each node."""
        assert self._of_relations is not None
        unit = np.append(self.arcs.unit, 0)[listed.arc]
        is_related = np.asarray(self._of_relations.any(1))[unit] & (
            self._evidence[listed.arc] > -np.inf
        )
        block, place = np.nonzero(is_related & (listed.arc < len(self.arcs)))
        slot = np.arange(len(block)) - np.searchsorted(block, block)
        node = (listed.row * size + listed.ends(self.arcs)[1])[block, place]
        places, rows = np.zeros((2, len(listed.arc), slot.max(initial=0) + 1), np.int32)
        places[block, slot], rows[block, slot] = place, node
        shape = len(listed.arc), listed.sentences.shape[1] * size, self._of_relations.shape[1]
        evidence = np.zeros(shape, np.float32)
        evidence[block, node] = self._of_relations[unit[block, place]]
        return RelationAnnotation(places, rows, evidence)
