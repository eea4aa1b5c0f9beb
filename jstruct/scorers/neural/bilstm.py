"""A small neural scorer of arcs: embeddings, a bidirectional LSTM, and a layer over each pair."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from jstruct.features.arcs import Arcs
from jstruct.features.expansion import Coded
from jstruct.features.templates.template import ARC, RIVALS, SAME, SIBLINGS
from jstruct.scorers.base import PerFamily
from jstruct.scorers.neural.arc_network import ARC_VALUES, ArcNetwork, Inputs

_EMBEDDING, _HIDDEN, _PAIR = 32, 96, 96
_DROPOUT, _WORD_DROPOUT = 0.2, 0.15
# What the pair layer reads of an arc, besides its two ends.
_OF_ARCS = (ARC, 0), (ARC, 1), (SAME, 0), (SAME, 1), (SIBLINGS, 2), (RIVALS, 1)


class Network(nn.Module):
    rows: int
    lexical: tuple[bool, ...]  # For each column.

    @nn.compact
    def __call__(self, batch: Inputs, training: bool = False) -> PerFamily:
        """[arcs, 1]"""

        def dropout(values: Array, rate: float = _DROPOUT) -> Array:
            return nn.Dropout(rate, deterministic=not training)(values)

        # Words are forgotten now and then, as new text has unknown ones. Tags never are.
        known = (dropout(jnp.ones(batch.values.shape), _WORD_DROPOUT) > 0) | ~jnp.array(
            self.lexical
        )
        embedded = nn.Embed(self.rows, _EMBEDDING)(batch.values * known)
        embedded = embedded.reshape(*known.shape[:2], -1)
        if batch.vectors is not None:
            vectors = batch.vectors.reshape(*known.shape[:2], -1).astype(embedded.dtype)
            embedded = jnp.concatenate([embedded, dropout(vectors)], axis=-1)
        units = dropout(nn.gelu(nn.Dense(2 * _HIDDEN)(embedded)))
        forward, backward = (nn.RNN(nn.OptimizedLSTMCell(_HIDDEN)) for _ in range(2))
        both_ways: Any = nn.Bidirectional(forward, backward)
        units = (units + dropout(both_ways(units, seq_lengths=batch.length + 1))).reshape(
            -1, 2 * _HIDDEN
        )
        head, dependent = (nn.Dense(2 * _PAIR)(units)[at] for at in (batch.head, batch.dependent))
        about = nn.Dense(_PAIR)(jax.nn.one_hot(batch.about, ARC_VALUES).reshape(len(head), -1))
        pair = (
            head[:, :_PAIR] + dependent[:, :_PAIR] + head[:, _PAIR:] * dependent[:, _PAIR:] + about
        )
        return (nn.Dense(1, use_bias=False)(nn.gelu(pair)),)


class NetworkArcs(ArcNetwork):
    """The scorer of `--method=network`."""

    def network(self, rows: int, lexical: tuple[bool, ...]) -> Network:
        return Network(rows, lexical)

    def columns(self, arcs: Arcs) -> list[Coded]:
        return arcs.columns

    def about(self, kind: str) -> Sequence[tuple[str, int]]:
        return _OF_ARCS
