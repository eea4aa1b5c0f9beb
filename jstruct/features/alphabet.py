"""The symbols of an unsupervised model: common words or characters, and classes for the rest."""

import functools
import itertools
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Indices
from jstruct.corpus.raw_text import CHARACTERS
from jstruct.features.expansion import coded
from jstruct.features.templates import functions

UNKNOWN = "<unknown>"
_CLASS_TOKENS = 20  # A class with fewer gives its tokens to the next coarser one.


@dataclass(frozen=True, eq=False)
class Alphabet:
    """Tokens are numbered first, then classes, and last `UNKNOWN`.

    Over characters, each of these is two symbols, as in Kazama et al.: the odd one stands where the
    next character is of another type, or the sentence ends.
    """

    unit: str
    normalise: bool  # Whether case, width and the value of digits are ignored.
    tokens: tuple[str, ...]
    classes: tuple[str, ...] = ()
    lower: bool = False  # Whether case alone is ignored.

    @classmethod
    def of(
        cls,
        tokens: Sequence[str],
        counts: Sequence[int],
        *,
        unit: str,
        size: int,
        min_count: int,
        normalise: bool,
        classes: bool,
    ) -> "Alphabet":
        """The `size` commonest tokens, and the classes that the others often fall in."""
        empty = cls(unit, normalise, ())
        totals: Counter[str] = Counter()
        for token, count in zip(tokens, counts, strict=True):
            totals[empty._key(token)] += count
        kept = dict.fromkeys(key for key, n in totals.most_common(size) if n >= min_count)
        pairs = zip(tokens, counts, strict=True)
        rest = [(empty._classes(x), n) for x, n in pairs if classes and empty._key(x) not in kept]
        frequent: dict[str, None] = {}
        for level in range(len(empty._classes(""))):
            totals = Counter()
            for names, count in rest:
                totals[names[level]] += count
            frequent |= dict.fromkeys(name for name, n in totals.items() if n >= _CLASS_TOKENS)
            rest = [(names, count) for names, count in rest if names[level] not in frequent]
        return replace(empty, tokens=tuple(kept), classes=tuple(frequent))

    def __len__(self) -> int:
        size = len(self.tokens) + len(self.classes) + 1
        return 2 * size if self.unit == CHARACTERS else size

    def names(self) -> list[str]:
        """Each symbol as people read it. A bar marks a change of character type."""
        names = [*self.tokens, *self.classes, UNKNOWN]
        return [x + bar for x in names for bar in ("", "|")] if self.unit == CHARACTERS else names

    def encode(self, sentences: Sequence[Sequence[str]]) -> tuple[Indices, Indices]:
        """The symbols of the sentences end to end, and their lengths."""
        codes, tokens = coded(list(itertools.chain.from_iterable(sentences)))
        lengths = np.fromiter(map(len, sentences), np.intp, len(sentences))
        return self.symbols(self.table(tokens), codes, lengths), lengths

    def table(self, tokens: Sequence[str]) -> Indices:
        """[2, tokens]: each one's number, and a code for its character type. See `symbols`."""
        types = map(functions.character_type, tokens) if self.unit == CHARACTERS else ()
        table = np.zeros((2, len(tokens)), np.intp)
        table[0] = list(map(self._number, tokens))
        table[1] = [ord(name[:1] or " ") for name in types] or 0
        return table

    def symbols(self, table: Indices, codes: Indices, lengths: Indices) -> Indices:
        """The symbols of sentences that are written as columns of `table`."""
        if self.unit != CHARACTERS:
            return table[0, codes]
        changes = np.diff(table[1, codes], append=-1) != 0
        changes[lengths[lengths > 0].cumsum() - 1] = True
        return 2 * table[0, codes] + changes

    def array(self) -> NDArray[np.uint8]:
        return np.frombuffer(json.dumps(asdict(self)).encode(), np.uint8)

    @classmethod
    def from_array(cls, array: NDArray[np.uint8]) -> "Alphabet":
        stored = json.loads(array.tobytes())
        return cls(**stored | {name: tuple(stored[name]) for name in ("tokens", "classes")})

    def _key(self, token: str) -> str:
        return (
            functions.normalise(token) if self.normalise else token.lower() if self.lower else token
        )

    def _classes(self, token: str) -> tuple[str, ...]:
        """From the finest to the coarsest. Model files depend on these."""
        if self.unit == CHARACTERS:
            return (f"<{functions.character_type(token[:1])}>",)
        shape, word = functions.shape(token)[:4], functions.normalise(token)
        return (
            f"<{shape} -{word[-3:]}>",
            f"<{shape} -{word[-2:]}>",
            f"<{shape} -{word[-1:]}>",
            f"<{shape}>",
        )

    def _number(self, token: str) -> int:
        tokens, classes = self._numbers
        if (number := tokens.get(self._key(token))) is not None:
            return number
        names = self._classes(token) if classes else ()
        return next((classes[x] for x in names if x in classes), len(tokens) + len(classes))

    @functools.cached_property
    def _numbers(self) -> tuple[dict[str, int], dict[str, int]]:
        numbers = itertools.count()
        return dict(zip(self.tokens, numbers, strict=False)), dict(
            zip(self.classes, numbers, strict=False)
        )
