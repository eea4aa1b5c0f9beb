"""Setting JAX's devices up for a command. The library itself changes no JAX setting."""

import contextlib
import os

from jstruct.config import machine

# Each CPU device holds its own tables and gradient, so memory grows with their number.
_MAX_CPU_DEVICES = 16


def use_cores(limit: int | None) -> None:
    """Makes each core a JAX device, unless JAX has been told how many to make or has started."""
    import jax

    if "device_count" in os.environ.get("XLA_FLAGS", "") or "JAX_NUM_CPU_DEVICES" in os.environ:
        return
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", min(machine.cores(), limit or _MAX_CPU_DEVICES))
