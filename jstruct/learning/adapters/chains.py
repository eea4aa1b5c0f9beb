"""The chain as a `Structure`."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.scorers.linear import apply as linear
from jstruct.scorers.linear.apply import Choice, PerFamily
from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf
from jstruct.structures.packed import chain as packed_chain
from jstruct.structures.packed.chain import Parts


class ChainAnnotation(NamedTuple):
    start: Leaf  # bool [T, R]
    label_set: Leaf  # [T, R]: a row of `Chains.evidence`.
    soft: Leaf = None  # [T, R, W]: further evidence, if any label is given as probabilities.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Chains:
    """Packed chains over W labels, of which the last few may be padding.

    The families are tokens [T, R, W], the shared transitions [W²] and, if transitions depend on
    the input, edges [T, R, P] over the P label pairs that have weights.
    """

    # [sets, W]: 0 or -inf. Row i allows label i alone, and the last row allows every real label.
    evidence: Leaf
    costs: Leaf  # [sets, W]: of predicting each label where the annotation has each set; or None.
    entities: Leaf  # bool [W], or None.
    pairs: Leaf  # [P], or None.
    exact: bool = field(metadata={"static": True})  # Whether every label is known.
    linked: bool = field(default=True, metadata={"static": True})  # Whether any pair has a weight.

    def expectation(
        self, scores: PerFamily, annotation: ChainAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, PerFamily]:
        if annotated and self.exact:  # A sum over one path needs no recursion.
            shares, choices = self.best(scores, annotation, weight, annotated=True)
            tokens = jax.nn.one_hot(annotation.label_set, scores[0].shape[2], dtype=shares.dtype)
            return shares, (
                tokens * weight[..., None],
                *map(linear.counts, choices[1:], scores[1:]),
            )
        parts = self._allowed(_parts(scores), annotation, annotated)
        if not self.linked:  # Each token is a softmax of its own.
            shares = numerics.logsumexp(parts.unary)
            counts = numerics.softmax(parts.unary) * weight[..., None]
            return shares, (counts, jnp.zeros_like(scores[1]))
        shares, found = packed_chain.expectation(parts, annotation.start, weight, self.pairs)
        return shares, _families(found._replace(transition=found.transition.ravel()))

    def best(
        self, scores: PerFamily, annotation: ChainAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, tuple[Choice, ...]]:
        parts, (start, labels, _) = _parts(scores), annotation
        if not (annotated and self.exact):
            allowed = self._allowed(parts, annotation, annotated)
            labels = packed_chain.viterbi(allowed, start, self.pairs)
        shares, places, counts = packed_chain.path(parts, start, weight, labels, self.pairs)
        return shares, tuple(map(Choice, _families(places), _families(counts)))

    def with_cost(self, scores: PerFamily, annotation: ChainAnnotation, alpha: Array) -> PerFamily:
        if self.costs is None:
            return scores
        return scores[0] + alpha * self.costs[annotation.label_set], *scores[1:]

    def entity_marks(self, scores: PerFamily) -> PerFamily | None:
        if self.entities is None:
            return None
        tokens, *others = map(jnp.zeros_like, scores)
        return tokens + self.entities, *others

    def among(self, labels: Array) -> Self:
        if labels.ndim == 0:
            return self
        padded = jnp.pad(labels, (0, self.evidence.shape[1] - len(labels)))
        return replace(self, evidence=self.evidence.at[-1].set(jnp.where(padded, 0, -jnp.inf)))

    def _allowed(self, parts: Parts, annotation: ChainAnnotation, annotated: bool) -> Parts:
        evidence = self.evidence[annotation.label_set if annotated else -1]
        if annotated and annotation.soft is not None:
            evidence += annotation.soft
        return parts._replace(unary=parts.unary + evidence)


def _parts(scores: PerFamily) -> Parts:
    unary, transition, *edges = scores
    return Parts(unary, transition.reshape(unary.shape[2], -1), *edges)


def _families(parts: Parts) -> PerFamily:
    return tuple(jax.tree.leaves(parts))
