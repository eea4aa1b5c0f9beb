"""64-bit fingerprints of strings that can be joined without building the joined string.

The fingerprint of the characters c_1 ... c_n is Σ (c_i + 1) · BASE^(n - i + 1) modulo 2⁶⁴, so

    fingerprint(a + b) = fingerprint(a) · BASE^len(b) + fingerprint(b)

A template line therefore expands over a whole corpus in a few array operations, and equal
expansions are one feature, as in CRF++. Among a million different features, the chance that any
two share a fingerprint is about 3 in 10⁸. Model files store fingerprints, so BASE never changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Keys = NDArray[np.uint64]

BASE = np.uint64(0xD1342543DE82EF95)


class Fingerprints(NamedTuple):
    keys: Keys
    shifts: Keys  # BASE^length, by which whatever stands before the string is multiplied.


def _powers(count: int) -> Keys:
    powers = np.full(count, BASE)
    powers[0] = 1
    return powers.cumprod()


_POWERS = _powers(4096)  # Enough for a sentence.


def fingerprints(strings: Sequence[str]) -> Fingerprints:
    """The fingerprint of each string.

    >>> (a, b, ab), (_, shift, _) = fingerprints(["to", "kyo", "tokyo"])
    >>> (int(a) * int(shift) + int(b)) % 2**64 == int(ab)
    True
    """
    lengths = np.fromiter(map(len, strings), np.intp, len(strings))
    ends = lengths.cumsum()
    characters = np.frombuffer("".join(strings).encode("utf-32-le", "surrogatepass"), "<u4")
    powers = _POWERS if len(characters) < len(_POWERS) else _powers(lengths.max() + 1)
    totals = np.zeros(len(characters) + 1, np.uint64)
    terms = powers[ends.repeat(lengths) - np.arange(len(characters))] * (characters + np.uint64(1))
    terms.cumsum(out=totals[1:])
    return Fingerprints(totals[ends] - totals[ends - lengths], powers[lengths])
