"""Finding the features that go together, such as a word and its affixes. See `linear`."""

from typing import NamedTuple

import numpy as np

from jstruct.arrays import Integers

_SAMPLE = 1 << 14
_MIN_REUSE = 10_000  # Below this, bundles save less time than they take to compile.
_GROWTH, _FEW_ROWS = 1.5, 200  # How many more rows a bundle may get by taking in a slot.
_ROW_COST = 6  # Making, clearing and fetching a row, in row additions.


class _Bundle(NamedTuple):
    slots: list[int]
    codes: Integers  # [N]: which combination of the slots' rows each part has.
    size: int  # How many combinations there are.


def bundled(rows: Integers, num_rows: int, reuse: int) -> tuple[Integers, tuple[Integers, ...]]:
    """Merges slots of `rows` [K, N] of which one nearly decides the others.

    Other merges would save additions too, but their many rows would not stay in the cache.
    """
    if reuse < _MIN_REUSE:
        return rows, ()
    alone = [
        _Bundle([slot], row, int(np.count_nonzero(np.bincount(row))))
        for slot, row in enumerate(rows)
    ]
    grown: list[_Bundle] = []
    for single in sorted(alone, key=lambda each: -each.size):
        for number, (slots, codes, _) in enumerate(grown):
            # Most slots can be ruled out from the first parts alone.
            if all(_decides(codes[:n], single.codes[:n], num_rows) for n in (_SAMPLE, None)):
                distinct, codes = np.unique(
                    codes * np.int64(num_rows) + single.codes, return_inverse=True
                )
                grown[number] = _Bundle(slots + single.slots, codes.astype(np.int32), len(distinct))
                break
        else:
            grown.append(single)
    found = []
    for bundle in grown:
        members = len(bundle.slots)
        # One saved addition is set against compiling the bundle's code.
        pays = (members - 2) * reuse > 2 * (members + _ROW_COST) * bundle.size
        found += [bundle] if pays else [alone[slot] for slot in bundle.slots]

    merged, bundles = np.empty((len(found), rows.shape[1]), np.int32), []
    for target, (slots, codes, count) in zip(merged, found, strict=True):
        target[:] = codes
        if len(slots) > 1:
            witness = np.empty(count, np.intp)
            witness[codes] = np.arange(len(codes))
            bundles.append(rows[:, witness][slots])
            target += num_rows
            num_rows += count
    return merged, tuple(bundles)


def _decides(codes: Integers, rows: Integers, num_rows: int) -> bool:
    """Whether the pairs of a code and a row are hardly more than the codes alone."""
    pairs = np.count_nonzero(np.diff(np.sort(codes * np.int64(num_rows) + rows)))
    return bool(pairs < _GROWTH * np.count_nonzero(np.bincount(codes)) + _FEW_ROWS)
