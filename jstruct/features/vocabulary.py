"""The features that a model knows, each with a number."""

import functools
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Integers, Mask
from jstruct.features.expansion import Expander
from jstruct.features.fingerprints import Keys, fingerprints
from jstruct.features.templates.template import Line

Ids = NDArray[np.int32]

ALL_BITS = 64
_MANY_PLACES = 4000  # From here on, it pays to look a line up by its distinct values.


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """Features in order of fingerprint. The number `len(vocabulary)` stands for any other.

    With fewer `bits`, features whose fingerprints begin alike are one: that is feature hashing.
    """

    keys: Keys
    # Only people read the names, so they stay packed, or are not even gathered, until asked for.
    name_source: bytes | Callable[[], NDArray[np.object_]]
    bits: int = ALL_BITS

    @classmethod
    def of(cls, names: Sequence[str], bits: int = ALL_BITS) -> "Vocabulary":
        keys, first = np.unique(_leading(fingerprints(names).keys, bits), return_index=True)
        return cls(keys, _pack(names[i] for i in first), bits)

    def __len__(self) -> int:
        return len(self.keys)

    def __getstate__(self) -> dict[str, object]:
        return {"keys": self.keys, "name_source": self.packed_names(), "bits": self.bits}

    def names(self) -> NDArray[np.object_]:
        source = self.name_source
        return source() if callable(source) else np.array(json.loads(source), object)

    def packed_names(self) -> bytes:
        """A JSON list in UTF-8."""
        return _pack(self.names()) if callable(self.name_source) else self.name_source

    def lookup(self, keys: Keys) -> Ids:
        """The number of each fingerprint in a vector of them.

        The leading bits tell nearly where a fingerprint stands, which is several times faster
        than a binary search.
        """
        (shift, first, known), keys = self._index, _leading(keys, self.bits)
        ids = first.take((keys >> shift).view(np.int64))
        behind = np.flatnonzero(known.take(ids) < keys)
        while len(behind):
            ids[behind] += 1
            behind = behind[known[ids[behind]] < keys[behind]]
        return np.where(known.take(ids) == keys, ids, np.int32(len(self)))

    def find(self, names: Sequence[str]) -> Ids:
        return self.lookup(fingerprints(names).keys)

    def subset(self, keep: Mask) -> "Vocabulary":
        if keep.all():
            return self
        return Vocabulary(self.keys[keep], lambda: self.names()[keep], self.bits)

    def union(self, other: "Vocabulary") -> "Vocabulary":
        if not (len(self) and len(other)):
            return self if len(self) else other
        keys, first = np.unique(np.concatenate([self.keys, other.keys]), return_index=True)
        return Vocabulary(
            keys, lambda: np.concatenate([self.names(), other.names()])[first], self.bits
        )

    def packed(self) -> "Vocabulary":
        """With its names in their most compact form."""
        return Vocabulary(self.keys, self.packed_names(), self.bits)

    def unpacked(self) -> "Vocabulary":
        """With its names gathered, so that it no longer holds the vocabularies it was made of."""
        names = self.names()
        return Vocabulary(self.keys, lambda: names, self.bits)

    @functools.cached_property
    def _index(self) -> tuple[np.uint64, Ids, Keys]:
        bits = len(self).bit_length() + 1
        shift = np.uint64(64 - bits)
        counts = np.bincount((self.keys >> shift).view(np.int64), minlength=1 << bits)
        first = (counts.cumsum() - counts).astype(np.int32)
        return shift, first, np.append(self.keys, np.iinfo(np.uint64).max)


def collect(
    expansion: Expander,
    lines: Sequence[Line],
    where: Mask,
    min_count: int,
    known: Vocabulary,
    always: Mask | None = None,
    named: bool = True,
) -> tuple[Vocabulary, Ids]:
    """The `known` features and the new ones at the places in `where`, with their `feature_ids`.

    A new one must pass the cut-offs, or occur at one of the places in `always`. With `min_count` 0,
    the lines' cut-offs are off too. Unless they are to be `named`, the new ones' names are None.
    """
    keys = _admitted(expansion, lines, where, min_count, always, known.bits)
    keys = keys[known.lookup(keys) == len(known)]
    unnamed = known.union(Vocabulary(keys, b"", known.bits))
    ids = feature_ids(expansion, lines, unnamed, where)

    names = np.empty(len(keys), object)
    if not named:
        return known.union(Vocabulary(keys, lambda: names, known.bits)), ids
    fill_names(names, unnamed.lookup(keys), expansion, lines, ids, len(unnamed))
    return known.union(Vocabulary(keys, _pack(names), known.bits)), ids


