"""Timing a whole process, or several functions side by side."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from unittest import mock

# Linux counts a parent's memory in its child's peak, so a small launcher stands between them.
_LAUNCHER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
output = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, check=True).stdout
seconds = time.perf_counter() - started
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps(json.loads(output or "{}") | {"seconds": seconds, "megabytes": megabytes}))
"""


def process(*arguments: object, cache: Path | None = None) -> dict[str, Any]:
    """The JSON that Python prints when given these arguments, with its seconds and peak megabytes.

    Without a `cache`, jstruct finds none of its code compiled, and no sentence encoded.
    """
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as empty:
        downloads = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "huggingface")
        environment = {
            "HF_HOME": str(downloads),
            **os.environ,
            "XDG_CACHE_HOME": str(cache or empty),
        }
        return dict(json.loads(subprocess.check_output(command, env=environment)))


def with_empty_cache(function: Callable[..., Any], *arguments: object) -> Any:
    """Calls the function so that it finds no sentence encoded."""
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, XDG_CACHE_HOME=empty):
        return function(*arguments)


def once(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the seconds that it took."""
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def warm(
    functions: Mapping[str, Callable[[], object]], repeats: int, run: int = 1
) -> dict[str, float]:
    """Median seconds after a first turn. The functions take turns, so drift hits all alike.

    Brief calls need a `run` of several in each turn, since a library's threads spin on after it.
    """
    times: dict[str, list[float]] = {name: [] for name in functions}
    for _ in range(repeats + 1):
        for name, function in functions.items():
            times[name] += [once(function)[1] for _ in range(run)]
    return {name: statistics.median(seconds[run:]) for name, seconds in times.items()}
