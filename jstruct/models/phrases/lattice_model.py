"""A linear model over lattices of phrases: from candidates to the best paths and probabilities."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jstruct import serialization
from jstruct.arrays import Floats, Indices
from jstruct.corpus.phrases import OTHER
from jstruct.decoding import lattice_nbest
from jstruct.decoding.derivations import Ranking
from jstruct.features import batching
from jstruct.features.lattices import phrase_expansion
from jstruct.features.lattices.lattice_graph import Blocks, LatticeGraph
from jstruct.features.lattices.phrase_expansion import CandidateColumns, PhraseExpansion
from jstruct.features.templates import template
from jstruct.features.templates.template import Line, Template
from jstruct.features.vocabulary import feature_ids
from jstruct.learning.adapters.lattices import LatticeAnnotation, Lattices
from jstruct.scorers.linear import apply as linear
from jstruct.scorers.linear.readout import Readout
from jstruct.scorers.linear.vector_weights import VectorWeights
from jstruct.scorers.linear.weights import FeatureWeights
from jstruct.scorers.pretrained.units import NO_UNIT, Texts
from jstruct.structures.packed.lattice import Graph

_BLOCK_STATES, _SHORTEST_ROW = 1 << 15, 2048


@dataclass(frozen=True, eq=False)
class LatticeModel:
    template: Template
    families: tuple[FeatureWeights, ...]  # Of phrases, pairs and, in the second order, triples.

    @property
    def order(self) -> int:
        return len(self.families) - 1

    @property
    def nonzero_weights(self) -> int:
        return sum(family.size for family in self.families)

    def decode(
        self,
        columns: CandidateColumns,
        evidence: Floats,
        confidence: bool,
        vectors: VectorWeights | None = None,
    ) -> tuple[Indices, Floats | None]:
        """The candidates on the best paths and, if wanted, the probability of every candidate."""
        graph, scores = self._scored(columns, vectors)
        chosen, marginals = np.zeros((2, len(scores[0])), np.float32)
        for packed in batching.pack_for_prediction(graph.steps, _BLOCK_STATES, _SHORTEST_ROW):
            blocks = graph.blocks(packed, size=packed.token[0].size + 1)
            labelled = annotation(blocks, evidence, np.zeros_like(evidence))
            for b, listed in enumerate(blocks.parts[0]):
                here = tuple(
                    x[parts[b], None] for x, parts in zip(scores, blocks.parts, strict=True)
                )
                own = jax.tree.map(lambda stack: stack[b], labelled)  # noqa: B023
                chosen[listed] = _best(here, own)
                if confidence:
                    marginals[listed] = _marginals(here, own)
        best = np.flatnonzero(chosen[:-1])
        return best, np.minimum(marginals[:-1], 1) if confidence else None

    def rankings(
        self, columns: CandidateColumns, evidence: Floats, vectors: VectorWeights | None = None
    ) -> Iterator[Ranking]:
        """Each sentence's paths, as lists of candidates."""
        graph, (own, *others) = self._scored(columns, vectors)
        sentence = columns.tokens.sentence[columns.proposals.start]
        return lattice_nbest.rankings(graph.members, [own[:-1] + evidence, *others], sentence)

    def inspect(self, top: int | None) -> dict[str, Any]:
        strongest = (each for family in self.families for each in family.strongest(top))
        features = [{"feature": name, "weight": weight} for name, _, weight in strongest]
        return {"template": self.template.text, "features": features}

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        arrays: serialization.Arrays = {}
        for number, family in enumerate(self.families):
            arrays |= serialization.prefixed(f"family{number}", family.arrays())
        return {"template": self.template.text, "order": self.order}, arrays

    @classmethod
    def from_contents(
        cls, description: dict[str, Any], arrays: serialization.Arrays
    ) -> "LatticeModel":
        parts = (
            serialization.part(f"family{number}", arrays)
            for number in range(description["order"] + 1)
        )
        families = tuple(FeatureWeights.from_arrays(each, 1) for each in parts)
        return cls(template.parse(description["template"], "the model's template"), families)

    def _scored(
        self, columns: CandidateColumns, vectors: VectorWeights | None
    ) -> tuple[LatticeGraph, list[Floats]]:
        """The graph, and the score of each part of each family, with a 0 after the last."""
        tokens, proposals = columns.tokens, columns.proposals
        graph = LatticeGraph.of(proposals.start, proposals.stop, tokens.lengths, self.order)
        scores = []
        for weights, members, lines in zip(
            self.families, graph.members, self._lines(len(tokens.columns)), strict=False
        ):
            ids = feature_ids(PhraseExpansion(columns, members, lines), lines, weights.vocabulary)
            scores.append(np.append(weights.scores(ids), np.float32(0)))
        if vectors is not None:
            scores[0][:-1] += vectors.scores(readout(columns))[:, 0]
        return graph, scores

    def _lines(self, columns: int) -> Sequence[Sequence[Line]]:
        return _families(self.template, columns)


def readout(columns: CandidateColumns) -> Readout:
    """A candidate reads its first and its last token, both for its label and for any phrase."""
    (codes, values), (start, stop, label, *_, labels) = columns.tokens.columns[0], columns.proposals
    words = np.array(values, object)[codes].tolist()
    texts = Texts(batching.by_sentence(words, columns.tokens.lengths))
    names = [f"{end} of {each}" for each in [*labels, "(any phrase)"] for end in ("first", "last")]
    ends, of_end = np.stack([start, stop - 1]), np.arange(2)[:, None]
    units = np.concatenate([ends, np.where(label == labels.index(OTHER), NO_UNIT, ends)])
    classes = np.stack([label, label, *np.full_like(ends, len(labels))])
    return Readout(texts, names, np.stack([units, 2 * classes + np.tile(of_end, (2, 1))]))


def annotation(blocks: Blocks, evidence: Floats, cost: Floats) -> LatticeAnnotation:
    """From values for each candidate."""
    listed, graph = blocks.parts[0], Graph(blocks.back, blocks.final)
    costs = np.append(cost, np.float32(0))[listed]
    return LatticeAnnotation(
        graph, blocks.candidate, np.append(evidence, np.float32(0))[listed], costs
    )


_families = functools.lru_cache(maxsize=8)(phrase_expansion.families)


@jax.jit
def _best(scores: tuple[Array, ...], labelled: LatticeAnnotation) -> Array:
    ones = jnp.ones(labelled.candidate.shape)
    choice = Lattices().best(scores, labelled, ones, annotated=True)[1][0]
    return linear.counts(choice, scores[0])[:, 0]


@jax.jit
def _marginals(scores: tuple[Array, ...], labelled: LatticeAnnotation) -> Array:
    ones = jnp.ones(labelled.candidate.shape)
    return Lattices().expectation(scores, labelled, ones, annotated=True)[1][0][:, 0]
