"""Keeping a small corpus's compiled training steps, so that a later run need not even trace them.

JAX's own cache knows a function by its traced code, and tracing takes longer than training on a few
hundred sentences. Here a step is known by all that its code is made from: the trainer, the shapes
of the arguments, the devices, the libraries, their settings and the processor.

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

_LIBRARIES = "jax", "jaxlib.version", "chex", "numpy"
_Serialised = tuple[bytes, Any, list[int]]  # The code, the tree of its results, and its devices.


def compiled(folder: Path, maker: object, calls: Sequence[steps.Call]) -> list[Any]:
    """A `steps.stored`. An entry that cannot be read or written is only compiled again."""
    leaves, tree = jax.tree.flatten([arguments for _, arguments in calls])
    identity = maker, tree, list(map(jax.typeof, leaves)), jax.device_count(), _surroundings()
    path = folder / f"steps-{hashlib.sha256(repr(identity).encode()).hexdigest()}-cache"
    with contextlib.suppress(Exception), ThreadPoolExecutor(2) as pool:
        return list(pool.map(_loaded, pickle.loads(zlib.decompress(path.read_bytes())), calls))
    with _without_jax_cache():
        functions = steps.compiled(calls)
    with contextlib.suppress(InputError, ValueError, NotImplementedError, RuntimeError):
        entry = pickle.dumps(list(map(_serialised, functions)))
        with files.replacing(path) as stream:
            stream.write(zlib.compress(entry, 1))  # Its checksum also reveals damage.
    return functions


def _serialised(function: jax.stages.Compiled) -> _Serialised:
    code, _, results = serialize_executable.serialize(function)
    devices = jax.tree.leaves(function.output_shardings)[0].device_set
    return code, results, sorted(device.id for device in devices)


def _loaded(serialised: _Serialised, call: steps.Call) -> jax.stages.Compiled:
    code, results, numbers = serialised
    arguments, devices = jax.tree.structure((call[1], {})), [jax.devices()[n] for n in numbers]
    return serialize_executable.deserialize_and_load(code, arguments, results, None, devices)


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
