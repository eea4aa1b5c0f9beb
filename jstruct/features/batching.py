"""Laying sentences end to end in blocks of one shape, so that little is padding."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Indices

# Rows hold up to 128 tokens, or 512, or 2,048 and so on. A few long sentences then get rows of
# their own, and cost time and memory in proportion to their tokens.
_SHORT, _GROWTH = 128, 4
_MANY = 2000  # Sentences. With fewer, padding costs less than compiling another shape.


class Packing(NamedTuple):
    """What stands at each place of [blocks, T, R]: T steps of time in R rows."""

    token: Indices  # Its number in the corpus; the number of tokens on padding.
    start: NDArray[np.bool_]  # True where a sentence begins, and on padding.


def by_sentence(values: Any, lengths: Indices) -> list[Any]:
    """Cuts a list or an array over all tokens into one for each sentence."""
    bounds = itertools.pairwise([0, *lengths.cumsum().tolist()])
    return [values[start:stop] for start, stop in bounds]


def size_classes(
    lengths: Indices, shortest: int = _SHORT, growth: int = _GROWTH
) -> Iterator[tuple[int, Indices]]:
    """Each row length in use, with the numbers of the sentences that need it."""
    low, high = 0, shortest
    while low < lengths.max(initial=0):
        members = np.flatnonzero((low < lengths) & (lengths <= high))
        if len(members):
            yield high, members
        low, high = high, high * growth


def fill_rows(lengths: Indices, members: Indices, steps: int) -> list[list[int]]:
    """Shares out the sentences among rows, each taking the longest that still fits.

    >>> fill_rows(np.array([3, 5, 2, 4, 1]), np.arange(5), steps=6)
    [[1, 4], [3, 2], [0]]
    """
    waiting = defaultdict(list)
    for sentence, length in zip(members.tolist(), lengths[members].tolist(), strict=True):
        waiting[length].append(sentence)
    sizes, rows = sorted(waiting), []
    while sizes:
        row, room = [], steps
        while (at := bisect.bisect_right(sizes, room) - 1) >= 0:
            length = sizes[at]
            row.append(waiting[length].pop())
            room -= length
            if not waiting[length]:
                del sizes[at]
        rows.append(row)
    return rows


def arrange(lengths: Indices, rows: list[list[int]], shape: tuple[int, int, int]) -> Packing:
    """Puts the rows, in order, in blocks of `shape`. Spare rows are padding."""
    blocks, steps, width = shape
    sentences = np.array([sentence for row in rows for sentence in row], np.intp)
    sizes = lengths[sentences]
    counts = np.array([len(row) for row in rows], np.intp)
    offsets = sizes.cumsum() - sizes
    # Where each sentence begins, if all rows are read as one line.
    places = offsets + (np.arange(len(rows)) * steps - offsets[counts.cumsum() - counts]).repeat(
        counts
    )
    within = np.arange(sizes.sum()) - offsets.repeat(sizes)

    token = np.full(blocks * width * steps, lengths.sum())
    start = np.ones(len(token), bool)
    at = places.repeat(sizes) + within
    token[at] = (lengths.cumsum() - lengths)[sentences].repeat(sizes) + within
    start[at] = within == 0
    return Packing(
        *(x.reshape(blocks, width, steps).transpose(0, 2, 1).copy() for x in (token, start))
    )


def pack_for_training(
    lengths: Indices,
    block_tokens: int | None,
    multiple: int,
    rng: np.random.Generator,
    groups: Indices | None = None,
) -> list[Packing]:
    """Shuffled blocks of about `block_tokens`: for each size class, a multiple of `multiple`.

    With `block_tokens` None, a block is one sentence. Sentences with the same number in `groups`
    stay together.
    """
    packings = []
    groups = np.zeros_like(lengths) if groups is None else groups
    # Each class is compiled on its own, so the first takes in all ordinary sentences, unless the
    # longest few would make every row too long for a small block.
    usual, longest = int(np.percentile(lengths, 98)), int(lengths.max())
    small = 1.5 * usual < longest and (block_tokens or 0) < 2 * longest and len(lengths) > _MANY
    for _, members in size_classes(
        lengths, min(2 * _SHORT, max(usual, longest // _GROWTH + 1)) if small else 2 * _SHORT
    ):
        steps, rows = int(lengths[members].max()), []
        for group in np.unique(groups[members]):
            chosen = rng.permutation(members[groups[members] == group])
            rows += _shuffled_rows(lengths, chosen, steps, block_tokens is None, rng)
        width = max(1, round((block_tokens or 0) / steps))
        blocks = multiple * -(-len(rows) // (multiple * width))
        packings.append(arrange(lengths, rows, (blocks, steps, -(-len(rows) // blocks))))
    return packings[::-1]


def row_lengths(lengths: Indices) -> list[int]:
    """For `pack_in_shapes`, from the lengths that occur in a whole corpus."""
    return [int(lengths[members].max()) for _, members in size_classes(lengths, 2 * _SHORT)]


def pack_in_shapes(
    lengths: Indices,
    row_lengths: list[int],
    block_tokens: int | None,
    multiple: int,
    rng: np.random.Generator,
) -> list[Packing]:
    """As `pack_for_training`, for a piece of a corpus: all pieces get blocks of the same shapes."""
    packings = []
    for shorter, steps in itertools.pairwise([0, *row_lengths]):
        chosen = rng.permutation(np.flatnonzero((shorter < lengths) & (lengths <= steps)))
        rows = _shuffled_rows(lengths, chosen, steps, block_tokens is None, rng)
        width = max(1, round((block_tokens or 0) / steps))
        blocks = multiple * max(1, -(-len(rows) // (multiple * width)))
        packings.append(arrange(lengths, rows, (blocks, steps, width)))
    return packings[::-1]


def _shuffled_rows(
    lengths: Indices, members: Indices, steps: int, alone: bool, rng: np.random.Generator
) -> list[list[int]]:
    rows = members[:, None].tolist() if alone else fill_rows(lengths, members, steps)
    return [rows[i] for i in rng.permutation(len(rows))]


def pack_in_batches(
    lengths: Indices, tokens: int, blocks: int, rng: np.random.Generator
) -> list[Packing]:
    """Shuffled batches of `blocks` blocks, in shapes that depend only on `tokens`, their size."""
    batches: list[Packing] = []
    for steps, members in size_classes(lengths):
        rows = _shuffled_rows(lengths, rng.permutation(members), steps, False, rng)
        width = max(1, tokens // (steps * blocks))
        shape = -(-len(rows) // (width * blocks)) * blocks, steps, width
        whole = arrange(lengths, rows, shape)
        batches += map(Packing, *(np.split(each, shape[0] // blocks) for each in whole))
    return [batches[i] for i in rng.permutation(len(batches))]


def rounded(size: int) -> int:
    """The least power of two, or one and a half times one, that is at least `size`.

    >>> [rounded(size) for size in (1, 5, 7, 100)]
    [1, 6, 8, 128]
    """
    step = 1 << max((size - 1).bit_length() - 2, 0)
    return -(-size // step) * step


def pack_rounded(
    lengths: Indices, block_tokens: int, multiple: int, rng: np.random.Generator, shortest: int
) -> Iterator[Packing]:
    """As `pack_for_training`, with every size rounded up. The last blocks may be empty."""
    for _, members in size_classes(lengths, shortest):
        steps = rounded(int(lengths[members].max()))
        rows = _shuffled_rows(lengths, rng.permutation(members), steps, False, rng)
        blocks = multiple * rounded(-(-len(rows) // (multiple * max(1, block_tokens // steps))))
        width = -(-len(rows) // blocks)
        width += -width % 8 * (width > 16)
        yield arrange(lengths, rows, (blocks, steps, width))


def padded(packing: Packing, tokens: int) -> Packing:
    """With steps and rows rounded up to powers of two, so that few shapes remain."""
    _, steps, rows = packing.token.shape
    sizes = (
        max(64, 1 << (steps - 1).bit_length()) - steps,
        (1 << max(rows - 1, 31 * (steps <= 2 * _SHORT)).bit_length()) - rows,
    )
    widths = [(0, 0), *((0, size) for size in sizes)]
    return Packing(
        np.pad(packing.token, widths, constant_values=tokens),
        np.pad(packing.start, widths, constant_values=True),
    )


def pack_for_prediction(
    lengths: Indices, block_tokens: int, shortest: int = _SHORT
) -> Iterator[Packing]:
    """Blocks from a small, fixed set of shapes, so that new input seldom needs compiling."""
    for steps, members in size_classes(lengths, shortest):
        rows = fill_rows(lengths, members, steps)
        width = 1 if len(rows) <= 4 else max(1, block_tokens // steps)
        yield arrange(lengths, rows, (-(-len(rows) // width), steps, width))
