"""Keeping compiled code between runs, in JAX's persistent cache."""

import contextlib
import functools
import importlib
import os
import sys
import warnings
from pathlib import Path

from jstruct import files

_MAX_CACHED = 500  # Compiled functions. A training step takes a few hundred kilobytes.


def cache() -> None:
    """Names a folder for the cache, unless JAX has been given one.

    It goes by the environment, so that a command which needs no JAX does not import it.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = files.cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _trim(folder)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        # An entry that cannot be read or written is only compiled again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def keep_steps() -> None:
    """If the cache is in jstruct's own folder, it also gets `stored_steps`."""
    import jax

    from jstruct.cli.support.caching import stored_steps
    from jstruct.learning import steps

    with contextlib.suppress(RuntimeError):
        folder = files.cache_folder()
        is_own = jax.config.values["jax_compilation_cache_dir"] == str(folder)
        is_on = is_own and jax.config.values["jax_enable_compilation_cache"]
        if is_on and jax.process_count() == 1 and jax.default_backend() == "cpu":
            steps.stored = functools.partial(stored_steps.compiled, folder)


def cache_in_this_process() -> None:
    """Lets a process other than the first keep its code. Call it before anything is compiled.

    JAX lets only process 0 write, lest several write one file. Here each has a folder of its own.
    Sending them the first's entries would not do: on CPUs, each process has other keys.
    """
    import jax

    named = jax.config.values["jax_compilation_cache_dir"]
    if jax.process_index() == 0 or not named or "://" in named:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(named, f"process-{jax.process_index()}")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _write_as_first():
            jax.config.update("jax_compilation_cache_dir", str(folder))
            if folder.parent == files.cache_folder():
                _trim(folder)


def _write_as_first() -> bool:
    """Has JAX's writer of entries, and nothing else, take this process for the first.

    JAX has no setting for that, so this needs two private names. In a version without them it
    does nothing and returns False, and the process compiles as it would have.
    """
    try:
        compiler = importlib.import_module("jax._src.compiler")
        state = importlib.import_module("jax._src.distributed").global_state
        write, own = compiler._cache_write, state.process_id
    except (ImportError, AttributeError):
        return False

    @functools.wraps(write)
    def as_first(*arguments: object, **keywords: object) -> object:
        state.process_id = 0
        try:
            return write(*arguments, **keywords)
        finally:
            state.process_id = own

    vars(compiler)["_cache_write"] = as_first
    return True


def _trim(folder: Path) -> None:
    """Deletes the oldest entries."""
    entries = list(folder.glob("*-cache"))
    if len(entries) > _MAX_CACHED:
        for entry in sorted(entries, key=lambda path: path.stat().st_mtime)[: -_MAX_CACHED // 2]:
            entry.unlink(missing_ok=True)
