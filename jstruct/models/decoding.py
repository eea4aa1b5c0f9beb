"""Running the chain's inference on scores from the host, in a few compiled shapes."""

import heapq
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jstruct.features import packing
from jstruct.models.weights import Floats, Integers
from jstruct.structures import chain, maxent, packed_chain
from jstruct.structures.maxent import Local
from jstruct.structures.packed_chain import Parts

_BLOCK_TOKENS = 4096
_BLOCK_SCORES = 1 << 22


class ChainScores(NamedTuple):
    """The scores of several sentences, whose N tokens stand end to end."""

    unary: Floats  # [N, L]
    transition: Floats  # [L, L]
    edges: Floats | None  # [N, P], added for the step into each token.
    pairs: Integers | None  # [P], as `packed_chain` numbers them.
    lengths: NDArray[np.intp]
    # A maximum-entropy model's log-probabilities, which the other scores only constrain.
    local: Local | None = None

    def transitions(self, tokens: NDArray[np.intp]) -> Floats:
        """The transitions between consecutive tokens, as `jstruct.chain` takes them."""
        if self.edges is None:
            return self.transition
        steps = np.tile(np.append(self.transition, np.float32(0)), (len(tokens) - 1, 1))
        steps[:, self.pairs] += self.edges.take(tokens[1:], axis=0, mode="clip")
        return steps[:, :-1].reshape(-1, *self.transition.shape)


def best_labels(scores: ChainScores, approximate: bool = False) -> NDArray[np.int32]:
    """[N]. A sentence with no permitted path has -1 at its first token."""
    out = np.empty(len(scores.unary) + 1, np.int32)
    if scores.local is None:
        return _in_blocks(_viterbi, scores, _BLOCK_TOKENS, out)
    kernel = _approximate_viterbi if approximate else _exact_viterbi
    return _in_blocks(kernel, scores, _tokens_with_matrices(scores), out)


def marginals(scores: ChainScores) -> Floats:
    """[N, L]."""
    size, num_labels = scores.unary.shape
    plain = scores.edges is None and scores.local is None
    found = _in_blocks(
        _marginals if scores.local is None else _local_marginals,
        scores,
        _BLOCK_TOKENS if plain else _tokens_with_matrices(scores),
        np.empty((size + 1, num_labels), np.float32),
    )
    return np.minimum(found, 1)


def shares(scores: ChainScores) -> Floats:
    """[N]: numbers that add up to each sentence's log Z."""
    return _in_blocks(_shares, scores, _BLOCK_TOKENS, np.empty(len(scores.unary) + 1, np.float32))


def entropy_terms(scores: ChainScores) -> Floats:
    """[N, 2]: `chain.entropy_terms` of each token."""
    out = np.empty((len(scores.unary) + 1, 2), np.float32)
    return _in_blocks(_entropy_terms, scores, _tokens_with_matrices(scores), out)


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
        if scores.local is not None:
            results.append(_best_local_paths(scores, tokens, length, count))
            continue
        unary, transition = _at(scores, tokens).unary, scores.transitions(tokens)
        k = min(count, unary.shape[1] ** min(steps, 64))
        labels, probabilities, exists = jax.device_get(_top_k(unary, transition, length, k))
        results.append(
            list(zip(labels[exists, :length].tolist(), probabilities[exists].tolist(), strict=True))
        )
    return results


def _best_local_paths(
    scores: ChainScores, tokens: packing.Indices, length: int, count: int
) -> list[tuple[list[int], float]]:
    """Best-first search. The best way on from every history is known, so no step is wasted."""
    assert scores.local is not None
    start = (tokens == tokens[0]) | (tokens >= tokens[0] + length)
    ahead, best, total = jax.device_get(
        _ways_on(_at(scores, tokens), start, _local_at(scores, tokens))
    )
    history, none = scores.local.history, len(scores.transition)
    # An entry has what its best completion loses against the best path. Longer ones go first.
    waiting: list[tuple[float, int, tuple[int, ...]]] = [(0.0, 0, (none, none))]
    found: list[tuple[list[int], float]] = []
    while waiting and len(found) < count:
        loss, depth, path = heapq.heappop(waiting)
        if -depth == length:
            found.append((list(path[2:]), math.exp(min(best - loss - total, 0))))
            continue
        onward = history[path[-2:]] + ahead[-depth, path[-1]]
        for label in np.flatnonzero(onward > -np.inf).tolist():
            entry = loss + float(onward.max() - onward[label]), depth - 1, (*path, label)
            heapq.heappush(waiting, entry)
    return found


def _tokens_with_matrices(scores: ChainScores) -> int:
    """The size of a block in which each token has a score for every pair of labels."""
    return min(_BLOCK_TOKENS, _BLOCK_SCORES // len(scores.transition) ** 2)


def _in_blocks(
    kernel: Callable[..., Array], scores: ChainScores, block_tokens: int, out: Any
) -> Any:
    """Fills `out`, whose extra last element takes the padding, with the kernel's results."""
    for blocks in packing.pack_for_prediction(scores.lengths, block_tokens):
        # Calls return at once, so the next block is gathered while the last is decoded.
        pending = [
            kernel(
                _at(scores, token),
                start,
                scores.pairs if scores.local is None else _local_at(scores, token),
            )
            for token, start in zip(*blocks, strict=True)
        ]
        for token, result in zip(blocks.token, pending, strict=True):
            out[token] = result
    return out[:-1]


def _at(scores: ChainScores, tokens: packing.Indices) -> Parts:
    """The scores at some tokens. Padding repeats the last token, and its results are dropped."""
    edges = None if scores.edges is None else scores.edges.take(tokens, axis=0, mode="clip")
    return Parts(scores.unary.take(tokens, axis=0, mode="clip"), scores.transition, edges)


def _local_at(scores: ChainScores, tokens: packing.Indices) -> Local:
    assert scores.local is not None
    return scores.local._replace(unary=scores.local.unary.take(tokens, axis=0, mode="clip"))


def _by_row(function: Callable[..., Array]) -> Callable[..., Array]:
    return jax.jit(jax.vmap(function, (Parts(1, None), 1, Local(1, None)), 1))


_viterbi = jax.jit(packed_chain.viterbi)
_exact_viterbi = _by_row(maxent.viterbi)
_approximate_viterbi = _by_row(maxent.approximate_viterbi)
_local_marginals = _by_row(maxent.marginals)
_ways_on = jax.jit(maxent.ways_on)


@jax.jit
def _marginals(scores: Parts, start: Array, pairs: Array | None) -> Array:
    ones = jnp.ones(start.shape, scores.unary.dtype)
    return packed_chain.expectation(scores, start, ones, pairs)[1].unary


@jax.jit
def _shares(scores: Parts, start: Array, pairs: Array | None) -> Array:
    return packed_chain.expectation(scores, start, jnp.zeros(start.shape), pairs)[0]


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