def fill_names(
    names: NDArray[np.object_],
    features: Integers,
    expansion: Expander,
    lines: Sequence[Line],
    ids: Ids,
    size: int,
) -> None:
    """Writes into `names` those of the `features` that occur in `ids`, of `size` features."""
    witness = np.full(size + 1, -1, np.intp)  # A place in `ids` where each feature occurs.
    for number, row in enumerate(ids):
        witness[row] = np.arange(number * len(row), (number + 1) * len(row))
    owners, places = np.divmod(witness[features], expansion.size)
    for number, line in enumerate(lines):
        own = np.flatnonzero(owners == number)
        names[own] = np.array(expansion.names(line, places[own]), object)


def feature_ids(
    expansion: Expander, lines: Sequence[Line], vocabulary: Vocabulary, where: Mask | None = None
) -> Ids:
    """[lines, places]: the number of the feature that each line gives at each place in `where`."""
    ids = np.empty((len(lines), expansion.size), np.int32)
    # Lines are taken together while they fit the cache: a call costs more than a sentence.
    group = 1 if expansion.size > _MANY_PLACES else max(1, 50_000 // max(expansion.size, 1))
    for first in range(0, len(lines), group):
        if group == 1 and (table := expansion.tabulated(lines[first])) is not None:
            vocabulary.lookup(table[0]).take(table[1], out=ids[first], mode="clip")
            continue
        keys = expansion.keys(lines[first : first + group])
        ids[first : first + group] = vocabulary.lookup(keys.ravel()).reshape(keys.shape)
    if where is not None:
        ids[:, ~where] = len(vocabulary)
    return ids


def _admitted(
    expansion: Expander,
    lines: Sequence[Line],
    where: Mask,
    min_count: int,
    always: Mask | None,
    bits: int,
) -> Keys:
    none = np.empty(0, np.uint64)
    found, exempt = [], [none]
    for line in lines:
        if (table := expansion.tabulated(line)) is None:
            [keys] = _leading(expansion.keys([line]), bits)
            codes = None
        else:
            keys, codes = np.unique(_leading(table[0], bits), return_inverse=True)
            codes = codes.take(table[1])
        found.append(_counted(keys, codes, where))
        exempt.append(none if always is None else _counted(keys, codes, always)[0])
    keys, owner = np.unique(
        np.concatenate([none, *(keys for keys, _ in found)]), return_inverse=True
    )
    counts = np.bincount(owner, np.concatenate([[], *(counts for _, counts in found)]))
    needed = [min_count and max(min_count, line.min_count) for line in lines]
    enough = counts[owner] >= np.repeat(needed, [len(keys) for keys, _ in found])
    kept = np.bincount(owner, enough, len(keys)) > 0
    kept[np.searchsorted(keys, np.sort(np.concatenate(exempt)))] = True
    return keys[kept]


def _counted(keys: Keys, codes: Integers | None, where: Mask) -> tuple[Keys, Integers]:
    """The distinct keys at some places, and their counts. With `codes`, the keys are a table."""
    if codes is None:
        return np.unique(keys[where], return_counts=True)
    counts = np.bincount(codes[where], minlength=len(keys))
    return keys[counts > 0], counts[counts > 0]


def _leading(keys: Keys, bits: int) -> Keys:
    return keys if bits == ALL_BITS else keys & ~np.uint64((1 << ALL_BITS - bits) - 1)


def _pack(names: Iterable[str]) -> bytes:
    text = json.dumps(list(names), ensure_ascii=False, separators=(",", ":"))
    return text.encode("utf-8", "surrogatepass")
