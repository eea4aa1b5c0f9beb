"""Setting JAX up for a command. The library itself changes no JAX setting."""

import contextlib
import os
import sys
import warnings
from pathlib import Path

# Each CPU device holds its own tables and gradient, so memory grows with their number.
_MAX_CPU_DEVICES = 16
_MAX_CACHED = 500  # Compiled functions. A training step takes a few hundred kilobytes.


def use_cores(limit: int | None) -> None:
    """Makes each core a JAX device, unless JAX has been told how many to make or has started."""
    import jax

    if "device_count" in os.environ.get("XLA_FLAGS", "") or "JAX_NUM_CPU_DEVICES" in os.environ:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", min(cores or 1, limit or _MAX_CPU_DEVICES))


def cache_compilations() -> None:
    """Keeps compiled code between runs, unless JAX has been given a folder for that.

    It goes by the environment, so that a command which needs no JAX does not import it.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jstruct"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _trim(folder)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        # An entry that cannot be read or written is only compiled again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _trim(folder: Path) -> None:
    """Deletes the oldest entries."""
    entries = list(folder.glob("*-cache"))
    if len(entries) > _MAX_CACHED:
        for entry in sorted(entries, key=lambda path: path.stat().st_mtime)[: -_MAX_CACHED // 2]:
            entry.unlink(missing_ok=True)
