"""The processor, cores and memory that this process may use: in a container, not all the host's.

Linux limits cores and memory through control groups. Version 1 mounts a tree for each resource and
version 2 one tree for all, and a host may have both. A limit on any group above the process's own
holds too.
"""

import contextlib
import math
import os
import platform
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

GIGABYTE = 1 << 30
_ROOT = Path("/")


def cores(root: Path = _ROOT) -> int:
    """Those that the process may run on, or its quota of CPU time rounded up if that is less."""
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [found or 1]
    for group in _groups("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            if len(numbers := _limit(group, *names)) == 2:
                quota, period = numbers
                limits.append(math.ceil(quota / period))
    return min(limits)


def memory(root: Path = _ROOT) -> float:
    """In bytes; infinite if the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for group in _groups("memory", root):
        limits += _limit(group, "memory.max") + _limit(group, "memory.limit_in_bytes")
    return min(limits)


def processor(root: Path = _ROOT) -> str:
    """Text that is the same only on machines that can run each other's compiled code."""
    lines = _lines(root / "proc/cpuinfo")
    features = (line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.machine()} {next(features, platform.node())}"


def _limit(group: Path, *names: str) -> list[int]:
    """The numbers in the files; none if there is no limit, which is written `max` or -1."""
    try:
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _groups(resource: str, root: Path) -> Iterator[Path]:
    """The folders of the process's groups, and of those above them as far as they are mounted."""
    own: dict[str, PurePosixPath] = {}  # By the type of the file system.
    for line in _lines(root / "proc/self/cgroup"):
        resources, _, path = line.partition(":")[2].partition(":")
        if not resources:
            own["cgroup2"] = PurePosixPath(path)
        elif resource in resources.split(","):
            own["cgroup"] = PurePosixPath(path)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not system or system[0] not in own:
            continue
        if system[0] == "cgroup" and resource not in system[-1].split(","):
            continue
        # A container often has only its own branch of the tree mounted.
        branch, folder = map(_unescaped, mount[3:5])
        path_in_tree = own[system[0]]
        below = PurePosixPath()
        if path_in_tree.is_relative_to(branch) and ".." not in path_in_tree.parts:
            below = path_in_tree.relative_to(branch)
        yield from (root / folder.lstrip("/") / each for each in (below, *below.parents))


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _unescaped(field: str) -> str:
    """The table of mounts writes white space and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
