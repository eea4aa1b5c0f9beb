"""The chain as a `Structure`."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning.problem import Structure
from jstruct.scorers.base import PerFamily
from jstruct.scorers.linear.apply import Choice
from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf
from jstruct.structures.packed import chain as packed_chain
from jstruct.structures.packed.chain import Parts
from jstruct.structures.packed.terms import weighted


class ChainAnnotation(NamedTuple):
    start: Leaf  # bool [T, R]
    label_set: Leaf  # [T, R]: a row of `Chains.evidence`.
    soft: Leaf = None  # [T, R, W]: further evidence, if any label is given as probabilities.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Chains(Structure):
    """Packed chains over W labels, of which the last few may be padding.

    The families are tokens [T, R, W], the shared transitions [W²] and, if transitions depend on
    the input, edges [T, R, P] over the P label pairs that have weights.
    """

    # [sets, W]: log-potentials. Row i allows label i alone, and the last allows every real label.
    evidence: Leaf
    costs: Leaf  # [sets, W]: of predicting each label where the annotation has each set; or None.
    entities: Leaf  # bool [W], or None.
    pairs: Leaf  # [P], or None.
    exact: bool = field(metadata={"static": True})  # Whether every label is known for certain.
    linked: bool = field(default=True, metadata={"static": True})  # Whether any pair has a weight.
    bonus: Leaf = None  # Added to the cost of each label in `entities`.
    falls_back: bool = field(default=True, metadata={"static": True})  # To log space.

    def log_partition(
        self, scores: PerFamily, annotation: ChainAnnotation, weight: Array, *, annotated: bool
    ) -> Array:
        if annotated and self.exact:  # A sum over one path needs no recursion.
            start, labels, _ = annotation
            return packed_chain.score(_parts(scores), start, weight, labels, self.pairs)
        parts = self._allowed(_parts(scores), annotation, annotated)
        if not self.linked:  # Each token is a softmax of its own.
            return weighted(numerics.logsumexp(parts.unary), weight)
        return packed_chain.log_partition(
            parts, annotation.start, weight, self.pairs, self.falls_back
        )

    def best(
        self, scores: PerFamily, annotation: ChainAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, tuple[Choice, ...]]:
        parts, (start, labels, _) = _parts(scores), annotation
        if not (annotated and self.exact):
            parts = self._allowed(parts, annotation, annotated)
            labels = packed_chain.viterbi(parts, start, self.pairs)
        terms, places, counts = packed_chain.path(parts, start, weight, labels, self.pairs)
        return weighted(terms, weight), tuple(map(Choice, _families(places), _families(counts)))

    def with_cost(self, scores: PerFamily, annotation: ChainAnnotation, alpha: Array) -> PerFamily:
        tokens, *others = scores
        if self.costs is not None:
            tokens += alpha * self.costs[annotation.label_set]
        if self.bonus is not None:
            tokens += jnp.where(self.entities, self.bonus, 0)
        return tokens, *others

    def with_entity_bonus(self, bonus: Array) -> Self:
        return self if self.entities is None else replace(self, bonus=bonus)

    def among(self, labels: Array) -> Self:
        if labels.ndim == 0:
            return self
        padded = jnp.pad(labels, (0, self.evidence.shape[1] - len(labels)))
        return replace(self, evidence=self.evidence.at[-1].set(jnp.where(padded, 0, -jnp.inf)))

    def optimistic(self) -> Self:
        return replace(self, falls_back=False)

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
