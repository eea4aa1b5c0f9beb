"""Running a frozen transformer over many sentences, in a few compiled shapes."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jstruct.arrays import Floats, Indices
from jstruct.features import batching
from jstruct.scorers.pretrained import subwords
from jstruct.scorers.pretrained.base import Halves
from jstruct.scorers.pretrained.subwords import Rows, Subwords

_SHORT, _ROW, _BLOCK = 32, 128, 1024  # In subwords.


def token_vectors(
    run: Callable[[Rows], Any], sentences: Sequence[Subwords], advance: Callable[[int], None]
) -> list[Halves]:
    """[tokens, width] for each sentence. `run` gives the states [B, S, width] of some rows."""
    windows = [window for sentence in sentences for window in sentence.windows]
    sizes = np.array(list(map(len, windows)), np.intp)
    states: dict[int, Floats] = {}
    for rows, steps in _blocks(sizes):
        block = np.asarray(run(subwords.in_rows(windows, rows, steps)))
        for row, members in zip(block, rows, strict=True):
            states.update(zip(members, np.split(row, sizes[members].cumsum()), strict=False))
        advance(int(sum(sizes[members].sum() for members in rows)))

    result, in_order = [], map(states.__getitem__, range(len(windows)))
    for sentence in sentences:
        own, counts = np.concatenate([next(in_order) for _ in sentence.windows]), sentence.counts
        totals = np.add.reduceat(own[subwords.owned(sentence)], counts.cumsum() - counts)
        result.append((totals / counts[:, None]).astype(np.float16))
    return result


def _blocks(sizes: Indices) -> Iterator[tuple[list[list[int]], int]]:
    """The windows in each row of a block, and the length of its rows.

    Long rows are filled up with short windows. Rows that would leave a block part empty go singly.
    """
    if sizes.sum() <= _SHORT:
        yield [list(range(len(sizes)))], _SHORT
        return
    waiting = np.arange(len(sizes))
    for steps in (4 * _ROW, 2 * _ROW, _ROW):
        least = 0 if steps == _ROW else steps // 2
        if not (sizes[waiting] > least).any():
            continue
        rows = [x for x in batching.fill_rows(sizes, waiting, steps) if sizes[x[0]] > least]
        waiting = np.setdiff1d(waiting, [window for row in rows for window in row])
        height = _BLOCK // steps
        whole = len(rows) - len(rows) % height
        yield from ((rows[at : at + height], steps) for at in range(0, whole, height))
        yield from (([row], steps) for row in rows[whole:])
