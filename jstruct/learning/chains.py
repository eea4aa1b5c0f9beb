"""The chain as a `Structure`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning.linear import TRUSTED, PerFamily
from jstruct.structures import packed_chain
from jstruct.structures.numerics import Leaf
from jstruct.structures.packed_chain import Parts


class ChainAnnotation(NamedTuple):
    start: Leaf  # bool [T, R]
    label_set: Leaf  # [T, R]: a row of `Chains.label_sets`.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Chains:
    """Packed chains over W labels, of which the last few may be padding.

    The families are tokens [T, R, W], the shared transitions [W²] and, if transitions depend on
    the input, edges [T, R, P] over the P label pairs that have weights.
    """

    # bool [sets, W]. Row i < W allows label i alone, and the last row allows every real label.
    label_sets: Leaf
    pairs: Leaf  # [P]: each pair's place in the W² transitions.
    pair_columns: Leaf  # [W²]: the inverse, with a column of zeros for a pair that has none.
    exact: bool = field(metadata={"static": True})  # Whether every label is known.

    def expectation(
        self, scores: PerFamily, annotation: ChainAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, PerFamily]:
        parts = self._parts(scores)
        start, label_set = annotation
        if annotated and self.exact:  # A sum over one path needs no recursion.
            shares, counts = packed_chain.path(parts, start, weight, label_set)
        else:
            parts = self._restrict(parts, label_set if annotated else -1)
            shares, counts = packed_chain.expectation(parts, start, weight)
        return shares, self._families(counts)

    def _restrict(self, parts: Parts, label_set: Array | int) -> Parts:
        return parts._replace(unary=jnp.where(self.label_sets[label_set], parts.unary, -jnp.inf))

    def _parts(self, scores: PerFamily) -> Parts:
        unary, transition, *edges = scores
        if edges:
            transition = transition + edges[0].at[..., self.pair_columns].get(**TRUSTED)
        width = unary.shape[-1]
        return Parts(unary, transition.reshape(*transition.shape[:-1], width, width))

    def _families(self, counts: Parts) -> PerFamily:
        """The transpose of `_parts`."""
        pairs = counts.transition.reshape(*counts.transition.shape[:-2], -1)
        if pairs.ndim == 1:
            return counts.unary, pairs
        return counts.unary, pairs.sum((0, 1)), pairs.at[..., self.pairs].get(**TRUSTED)
