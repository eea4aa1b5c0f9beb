"""Running users' regular expressions under a time limit, from any thread.

Python's `re` cannot be stopped, and an engine that can gives other matches: in the `regex` package,
`\\w` takes in combining marks and leaves out ½. So `re` does all the matching. A token that is too
short to keep its expression busy is matched here, and any other in a worker process.

Each token earns its expression a little processor time, far more than a sound one needs. What an
expression spends beyond that is a debt, which lasts from call to call, so that neither one endless
match nor a stream of slow ones can go on for long.
"""

import atexit
import contextlib
import functools
import os
import pickle
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

from jstruct.errors import InputError, warn
from jstruct.features.templates import backtracking, regex_worker

MAX_DEBT = 1.0  # Seconds.
_SECONDS_PER_TOKEN, _SECONDS_PER_CHARACTER = 2e-4, 2e-6
# A longer expression, such as a word list, may be gone through at each character. It earns more.
_USUAL_LENGTH = 100
_LONGEST_SHOWN = 60
_QUICK_STEPS = 10**6  # A few milliseconds.
_BATCH = 256  # The debt is settled after so many tokens.
_LEAST_SECONDS = 0.05  # For a worker, whose timer is coarse.

Matches = list[str | None]


class TooSlow(Exception):
    """An expression has used up its time. Whoever knows its place reports it with `at`."""

    def __init__(self, token: str) -> None:
        self.token = token

    def at(self, place: str, written: str) -> InputError:
        return InputError(
            f'{place}: the regular expression "{_shortened(written)}" passed its time limit of '
            f"{MAX_DEBT:g} s, at {_shortened(self.token)!r}; rewrite it so that no text can match "
            "in many ways, as it can in (a+)+ or .*.*"
        )


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 3]}..."


def find(expression: re.Pattern[str], tokens: Sequence[str], whole: bool = False) -> Matches:
    """For each token: the first group, or the match if there are no groups, or None.

    With `whole`, a match must cover its token. Raises `TooSlow`.
    """
    return _matched(expression, tokens, "fullmatch" if whole else "search")


def places(expression: re.Pattern[str], texts: Sequence[str]) -> list[list[tuple[int, int]]]:
    """For each text: where each match is, or its group named `span`. Raises `TooSlow`."""
    return _matched(expression, texts, "finditer")


def _matched(expression: re.Pattern[str], tokens: Sequence[str], method: str) -> list[Any]:
    account, results = _account(expression), []
    per_character = _SECONDS_PER_CHARACTER * max(len(expression.pattern) / _USUAL_LENGTH, 1)
    for first in range(0, len(tokens), _BATCH):
        batch = tokens[first : first + _BATCH]
        lengths = list(map(len, batch))
        earned = len(batch) * _SECONDS_PER_TOKEN + sum(lengths) * per_character
        if max(lengths) > account.longest_quick and (worker := _take_worker()):
            seconds = max(MAX_DEBT - account.debt + earned, _LEAST_SECONDS)
            matches, spent = worker.find(expression, batch, method, seconds)
        else:
            start = time.thread_time()
            matches = regex_worker.matched(expression, batch, method)
            # One slow batch proves nothing here: the garbage collector may have run in it.
            spent = min(time.thread_time() - start, MAX_DEBT / 2)
        account.debt = max(account.debt + spent - earned, 0)
        unfinished = len(matches) < len(batch)
        if unfinished or account.debt > MAX_DEBT:
            account.debt = 0  # A server goes on to its next request.
            raise TooSlow(batch[len(matches)] if unfinished else max(batch, key=len))
        results += matches
    return results


@dataclass
class _Account:
    longest_quick: int  # No token up to this length can take more than `_QUICK_STEPS`.
    debt: float = 0  # Threads share it without a lock: a lost update only delays a refusal.


@functools.lru_cache(maxsize=4096)
def _account(expression: re.Pattern[str]) -> _Account:
    return _Account(backtracking.longest_text(expression, _QUICK_STEPS))


class _Worker:
    """One thread uses it at a time. It ends when this process does, as its input closes."""

    def __init__(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("this program has no Python to start")
        self.process = subprocess.Popen(
            [sys.executable, "-S", "-P", regex_worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the caller, who may want to go on.
        )
        self._requests = cast(BinaryIO, self.process.stdin)
        self._answers = cast(BinaryIO, self.process.stdout)
        if self._answers.readline() != regex_worker.READY:
            self.close()
            raise OSError(f"{sys.executable} did not start")

    def find(
        self, expression: re.Pattern[str], tokens: Sequence[str], method: str, seconds: float
    ) -> tuple[list[Any], float]:
        """The matches that it found in time, and the seconds spent. Then it is idle, or ended."""
        matches: list[Any] = []
        try:
            regex_worker.send((expression, list(tokens), method, seconds), self._requests)
            for _ in tokens:
                matches.append(pickle.load(self._answers))
            spent = pickle.load(self._answers)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            return matches, seconds
        except BaseException:
            self.close()
            raise
        _idle.append(self)
        return matches, spent

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._answers.close()
        with contextlib.suppress(OSError):  # Part of a request may be left to flush.
            self._requests.close()


_idle: list[_Worker] = []


def _take_worker() -> _Worker | None:
    with contextlib.suppress(IndexError):
        while (worker := _idle.pop()).process.poll() is not None:
            worker.close()
        return worker
    try:
        return _Worker()
    except OSError as error:
        message = f"nothing can stop a regular expression that never ends, since {error}"
        warn(message)
        return None


@atexit.register
def _close_workers() -> None:
    while _idle:
        _idle.pop().close()


if sys.platform != "win32":  # A forked child must not talk to its parent's workers.
    os.register_at_fork(after_in_child=_idle.clear)
