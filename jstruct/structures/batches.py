"""Checking the lengths, masks and labels that come with a batch of chains.

Shapes are always checked. Values can only be checked outside `jit`, where a wrong one is an error.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jstruct.errors import InputError, warn

IGNORED = -100  # The label that PyTorch and Hugging Face give to positions with no loss.

Kept = Array | NDArray[np.bool_]
_Given = Array | NDArray[np.int_]


def kept(shape: tuple[int, ...], lengths: ArrayLike | None, mask: ArrayLike | None) -> Kept:
    """bool [B, T]: the positions before the length that the mask keeps."""
    result: Kept = np.ones(shape, bool)
    if lengths is not None:
        result = np.arange(shape[1]) < _lengths(_array(lengths), shape)[:, None]
    if mask is None:
        return result
    given = _array(mask)
    if given.shape != shape:
        advice = "; give lengths as `lengths`" if given.shape == shape[:1] else ""
        raise InputError(f"`mask` must have the shape {shape}, not {given.shape}{advice}")
    if isinstance(given, np.ndarray) and not ((given == 0) | (given == 1)).all():
        raise InputError("`mask` must be true or 1 where a position is kept, and else false or 0")
    return result & (given != 0)


def allowed(annotation: ArrayLike, kept: Kept, num_labels: int, has_mask: bool) -> Array:
    """bool [B, T, L]. A negative label allows all, and a traced one that is too large none."""
    given, sets = _array(annotation), (*kept.shape, num_labels)
    if given.shape == sets:
        return jnp.asarray(given, bool)
    if given.shape != kept.shape:
        raise InputError(
            f"`annotation` must be labels of the shape {kept.shape}, or the allowed labels as "
            f"{sets}, not {given.shape}"
        )
    if isinstance(given, np.ndarray) and isinstance(kept, np.ndarray):
        _check_labels(given, kept, num_labels, has_mask)
    labels = jnp.asarray(given)[..., None]
    return (labels < 0) | (labels == jnp.arange(num_labels))


def _array(values: ArrayLike) -> _Given:
    """In NumPy, unless it is traced."""
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
    return jnp.asarray(values) if is_traced else np.asarray(values)


def _lengths(lengths: _Given, shape: tuple[int, ...]) -> _Given:
    if lengths.shape == shape or lengths.dtype == bool:
        raise InputError(
            f"`lengths` must be a number for each sentence, and this {lengths.dtype} array of the "
            f"shape {lengths.shape} looks like a mask; pass it as `mask=`"
        )
    if lengths.shape != shape[:1]:
        raise InputError(f"`lengths` must have the shape {shape[:1]}, not {lengths.shape}")
    if isinstance(lengths, np.ndarray):
        is_valid = np.isin(lengths, np.arange(shape[1] + 1))
        if not is_valid.all():
            number = is_valid.argmin()
            raise InputError(
                f"sentence {number} has the length {lengths[number]}; expected a whole number from "
                f"0 to the {shape[1]} positions of `unary`"
            )
    return lengths


def _check_labels(
    labels: NDArray[np.int_], kept: NDArray[np.bool_], num_labels: int, has_mask: bool
) -> None:
    is_valid = np.less(labels, 0) | np.isin(labels, np.arange(num_labels))
    if not is_valid[kept].all():
        number, t = np.argwhere(kept & ~is_valid)[0]
        raise InputError(
            f"sentence {number}, token {t} has the label {labels[number, t]}; expected 0 to "
            f"{num_labels - 1}, or a negative one if it is unknown. `mask=` drops a position"
        )
    if not has_mask and (labels[kept] == IGNORED).any():
        warn(
            f"the label {IGNORED} counts as unknown, so its position stays in the chain; to drop "
            f"word pieces and special tokens, pass mask=(labels != {IGNORED})"
        )
