"""Running the chain's inference on scores from the host, in a few compiled shapes."""

import itertools
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats, Integers
from jstruct.decoding import nbest, small_chains
from jstruct.features import batching

if TYPE_CHECKING:
    from jstruct.structures.maxent import Local

_BLOCK_TOKENS = 4096
_BLOCK_SCORES = 1 << 22
_FEW_TOKENS = 256  # Up to here, and for any one sentence that fits a block, NumPy decodes.
_COLD_TOKENS, _COLD_PAIRS = 1 << 14, 1 << 26  # And up to here, rather than import JAX.
_FEW_SENTENCES = 5  # Up to here, NumPy takes the sentences one by one.
# The compiled search keeps this many paths from every label at every token. More are found lazily.
FEW_PATHS = 16

Paths = list[tuple[Sequence[int], float]]  # Each with its probability.


class ChainScores(NamedTuple):
    """The scores of several sentences, whose N tokens stand end to end."""

    unary: Floats  # [N, L]
    transition: Floats  # [L, L]
    edges: Floats | None  # [N, P], added for the step into each token.
    pairs: Integers | None  # [P], as `structures.packed.chain` numbers them.
    lengths: NDArray[np.intp]
    # A maximum-entropy model's log-probabilities, which the other scores only constrain.
    local: "Local | None" = None

    def transitions(self, tokens: NDArray[np.intp]) -> Floats:
        """The transitions between consecutive tokens, as `jstruct.chain` takes them."""
        if self.edges is None:
            return self.transition
        steps = np.tile(np.append(self.transition, np.float32(0)), (len(tokens) - 1, 1))
        steps[:, self.pairs] += self.edges.take(tokens[1:], axis=0, mode="clip")
        return steps[:, :-1].reshape(-1, *self.transition.shape)


