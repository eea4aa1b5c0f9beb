"""Labelled sentences as the parts of lattices: candidate phrases, and pairs and triples of them."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse

from jstruct.corpus.sentence import Sentence
from jstruct.features.batching import Batches, rounded
from jstruct.features.lattices.lattice_graph import LatticeGraph
from jstruct.features.lattices.phrase_expansion import CandidateColumns, PhraseExpansion
from jstruct.features.lattices.phrasebook import GOLD, Phrasebook, Single
from jstruct.features.templates.template import Line
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.phrases import lattice_model
from jstruct.models.phrases.annotation import PhraseAnnotation, tokens_of
from jstruct.scorers.linear.occurrences import Occurrences, VocabularyPolicy
from jstruct.scorers.linear.readout import Readout
from jstruct.training.featuriser import Blocks, Parts


class LatticeParts(Parts):
    def __init__(
        self,
        sentences: Sequence[Sentence],
        derived: DerivedFeatures,
        book: Phrasebook,
        single: Single,
        lines: Sequence[Sequence[Line]],
    ) -> None:
        """`single` is from `Phrasebook.taught`, and `lines` has those of each family."""
        tokens, annotation = tokens_of(sentences), PhraseAnnotation.of(sentences)
        self._gold, self._lines = annotation.gold(), lines
        proposals = book.propose_for_training(tokens, self._gold, single)
        self._mistakes, self._is_labelled = annotation.mistakes(proposals)
        self._evidence = annotation.evidence(proposals)
        more = derived.columns([sentence.tokens for sentence in sentences])
        self._columns = CandidateColumns(tokens, proposals, book.entries, more)
        order = len(lines) - 1
        self._graph = LatticeGraph.of(proposals.start, proposals.stop, tokens.lengths, order)
        self.sizes = self._graph.steps

    def occurrences(self, policies: Sequence[VocabularyPolicy]) -> Sequence[Occurrences]:
        # The last two stand for the sentence's edges.
        named = np.append((self._mistakes == 0) & self._is_labelled, [True, True])
        return [
            Occurrences.find(
                PhraseExpansion(self._columns, members, lines),
                lines,
                scipy.sparse.coo_array(named[members].all(0, keepdims=True).T),
                policy,
            )
            for members, lines, policy in zip(
                self._graph.members, self._lines, policies, strict=True
            )
        ]

    def readout(self) -> Readout:
        return lattice_model.readout(self._columns)

    def blocks(self, batches: Batches) -> Blocks:
        blocks = self._graph.blocks(batches.packing())
        candidates, *others = blocks.parts
        spare = rounded(candidates.shape[1]) - candidates.shape[1]
        candidates = np.pad(candidates, ((0, 0), (0, spare)), constant_values=len(self._evidence))
        blocks = blocks._replace(parts=(candidates, *others))
        costs = self._mistakes.astype(np.float32)
        return Blocks(
            blocks.parts,
            blocks.sentence.astype(np.intp),
            lattice_model.annotation(blocks, self._evidence, costs),
        )

    def summary(self) -> Mapping[str, int]:
        proposals = self._columns.proposals
        return {
            "candidates": len(proposals.start),
            "gold_phrases": sum(phrase.whole for phrase in self._gold),
            "added_phrases": int(np.count_nonzero(proposals.origin == GOLD)),
        }
