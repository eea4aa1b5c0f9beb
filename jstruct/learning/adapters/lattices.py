"""The lattice as a `Structure`."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning.problem import Structure
from jstruct.scorers.base import PerFamily
from jstruct.scorers.linear.apply import Choice
from jstruct.structures.numerics import TRUSTED, Leaf
from jstruct.structures.packed import lattice as packed_lattice
from jstruct.structures.packed.lattice import Graph
from jstruct.structures.packed.terms import weighted


class LatticeAnnotation(NamedTuple):
    graph: Graph
    candidate: Leaf  # [T, R]: the one that each state adds to the path. The last stands for none.
    evidence: Leaf  # [candidates]: log-potentials.
    cost: Leaf  # [candidates]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lattices(Structure):
    """Packed lattices. Features are joined with their labels, so every family has one class.

    The first family is the candidates. In the first order a state is a candidate, and the second
    family is the arcs, which are pairs. In the second order a state is a pair, which is the second
    family, and the arcs are triples.
    """

    def log_partition(
        self, scores: PerFamily, annotation: LatticeAnnotation, weight: Array, *, annotated: bool
    ) -> Array:
        states, arcs = _states_and_arcs(scores, annotation, annotated)
        return packed_lattice.log_partition(states, arcs, annotation.graph, weight)

    def best(
        self, scores: PerFamily, annotation: LatticeAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, tuple[Choice, ...]]:
        graph_scores, pull_back = jax.vjp(
            lambda scores: _states_and_arcs(scores, annotation, annotated), scores
        )
        terms, by_state, by_arc = packed_lattice.best(*graph_scores, annotation.graph, weight)
        [counts] = pull_back((by_state, by_arc))
        choices = (Choice(jnp.arange(each.size), each.ravel()) for each in counts)
        return weighted(terms, weight), tuple(choices)

    def with_cost(
        self, scores: PerFamily, annotation: LatticeAnnotation, alpha: Array
    ) -> PerFamily:
        return scores[0] + alpha * annotation.cost[:, None], *scores[1:]


def _states_and_arcs(
    scores: PerFamily, annotation: LatticeAnnotation, annotated: bool
) -> tuple[Array, Array]:
    candidates, *pairs, arcs = (each.squeeze(-1) for each in scores)
    if annotated:
        candidates += annotation.evidence
    return sum(pairs, candidates.at[annotation.candidate].get(**TRUSTED)), arcs
