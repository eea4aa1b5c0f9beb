"""Features that come ready-made with each token, as CRFsuite has them: names with values."""

import array
import itertools
import numbers
import operator
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jstruct.arrays import Floats
from jstruct.corpus.placed_error import PlacedError
from jstruct.errors import InputError

MAX_ATTRIBUTES = 4096  # Of one token, besides its vectors.
_MOST_KNOWN = 1 << 19  # Real values seldom repeat, so `KnownFeatures` starts afresh at this size.
_LARGEST = float(np.finfo(np.float32).max)


class Attributes(NamedTuple):
    """The features of a sentence's tokens, one token after another."""

    names: "list[str] | SharedNames"
    values: NDArray[np.float32]
    counts: NDArray[np.intp]  # For each token.
    vectors: dict[str, NDArray[np.float32]]  # Each [tokens, D]; zeros where a token has none.


def of_tokens(tokens: Iterable[Any], place: str) -> Attributes:
    """From a dict or a list of names for each token, by the conventions of python-crfsuite.

    >>> found = of_tokens([{"word": "cat", "size": 3, "next": {"tags": ["a", "b"]}}, ["bias"]], "")
    >>> found.names, found.values.tolist()
    (['word:cat', 'size', 'next:tags:a', 'next:tags:b', 'bias'], [1.0, 3.0, 1.0, 1.0, 1.0])
    """
    names: list[str] = []
    values: dict[int, float] = {}  # By place in `names`. Most are 1.
    ends, rows = [0], {}

    def add(features: Mapping[Any, Any], prefix: str) -> None:
        for key, value in features.items():
            name = prefix + (key if type(key) is str else _text(key))
            if isinstance(value, str):
                names.append(f"{name}:{value}")
            elif isinstance(value, numbers.Real | np.bool_):
                values[len(names)] = float(value)
                names.append(name)
            elif isinstance(value, Mapping):
                add(value, f"{name}:")
            elif isinstance(value, bytes):
                names.append(f"{name}:{_text(value)}")
            elif _is_vector(value):
                rows[name, len(ends) - 1] = np.asarray(value, np.float32)
            elif isinstance(value, list | tuple | set | frozenset):
                names.extend(sorted(f"{name}:{_text(each)}" for each in value))
            else:
                raise TypeError(f"{name!r} is {value!r}")

    for token in tokens:
        try:
            if isinstance(token, Mapping) or _is_vector(token):
                add(token if isinstance(token, Mapping) else {"vector": token}, "")
            elif isinstance(token, str | bytes):
                raise TypeError(f"it is {token[:30]!r}")
            else:
                names.extend(map(_text, token))
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(
                f"{place}, token {len(ends) - 1}: {error}; expected a list of names, or a dict "
                "whose values are numbers, strings, lists of either, or dicts"
            ) from None
        ends.append(len(names))
    weights = np.ones(len(names))
    weights[list(values)] = list(values.values())
    return checked(names, weights, np.diff(ends), place, _matrices(rows, len(ends) - 1, place))


@dataclass(frozen=True, eq=False, slots=True)
class SharedNames:
    """Names as places in a list that many sentences share."""

    table: list[str]
    places: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator[str]:
        return map(self.table.__getitem__, self.places.tolist())


class KnownFeatures:
    """`of_tokens` for a whole corpus: it works out each distinct key and value of a dict once.

    So a value is read as an earlier one that equals it was, whatever its type.
    """

    def __init__(self) -> None:
        self._keys = _Keys()

    def of_tokens(self, tokens: Iterable[Any], place: str) -> Attributes:
        if len(self._keys.names) > _MOST_KNOWN:
            self._keys = _Keys()
        are_dicts = isinstance(tokens, list | tuple) and set(map(type, tokens)) == {dict}
        if not are_dicts or max(counts := list(map(len, tokens))) > MAX_ATTRIBUTES:
            return of_tokens(tokens, place)
        known, flattened = self._keys, itertools.chain.from_iterable
        by_key = map(known.__getitem__, flattened(tokens))
        found = map(operator.getitem, by_key, flattened(map(dict.values, tokens)))
        try:
            places = np.fromiter(found, np.int32, sum(counts))
        except TypeError:  # A value is several features, or is wrong.
            return of_tokens(tokens, place)
        values = np.frombuffer(known.amounts, np.float32).take(places)
        return Attributes(SharedNames(known.names, places), values, np.array(counts, np.intp), {})


class _Keys(dict[Any, "_Values"]):
    """From a key and then a value to that feature's place in `names` and `amounts`."""

    def __init__(self) -> None:
        self.names, self.amounts = list[str](), array.array("f")

    def __missing__(self, key: Any) -> "_Values":
        if type(key) is not str:
            raise TypeError
        return self.setdefault(key, _Values(key, self.names, self.amounts))


class _Values(dict[Any, int]):
    __slots__ = ("_amounts", "_key", "_names")

    def __init__(self, key: str, names: list[str], amounts: "array.array[float]") -> None:
        self._key, self._names, self._amounts = key, names, amounts

    def __missing__(self, value: Any) -> int:
        if isinstance(value, str) and f"{value}" == value:  # An enum's member may print otherwise.
            name, amount = f"{self._key}:{value}", 1.0
        elif isinstance(value, int | float) and abs(value) <= _LARGEST:
            name, amount = self._key, value
        else:
            raise TypeError
        self[value] = place = len(self._names)
        self._names.append(name)
        self._amounts.append(amount)
        return place


def checked(
    names: Sequence[str],
    values: ArrayLike,
    counts: ArrayLike,
    place: str,
    vectors: dict[str, Floats] | None = None,
) -> Attributes:
    """Fails if a value is not finite, or if a token has too many features."""
    counts = np.asarray(counts, np.intp)
    if not all((np.abs(each) <= _LARGEST).all() for each in (values, *(vectors or {}).values())):
        raise PlacedError(place, "a feature's value is not a finite number")
    if counts.max(initial=0) > MAX_ATTRIBUTES:
        raise PlacedError(
            place,
            f"a token has {counts.max():,} features, and the limit is {MAX_ATTRIBUTES:,}; "
            "give many numbers as one vector",
        )
    return Attributes(
        list(map(sys.intern, names)), np.asarray(values, np.float32), counts, vectors or {}
    )


def _text(name: object) -> str:
    if not isinstance(name, str | bytes):
        raise TypeError(f"{name!r} is not a name")
    return name.decode() if isinstance(name, bytes) else str(name)


def _is_vector(value: Any) -> bool:
    if hasattr(value, "dtype"):
        return bool(np.ndim(value) == 1 and value.dtype.kind in "fiub")
    return isinstance(value, list | tuple) and bool(value) and isinstance(value[0], numbers.Real)


def _matrices(rows: dict[tuple[str, int], Floats], size: int, place: str) -> dict[str, Floats]:
    matrices: dict[str, Floats] = {}
    for (name, token), row in rows.items():
        if name not in matrices:
            matrices[name] = np.zeros((size, len(row)), np.float32)
        if row.shape != matrices[name].shape[1:]:
            raise InputError(f"{place}, token {token}: the vector {name!r} changes its size")
        matrices[name][token] = row
    return matrices
