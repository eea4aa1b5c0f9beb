"""What training reports as it goes."""

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """What a `progress` callback receives after each iteration."""

    iteration: int
    objective: float
    dev: tuple[str, float] | None  # The name and value of the dev score, if it was just checked.


OnProgress = Callable[[Progress], None] | None
