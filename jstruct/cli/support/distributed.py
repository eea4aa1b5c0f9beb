"""Joining the other processes of a run on several hosts, and leaving them."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

from absl import flags

from jstruct.cli import options
from jstruct.cli.options import Option
from jstruct.cli.support.caching import compilation
from jstruct.errors import JstructError

_FLAGS = {
    "distributed": Option(bool, "Train with the other processes of a Slurm, Open MPI or TPU job"),
    "coordinator": Option(
        str, "Without such a job: the address at which process 0 listens", form="HOST:PORT"
    ),
    "num_processes": Option(int, "How many processes train together"),
    "process_id": Option(int, "Which of them this is, from 0. Process 0 writes the model"),
    "timeout": Option(int, "How long until a silent process counts as lost", 100, "SECONDS"),
}
_PLACE = "coordinator", "num_processes", "process_id"
_LOOPBACK = "localhost", "127.0.0.1", "[::1]"
_START_UP = 3  # Timeouts that the processes have to find each other.


def define(values: flags.FlagValues) -> None:
    for name, definition in _FLAGS.items():
        options.add(values, name, *definition)


@contextlib.contextmanager
def joined(values: flags.FlagValues, common: Sequence[str]) -> Iterator[bool]:
    """Yields whether this is the process that writes. All must have the same `common` flags."""
    if not (values.distributed or options.given(values, _PLACE)):
        yield True
        return
    _initialize(values)
    _keep_output_clean()
    import jax

    from jstruct.learning import hosts
    from jstruct.training import host_sharding

    try:
        compilation.cache_in_this_process()
        alike = {f"--{name}": values[name].value for name in common if name not in _FLAGS}
        if len({len(jax.local_devices(number)) for number in range(hosts.count())}) > 1:
            raise JstructError(
                "the processes have different numbers of devices; give all the same --devices"
            )
        host_sharding.check_same(alike)
        yield hosts.is_first()
        hosts.anywhere(True)  # None reports success before the model is written.
    except JstructError as error:
        _abandon(str(error), 1)
    except KeyboardInterrupt:
        _abandon("interrupted", 130)
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if not any(word in str(error) for word in ("Gloo", "NCCL", "UNAVAILABLE", "DEADLINE")):
            raise
        _abandon("another process was lost; see its messages, and start all again with --resume", 1)


def _initialize(values: flags.FlagValues) -> None:
    address, count, own = (values[name].value for name in _PLACE)
    if not values.distributed and None in (address, count, own):
        raise options.UsageError(
            "give all of --coordinator, --num_processes and --process_id; or, in a Slurm, "
            "Open MPI or TPU job, --distributed"
        )
    host, _, port = (address or ":1").rpartition(":")
    if address is not None and not (host and port.isdecimal() and 0 < int(port) < 1 << 16):
        raise options.UsageError(f"--coordinator is HOST:PORT, such as node1:1234, not {address!r}")
    if count is not None and own is not None and not 0 <= own < count:
        raise options.UsageError(f"--process_id must be at least 0 and below {count}, not {own}")
    if values.timeout < 1:
        raise options.UsageError(f"--timeout must be at least 1, not {values.timeout}")
    import jax

    # That service would swallow the SIGTERM with which a scheduler ends a job.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            address,
            count,
            own,
            cluster_detection_method=None if values.distributed else "deactivate",
            coordinator_bind_address=address if host in _LOOPBACK else None,
            initialization_timeout=_START_UP * values.timeout,
            heartbeat_timeout_seconds=values.timeout,
            shutdown_timeout_seconds=values.timeout,
        )
    except ValueError:
        raise options.UsageError(
            "--distributed found no Slurm, Open MPI or TPU job; name the processes with "
            "--coordinator, --num_processes and --process_id"
        ) from None
    except RuntimeError as error:
        raise JstructError(f"cannot join the other processes: {error}") from None


def _keep_output_clean() -> None:
    """Gloo, which connects CPUs, announces each connection on standard output."""
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _abandon(message: str, status: int) -> NoReturn:
    """An ordinary exit would wait for the other processes, which may be waiting for this one."""
    print(f"jstruct: {message}", file=sys.stderr, flush=True)
    os._exit(status)
