"""Saving the state of a training run with Orbax, and going on from it.

Only the first process reads and writes, so hosts need no file system in common.
"""

import contextlib
import hashlib
import json
import logging
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jstruct.config.settings import Resumable
from jstruct.errors import InputError
from jstruct.learning import devices, hosts
from jstruct.learning.optimisers.inverse_hessian import InverseHessian
from jstruct.training import host_sharding
from jstruct.training.result_cache import ResultCache

Identity = Callable[[], dict[str, Any]]

# Running sums in a trainer's state that a checkpoint may lack. They then start from zero.
_OPTIONAL = "run-trainer-entity_totals-"
_MEMORY = "run-trainer-curvature-"  # Of L-BFGS.
_SCALED = "scaled_steps"  # An entry beside the state's own.


class _Saved(NamedTuple):
    """The leaves of a state, by their paths."""

    arrays: dict[str, Any]
    plain: dict[str, Any]


def result_cache(settings: Resumable, stage: str, identity: Identity) -> ResultCache | None:
    """The record of one stage of the run. None with no checkpoint, and in the other processes."""
    if not settings.checkpoint and hosts.count() == 1:
        return None
    found, opened = identity(), []
    host_sharding.check_same(found)
    if settings.checkpoint:
        folder = Path(settings.checkpoint, stage)
        defaults = {each.name: each.default for each in fields(settings)}
        hosts.from_first(
            lambda: opened.append(ResultCache(folder, found, settings.resume, defaults))
        )
    return next(iter(opened), None)


class Checkpoint:
    """A state is a pytree of arrays, plain values and NumPy generators."""

    def __init__(self, settings: Resumable, stage: str, identity: Identity) -> None:
        """Fails if the folder has a checkpoint that is another's, or is not to be resumed."""
        result_cache(settings, stage, identity)
        self._folder = folder = Path(settings.checkpoint, stage) if settings.checkpoint else None
        self._saved = hosts.from_first(lambda: _read(folder)) if folder else None
        self._seconds, self._last = settings.checkpoint_seconds, time.monotonic()
        # Whether steps may suit the size of each feature. A run that began without goes on without.
        self.scales_steps = self._saved is None or _SCALED in self._saved.plain

    def has(self, name: str) -> bool:
        """Whether a state was saved, as a dict with this entry."""
        return self._saved is not None and any(x.split("-")[0] == name for x in self._saved.plain)

    def is_due(self) -> bool:
        return self._folder is not None and time.monotonic() - self._last >= self._seconds

    def save(self, state: Any) -> None:
        """The older checkpoint goes only when this one is whole."""
        if self._folder is None:
            return
        saved = _Saved({}, {_SCALED: True} if self.scales_steps else {})
        for path, leaf in jax.tree.leaves_with_path(state):
            if isinstance(leaf, np.random.Generator):
                saved.plain[_name(path)] = leaf.bit_generator.state
            elif not isinstance(leaf, np.ndarray | jax.Array):
                saved.plain[_name(path)] = leaf
            elif leaf.size:
                data = jax.random.key_data(leaf) if _is_key(leaf) else leaf
                saved.arrays[_name(path)] = devices.fetch(data)
        if hosts.is_first():
            _write(self._folder, saved)
        self._last = time.monotonic()

    def restore(self, fresh: Any) -> Any:
        """The saved state, on the devices where `fresh` is; or `fresh`, if none was saved."""
        saved, self._saved, self._last = self._saved, None, time.monotonic()
        if saved is None:
            return fresh

        def restored(path: Any, leaf: Any) -> Any:
            if isinstance(leaf, np.random.Generator):
                leaf.bit_generator.state = saved.plain[_name(path)]
                return leaf
            if not isinstance(leaf, np.ndarray | jax.Array):
                return saved.plain[_name(path)]
            is_lacking = _name(path).startswith(_OPTIONAL) and _name(path) not in saved.arrays
            if is_lacking or not leaf.size:
                return leaf
            if _is_key(leaf):
                return jax.random.wrap_key_data(restored(path, jax.random.key_data(leaf)))
            array = np.asarray(saved.arrays[_name(path)], leaf.dtype).reshape(leaf.shape)
            return devices.put_like(array, leaf) if isinstance(leaf, jax.Array) else array

        try:
            return jax.tree.map_with_path(restored, fresh)
        except (KeyError, ValueError) as error:
            raise _damaged(self._folder) from error


