"""Saying how long encoding will still take."""

import contextlib
import contextvars
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import TypeVar

_DELAY_SECONDS, _SECONDS_BETWEEN_LINES = 1, 15
_FORMAT = "{desc}: {percentage:3.0f}% {bar} {remaining} left"

_is_quiet = contextvars.ContextVar("is_quiet", default=False)
# The work before the present chunk and after it, as multiples of that chunk.
_around = contextvars.ContextVar("around", default=(0.0, 0.0))

Sentence = TypeVar("Sentence", bound=Sized)


@contextlib.contextmanager
def quiet(wanted: bool = True) -> Iterator[None]:
    token = _is_quiet.set(wanted)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def is_quiet() -> bool:
    return _is_quiet.get()


def counted(chunks: Iterable[list[Sentence]], whole: Iterable[Sized]) -> Iterator[list[Sentence]]:
    """The chunks of the `whole`. While each is encoded, the time left is that for all of them."""
    done, total = 0, sum(map(len, whole))
    try:
        for chunk in chunks:
            size = sum(map(len, chunk))
            _around.set((done / max(size, 1), (total - done - size) / max(size, 1)))
            yield chunk
            done += size
    finally:
        _around.set((0.0, 0.0))


@contextlib.contextmanager
def encoding(subwords: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of subwords done. Short work shows nothing.

    A terminal gets a bar, and a log gets a line now and then.
    """
    from tqdm import tqdm

    before, after = (round(subwords * share) for share in _around.get())
    total, done = before + subwords + after, before
    started = last_line = time.monotonic()
    with tqdm(
        desc="encoding",
        initial=before,
        total=total,
        bar_format=_FORMAT,
        delay=_DELAY_SECONDS,
        disable=is_quiet() or None,
        leave=False,
        smoothing=0.1,
    ) as bar:

        def advance(count: int) -> None:
            nonlocal done, last_line
            done, now = done + count, time.monotonic()
            bar.update(count)
            if bar.disable and not is_quiet() and now - last_line > _SECONDS_BETWEEN_LINES:
                left = tqdm.format_interval((now - started) * (total - done) / (done - before))
                print(f"encoding: {done / total:.0%}, {left} left", file=sys.stderr, flush=True)
                last_line = now

        yield advance
