"""Refusing n-best lists that are too long, before the time is spent on finding them."""

import itertools
import sys
from collections.abc import Callable

from jstruct.config import machine
from jstruct.decoding.chains import FEW_PATHS
from jstruct.decoding.derivations import Ranking
from jstruct.errors import InputError

# Room is counted in labels. A structure takes that of a few more besides its own.
_MOST_LABELS, _OVERHEAD, _BYTES_PER_LABEL = 1 << 25, 48, 16


class Limits:
    """Keeps count of the room that the lists of one call take."""

    def __init__(self, n: int, noun: str) -> None:
        if n < 1:
            raise InputError(f"the number of best {noun} must be at least 1, not {n}")
        self._n, self._noun, self._labels = n, noun, 0

    def check(self, place: str, length: int, count: Callable[[int], int], effort: int = 1) -> None:
        """Makes room for one sentence's list.

        `count(most)` says how many structures it has, up to `most`. `effort` is how many
        times more work it is to find one than to find a chain's path.
        """
        n, each = self._n, length + _OVERHEAD
        if n <= FEW_PATHS or not length:
            return
        most = max(_MOST_LABELS // (each * effort), FEW_PATHS)
        listed = count(min(n, most + 1))
        if listed > most:
            raise InputError(
                f"{place}: the {n:,} best {self._noun} of a sentence this long are too many to "
                f"hold; ask for at most {most:,} (--nbest, or `n` in Python), or for the "
                f"marginals, which sum over all {self._noun}"
            )
        self._labels += listed * each
        if self._labels > _MOST_LABELS and _BYTES_PER_LABEL * self._labels > machine.memory():
            raise InputError(
                f"the {n:,} best {self._noun} of all these sentences would not fit in memory; "
                "ask for fewer, or give a few sentences at a time"
            )

    def first(self, ranking: Ranking) -> list[tuple[list[int], float]]:
        """The n best of a ranking that has been checked."""
        return list(itertools.islice(ranking.structures, min(self._n, sys.maxsize)))
