"""Exchanging plain values among the processes of `jax.distributed`.

Every process must make the same calls in the same order. With one process, none costs anything.
"""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jstruct.errors import JstructError

Value = TypeVar("Value")


def count() -> int:
    return jax.process_count()


def is_first() -> bool:
    """Whether this is the process that writes."""
    return jax.process_index() == 0


def gather(value: Value) -> list[Value]:
    """Each process's value, in their order."""
    if count() == 1:
        return [value]
    data = pickle.dumps(value)
    size = int(_all_gather(np.int32(len(data).bit_length())).max())
    return [pickle.loads(row) for row in _all_gather(_padded(data, size))]


def from_first(function: Callable[[], Value]) -> Value:
    """Calls the function in the first process alone. All get its result, or its complaint."""
    if count() == 1:
        return function()
    from jax.experimental.multihost_utils import broadcast_one_to_all

    try:
        data = pickle.dumps(function() if is_first() else None)
    except JstructError as error:
        data = pickle.dumps(error)
    size = int(broadcast_one_to_all(np.int32(len(data).bit_length())))
    result: Value = pickle.loads(broadcast_one_to_all(_padded(data, size)))
    if isinstance(result, JstructError):
        raise result
    return result


def anywhere(*flags: bool) -> list[bool]:
    """For each flag, whether it is true in any process."""
    return list(flags) if count() == 1 else list(map(any, _all_gather(np.array(flags)).T))


def _all_gather(array: Any) -> NDArray[Any]:
    from jax.experimental.multihost_utils import process_allgather

    return np.asarray(process_allgather(array))


def _padded(data: bytes, bits: int) -> NDArray[np.int32]:
    """To a power of two, since each size is compiled. A pickle knows where it ends."""
    return np.frombuffer(data.ljust(1 << max(bits, 12), b"\0"), np.int32)