def _write(folder: Path, saved: _Saved) -> None:
    import orbax.checkpoint as orbax  # It takes seconds to import.

    notes = {"plain": saved.plain, "checksum": _checksum(saved)}
    items = orbax.args.Composite(
        arrays=orbax.args.PyTreeSave(saved.arrays), notes=orbax.args.JsonSave(notes)
    )
    try:
        with _manager(folder) as manager:
            manager.save((manager.latest_step() or 0) + 1, args=items)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "the disk is full, or read-only"
        raise InputError(f"{folder}: cannot write the checkpoint: {cause}") from error


def _read(folder: Path) -> _Saved | None:
    if not any(path.name.isdigit() for path in folder.iterdir()):
        return None
    import orbax.checkpoint as orbax

    items = orbax.args.Composite(arrays=orbax.args.PyTreeRestore(), notes=orbax.args.JsonRestore())
    try:
        with _manager(folder) as manager:
            found = manager.restore(manager.latest_step(), args=items)
        saved = _Saved(found.arrays, found.notes["plain"])
        is_whole = found.notes["checksum"] == _checksum(saved)
    except Exception as error:  # Orbax has no error class of its own, and raises even this one.
        raise _damaged(folder) from error
    if not is_whole:
        raise _damaged(folder)
    if f"{_MEMORY}count" in saved.arrays:
        return _of_lbfgs(saved)
    return _of_network(saved) if "run-0-2" in saved.arrays else saved


def _of_lbfgs(saved: _Saved) -> _Saved:
    """Format version 1 has the memory as `optax.scale_by_lbfgs` keeps it, which counts points."""
    names = "count", "diff_params_memory", "diff_updates_memory", "weights_memory"
    points, steps, changes, inverses = (saved.arrays[_MEMORY + name] for name in names)
    pairs = max(int(points) - 1, 0)
    order, is_used = (np.arange(len(steps)) - pairs) % len(steps), inverses > 0
    products = steps @ changes.T * ((order[:, None] <= order) & np.outer(is_used, is_used))
    memory = InverseHessian(pairs, steps, changes, products)._asdict()
    return saved._replace(arrays=saved.arrays | {_MEMORY + k: x for k, x in memory.items()})


def _of_network(saved: _Saved) -> _Saved:
    """Format version 1 has a network's state as ((weights, optimiser, key), generator, epoch)."""
    epoch, batches = saved.plain["run-2"], saved.arrays["run-0-1-1-0-count"]
    counters = {"batches": batches, "epoch": epoch, "loss": 0, "objective": 0}
    arrays = {f"run-trainer-{name}": value for name, value in counters.items()}
    for name, array in saved.arrays.items():
        for number, field in enumerate(("weights", "optimiser", "key")):
            name = re.sub(f"^run-0-{number}", f"run-trainer-{field}", name)
        arrays[name] = array
    return _Saved(arrays, saved.plain | {"run-visits": epoch, "run-iteration": epoch})


@contextlib.contextmanager
def _manager(folder: Path) -> Iterator[Any]:
    import orbax.checkpoint as orbax

    alone = orbax.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    options = orbax.CheckpointManagerOptions(
        max_to_keep=1,
        create=False,
        cleanup_tmp_directories=True,
        enable_async_checkpointing=False,
        multiprocessing_options=alone,
    )
    handlers = {
        "arrays": orbax.PyTreeCheckpointHandler(multiprocessing_options=alone),
        "notes": orbax.JsonCheckpointHandler(multiprocessing_options=alone),
    }
    # It warns of what a killed run left behind, which is just what a checkpoint is for.
    log = logging.getLogger("absl")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with orbax.CheckpointManager(
            folder.resolve(), options=options, item_handlers=handlers
        ) as manager:
            yield manager
    finally:
        log.setLevel(level)


def _checksum(saved: _Saved) -> str:
    total = hashlib.sha256(json.dumps(saved.plain, sort_keys=True).encode())
    for name in sorted(saved.arrays):
        total.update(np.ascontiguousarray(saved.arrays[name]).data)
    return total.hexdigest()


def _damaged(folder: Path | None) -> InputError:
    return InputError(f"{folder}: the checkpoint is damaged; delete this folder, and train again")


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="-")


def _is_key(leaf: Any) -> bool:
    return bool(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key))
