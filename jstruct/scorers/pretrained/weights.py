"""Reading a transformer's weights from Hugging Face's safetensors."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import safetensors

from jstruct.arrays import Floats
from jstruct.config import machine
from jstruct.config.machine import GIGABYTE
from jstruct.errors import InputError
from jstruct.scorers.pretrained.architecture import ADVICE, Architecture, Tensor, plain_name

_FLOATS = ("F16", "BF16", "F32", "F64")
# For each weight: its new value, its gradient, Adam's moments, copies of those, and activations.
_BYTES_TO_TRAIN = 44


def count(architecture: Architecture, under: str = "") -> int:
    """How many parameters it has, or those whose path begins with `under`."""
    return sum(math.prod(x.shape) for x in architecture.tensors() if x.path.startswith(under))


def check_memory(architecture: Architecture, place: str, tuned: Sequence[str] = ()) -> None:
    """`tuned` names the layers that will be trained."""
    # In float32, with room for a second copy of the largest tensor while it is read.
    needed = 4 * (count(architecture) + architecture.vocabulary * architecture.width)
    needed += _BYTES_TO_TRAIN * sum(count(architecture, f"{name}/") for name in tuned)
    if needed > machine.memory():
        what, advice = "this encoder", ""
        if tuned:
            what, advice = "fine-tuning it", "lower --finetune_layers, or "
        raise InputError(
            f"{place}: {what} needs about {needed / GIGABYTE:.3g} GB of memory, and "
            f"{machine.memory() / GIGABYTE:.3g} GB is available; {advice}use a smaller one, such "
            "as sentence-transformers/all-MiniLM-L6-v2"
        )


def check(paths: Sequence[Path], architecture: Architecture) -> None:
    """Fails unless the files have every tensor in its shape. It reads only their headers."""
    with _opened(paths, architecture):
        pass


def read(paths: Sequence[Path], architecture: Architecture) -> Iterator[tuple[str, Floats]]:
    """Each parameter's path and value."""
    import ml_dtypes  # noqa: F401  It teaches NumPy bfloat16.

    with _opened(paths, architecture) as found:
        for tensor, file, stored in found:
            value = np.asarray(file.get_tensor(stored), np.float32)
            yield tensor.path, value.T if _is_kernel(tensor) else value


@contextlib.contextmanager
def _opened(
    paths: Sequence[Path], architecture: Architecture
) -> Iterator[list[tuple[Tensor, Any, str]]]:
    """Each tensor, with its file and its name there."""
    with contextlib.ExitStack() as stack:
        where: dict[str, tuple[Any, str]] = {}
        for path in paths:
            try:
                file = stack.enter_context(safetensors.safe_open(path, "np"))
            except (safetensors.SafetensorError, OSError) as error:
                raise InputError(
                    f"{path}: the weights are damaged or cut short ({error}); download them again"
                ) from None
            where |= {plain_name(stored): (file, stored) for stored in file.keys()}  # noqa: SIM118
        found = []
        for tensor in architecture.tensors():
            if tensor.name not in where:
                raise InputError(f"{paths[0]}: the weights lack {tensor.name}; {ADVICE}")
            file, stored = where[tensor.name]
            header = file.get_slice(stored)
            shape = list(tensor.shape[::-1] if _is_kernel(tensor) else tensor.shape)
            if header.get_dtype() not in _FLOATS:
                raise InputError(f"{paths[0]}: the weights are quantised; use the original ones")
            if header.get_shape() != shape:
                raise InputError(
                    f"{paths[0]}: {stored} has the shape {header.get_shape()}, where config.json "
                    f"implies {shape}; take both files from the same model"
                )
            found.append((tensor, file, stored))
        yield found


def _is_kernel(tensor: Tensor) -> bool:
    return tensor.path.endswith("kernel")
