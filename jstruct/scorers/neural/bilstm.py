"""A small neural scorer of arcs: embeddings, a bidirectional LSTM, and a layer over each pair."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from flax import traverse_util
from jax import Array

from jstruct import serialization
from jstruct.arrays import Floats, Indices
from jstruct.features import batching
from jstruct.features.arc_blocks import ArcBlocks
from jstruct.features.arcs import Arcs
from jstruct.features.templates.template import ARC, RIVALS, SAME, SIBLINGS
from jstruct.scorers.base import Parameters, PerFamily
from jstruct.scorers.linear.vector_weights import VectorWeights
from jstruct.scorers.pretrained.units import NO_UNIT, Texts
from jstruct.structures.numerics import Leaf

_EMBEDDING, _HIDDEN, _PAIR = 32, 96, 96
_DROPOUT, _WORD_DROPOUT = 0.2, 0.15
_BATCH_UNITS, _MOST_TAGS = 512, 500
# What the pair layer reads of an arc, besides its two ends. No such column has more values.
_OF_ARCS = (ARC, 0), (ARC, 1), (SAME, 0), (SAME, 1), (SIBLINGS, 2), (RIVALS, 1)
_ARC_VALUES = 17


class Inputs(NamedTuple):
    """One block."""

    values: Leaf  # [B, N + 1, columns]: rows of the embedding; 0 for an unknown value.
    length: Leaf  # [B]
    head: Leaf  # [arcs]: a node of the block, counted along both its axes.
    dependent: Leaf
    about: Leaf  # [arcs, len(_OF_ARCS)]
    vectors: Leaf = None  # [B, N + 1, words, D]: an encoder's, for the words of each node.


# From stacks of the numbers of words to their vectors.
Place = Callable[[Sequence[Indices]], Sequence[Any]]


class Network(nn.Module):
    rows: int
    lexical: tuple[bool, ...]  # For each column.

    @nn.compact
    def __call__(self, batch: Inputs, training: bool = False) -> Array:
        """[arcs]"""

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
        about = nn.Dense(_PAIR)(jax.nn.one_hot(batch.about, _ARC_VALUES).reshape(len(head), -1))
        pair = (
            head[:, :_PAIR] + dependent[:, :_PAIR] + head[:, _PAIR:] * dependent[:, _PAIR:] + about
        )
        return nn.Dense(1, use_bias=False)(nn.gelu(pair))[:, 0]


@jax.tree_util.register_static
@dataclass(frozen=True)
class BiLSTMScorer:
    """A `Scorer` of arcs."""

    network: Network

    def apply(self, parameters: Parameters, inputs: Inputs, key: Array | None = None) -> PerFamily:
        rngs = None if key is None else {"dropout": key}
        scores: Any = self.network.apply(parameters, inputs, training=key is not None, rngs=rngs)
        return (scores[:, None],)


@dataclass(frozen=True, eq=False)
class NetworkArcs:
    """A trained network, with the vocabularies that make its inputs."""

    vocabularies: tuple[dict[str, int], ...]  # For each column, its values' rows of the embedding.
    parameters: Parameters

    @property
    def scorer(self) -> BiLSTMScorer:
        sizes = list(map(len, self.vocabularies))
        return BiLSTMScorer(Network(1 + sum(sizes), tuple(size > _MOST_TAGS for size in sizes)))

    def scores(self, arcs: Arcs, vectors: VectorWeights | None = None) -> Floats:
        limits = batching.growing(arcs.lengths, 16, 3)
        plan = batching.Plan(limits, lambda size: max(1, _BATCH_UNITS // size), "fixed", "dealt")
        # Bunsetsu have only the arcs that point forwards.
        is_head_final = not ((arcs.head < arcs.dependent) & (arcs.head > 0)).any()
        stacks = []
        for each in batching.batch(arcs.lengths, plan):
            _, size, width = each.shape
            room = width * (size * (size - 1) // 2 + size if is_head_final else size**2)
            stacks.append((ArcBlocks.of(arcs, each.sentences(), room), size))
        scores = np.empty(len(arcs) + 1, np.float32)
        table = None if vectors is None else vectors.vectors(Texts(arcs.sentences))
        stacked = self.inputs(arcs, stacks, None if table is None else list)
        for (listed, _), inputs in zip(stacks, stacked, strict=True):
            for b, own in enumerate(listed.arc):
                block = jax.tree.map(lambda leaf: leaf[b], inputs)  # noqa: B023
                if table is not None:
                    block = block._replace(vectors=table[block.vectors])
                scores[own] = np.asarray(_apply(self.scorer, self.parameters, block)[0])[:, 0]
        return scores[:-1]

    def inputs(
        self, arcs: Arcs, stacks: Sequence[tuple[ArcBlocks, int]], place: Place | None = None
    ) -> Iterator[Inputs]:
        """For stacks of blocks, each with the length of its rows."""
        vectors = place([_words(arcs, *each) for each in stacks]) if place else [None] * len(stacks)
        pairs = zip(self.vocabularies, arcs.columns, strict=True)
        values = np.stack(
            [np.array([rows.get(x, 0) for x in names])[codes] for rows, (codes, names) in pairs], 1
        )
        about = np.stack([arcs.column(*each).codes for each in _OF_ARCS], 1)
        for (listed, size), own in zip(stacks, vectors, strict=True):
            roots = arcs.roots.take(listed.sentences, mode="clip")
            leaves = (
                values.take(roots[..., None] + np.arange(size + 1), axis=0, mode="clip"),
                listed.lengths(arcs),
                *(listed.row * (size + 1) + end for end in listed.ends(arcs)),
                about.take(listed.arc, axis=0, mode="clip"),
            )
            yield Inputs(*(leaf.astype(np.int32) for leaf in leaves))._replace(vectors=own)

    def inspect(self, top: int | None) -> dict[str, Any]:
        return {"features": []}

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        arrays = traverse_util.flatten_dict(self.parameters, sep="/")
        return {}, arrays | {"vocabularies": serialization.packed(self.vocabularies)}

    @classmethod
    def from_contents(
        cls, description: dict[str, Any], arrays: serialization.Arrays
    ) -> "NetworkArcs":
        vocabularies = tuple(json.loads(arrays.pop("vocabularies").tobytes()))
        return cls(vocabularies, traverse_util.unflatten_dict(arrays, sep="/"))


def _words(arcs: Arcs, listed: ArcBlocks, size: int) -> Indices:
    """[blocks, B, size + 1, words]"""
    roots, places = arcs.roots.take(listed.sentences, mode="clip"), np.arange(size + 1)
    words = arcs.words.T.take(roots[..., None] + places, axis=0, mode="clip")
    return np.where((places <= listed.lengths(arcs)[..., None])[..., None], words, NO_UNIT)


_apply = jax.jit(BiLSTMScorer.apply)
