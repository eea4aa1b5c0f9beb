"""Running the tree's inference on arc scores from the host, in a few compiled shapes."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jstruct.arrays import Floats, Indices
from jstruct.corpus.trees import MAX_UNITS
from jstruct.decoding import projective as projective_decoding
from jstruct.features import batching
from jstruct.features.arcs import Arcs
from jstruct.structures import committee, tree

NBEST = 16
_SIZES = 8, 16, 32, 64, 128, MAX_UNITS
_BLOCK_SPLITS = 1 << 17


def matrices(arcs: Arcs, scores: Floats) -> list[Floats]:
    """For each sentence [N + 1, N + 1], with -inf where there is no arc."""
    return _by_head_and_dependent(arcs, scores.astype(np.float32, copy=False), -np.inf)


def places(arcs: Arcs) -> list[Indices]:
    """For each sentence [N, N + 1], by dependent and head: the arc's number among the sentence's.

    It is 0 where there is no arc.
    """
    numbers = np.arange(len(arcs)) - np.searchsorted(arcs.sentence, arcs.sentence)
    return [each.T[1:] for each in _by_head_and_dependent(arcs, numbers, 0)]


def _by_head_and_dependent(arcs: Arcs, values: Any, missing: float) -> list[Any]:
    sizes = arcs.lengths + 1
    begins = (sizes**2).cumsum() - sizes**2
    flat = np.full((sizes**2).sum(), missing, values.dtype)
    flat[begins[arcs.sentence] + arcs.head * sizes[arcs.sentence] + arcs.dependent] = values
    return [
        x.reshape(n, n) for x, n in zip(np.split(flat, begins[1:]), sizes.tolist(), strict=True)
    ]


def best_heads(scores: Sequence[Floats], projective: bool) -> list[Indices]:
    """For each sentence [N]; all -1 if it has no tree."""
    if projective:
        return projective_decoding.best_heads(scores)
    return [heads[1:size] for size, heads in _each(_viterbi, scores, projective)]


def marginals(scores: Sequence[Floats], projective: bool) -> list[Floats]:
    """For each sentence [N, N + 1], by dependent and head."""
    padded = _each(_marginals, scores, projective)
    return [np.minimum(x[:size, 1:size].T, 1) for size, x in padded]


def nbest_marginals(scores: Sequence[Floats]) -> list[Floats]:
    """As `marginals`, over the best projective trees alone."""
    return [np.minimum(x[1:size, :size], 1) for size, x in _each(_from_nbest, scores, True)]


def _viterbi(arcs: Array, lengths: Array, projective: bool) -> Array:
    return jax.vmap(lambda x, n: tree.viterbi(x, projective=projective, length=n).heads)(
        arcs, lengths
    )


def _marginals(arcs: Array, lengths: Array, projective: bool) -> Array:
    return jax.vmap(lambda x, n: tree.marginals(x, projective=projective, length=n))(arcs, lengths)


def _from_nbest(arcs: Array, lengths: Array, projective: bool) -> Array:
    def one(row: tuple[Array, Array]) -> Array:
        heads, scores = tree.top_k(row[0], NBEST, projective=projective, length=row[1])
        return committee.from_nbest(heads, scores, len(row[0]))

    return jax.lax.map(one, (arcs, lengths))  # Under vmap, XLA sorts all to find the best few.


def _each(
    function: Callable[..., Any], scores: Sequence[Floats], projective: bool
) -> Iterator[Any]:
    """Each matrix's size, with the function's result for it when padded."""
    lengths = np.array([len(each) - 1 for each in scores])
    results: list[Any] = [None] * len(scores)
    plan = batching.Plan(_SIZES, lambda n: max(1, min(32, _BLOCK_SPLITS // n**3)), "fixed", "dealt")
    if len(scores) <= 16:  # One shape for all is quicker than compiling several.
        limit = next(size for size in _SIZES if size >= lengths.max(initial=0))
        plan = plan._replace(limits=[limit], width=lambda _: 1)
    for batches in batching.batch(lengths, plan):
        _, size, width = batches.shape
        for sentences in batches.sentences():
            block, chosen = (
                np.zeros((width, size + 1, size + 1), np.float32),
                sentences < len(scores),
            )
            for row, i in zip(block, sentences[chosen], strict=False):
                row[: lengths[i] + 1, : lengths[i] + 1] = scores[i]
            used = np.where(chosen, lengths.take(sentences, mode="clip"), 0).astype(np.int32)
            outputs = np.asarray(_jitted(function)(block, used, projective))
            for i, own in zip(sentences[chosen], outputs, strict=False):
                results[i] = own
    return zip((lengths + 1).tolist(), results, strict=True)


@functools.cache
def _jitted(function: Callable[..., Array]) -> Callable[..., Array]:
    return jax.jit(function, static_argnums=2)
