"""A linear model over spans: from sentences to the probability of each span and type."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jstruct import serialization
from jstruct.arrays import Floats, Indices
from jstruct.corpus import spans
from jstruct.corpus.sentence import Sentence
from jstruct.features import batching
from jstruct.features.vocabulary import feature_ids
from jstruct.learning.adapters.spans import SpanAnnotation, Spans
from jstruct.models.spans import names as naming
from jstruct.models.spans.annotation import Known
from jstruct.models.spans.blocks import SpanBlocks
from jstruct.models.spans.names import Names
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.scorers.linear.weights import FeatureWeights
from jstruct.structures import numerics
from jstruct.structures.packed import spans as packed_spans

ROLES = "first", "in", "last", "all"  # As `Spans` has them.
_BLOCK_TOKENS = 2048
_UNLIKELY = 1e-3  # A span that is less probable than this is not listed.


class Found(NamedTuple):
    """Tokens are counted over sentences that stand end to end. Spans come by their start."""

    start: Indices
    stop: Indices
    probabilities: Floats  # [spans, types]
    is_best: Any  # [spans, types]: true for those of the best set.
    outside: Floats  # [tokens]: the probability of being in no span.


def token_classes(types: Sequence[str]) -> tuple[str, ...]:
    return *(f"{role} of {kind}" for role in ROLES for kind in types), spans.OUTSIDE


@dataclass(frozen=True, eq=False)
class SpanModel:
    types: tuple[str, ...]
    tokens: ChainModel  # Its labels are the `token_classes`, and it has no transitions.
    widths: Floats  # [1, or 2 if spans nest, the longest span, types]
    names: Names
    matches: FeatureWeights

    @property
    def longest(self) -> int:
        return self.widths.shape[1]

    @property
    def nested(self) -> bool:
        return len(self.widths) > 1

    @property
    def nonzero_weights(self) -> int:
        return int(self.tokens.nonzero_weights + self.matches.size + self.widths.size)

    def find(self, sentences: Sequence[Sentence], known: Sequence[Known] | None) -> Found:
        """The likely spans of sentences that are not empty, given what is `known`."""
        tokens, matches = self.tokens.scores(sentences), self.names.find(sentences, self.longest)
        ids = feature_ids(matches.expansion(), naming.LINES, self.matches.vocabulary)
        by_token, by_match = np.pad(tokens.unary, ((0, 1), (0, 0))), self.matches.scores(ids)
        given = known or [Known([], False, ())] * len(sentences)
        blocks = SpanBlocks(given, tokens.lengths, matches, self.types, self.longest)
        structure = Spans(blocks.sets.evidence(len(self.types)), None, self.longest, self.nested)
        listed, outside = [], np.zeros(len(by_token), np.float32)
        for packing in batching.pack_for_prediction(tokens.lengths, _BLOCK_TOKENS):
            which, annotation = blocks.placed(packing.token, bool(known), packing.token[0].size)
            for b, token in enumerate(packing.token):
                scores = by_token[token], self.widths.ravel(), by_match[which[b]]
                own = jax.tree.map(lambda stack: stack[b], annotation)  # noqa: B023
                mass, best, outside[token] = jax.device_get(_infer(structure, scores, own))
                k, step, row = np.nonzero((mass.sum(1) >= _UNLIKELY) | best.any(1))
                start = token[step, row]
                listed.append((start, start + k + 1, mass[k, :, step, row], best[k, :, step, row]))
        start, stop, mass, best = map(np.concatenate, zip(*listed, strict=True))
        order = np.lexsort((-stop, start))
        probabilities = mass[order].clip(0, 1), best[order], outside[:-1].clip(0, 1)
        return Found(start[order], stop[order], *probabilities)

    def pruned(self) -> "SpanModel":
        return replace(self, tokens=self.tokens.pruned(), matches=self.matches.pruned())

    def inspect(self, top: int | None) -> dict[str, Any]:
        of_spans = [
            {"label": self.types[kind], "feature": name, "weight": weight}
            for name, kind, weight in self.matches.strongest(top)
        ]
        return {
            "template": self.tokens.template.text,
            "labels": list(self.types),
            "longest_span": self.longest,
            "nested": self.nested,
            "features": of_spans + self.tokens.inspect(top)["features"],
        }

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        tokens, arrays = self.tokens.contents()
        arrays |= serialization.prefixed("matches", self.matches.arrays()) | {"widths": self.widths}
        names = {"listed": self.names.listed, "learnt": self.names.learnt}
        return {"types": self.types, "tokens": tokens, "names": names}, arrays

    @classmethod
    def from_contents(cls, described: dict[str, Any], arrays: serialization.Arrays) -> "SpanModel":
        types = tuple(described["types"])
        return cls(
            types,
            ChainModel.from_contents(described["tokens"], arrays),
            arrays["widths"],
            Names(**described["names"]),
            FeatureWeights.from_arrays(serialization.part("matches", arrays), len(types)),
        )


@jax.jit
def _infer(
    structure: Spans, scores: tuple[Array, ...], annotation: SpanAnnotation
) -> tuple[Array, Array, Array]:
    """[K, L, T, R] each span's probability and whether it is in the best set; and [T, R] O's."""
    parts = structure.parts(scores, annotation, annotation.doubts is not None)

    def counts(reduce: packed_spans.Reduce) -> tuple[Array, Array]:
        by_part = jax.grad(lambda x: packed_spans.total(x, reduce).sum())(parts)
        return by_part.outermost + (0 if parts.inner is None else by_part.inner), by_part.outside

    probabilities, outside = counts(numerics.logsumexp)
    return probabilities, counts(numerics.first_max)[0] > 0, outside
