"""Following a training run, and stopping it."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import NamedTuple


class Progress(NamedTuple):
    """What a `progress` callback receives after each iteration."""

    iteration: int
    objective: float
    dev: tuple[str, float] | None  # The name and value of the dev score, if it was just checked.


def stop_reason(done: bool, iteration: int, interrupted: bool, limit: int) -> str:
    """Why training stops here; empty if it goes on."""
    if interrupted:
        return "interrupted"
    if iteration >= limit:
        return "iteration limit"
    return "converged" if done else ""


@contextlib.contextmanager
def deferring_interrupt(interrupt: threading.Event) -> Iterator[None]:
    """The first Ctrl-C only sets the event, so that the step can finish. A second one raises."""

    def defer(*_: object) -> None:
        interrupt.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
