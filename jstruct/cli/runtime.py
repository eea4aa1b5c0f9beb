"""Setting JAX up for a command. The library itself changes no JAX setting."""

import contextlib
import os
import warnings
from pathlib import Path

# Each CPU device holds its own tables and gradient, so memory grows with their number.
_MAX_CPU_DEVICES = 16


def use_cores(limit: int | None) -> None:
    """Makes each core a JAX device, unless JAX has been told how many to make or has started."""
    import jax

    if "device_count" in os.environ.get("XLA_FLAGS", "") or "JAX_NUM_CPU_DEVICES" in os.environ:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", min(cores or 1, limit or _MAX_CPU_DEVICES))


def cache_compilations() -> None:
    """Keeps compiled code between runs. Prediction has few shapes, so the folder stays small."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"]:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jstruct"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # An entry that cannot be read or written is only compiled again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
