"""The lattice as a `Structure`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.scorers.linear.apply import Choice, PerFamily
from jstruct.structures.numerics import TRUSTED, Leaf
from jstruct.structures.packed import lattice as packed_lattice
from jstruct.structures.packed.lattice import Graph


class LatticeAnnotation(NamedTuple):
    graph: Graph
    candidate: Leaf  # [T, R]: the one that each state adds to the path. The last stands for none.
    evidence: Leaf  # [candidates]
    cost: Leaf  # [candidates]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lattices:
    """Packed lattices. Features are joined with their labels, so every family has one class.

    The first family is the candidates. In the first order a state is a candidate, and the second
    family is the arcs, which are pairs. In the second order a state is a pair, which is the second
    family, and the arcs are triples.
    """

    def expectation(
        self, scores: PerFamily, annotation: LatticeAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, PerFamily]:
        return _run(packed_lattice.expectation, scores, annotation, weight, annotated)

    def best(
        self, scores: PerFamily, annotation: LatticeAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, tuple[Choice, ...]]:
        shares, counts = _run(packed_lattice.best, scores, annotation, weight, annotated)
        return shares, tuple(Choice(jnp.arange(each.size), each.ravel()) for each in counts)

    def with_cost(
        self, scores: PerFamily, annotation: LatticeAnnotation, alpha: Array
    ) -> PerFamily:
        return scores[0] + alpha * annotation.cost[:, None], *scores[1:]

    def entity_marks(self, scores: PerFamily) -> None:
        return None

    def among(self, labels: Array) -> Self:
        return self


def _run(
    kernel: Callable[..., Any],
    scores: PerFamily,
    annotation: LatticeAnnotation,
    weight: Array,
    annotated: bool,
) -> tuple[Array, PerFamily]:
    candidates, *pairs, arcs = (each[..., 0] for each in scores)
    if annotated:
        candidates += annotation.evidence
    states = sum(pairs, candidates.at[annotation.candidate].get(**TRUSTED))
    shares, by_state, by_arc = kernel(states, arcs, annotation.graph, weight)
    by_candidate = jnp.zeros_like(candidates).at[annotation.candidate].add(by_state, **TRUSTED)
    return shares, tuple(x[..., None] for x in (by_candidate, *[by_state] * len(pairs), by_arc))
