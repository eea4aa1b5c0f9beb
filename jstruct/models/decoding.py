"""Running the chain's inference on scores from the host, in a few compiled shapes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jstruct.features import packing
from jstruct.models.chain_model import ChainScores
from jstruct.models.weights import Floats
from jstruct.structures import chain, packed_chain
from jstruct.structures.packed_chain import Parts

_BLOCK_TOKENS = 4096
_BLOCK_SCORES = 1 << 22


def best_labels(scores: ChainScores) -> NDArray[np.int32]:
    """[N]. A sentence with no permitted path has -1 at its first token."""
    return _in_blocks(_viterbi, scores, _BLOCK_TOKENS, np.empty(len(scores.unary) + 1, np.int32))


def marginals(scores: ChainScores) -> Floats:
    """[N, L]."""
    size, num_labels = scores.unary.shape
    # With edge scores, each token of a block has a whole matrix of transitions.
    tokens = (
        _BLOCK_TOKENS
        if scores.edges is None
        else min(_BLOCK_TOKENS, _BLOCK_SCORES // num_labels**2)
    )
    found = _in_blocks(_marginals, scores, tokens, np.empty((size + 1, num_labels), np.float32))
    return np.minimum(found, 1)


def entropy_terms(scores: ChainScores) -> Floats:
    """[N, 2]: `chain.entropy_terms` of each token."""
    size, num_labels = scores.unary.shape
    tokens = min(_BLOCK_TOKENS, _BLOCK_SCORES // num_labels**2)
    return _in_blocks(_entropy_terms, scores, tokens, np.empty((size + 1, 2), np.float32))


def best_paths(scores: ChainScores, count: int) -> list[list[tuple[list[int], float]]]:
    """For each sentence, up to `count` paths with their probabilities, the best first."""
    results: list[list[tuple[list[int], float]]] = []
    starts = scores.lengths.cumsum() - scores.lengths
    for start, length in zip(starts.tolist(), scores.lengths.tolist(), strict=True):
        steps = 32
        while steps < length:
            steps *= 4
        tokens = np.arange(start, start + steps)
        if not length:
            results.append([([], 1.0)])
            continue
        unary, transition = _at(scores, tokens).unary, scores.transitions(tokens)
        k = min(count, unary.shape[1] ** min(steps, 64))
        labels, probabilities, exists = jax.device_get(_top_k(unary, transition, length, k))
        results.append(
            list(zip(labels[exists, :length].tolist(), probabilities[exists].tolist(), strict=True))
        )
    return results


def _in_blocks(
    kernel: Callable[..., Array], scores: ChainScores, block_tokens: int, out: Any
) -> Any:
    """Fills `out`, whose extra last element takes the padding, with the kernel's results."""
    for blocks in packing.pack_for_prediction(scores.lengths, block_tokens):
        # Calls return at once, so the next block is gathered while the last is decoded.
        pending = [
            kernel(_at(scores, token), start, scores.pairs)
            for token, start in zip(*blocks, strict=True)
        ]
        for token, result in zip(blocks.token, pending, strict=True):
            out[token] = result
    return out[:-1]


def _at(scores: ChainScores, tokens: packing.Indices) -> Parts:
    """The scores at some tokens. Padding repeats the last token, and its results are dropped."""
    edges = None if scores.edges is None else scores.edges.take(tokens, axis=0, mode="clip")
    return Parts(scores.unary.take(tokens, axis=0, mode="clip"), scores.transition, edges)


_viterbi = jax.jit(packed_chain.viterbi)


@jax.jit
def _marginals(scores: Parts, start: Array, pairs: Array | None) -> Array:
    ones = jnp.ones(start.shape, scores.unary.dtype)
    return packed_chain.expectation(scores, start, ones, pairs)[1].unary


@jax.jit
def _entropy_terms(scores: Parts, start: Array, pairs: Array | None) -> Array:
    # With no scores on the steps between its sentences, a row is one chain of independent parts.
    steps = jnp.where(start[..., None, None], 0, packed_chain.transitions(scores, pairs))
    return jnp.stack(jax.vmap(chain.entropy_terms, 1, 1)(scores.unary, steps[1:]), axis=2)


@partial(jax.jit, static_argnames="k")
def _top_k(unary: Array, transition: Array, length: Array, k: int) -> tuple[Array, Array, Array]:
    # The shift changes no probability, and keeps the two totals small before they are subtracted.
    unary -= unary.max(1, keepdims=True)
    labels, scores = chain.top_k(unary, transition, k, length=length)
    log_probabilities = scores - chain.log_partition(unary, transition, length=length)
    return labels, jnp.exp(jnp.minimum(log_probabilities, 0)), scores > -jnp.inf
