"""Names for the types of NumPy arrays, and masks as scores."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def log_potential(allowed: Mask) -> Floats:
    """0 where the mask allows, and -inf elsewhere."""
    return np.where(allowed, np.float32(0), np.float32(-np.inf))
