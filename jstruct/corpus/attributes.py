"""Features that come ready-made with each token, as CRFsuite has them: names with values."""

import array
import itertools
import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence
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

    names: list[str]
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


class KnownFeatures(dict[tuple[Any, Any], int]):
    """`of_tokens` for a whole corpus: it works out each distinct key and value of a dict once.

    It maps them to a place in its lists of names and values.
    """

    def __init__(self) -> None:
        self._names, self._values = list[str](), array.array("f")

    def of_tokens(self, tokens: Iterable[Any], place: str) -> Attributes:
        if len(self) > _MOST_KNOWN:
            self.clear()
            del self._names[:], self._values[:]
        are_dicts = isinstance(tokens, list | tuple) and set(map(type, tokens)) == {dict}
        if not are_dicts or max(counts := list(map(len, tokens))) > MAX_ATTRIBUTES:
            return of_tokens(tokens, place)
        try:
            items = itertools.chain.from_iterable(map(dict.items, tokens))
            places = list(map(self.__getitem__, items))
        except TypeError:  # A value is several features, or is wrong.
            return of_tokens(tokens, place)
        values = np.frombuffer(self._values, np.float32)[np.fromiter(places, np.intp, len(places))]
        names = list(map(self._names.__getitem__, places))
        return Attributes(names, values, np.array(counts, np.intp), {})

    def __missing__(self, item: tuple[Any, Any]) -> int:
        name, value = item
        if type(name) is str and isinstance(value, str):
            name, value = f"{name}:{value}", 1
        if not (type(name) is str and isinstance(value, int | float) and abs(value) <= _LARGEST):
            raise TypeError
        self._names.append(sys.intern(name))
        self._values.append(value)
        return self.setdefault(item, len(self))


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
