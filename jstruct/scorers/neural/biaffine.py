"""Dozat and Manning's (2017) biaffine scorer of arcs, over a stack of bidirectional LSTMs.

Each node's embeddings, and an encoder's vectors if there are any, go through the LSTMs. Two small
layers then see the node as a head, H, and as a dependent, D:

    arcs[h, d] = D[d] · U H[h] + u · H[h] + what D[d] says of the arc's length and direction

A layer over each pair scores its relations. Dropout has one mask for a whole sentence (Gal and
Ghahramani 2016), which also spares most of the random numbers.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array, lax

from jstruct import serialization
from jstruct.corpus.trees import BUNSETSU
from jstruct.features import bunsetsu
from jstruct.features.arcs import Arcs
from jstruct.features.expansion import Coded, coded
from jstruct.features.templates.functions import normalise, shape
from jstruct.features.templates.template import ARC, BETWEEN, RIVALS, SAME, SIBLINGS
from jstruct.scorers.base import PerFamily
from jstruct.scorers.neural.arc_network import ARC_VALUES, ArcNetwork, Inputs

_EMBEDDING, _HIDDEN, _LAYERS, _ARC, _RELATION = 48, 128, 2, 128, 96
_DROPOUT, _WORD_DROPOUT, _TAG_DROPOUT = 0.25, 0.2, 0.1
_VECTOR_GAIN = 3.0  # Standardised vectors are short, as a linear model needs them to be.
_OF_WORDS = ((ARC, 0),)
_column = bunsetsu.Summary._fields.index
# Likeness shows coordination, and what stands between shows where a clause ends.
_OF_BUNSETSU = (
    *((ARC, column) for column in (0, 1)),
    *((SAME, _column(x)) for x in ("content", "pos", "character", "ending", "suffix", "first")),
    *((BETWEEN, _column(x)) for x in ("punctuation", "brackets", "topic", "predicate")),
    *((RIVALS, _column(x)) for x in ("pos", "category", "signature")),
    (SIBLINGS, _column("ending")),
)
_LEXICAL = {"content", "first", "character"}


# `NetworkFeaturiser` draws the weights. Flax traces an initialiser whenever it applies a layer.
_Dense = functools.partial(nn.Dense, kernel_init=nn.initializers.zeros)
_Embed = functools.partial(nn.Embed, embedding_init=nn.initializers.zeros)


class LSTM(nn.Module):
    """From [B, T, D] to [B, T, hidden]. One product projects all the inputs, before the scan."""

    hidden: int

    @nn.compact
    def __call__(self, inputs: Array) -> Array:
        kernel = self.param("kernel", nn.initializers.zeros, (self.hidden, 4 * self.hidden))
        return _recur(_Dense(4 * self.hidden)(inputs.swapaxes(0, 1)), kernel).swapaxes(0, 1)


@jax.jit  # So that it is traced once for all the layers.
def _recur(projected: Array, kernel: Array) -> Array:
    def step(state: tuple[Array, Array], projected: Array) -> tuple[tuple[Array, Array], Array]:
        output, cell = state
        enter, forget, new, leave = jnp.split(projected + output @ kernel, 4, axis=-1)
        cell = nn.sigmoid(forget + 1) * cell + nn.sigmoid(enter) * jnp.tanh(new)
        output = nn.sigmoid(leave) * jnp.tanh(cell)
        return (output, cell), output

    zeros = jnp.zeros_like(projected[0, :, : len(kernel)])
    return lax.scan(step, (zeros, zeros), projected)[1]


class Biaffine(nn.Module):
    rows: int
    lexical: tuple[bool, ...]  # For each column.
    relations: int

    @nn.compact
    def __call__(self, batch: Inputs, training: bool = False) -> PerFamily:
        """[arcs, 1], and [related arcs, relations] if there are any."""

        def dropout(values: Array) -> Array:
            return nn.Dropout(_DROPOUT, (1,), deterministic=not training)(values)

        def layer(values: Array, width: int) -> Array:
            return dropout(nn.leaky_relu(_Dense(width)(values), 0.1))

        nodes = layer(self._embedded(batch, training), 2 * _HIDDEN)
        if batch.vectors is not None:
            vectors = batch.vectors.reshape(*nodes.shape[:2], -1).astype(nodes.dtype)
            nodes += dropout(_Dense(2 * _HIDDEN)(_VECTOR_GAIN * dropout(vectors)))
        # Reading backwards begins at a sentence's own end. The order is its own inverse.
        place, length = jnp.arange(nodes.shape[1]), batch.length[:, None]
        backwards = (
            jnp.arange(len(nodes))[:, None],
            jnp.where(place <= length, length - place, place),
        )
        for _ in range(_LAYERS):
            both = LSTM(_HIDDEN)(nodes), LSTM(_HIDDEN)(nodes[backwards])[backwards]
            nodes = nodes + dropout(jnp.concatenate(both, axis=-1))

        head, dependent = layer(nodes, _ARC), layer(nodes, _ARC)
        weighted = _Dense(_ARC, name="biaffine")(dependent)  # Its bias is u.
        pairs = jnp.einsum("bdk,bhk->bdh", weighted, head) / _ARC**0.5
        arcs = _flat(pairs)[batch.dependent, batch.head % len(place)]
        codes = batch.about + ARC_VALUES * jnp.arange(batch.about.shape[1])
        preferences = _flat(_Dense(ARC_VALUES * codes.shape[1])(dependent))
        arcs += preferences[batch.dependent[:, None], codes].sum(1) / codes.shape[1] ** 0.5
        if not self.relations:
            return (arcs[:, None],)

        related = slice(None) if batch.related is None else batch.related
        head, dependent = (
            _flat(_Dense(_RELATION)(dropout(nodes)))[end[related]]
            for end in (batch.head, batch.dependent)
        )
        pair = head + dependent + _Embed(ARC_VALUES, _RELATION)(batch.about[related, 0])
        return arcs[:, None], _Dense(self.relations)(nn.relu(pair))

    def _embedded(self, batch: Inputs, training: bool) -> Array:
        """Values are forgotten now and then, as new text has unknown words and wrong tags."""
        values = batch.values
        if training:
            rates = jnp.where(jnp.array(self.lexical), _WORD_DROPOUT, _TAG_DROPOUT)
            values *= jax.random.uniform(self.make_rng("dropout"), values.shape) >= rates
        return _Embed(self.rows, _EMBEDDING)(values).reshape(*values.shape[:2], -1)


@dataclass(frozen=True, eq=False)
class BiaffineArcs(ArcNetwork):
    relations: int = 0  # How many it scores.

    def network(self, rows: int, lexical: tuple[bool, ...]) -> Biaffine:
        return Biaffine(rows, lexical, self.relations)

    def columns(self, arcs: Arcs) -> list[Coded]:
        """Words are read without their case and width. Their spelling is read apart."""
        columns = list(arcs.columns)
        if arcs.kind == BUNSETSU:
            word, lexical = columns[0], list(map(_column, _LEXICAL))
            spelling = [_mapped(word, lambda x: normalise(x)[:1])]
        else:
            word, lexical = columns[0], [0, 4]
            spelling = [_mapped(word, lambda x: normalise(x)[-3:])]
        for k in lexical:
            columns[k] = _mapped(columns[k], normalise)
        return [*columns, *spelling, _mapped(word, shape)]

    def about(self, kind: str) -> Sequence[tuple[str, int]]:
        return _OF_BUNSETSU if kind == BUNSETSU else _OF_WORDS

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        return {"kind": "biaffine", "relations": self.relations}, super().contents()[1]

    @classmethod
    def from_contents(cls, description: dict[str, Any], arrays: serialization.Arrays) -> Self:
        return replace(
            super().from_contents(description, arrays), relations=description["relations"]
        )


def _mapped(column: Coded, function: Callable[[str], str]) -> Coded:
    codes, values = coded(list(map(function, column.values)))
    return Coded(codes[column.codes], values)


def _flat(nodes: Array) -> Array:
    return nodes.reshape(-1, nodes.shape[-1])
