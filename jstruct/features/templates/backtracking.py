"""An upper bound on the work that a regular expression can cause, from its structure alone.

A backtracking matcher tries what follows a part once for each way in which that part can match.
So a part is described by two numbers, for a text of n characters: its ways, and the steps that it
takes to go through them all.

    a character   1 way, 1 step
    A B           ways(A) ways(B),     steps(A) + ways(A) steps(B)
    A | B         ways(A) + ways(B),   steps(A) + steps(B)
    A*            (1 | A (1 | A (...))), as deep as the text allows
"""

import bisect
import math
import re
from collections.abc import Iterable
from re import _parser  # type: ignore[attr-defined]
from typing import Any, NamedTuple

_HUGE = 1e30  # Counts stop growing here, so that they stay finite.


class _Work(NamedTuple):
    ways: float
    steps: float


def longest_text(expression: re.Pattern[str], steps: int) -> int:
    """The length up to which no text can make a search take more steps; -1 if there is none.

    >>> [longest_text(re.compile(x), 10**6) for x in ("[0-9]", "a.*b", "(a+)+b")]
    [499999, 498, 3]
    """

    def is_too_long(length: int) -> bool:
        work = _sequence(parts, length)
        return (length + 1) * (work.steps + work.ways) > steps

    try:
        parts = _parser.parse(expression.pattern, expression.flags)
        # No text takes less work at a position than the empty one, so a large expression is
        # gone through only a few times.
        lengths = range(int(steps // sum(_sequence(parts, 0))))
        return bisect.bisect_left(lengths, True, key=is_too_long) - 1
    except RecursionError:
        return -1


def _sequence(parts: Iterable[tuple[object, Any]], length: int) -> _Work:
    ways, steps = 1.0, 0.0
    for operator, argument in parts:
        if operator is _parser.LITERAL:  # A word list has little else.
            steps += ways
            continue
        work = _part(str(operator), argument, length)
        ways, steps = min(ways * work.ways, _HUGE), min(steps + ways * work.steps, _HUGE)
    return _Work(ways, steps)


def _part(operator: str, argument: Any, length: int) -> _Work:
    match operator:
        case "LITERAL" | "NOT_LITERAL" | "ANY" | "AT" | "FAILURE":
            return _Work(1, 1)
        case "IN":
            return _Work(1, len(argument))
        case "GROUPREF":
            return _Work(1, length + 1)
        case "SUBPATTERN":
            return _sequence(argument[-1], length)
        case "ASSERT" | "ASSERT_NOT":
            return _Work(1, 1 + _sequence(argument[-1], length).steps)
        case "ATOMIC_GROUP":
            return _Work(1, 1 + _sequence(argument, length).steps)
        case "BRANCH" | "GROUPREF_EXISTS":
            options = argument[1] if operator == "BRANCH" else argument[1:]
            works = [_sequence(option or (), length) for option in options]
            return _Work(sum(x.ways for x in works), sum(1 + x.steps for x in works))
        case "MAX_REPEAT" | "MIN_REPEAT" | "POSSESSIVE_REPEAT":
            least, most, body = argument
            # Past the least count, a round that takes no character is the last.
            return _repeat(_sequence(body, length), min(most, least + length + 1))
    return _Work(_HUGE, _HUGE)  # An operator of a later Python.


def _repeat(body: _Work, rounds: int) -> _Work:
    if body.ways == 1:
        ways = rounds + 1.0
    elif rounds * math.log(body.ways) > math.log(_HUGE):
        ways = _HUGE
    else:
        ways = (body.ways ** (rounds + 1) - 1) / (body.ways - 1)
    return _Work(ways, ways * (body.steps + 1))
