"""Matching in a process of its own, which ends itself when its time is up.

This file is run as a script, and imports only the standard library so that it starts at once.
"""

import faulthandler
import pickle
import re
import signal
import sys
import time
from collections.abc import Iterable
from typing import Any, BinaryIO

READY = b"ready\n"


def matched(expression: re.Pattern[str], tokens: Iterable[str], method: str) -> list[Any]:
    """See `regexes.find` for the methods "search" and "fullmatch", and `regexes.places`."""
    if method == "finditer":
        named = expression.groupindex.get("span", 0)
        return [[match.span(named) for match in expression.finditer(text)] for text in tokens]
    group = min(expression.groups, 1)
    matches = map(getattr(expression, method), tokens)
    return [(match[group] or "") if match else None for match in matches]


def send(message: object, stream: BinaryIO) -> None:
    pickle.dump(message, stream)
    stream.flush()


def _end_after(seconds: float) -> None:
    """Ends this process after so much work, whatever it is doing. 0 calls that off."""
    if sys.platform != "win32":
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGPROF])
        signal.setitimer(signal.ITIMER_PROF, seconds)
    elif seconds:  # Windows has no timer of processor time, so the clock stands in.
        faulthandler.dump_traceback_later(seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def _serve(requests: BinaryIO, answers: BinaryIO) -> None:
    """Answers token by token, so that silence names the token; then gives the seconds spent."""
    answers.write(READY)
    answers.flush()
    while True:
        try:
            expression, tokens, method, seconds = pickle.load(requests)
        except EOFError:
            return
        start = time.process_time()
        _end_after(seconds)
        for token in tokens:
            send(matched(expression, [token], method)[0], answers)
        _end_after(0)
        send(time.process_time() - start, answers)


if __name__ == "__main__":
    _serve(sys.stdin.buffer, sys.stdout.buffer)
