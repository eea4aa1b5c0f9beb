"""Any scorer with a trainable encoder beneath it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.scorers.base import Inputs, Parameters, PerFamily, Scorer, accumulator
from jstruct.scorers.pretrained import transformer, units
from jstruct.scorers.pretrained.architecture import Architecture
from jstruct.scorers.pretrained.subwords import Pooling, Rows
from jstruct.scorers.pretrained.units import Scaling

ENCODER, HEAD = "encoder", "head"  # The two halves of the parameters.


class Unencoded(NamedTuple):
    """What stands in a block's inputs where a frozen encoder's vectors would."""

    rows: Rows
    pooling: Pooling  # Its tokens count from 1.
    sides: Any  # [sides, *units]: each unit's tokens, or 0 where there is no unit.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TunedScorer:
    """A `Scorer` that encodes a block's sentences, and gives their vectors to its `head`."""

    head: Scorer
    frozen: Parameters  # The encoder's embeddings, and its layers below those that are trained.
    scaling: Scaling
    architecture: Architecture = field(metadata={"static": True})
    layers: tuple[int, ...] = field(metadata={"static": True})

    def apply(self, parameters: Parameters, inputs: Inputs, key: Array | None = None) -> PerFamily:
        below, above = (None, None) if key is None else jax.random.split(key)

        def encoded(node: Any) -> Any:
            if not isinstance(node, Unencoded):
                return node
            return self._vectors(self.frozen | parameters[ENCODER], node, below)

        inputs = jax.tree.map(encoded, inputs, is_leaf=lambda node: isinstance(node, Unencoded))
        return self.head.apply(accumulator(self.head).constrain(parameters[HEAD]), inputs, above)

    def _vectors(self, encoder: Parameters, block: Unencoded, key: Array | None) -> Array:
        states = transformer.summed_states(self.architecture, self.layers, encoder, block.rows, key)
        tokens = transformer.pooled(states, block.pooling, 1 + len(block.pooling.token))
        vectors = self.scaling.apply(units.combined(tokens[block.sides], jnp))
        return jnp.where(block.sides[0, ..., None] > 0, vectors, 0)
