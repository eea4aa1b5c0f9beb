"""Putting sentences of many lengths into blocks of a few shapes, so that little is compiled.

A `Plan` divides sentences into size classes and says how many rows a block of each class has.
`batch` follows it. Every model is batched in this way, in training and in prediction.
"""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jstruct.arrays import Indices, Mask

# Rows hold up to 128 tokens, or 512, or 2,048 and so on. A few long sentences then get rows of
# their own, and cost time and memory in proportion to their tokens.
_SHORT, _GROWTH = 128, 4
_MANY = 2000  # Sentences. With fewer, padding costs less than compiling another shape.


class Plan(NamedTuple):
    """How sentences become blocks.

    `shapes` trades padding against compiling:

        tight    no larger than these sentences need
        rounded  rounded up a little, so that similar corpora share compiled code
        common   rounded up a lot, for corpora that take longer to compile for than to train on
        fixed    as the plan says, whatever the sentences
        growing  as the plan says, and with spare blocks for a corpus that will grow

    `rows` says what a row holds:

        filled   as many sentences as fit, end to end
        single   one sentence, in a block of its own
        dealt    one sentence; they are dealt out to the blocks in turn
    """

    limits: Sequence[int]  # The longest sentence of each size class, ascending.
    width: Callable[[int], int]  # From the length of a block's rows to their number.
    shapes: Literal["tight", "rounded", "common", "fixed", "growing"] = "tight"
    rows: Literal["filled", "single", "dealt"] = "filled"

    def for_shards(self, lengths: Indices, shards: int) -> "Plan":
        """The same shapes for all the `shards` of a corpus with these lengths."""
        limits = [int(lengths[members].max()) for _, members in size_classes(lengths, self.limits)]
        most = rows_for(int(lengths.sum()) // shards + 1)
        return Plan(limits, lambda steps: min(self.width(steps), most(steps)), "fixed", self.rows)


class Packing(NamedTuple):
    """What stands at each place of [blocks, T, R]: T steps of time in R rows."""

    token: Indices  # Its number in the corpus; the number of tokens on padding.
    start: Mask  # True where a sentence begins, and on padding.


class Batches(NamedTuple):
    """The blocks of one size class."""

    rows: list[list[int]]  # The numbers of the sentences in each.
    shape: tuple[int, int, int]  # Blocks, steps in a row, and rows in a block.
    lengths: Indices  # Of all the sentences.

    def packing(self) -> Packing:
        """The rows, in order, token by token. Spare rows are padding."""
        rows, (blocks, steps, width), lengths = self
        sentences = np.array([sentence for row in rows for sentence in row], np.intp)
        sizes = lengths[sentences]
        counts = np.array([len(row) for row in rows], np.intp)
        offsets = sizes.cumsum() - sizes
        # Where each sentence begins, if all rows are read as one line.
        row_starts = np.arange(len(rows)) * steps - np.append(offsets, 0)[counts.cumsum() - counts]
        places = offsets + row_starts.repeat(counts)
        within = np.arange(sizes.sum()) - offsets.repeat(sizes)

        token = np.full(blocks * width * steps, lengths.sum())
        start = np.ones(len(token), bool)
        at = places.repeat(sizes) + within
        token[at] = (lengths.cumsum() - lengths)[sentences].repeat(sizes) + within
        start[at] = within == 0
        return Packing(
            *(x.reshape(blocks, width, steps).transpose(0, 2, 1).copy() for x in (token, start))
        )

    def sentences(self) -> Indices:
        """[blocks, rows], for rows that are dealt. Padding has the number of sentences."""
        blocks, _, width = self.shape
        sentences = np.full(blocks * width, len(self.lengths))
        sentences[: len(self.rows)] = [sentence for [sentence] in self.rows]
        return sentences.reshape(width, blocks).T


def batch(
    lengths: Indices,
    plan: Plan,
    devices: int = 1,
    rng: np.random.Generator | None = None,
    groups: Indices | None = None,
    keep_empty: bool = False,
) -> list[Batches]:
    """The blocks of each size class, as many as divide among the devices.

    They are shuffled if there is an `rng`. Sentences with the same number in `groups` stay
    together. With `keep_empty`, a class that has no sentences gets blocks of padding.
    """
    result = []
    for limit, members in size_classes(lengths, plan.limits, keep_empty):
        steps = limit if plan.shapes in ("fixed", "growing") else int(lengths[members].max())
        if plan.shapes == "rounded":
            steps = rounded(steps)
        if plan.shapes == "common":
            steps = _power_of_two(max(steps, 64))
        subsets = [members]
        if groups is not None:
            subsets = [members[groups[members] == group] for group in np.unique(groups[members])]
        rows = [row for subset in subsets for row in _rows(lengths, subset, steps, plan, rng)]
        result.append(_in_blocks(rows, steps, lengths, plan, devices))
    return result


def training_plan(lengths: Indices, block_tokens: int | None) -> Plan:
    """Sentences end to end in blocks of about `block_tokens`; with None, one to a block."""
    # Each class is compiled on its own, so the first takes in all ordinary sentences, unless the
    # longest few would make every row too long for a small block.
    usual, longest, first = int(np.percentile(lengths, 98)), int(lengths.max()), 2 * _SHORT
    if 1.5 * usual < longest and (block_tokens or 0) < 2 * longest and len(lengths) > _MANY:
        first = min(first, max(usual, longest // _GROWTH + 1))
    rows: Literal["single", "filled"] = "single" if block_tokens is None else "filled"
    return Plan(growing(lengths, first), rows_for(block_tokens or 0), "tight", rows)


def fixed_plan(lengths: Indices, block_tokens: int, shortest: int = _SHORT) -> Plan:
    """Sentences end to end, in shapes that depend only on `block_tokens`."""
    return Plan(growing(lengths, shortest), lambda steps: max(1, block_tokens // steps), "fixed")


def pack_for_prediction(
    lengths: Indices, block_tokens: int, shortest: int = _SHORT
) -> Iterator[Packing]:
    """Blocks from a small, fixed set of shapes, so that new input seldom needs compiling."""
    for each in batch(lengths, fixed_plan(lengths, block_tokens, shortest)):
        if len(each.rows) <= 4:  # A full block would be mostly padding.
            each = each._replace(shape=(len(each.rows), each.shape[1], 1))
        yield each.packing()


def growing(lengths: Indices, first: int, growth: int = _GROWTH) -> list[int]:
    """Limits of size classes, up to the longest sentence.

    >>> growing(np.array([3, 40]), first=8)
    [8, 32, 128]
    """
    limits, longest = [first], lengths.max(initial=0)
    while limits[-1] < longest:
        limits.append(limits[-1] * growth)
    return limits


def least_padding(lengths: Indices, classes: int) -> list[int]:
    """Limits of at most so many size classes, which need the fewest tokens of padding.

    >>> least_padding(np.array([2, 3, 3, 3, 9, 10]), 2)
    [3, 10]
    """
    limits, counts = np.unique(lengths, return_counts=True)
    below = np.append(0, counts.cumsum())
    # For the sentences up to each limit: the least number of padded tokens, and those classes.
    best: list[tuple[int, list[int]]] = [(0, [])]
    best += [(below[k + 1] * limit, [limit]) for k, limit in enumerate(limits.tolist())]
    for _ in range(classes - 1):
        best[1:] = [
            min(
                (tokens + (below[k] - below[j]) * limit, [*chosen, limit])
                for j, (tokens, chosen) in enumerate(best[:k])
            )
            for k, limit in enumerate(limits.tolist(), 1)
        ]
    return best[-1][1]


def rows_for(tokens: int) -> Callable[[int], int]:
    """A `Plan.width` for blocks of about so many tokens."""
    return lambda steps: max(1, round(tokens / steps))


def rounded(size: int) -> int:
    """The least power of two, or one and a half times one, that is at least `size`.

    >>> [rounded(size) for size in (1, 5, 7, 100)]
    [1, 6, 8, 128]
    """
    step = 1 << max((size - 1).bit_length() - 2, 0)
    return -(-size // step) * step


def by_sentence(values: Any, lengths: Indices) -> list[Any]:
    """Cuts a list or an array over all tokens into one for each sentence."""
    bounds = itertools.pairwise([0, *lengths.cumsum().tolist()])
    return [values[start:stop] for start, stop in bounds]


def size_classes(
    lengths: Indices, limits: Sequence[int], keep_empty: bool = False
) -> Iterator[tuple[int, Indices]]:
    """Each limit with the numbers of the sentences in its class."""
    for low, high in itertools.pairwise([0, *limits]):
        members = np.flatnonzero((low < lengths) & (lengths <= high))
        if len(members) or keep_empty:
            yield high, members


def fill_rows(lengths: Indices, members: Indices, steps: int) -> list[list[int]]:
    """Puts the sentences into rows. Each row takes the longest that still fits.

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


def _rows(
    lengths: Indices, members: Indices, steps: int, plan: Plan, rng: np.random.Generator | None
) -> list[list[int]]:
    if rng is not None:
        members = rng.permutation(members)
    if plan.rows == "filled":
        rows = fill_rows(lengths, members, steps)
    else:
        rows = members[:, None].tolist()
    if rng is None or plan.rows == "dealt":
        return rows
    return [rows[i] for i in rng.permutation(len(rows))]  # Filling has sorted them by length.


def _in_blocks(
    rows: list[list[int]], steps: int, lengths: Indices, plan: Plan, devices: int
) -> Batches:
    width = plan.width(steps)
    on_each_device = max(1, -(-len(rows) // (devices * width)))
    if plan.shapes == "rounded":
        on_each_device = rounded(on_each_device)
    if plan.shapes == "growing":
        on_each_device = growing(np.array([on_each_device]), 2 * _GROWTH)[-1]
    blocks = devices * on_each_device
    if plan.shapes not in ("fixed", "growing"):
        width = -(-len(rows) // blocks)
    if plan.shapes == "rounded" and width > 16:
        width += -width % 8
    if plan.shapes == "common":  # Powers of two, and at least 32 rows unless they are long.
        wider = _power_of_two(max(width, 32) if steps <= 2 * _SHORT else width)
        starts = range(0, blocks * width, width)
        rows = [row for at in starts for row in _filled_up(rows[at : at + width], wider)]
        width = wider
    return Batches(rows, (blocks, steps, width), lengths)


def _filled_up(rows: list[list[int]], count: int) -> list[list[int]]:
    return rows + [[]] * (count - len(rows))


def _power_of_two(size: int) -> int:
    return 1 << (size - 1).bit_length()