def best_labels(scores: ChainScores, approximate: bool = False) -> NDArray[np.int32]:
    """[N]. A sentence with no permitted path has -1 at its first token."""
    size, most = len(scores.unary), _tokens_with_matrices(scores)
    out = np.empty(size + 1, np.int32)
    if scores.local is not None:
        kernel = _kernels().approximate_viterbi if approximate else _kernels().exact_viterbi
        return _in_blocks(kernel, scores, most, out)
    if size <= most and (size <= _FEW_TOKENS or len(scores.lengths) == 1):
        return _few_best_labels(scores)
    is_cold = "jax" not in sys.modules and scores.edges is None
    if is_cold and size <= min(_COLD_TOKENS, _COLD_PAIRS // scores.transition.size):
        return _few_best_labels(scores)
    return _in_blocks(_kernels().viterbi, scores, _BLOCK_TOKENS, out)


def marginals(scores: ChainScores) -> Floats:
    """[N, L]."""
    if _is_small(scores):
        return small_chains.marginals(scores.unary, scores.transition, scores.lengths)
    size, num_labels = scores.unary.shape
    plain = scores.edges is None and scores.local is None
    probabilities = _in_blocks(
        _kernels().marginals if scores.local is None else _kernels().local_marginals,
        scores,
        _BLOCK_TOKENS if plain else _tokens_with_matrices(scores),
        np.empty((size + 1, num_labels), np.float32),
    )
    return np.minimum(probabilities, 1)


def log_partition_terms(scores: ChainScores) -> Floats:
    """[N]: a term for each token. Those of a sentence add up to its log Z."""
    out = np.empty(len(scores.unary) + 1, np.float32)
    return _in_blocks(_kernels().log_partition_terms, scores, _BLOCK_TOKENS, out)


def entropy_terms(scores: ChainScores) -> Floats:
    """[N, 2]: `chain.entropy_terms` of each token."""
    out = np.empty((len(scores.unary) + 1, 2), np.float32)
    return _in_blocks(_kernels().entropy_terms, scores, _tokens_with_matrices(scores), out)


def best_paths(scores: ChainScores, count: int) -> list[Paths]:
    """For each sentence, up to `count` paths with their probabilities, the best first."""
    if count == 1 and _is_small(scores) and (labels := best_labels(scores)).min(initial=0) >= 0:
        chain = scores.unary, scores.transition, scores.lengths
        probabilities = small_chains.path_probabilities(*chain, labels.astype(np.intp)).tolist()
        paths = batching.by_sentence(labels.tolist(), scores.lengths)
        return [[pair] for pair in zip(paths, probabilities, strict=True)]
    results: list[Paths] = []
    starts = scores.lengths.cumsum() - scores.lengths
    for start, length in zip(starts.tolist(), scores.lengths.tolist(), strict=True):
        steps = 32
        while steps < length:
            steps *= 4
        tokens = np.arange(start, start + steps)
        if not length:
            results.append([([], 1.0)])
        elif scores.local is not None:
            results.append(_best_local_paths(scores, tokens, length, count))
        elif count > FEW_PATHS:
            results.append(_many_best_paths(scores, tokens[:length], count))
        else:
            results.append(_few_best_paths(scores, tokens, length, count))
    return results


def _is_small(scores: ChainScores) -> bool:
    is_plain = scores.edges is None and scores.local is None
    return is_plain and small_chains.suits(scores.unary, scores.transition, scores.lengths)


def _few_best_paths(
    scores: ChainScores, tokens: batching.Indices, length: int, count: int
) -> Paths:
    unary, transition = _at(scores, tokens).unary, scores.transitions(tokens)
    k = min(count, unary.shape[1] ** min(len(tokens), 64))
    labels, probabilities, exists = map(np.asarray, _kernels().top_k(unary, transition, length, k))
    return list(zip(labels[exists, :length].tolist(), probabilities[exists].tolist(), strict=True))


def _many_best_paths(scores: ChainScores, tokens: batching.Indices, count: int) -> Paths:
    """ahead[t, j] = unary[t, j] + max_k (step[t + 1, j, k] + ahead[t + 1, k])"""
    ahead, none = scores.unary[tokens].astype(float), len(scores.transition)
    total = ahead[-1]
    for t in range(len(tokens) - 2, -1, -1):
        step = scores.transitions(tokens[t : t + 2]).reshape(none, none)
        total = ahead[t] + np.logaddexp.reduce(step + total, axis=1)
        ahead[t] += (step + ahead[t + 1]).max(1)

    def onward(t: int, history: nbest.History) -> NDArray[np.float64]:
        [before] = history
        if t == 0:
            return ahead[0]
        row = scores.transition[before] + ahead[t]
        if scores.edges is not None and scores.pairs is not None:
            own = scores.pairs // none == before
            row[scores.pairs[own] % none] += scores.edges[tokens[t], own]
        return row

    paths = nbest.best_first(onward, len(tokens), (none,))
    return _first_paths(paths, count, float(ahead[0].max() - np.logaddexp.reduce(total)))


def _best_local_paths(
    scores: ChainScores, tokens: batching.Indices, length: int, count: int
) -> Paths:
    assert scores.local is not None
    start = (tokens == tokens[0]) | (tokens >= tokens[0] + length)
    ahead, best, total = map(
        np.asarray, _kernels().ways_on(_at(scores, tokens), start, _local_at(scores, tokens))
    )
    history, none = scores.local.history, len(scores.transition)
    paths = nbest.best_first(lambda t, two: history[two] + ahead[t, two[1]], length, (none, none))
    return _first_paths(paths, count, float(best - total))


def _first_paths(paths: Iterator[tuple[Sequence[int], float]], count: int, best: float) -> Paths:
    """From what each loses against the `best` log-probability."""
    first = itertools.islice(paths, min(count, sys.maxsize))
    return [(path, math.exp(min(best - loss, 0))) for path, loss in first]


def _tokens_with_matrices(scores: ChainScores) -> int:
    """The size of a block in which each token has a score for every pair of labels."""
    return min(_BLOCK_TOKENS, _BLOCK_SCORES // len(scores.transition) ** 2)


def _in_blocks(kernel: Callable[..., Any], scores: ChainScores, block_tokens: int, out: Any) -> Any:
    """Fills `out`, whose extra last element takes the padding, with the kernel's results."""
    for blocks in batching.pack_for_prediction(scores.lengths, block_tokens):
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


def _at(scores: ChainScores, tokens: batching.Indices) -> Any:
    """The scores at some tokens. Padding repeats the last token, and its results are dropped."""
    edges = None if scores.edges is None else scores.edges.take(tokens, axis=0, mode="clip")
    unary = scores.unary.take(tokens, axis=0, mode="clip")
    return _kernels().Parts(unary, scores.transition, edges)


def _local_at(scores: ChainScores, tokens: batching.Indices) -> "Local":
    assert scores.local is not None
    return scores.local._replace(unary=scores.local.unary.take(tokens, axis=0, mode="clip"))


def _kernels() -> Any:
    """Imported on first use: tagging a sentence takes far less time than starting JAX."""
    from jstruct.decoding import chain_kernels

    return chain_kernels


def _few_best_labels(scores: ChainScores) -> NDArray[np.int32]:
    """`best_labels` in NumPy, which gives the same labels as the compiled kernel."""
    if scores.edges is None and len(scores.lengths) > _FEW_SENTENCES:
        return small_chains.best_labels(scores.unary, scores.transition, scores.lengths)
    labels, stop = [], 0
    for length in filter(None, scores.lengths.tolist()):
        first, stop = stop, stop + length
        steps = scores.transitions(np.arange(first, stop))
        labels += small_chains.best_path(scores.unary[first:stop], steps)
    return np.array(labels, np.int32)
