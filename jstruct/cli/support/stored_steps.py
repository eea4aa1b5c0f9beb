"""Keeping a small corpus's compiled training steps, so that a later run need not even trace them.

JAX's own cache knows a function by its traced code, and tracing takes longer than training on a few
hundred sentences. Here a step is known by all that its code is made from: the trainer, the shapes
of the arguments, the libraries, their settings and the processor.

Like JAX's cache, the folder holds code that is run, so only its owner may write to it.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

import jstruct
from jstruct import files
from jstruct.config import machine
from jstruct.errors import InputError
from jstruct.learning import steps
from jstruct.learning.problem import Trainer

_LIBRARIES = "jax", "jaxlib.version", "chex", "numpy"


def compiled(folder: Path, trainer: Trainer[Any], calls: Sequence[steps.Call]) -> list[Any]:
    """As `steps.compiled`. An entry that cannot be read or written is only compiled again."""
    paths = [folder / _name(trainer, *call) for call in calls]
    with contextlib.suppress(Exception), ThreadPoolExecutor(2) as pool:
        return list(pool.map(_load, paths, calls))
    with _without_jax_cache():
        functions = steps.compiled(calls)
    with contextlib.suppress(InputError, ValueError, NotImplementedError, RuntimeError):
        for path, function in zip(paths, functions, strict=True):
            _store(path, function)
    return functions


def _name(trainer: Trainer[Any], function: Any, arguments: tuple[Any, ...]) -> str:
    leaves, tree = jax.tree.flatten(arguments)
    identity = function.__name__, trainer, tree, list(map(jax.typeof, leaves)), _surroundings()
    return f"step-{hashlib.sha256(repr(identity).encode()).hexdigest()}-cache"


def _load(path: Path, call: steps.Call) -> jax.stages.Compiled:
    code, results, numbers = pickle.loads(zlib.decompress(path.read_bytes()))
    arguments, devices = jax.tree.structure((call[1], {})), [jax.devices()[n] for n in numbers]
    return serialize_executable.deserialize_and_load(code, arguments, results, None, devices)


def _store(path: Path, function: jax.stages.Compiled) -> None:
    code, _, results = serialize_executable.serialize(function)
    devices = jax.tree.leaves(function.output_shardings)[0].device_set
    entry = pickle.dumps((code, results, sorted(device.id for device in devices)))
    with files.replacing(path) as stream:
        stream.write(zlib.compress(entry, 1))  # Its checksum also reveals damage.


@contextlib.contextmanager
def _without_jax_cache() -> Iterator[None]:
    """A function that comes from JAX's cache runs, but is serialised without its machine code."""

    def enable(value: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", value)
        compilation_cache.reset_cache()

    before = jax.config.values["jax_enable_compilation_cache"]
    enable(False)
    try:
        yield
    finally:
        enable(before)


@functools.cache
def _surroundings() -> object:
    sources = [(path, path.stat()) for path in sorted(Path(jstruct.__file__).parent.rglob("*.py"))]
    return (
        [(path, found.st_size, found.st_mtime_ns) for path, found in sources],
        [sys.version, *(sys.modules[name].__version__ for name in _LIBRARIES)],
        sorted(each for each in os.environ.items() if each[0].startswith(("JAX_", "XLA_"))),
        machine.processor(),
    )
