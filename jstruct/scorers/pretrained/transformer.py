"""BERT (Devlin et al. 2019) in Flax. RoBERTa, XLM-R, DistilBERT and MiniLM differ only in sizes.

    h₀ = Norm(word + position + type)
    a  = Norm(h + Attention(h))
    h′ = Norm(a + W₂ gelu(W₁ a))

A row may hold several sentences. Each has its own positions and attends only to itself, so it gets
the states that it would get alone.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from jstruct.scorers.pretrained.architecture import Architecture
from jstruct.scorers.pretrained.subwords import Pooling, Rows
from jstruct.structures import numerics

_DROPOUT = 0.1
_Dense = functools.partial(nn.Dense, precision=numerics.PRECISION)
_product = functools.partial(jnp.matmul, precision=numerics.PRECISION)


class Transformer(nn.Module):
    """Its parameters are `embeddings`, and `layer_1` to `layer_N`."""

    architecture: Architecture

    @nn.compact
    def __call__(
        self,
        ids: Array,
        positions: Array | None = None,
        segments: Array | None = None,
        *,
        training: bool = False,
    ) -> list[Array]:
        """The hidden states [B, S, width] of the embeddings, and then of each layer.

        All arguments are [B, S]. `positions` count from 0 in each sentence. Subwords attend to
        those with the same number in `segments`, so an attention mask will do for it. Training
        needs a "dropout" key.
        """
        if positions is None:
            positions = jnp.broadcast_to(jnp.arange(ids.shape[1]), ids.shape)
        if segments is None:
            segments = jnp.ones_like(ids)
        states = [Embeddings(self.architecture, name="embeddings")(ids, positions, training)]
        for number in range(1, self.architecture.depth + 1):
            layer = Layer(self.architecture, name=f"layer_{number}")
            states.append(layer(states[-1], segments, training))
        return states


class Embeddings(nn.Module):
    architecture: Architecture

    @nn.compact
    def __call__(self, ids: Array, positions: Array, training: bool = False) -> Array:
        sizes = self.architecture
        total = nn.Embed(sizes.vocabulary, sizes.width, name="word")(ids)
        if sizes.token_types:
            total += nn.Embed(sizes.token_types, sizes.width, name="token_type")(0 * ids)
        table = nn.Embed(sizes.positions, sizes.width, name="position")
        total += table(positions + sizes.first_position)
        return nn.Dropout(_DROPOUT, deterministic=not training)(_norm(sizes, "norm")(total))


class Layer(nn.Module):
    architecture: Architecture

    @nn.compact
    def __call__(self, states: Array, segments: Array, training: bool = False) -> Array:
        sizes, (rows, steps, width) = self.architecture, states.shape
        dropout = nn.Dropout(_DROPOUT, deterministic=not training)
        states = states.reshape(-1, width)
        query, key, value = (
            _Dense(width, name=name)(states).reshape(rows, steps, sizes.heads, -1)
            for name in ("query", "key", "value")
        )
        attended = jax.vmap(_attention)(query, key, value, segments).reshape(states.shape)
        states += dropout(_Dense(width, name="mix")(attended))
        states = _norm(sizes, "attention_norm")(states)

        inner = _activated(_Dense(sizes.inner, name="expand")(states), sizes.activation)
        states += dropout(_Dense(width, name="contract")(inner))
        return _norm(sizes, "output_norm")(states).reshape(rows, steps, width)


def summed_states(
    architecture: Architecture,
    layers: Sequence[int],
    parameters: Any,
    rows: Rows,
    key: Array | None = None,
) -> Array:
    """[B, S, width]: the sum of some of a `Transformer`'s hidden states, with dropout if a `key`.

    It stops at the last of the `layers`. Outside `jit`, all layers run the same compiled code.
    """
    keys = [None] * (max(layers) + 1) if key is None else jax.random.split(key, max(layers) + 1)
    embeddings, layer = Embeddings(architecture), Layer(architecture)
    states = [_apply(embeddings, parameters["embeddings"], rows.ids, rows.positions, keys[0])]
    for number in range(1, max(layers) + 1):
        own = parameters[f"layer_{number}"]
        states.append(_apply(layer, own, states[-1], rows.segments, keys[number]))
    return _total([states[number] for number in layers])


def pooled(states: Array, pooling: Pooling, count: int) -> Array:
    """[count, width]: each token's mean over its subwords' states [B, S, width]."""
    terms = jnp.asarray(states)[pooling.row, pooling.step] * pooling.share[:, None]
    return jax.ops.segment_sum(terms, pooling.token, count)


@functools.partial(jax.jit, static_argnums=0)
def _apply(module: nn.Module, parameters: Any, first: Array, second: Array, key: Any) -> Any:
    rngs = None if key is None else {"dropout": key}
    return module.apply({"params": parameters}, first, second, key is not None, rngs=rngs)


@jax.jit
def _total(states: list[Array]) -> Array:
    return functools.reduce(jnp.add, states)


def _attention(query: Array, key: Array, value: Array, segments: Array) -> Array:
    """softmax(Q Kᵀ / √d) V within each segment of one row, all [S, heads, d].

    Dividing after the product, and not before it, halves the time on a CPU.
    """
    scores = _product(query.transpose(1, 0, 2) * query.shape[-1] ** -0.5, key.transpose(1, 2, 0))
    scores = jnp.where(segments[:, None] == segments, scores, -jnp.inf)
    weights = jnp.exp(scores - jax.lax.stop_gradient(scores.max(-1, keepdims=True)))
    attended = _product(weights, value.transpose(1, 0, 2)) / weights.sum(-1, keepdims=True)
    return attended.transpose(1, 0, 2)


def _norm(sizes: Architecture, name: str) -> nn.Module:
    return nn.LayerNorm(sizes.epsilon, use_fast_variance=False, name=name)


def _activated(values: Array, name: str) -> Array:
    if name == "relu":
        return nn.relu(values)
    if name == "gelu":  # JAX's own exact form goes through erfc, which is slower on a CPU.
        return values * (1 + jax.lax.erf(values * 2**-0.5)) / 2
    return nn.gelu(values, approximate=True)
