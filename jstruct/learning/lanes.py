"""Training the cells of a sweep, such as folds times hyperparameters, over one packed corpus.

A *cell* is one trial. Cells advance together under `jax.vmap`, each in a *lane*: an index along
the mapped axis. The lanes are divided among the devices.
When a cell is done, the next one takes its lane, so none waits for the slowest.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as Spec

from jstruct.learning import devices
from jstruct.learning.problem import Effort, Hyperparameters, Problem, Status, Trainer

Name = TypeVar("Name")


class PathPosition(NamedTuple):
    """A cell's position on a regularisation path, for warm-starting it from its neighbours."""

    path: Hashable
    position: float


def train_cells(
    trainer: Trainer[Any],
    problem: Problem,
    cells: Iterable[tuple[Name, Hyperparameters]],
    size: int,
    *,
    lanes: int = 1,
    mesh: Mesh | None = None,
    seed: int = 0,
    position_of: Callable[[Name], PathPosition | None] = lambda _: None,
) -> Iterator[tuple[Name, Status]]:
    """Each cell's final status, in the order in which they finish.

    `problem` is packed for one device, `size` is the length of the weight vector, and `lanes` is
    the number of cells that each device holds at a time. Cells are drawn only as lanes fall free.
    `position_of` gives a cell's position on a regularisation path, if it has one. The cell then
    starts from the last optima on that path, extrapolated to its position, and
    otherwise from zero.
    """
    problem = replace(devices.put(devices.place(problem, None), mesh), skips_blocks=True)
    effort: Effort = "full" if problem.effort == "full" else "light"  # Cells add up.
    waiting = iter(cells)
    count = lanes * devices.count(mesh)
    running = [next(waiting, None) for _ in range(count)]
    if running[0] is None:
        return
    # An idle lane has no examples, so its device skips all blocks.
    idle = running[0][1]._replace(example_weights=np.zeros_like(running[0][1].example_weights))

    def stacked() -> Hyperparameters:
        hypers = [idle if cell is None else cell[1] for cell in running]
        return devices.put(
            jax.tree.map(lambda *leaves: np.stack(leaves), *hypers), mesh, devices.AXIS
        )

    latest: dict[Hashable, list[tuple[float, Any]]] = {}  # The last two optima on each path.

    def start(place: PathPosition | None) -> Any:
        if place is None or place.path not in latest:
            return np.zeros(size, np.float32)
        (x0, w0), (x1, w1) = latest[place.path][0], latest[place.path][-1]
        onward = np.clip((place.position - x1) / (x1 - x0), 0, 1) if x1 != x0 else 0
        return w1 + np.float32(onward) * (w1 - w0)

    def starts() -> Array:
        rows = [start(cell and position_of(cell[0])) for cell in running]
        return devices.put(np.stack(rows), mesh, devices.AXIS)

    def init(weights: Array, hyper: Hyperparameters) -> Any:
        return trainer.init(weights, jax.random.key(seed), hyper)

    def restart(state: Any, weights: Array, hyper: Hyperparameters, fresh: Array) -> Any:
        return jax.tree.map(
            lambda new, old: jax.lax.select(fresh, new, old), init(weights, hyper), state
        )

    def visit(state: Any, hyper: Hyperparameters, problem: Problem) -> Any:
        return trainer.visit(state, problem, hyper)

    def finish(state: Any, hyper: Hyperparameters) -> tuple[Any, Status]:
        state = trainer.finish(state, hyper)
        return state, trainer.status(state, hyper)

    def in_lanes(function: Any, *axes: int | None, **options: Any) -> Any:
        mapped = devices.vmap(function, axes, lanes, bare_matrices=True)
        if mesh is not None:
            specs = tuple(Spec() if axis is None else Spec(devices.AXIS) for axis in axes)
            mapped = jax.shard_map(
                mapped, mesh=mesh, in_specs=specs, out_specs=Spec(devices.AXIS), check_vma=False
            )
        return jax.jit(mapped, compiler_options=devices.compiler_options(mesh, effort), **options)

    # Compiled as one, the two would copy the whole state at each step.
    visit_all = in_lanes(visit, 0, 0, None, donate_argnums=0)
    finish_all = in_lanes(finish, 0, 0, donate_argnums=0)
    refill = in_lanes(restart, 0, 0, 0, 0, donate_argnums=0)
    hyper = stacked()
    state = in_lanes(init, 0, 0)(starts(), hyper)
    finished: list[tuple[Name, Status]] = []
    while any(running):
        state, status = finish_all(visit_all(state, hyper, problem), hyper)
        yield from finished  # The caller works on these while the devices run that step.
        finished = []
        done = devices.fetch(status.done) & [cell is not None for cell in running]
        if not done.any():
            continue
        on_host = devices.fetch(status)
        for lane, cell in enumerate(running):
            if cell is not None and done[lane]:
                finished.append((cell[0], Status(*(leaf[lane] for leaf in on_host))))
                if (place := position_of(cell[0])) is not None:
                    optimum = place.position, on_host.weights[lane].copy()
                    latest[place.path] = [*latest.get(place.path, [])[-1:], optimum]
                running[lane] = next(waiting, None)
        hyper = stacked()
        state = refill(state, starts(), hyper, devices.put(done, mesh, devices.AXIS))
    yield from finished
