"""The tree as a `Structure`."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.scorers.linear.apply import Choice, PerFamily
from jstruct.structures import numerics, tree
from jstruct.structures.numerics import TRUSTED, Leaf


class TreeAnnotation(NamedTuple):
    arc: Leaf  # [B, N + 1, N + 1], by head and dependent: a place in the family. Place 0 is none.
    length: Leaf  # [B]
    evidence: Leaf  # [arcs]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Trees:
    """B sentences, whose one family is the arcs that they might have.

    `method` says what competes: whole trees, the heads of each dependent ("selection"), or each
    arc's being there with its not being there ("pairwise").
    """

    method: str = field(metadata={"static": True})
    projective: bool = field(metadata={"static": True})
    exact: bool = field(metadata={"static": True})  # Whether every head is known.

    def expectation(
        self, scores: PerFamily, annotation: TreeAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, PerFamily]:
        def total(scores: Array) -> Array:
            every, named = (_matrices(scores, annotation, masked) for masked in (False, True))
            arcs = named if annotated else every
            if self.method == "pairwise":
                # A dependent whose head is not known has the same term on both sides.
                unknown = (jnp.isneginf(named) == jnp.isneginf(every)).all(1)
                free = jax.nn.softplus(every).sum(1)
                given = jnp.where(unknown, free, numerics.finite(numerics.logsumexp(named, 1)))
                return (given if annotated else free).sum(1)
            if self.method == "selection" or (annotated and self.exact):
                return numerics.finite(numerics.logsumexp(arcs, 1)).sum(1)
            over_trees = partial(tree.log_partition, projective=self.projective)
            return jax.vmap(lambda arcs, length: over_trees(arcs, length=length))(
                arcs, annotation.length
            )

        shares, pull_back = jax.vjp(total, scores[0])
        return shares, pull_back(weight.astype(shares.dtype))

    def best(
        self, scores: PerFamily, annotation: TreeAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, tuple[Choice, ...]]:
        arcs = _matrices(scores[0], annotation, annotated)
        if self.method != "tree" or (annotated and self.exact):
            heads = arcs.argmax(1)
        else:
            decode = partial(tree.viterbi, projective=self.projective)
            heads = jax.vmap(lambda arcs, length: decode(arcs, length=length).heads)(
                arcs, annotation.length
            )
        cells = jnp.take_along_axis(annotation.arc, jnp.maximum(heads, 0)[:, None], axis=1)[:, 0]
        there = cells > 0
        return scores[0][cells, 0].sum(1, where=there), (Choice(cells, there * weight[:, None]),)

    def with_cost(self, scores: PerFamily, annotation: TreeAnnotation, alpha: Array) -> PerFamily:
        return (scores[0] + alpha * jnp.isneginf(annotation.evidence)[:, None],)

    def entity_marks(self, scores: PerFamily) -> None:
        return None

    def among(self, labels: Array) -> Self:
        return self


def _matrices(scores: Array, annotation: TreeAnnotation, masked: bool) -> Array:
    flat = scores[:, 0] + annotation.evidence if masked else scores[:, 0]
    return flat.at[0].set(-jnp.inf).at[annotation.arc].get(**TRUSTED)
