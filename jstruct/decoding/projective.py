"""The best projective trees in NumPy, which spares prediction the compiler.

It is the recursion of `structures.eisner`, with the same additions and the same choice among ties.
"""

from collections.abc import Sequence

import numpy as np

from jstruct.arrays import Floats, Indices
from jstruct.features import batching

_UNDER, _RIGHT, _LEFT = range(3)  # What lies under an arc, and the complete spans to either side.
_BLOCK_SPANS = 1 << 18


def best_heads(scores: Sequence[Floats]) -> list[Indices]:
    """For each matrix [N + 1, N + 1] its heads [N]; all -1 if it has no tree."""
    sizes = np.array([batching.rounded(max(len(each) - 1, 1)) for each in scores])
    result: dict[int, Indices] = {}
    for size in np.unique(sizes).tolist():
        members, width = np.flatnonzero(sizes == size).tolist(), max(1, _BLOCK_SPANS // size**2)
        for first in range(0, len(members), width):
            chosen = members[first : first + width]
            result.update(zip(chosen, _of_block([scores[k] for k in chosen], size), strict=True))
    return [result[k] for k in range(len(scores))]


def _of_block(scores: Sequence[Floats], size: int) -> list[Indices]:
    arcs = np.full((len(scores), size + 1, size + 1), -np.inf, np.float32)
    for padded, own in zip(arcs, scores, strict=True):
        padded[: len(own), : len(own)] = own
    arcs[:, range(size + 1), range(size + 1)] = -np.inf
    peak = arcs.max(1, keepdims=True)
    arcs -= np.where(peak > -np.inf, peak, 0)

    # Each chart is [sentence, word, width], by a span's first word or else by its last.
    right, left, to_right, right_end, left_end, to_left_end = np.zeros(
        (6, len(arcs), size, size), np.float32
    )
    splits = np.zeros((3, *right.shape), np.int16)

    def join(kind: int, first: Floats, second: Floats) -> Floats:
        """Of tied splits the last is taken, so the sums are made from there backwards."""
        sums, w = first[..., ::-1] + second, first.shape[-1]
        best = sums.argmax(-1)
        splits[kind, :, :-w, w] = w - 1 - best
        return np.take_along_axis(sums, best[..., None], -1)[..., 0]

    for w in range(1, size):
        under = join(_UNDER, right[:, :-w, :w], left_end[:, w:, :w])
        to_right[:, :-w, w] = under + arcs[:, 1:, 1:].diagonal(w, 1, 2)
        to_left_end[:, w:, w] = under + arcs[:, 1:, 1:].diagonal(-w, 1, 2)
        right[:, :-w, w] = right_end[:, w:, w] = join(
            _RIGHT, to_right[:, :-w, 1 : w + 1], right_end[:, w:, :w]
        )
        left[:, :-w, w] = left_end[:, w:, w] = join(
            _LEFT, left[:, :-w, :w], to_left_end[:, w:, 1 : w + 1]
        )

    result = []
    for b, n in enumerate(len(each) - 1 for each in scores):
        whole = left[b, 0, :n] + arcs[b, 0, 1 : n + 1] + right_end[b, n - 1, :n][::-1]
        is_feasible = whole.max(initial=-np.inf) > -np.inf
        result.append(
            _followed(splits[:, b], int(whole.argmax()), n) if is_feasible else np.full(n, -1)
        )
    return result


def _followed(splits: np.ndarray, root: int, size: int) -> Indices:
    """From the root's dependent down. Words count from 0 here."""
    heads, waiting = [0] * size, [(_LEFT, 0, root), (_RIGHT, root, size - 1)]
    while waiting:
        kind, first, last = waiting.pop()
        if first == last:
            continue
        split = first + splits.item(kind, first, last - first)
        if kind == _UNDER:
            waiting += (_RIGHT, first, split), (_LEFT, split + 1, last)
        elif kind == _RIGHT:
            heads[split + 1] = first + 1
            waiting += (_UNDER, first, split + 1), (_RIGHT, split + 1, last)
        else:
            heads[split] = last + 1
            waiting += (_LEFT, first, split), (_UNDER, split, last)
    return np.array(heads, np.intp)
