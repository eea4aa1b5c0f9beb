"""The tree as a `Structure`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning.problem import Structure
from jstruct.scorers.base import PerFamily
from jstruct.scorers.linear.apply import Choice
from jstruct.structures import numerics, tree
from jstruct.structures.numerics import TRUSTED, Leaf
from jstruct.structures.packed.terms import weighted

Result = TypeVar("Result")


class RelationAnnotation(NamedTuple):
    """For the P arcs whose relations are scored: those that the annotation says something of."""

    place: Leaf  # [P]: the arc's place in the first family.
    row: Leaf  # [P]: its dependent's row of `evidence`.
    evidence: Leaf  # [rows, relations]: log-potentials.


class TreeAnnotation(NamedTuple):
    arc: Leaf  # [B, N + 1, N + 1], by head and dependent: a place in the family. Place 0 is none.
    length: Leaf  # [B]
    evidence: Leaf  # [arcs]: log-potentials.
    relations: RelationAnnotation | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Trees(Structure):
    """B sentences, whose first family is the arcs that they might have.

    A second family may score relations. A labelled arc then has the score

        arcs[h, d] + log softmax(relations[h, d])[r]

    so summing over all relations leaves the arc's own, and only the annotated total needs them.

    `method` says what competes: whole trees, the heads of each dependent ("selection"), or each
    arc's being there with its not being there ("pairwise").
    """

    method: str = field(metadata={"static": True})
    projective: bool = field(metadata={"static": True})
    exact: bool = field(metadata={"static": True})  # Whether every head is known for certain.

    def log_partition(
        self, scores: PerFamily, annotation: TreeAnnotation, weight: Array, *, annotated: bool
    ) -> Array:
        arcs = _matrices(scores, annotation, annotated)
        if self.method == "tree" and not (annotated and self.exact):
            return weighted(self._over_trees(tree.log_partition, arcs, annotation), weight)
        by_dependent = numerics.finite(numerics.logsumexp(arcs, 1))
        if self.method == "pairwise":
            # The annotation says that exactly one of a dependent's arcs is there. If it prefers no
            # head to another, it is taken to say nothing, and both totals have the same term.
            evidence = annotation.evidence[annotation.arc]
            unknown = jnp.all(evidence == 0, axis=1, where=annotation.arc > 0)
            independent = jax.nn.softplus(arcs).sum(1)
            by_dependent = (
                jnp.where(unknown, independent, by_dependent) if annotated else independent
            )
        return weighted(by_dependent.sum(1), weight)

    def best(
        self, scores: PerFamily, annotation: TreeAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, tuple[Choice, ...]]:
        arcs = _matrices(scores, annotation, annotated)
        if self.method == "tree" and not (annotated and self.exact):
            heads = self._over_trees(tree.viterbi, arcs, annotation).heads
        else:
            heads = arcs.argmax(1)
        places, chosen = (
            jnp.take_along_axis(each, jnp.maximum(heads, 0)[:, None], axis=1)[:, 0]
            for each in (annotation.arc, arcs)
        )
        choice = Choice(places, jnp.where(places > 0, weight[:, None], 0))
        return weighted(numerics.finite(chosen).sum(1), weight), (choice,)

    def with_cost(self, scores: PerFamily, annotation: TreeAnnotation, alpha: Array) -> PerFamily:
        """An arc costs 1 if the annotation rules it out."""
        return (scores[0] + jnp.where(jnp.isneginf(annotation.evidence), alpha, 0)[:, None],)

    def _over_trees(
        self, function: Callable[..., Result], arcs: Array, annotation: TreeAnnotation
    ) -> Result:
        each = partial(function, projective=self.projective)
        return jax.vmap(each)(arcs, length=annotation.length)


def _matrices(scores: PerFamily, annotation: TreeAnnotation, annotated: bool) -> Array:
    """[B, N + 1, N + 1]: the scores by head and dependent, with -inf where there is no arc."""
    flat = scores[0][:, 0] + annotation.evidence if annotated else scores[0][:, 0]
    if annotated and annotation.relations is not None:
        place, row, evidence = annotation.relations
        allowed = jax.nn.log_softmax(scores[1]) + evidence[row]
        flat = flat.at[place].add(numerics.logsumexp(allowed, 1), **TRUSTED)
    return flat.at[0].set(-jnp.inf).at[annotation.arc].get(**TRUSTED)
