"""Training a model that is only a part of the one that was asked for."""

import contextlib
from collections.abc import Iterator

from jstruct.errors import TrainingInterrupted


@contextlib.contextmanager
def preliminary() -> Iterator[None]:
    """Ctrl-C in here is a plain `KeyboardInterrupt`, as there is no model so far to hand out.

    Whoever catches `TrainingInterrupted` saves its model as the result. So every part is trained
    under this, and before the whole, which then has all its parts whenever it is interrupted.
    """
    try:
        yield
    except TrainingInterrupted:
        raise KeyboardInterrupt from None
