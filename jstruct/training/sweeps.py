"""Cross-validating a grid of settings, with all folds and settings trained under `jax.vmap`."""

import functools
import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jstruct.arrays import Indices, Mask
from jstruct.config.settings import SWEEPABLE, Settings
from jstruct.corpus import folds as folding
from jstruct.corpus.folds import Split
from jstruct.errors import InputError, unknown_name
from jstruct.evaluation.scores import merit
from jstruct.learning import devices, hosts
from jstruct.learning import lanes as sweep_lanes
from jstruct.learning.lanes import PathPosition
from jstruct.learning.problem import Hyperparameters
from jstruct.training import checkpoints, loop, optimisation, packing
from jstruct.training.fit import fit
from jstruct.training.linear import memory, preconditioning
from jstruct.training.linear.featuriser import LinearFeaturiser
from jstruct.training.linear.preconditioning import Curvature
from jstruct.training.run_hash import digest
from jstruct.training.task import Record, Task

Grid = Mapping[str, Sequence[Any]]
Score = Callable[[Any, list[Any]], Mapping[str, float]]  # From a model and held-out examples.
_Trained = tuple[int, Any, float, int]  # A cell's number, model, objective and iterations.


class Cell(NamedTuple):
    """One fold with one combination of settings."""

    fold: int
    settings: dict[str, float]
    scores: dict[str, float]  # On the held-out sentences.
    objective: float
    iterations: int


@dataclass(frozen=True)
class Sweep:
    """The cells of a sweep, by fold and then in the order of the grid."""

    cells: list[Cell]

    @property
    def criterion(self) -> str:
        """The name of the first score, by which settings are compared."""
        return next(iter(self.cells[0].scores))

    def means(self, score: str | None = None) -> list[tuple[dict[str, float], float]]:
        """Each combination of settings, with its mean score over the folds."""
        found: dict[tuple[tuple[str, float], ...], list[float]] = {}
        for cell in self.cells:
            found.setdefault(tuple(cell.settings.items()), []).append(
                cell.scores[score or self.criterion]
            )
        return [(dict(settings), statistics.fmean(values)) for settings, values in found.items()]

    @property
    def best(self) -> dict[str, float]:
        """The settings with the best mean, ready for `train(..., **best)`."""
        return max(self.means(), key=lambda pair: merit(self.criterion, pair[1]))[0]


def run(
    task: Task[Any, Any],
    examples: list[Any],
    grid: Grid | Callable[[int], Grid] | None,
    folds: int | Sequence[Split],
    score: Score | None = None,
    lanes: int | None = None,
    progress: Callable[[Cell, int, int], None] | None = None,
) -> Sweep:
    """See `jstruct.sweep`. The task has loaded the `examples`, whole."""
    if _shares_features(task):
        examples = task.corpus.sample
    useful = _useful(task, examples)
    splits = _splits(folds, examples, useful)
    plan = [
        (fold, values)
        for fold in range(len(splits))
        for values in _combinations((grid(fold) if callable(grid) else grid) or {}, task)
    ]
    cache = checkpoints.result_cache(task.settings, "sweep", lambda: _identity(task, splits))
    fixed = {name: getattr(task.settings, name) for name in SWEEPABLE}
    keys = [(fold, fixed | values) for fold, values in plan]
    entries = hosts.from_first(lambda: list(map(cache.get, keys)) if cache else [])
    cells = {
        number: Cell(**entry)._replace(settings=plan[number][1])
        for number, entry in enumerate(entries)
        if entry
    }
    remaining = {number: key for number, key in enumerate(plan) if number not in cells}
    # The packing must be the same when resuming, so it is made for the whole plan.
    shared = _shared_settings(task, [values for _, values in plan])
    trained = _train_folds(task, examples, useful, splits, shared, remaining, lanes)
    for number, model, objective, iterations in trained if remaining else ():
        fold, values = plan[number]
        scores = (score or task.fold_scores)(model, [examples[i] for i in splits[fold].test])
        cell = Cell(fold, values, {k: float(x) for k, x in scores.items()}, objective, iterations)
        cells[number] = cell
        if cache is not None:
            cache.add(keys[number], cell._asdict())
        if progress is not None:
            progress(cell, len(cells), len(plan))
    return Sweep([cells[number] for number in range(len(plan))])


def fold_models(
    task: Task[Any, Any], examples: list[Any], folds: int | Sequence[Split]
) -> Iterator[tuple[Split, Any]]:
    """Each fold with the model that was trained for it. The arguments are as for `run`."""
    useful = _useful(task, examples)
    splits = _splits(folds, examples, useful)
    cells: dict[int, tuple[int, dict[str, Any]]] = {k: (k, {}) for k in range(len(splits))}
    shared = _shared_settings(task, [{}])
    for number, model, *_ in _train_folds(task, examples, useful, splits, shared, cells, None):
        yield splits[number], model


def _shares_features(task: Task[Any, Any]) -> bool:
    return task.folds_share_features and not task.settings.finetune


def _useful(task: Task[Any, Any], examples: list[Any]) -> Indices:
    return np.flatnonzero(list(map(task.is_useful, examples)))


def _train_folds(
    task: Task[Any, Any],
    examples: list[Any],
    useful: Indices,
    splits: Sequence[Split],
    shared: Mapping[str, float],
    cells: Mapping[int, tuple[int, dict[str, Any]]],
    lanes: int | None,
) -> Iterator[_Trained]:
    if _shares_features(task):
        members = np.array([np.isin(useful, split.train) for split in splits])
        yield from _train(task, shared, members, cells, lanes)
        return
    for fold, split in enumerate(splits):
        if own := {number: key for number, key in cells.items() if key[0] == fold}:
            of_fold = task.load([examples[i] for i in split.train], whole=True)
            yield from _train(of_fold, shared, None, own, lanes)


def _train(
    task: Task[Any, Any],
    shared: Mapping[str, float],
    members: Mask | None,
    cells: Mapping[int, tuple[int, dict[str, Any]]],
    lanes: int | None,
) -> Iterator[_Trained]:
    """`members` [folds, examples] says what each fold trains on; None is the whole corpus."""
    tasks = {number: task.with_settings(**x).resolved() for number, (_, x) in cells.items()}
    task = task.with_settings(**shared)
    featuriser, examples = task.featuriser(), task.training_corpus().sample
    # Only a vector of weights can be masked.
    if task.settings.finetune or not isinstance(featuriser, LinearFeaturiser):
        yield from (_alone(number, each) for number, each in tasks.items())
        return
    parts, groups = task.parts(examples), np.zeros(len(examples), np.intp)
    if members is not None:  # What all folds treat alike is packed together, to be skipped whole.
        groups = np.unique(members, axis=1, return_inverse=True)[1].ravel()
    problem = packing.pack_whole(task, featuriser, parts, 1, groups)
    preconditioning.warn_of_hard_values(featuriser.index, featuriser.curvature, task.settings)
    mesh, lanes = _capacity(task.settings, featuriser, len(cells), lanes)
    at_once = devices.count(mesh) * lanes
    weights = np.array([example.weight for example in examples], np.float32)

    @functools.lru_cache(maxsize=2 * at_once)
    def within(fold: int, min_count: int) -> tuple[Mask, Any, Mask, Curvature]:
        chosen = np.ones(len(examples), bool) if members is None else members[fold]
        mask = None if members is None else chosen.repeat(parts.sizes)
        settings = replace(task.settings, min_count=min_count)
        return chosen, task.fold_labels(parts, chosen), *featuriser.within(mask, settings)

    def position(name: tuple[int, Any]) -> PathPosition | None:
        """A strictly convex cell has one optimum, so it may start from others of its own fold."""
        fold, settings = cells[name[0]][0], tasks[name[0]].settings
        if not (featuriser.exact and preconditioning.is_penalised_likelihood(settings)):
            return None
        return PathPosition((fold, settings.min_count), math.log(settings.l2))

    def order(number: int) -> tuple[int, float, float]:
        """As many folds at a time as there are lanes, each from its strongest penalties down."""
        return cells[number][0] // at_once, -tasks[number].settings.l2, -tasks[number].settings.l1

    def hyperparameters() -> Iterator[tuple[tuple[int, Any], Hyperparameters]]:
        for number in sorted(cells, key=order):
            settings = tasks[number].settings
            chosen, labels, active, curvature = within(cells[number][0], settings.min_count)
            hyper = optimisation.hyperparameters(settings, np.where(chosen, weights, np.float32(0)))
            steps = featuriser.preconditioner(curvature, settings)._asdict()
            yield (number, labels), hyper._replace(active=active, labels=labels, **steps)

    for (number, labels), status in sweep_lanes.train_cells(
        optimisation.trainer(task.settings),
        problem,
        hyperparameters(),
        featuriser.size,
        lanes=lanes,
        mesh=mesh,
        seed=task.settings.seed,
        position_of=position,
    ):
        if status.stalled:
            fold, values = cells[number]
            loop.warn_of_stall(int(status.iteration), f"fold {fold} with {values}")
        own = tasks[number]
        model = own.model(featuriser, np.asarray(status.weights), Record(own.recorded(), {}))
        yield number, own.for_fold(model, labels), float(status.objective), int(status.iteration)


def _alone(number: int, task: Task[Any, Any]) -> _Trained:
    with loop.preliminary():
        model = fit(task.with_settings(checkpoint=None, resume=False), with_parts=False)
    return number, model, model.summary["objective"], model.summary["iterations"]


def _capacity(
    settings: Settings, featuriser: LinearFeaturiser, cells: int, lanes: int | None
) -> tuple[Mesh | None, int]:
    """The devices to use, and how many cells each trains at once."""
    own = min(devices.own_count(devices.mesh(settings.devices)), -(-cells // hosts.count()))
    tables = sum(index.places.size for index in featuriser.scorer.index)
    own, most = min(hosts.gather(memory.lanes(featuriser.index.count, tables, settings, own)))
    mesh = devices.mesh(own)
    # A CPU gains nothing from width, and loses its cache.
    wanted = lanes or (1 if jax.default_backend() == "cpu" else most)
    return mesh, min(wanted, most, -(-cells // devices.count(mesh)))


def _splits(folds: int | Sequence[Split], sentences: list[Any], useful: Indices) -> list[Split]:
    if isinstance(folds, int | np.integer):
        found = folding.splits([sentences[i] for i in useful], int(folds))
        return [Split(useful[train], useful[test]) for train, test in found]
    splits = [Split(np.asarray(train, np.intp), np.asarray(test, np.intp)) for train, test in folds]
    if not splits:
        raise InputError("there are no folds")
    for number, (train, test) in enumerate(splits):
        if not np.isin(np.append(train, test), np.arange(len(sentences))).all():
            raise InputError(f"fold {number}: sentence numbers run from 0 to {len(sentences) - 1}")
        if not np.isin(train, useful).any():
            raise InputError(f"fold {number} has no labelled sentence to train on")
        if np.isin(train, test).any():
            raise InputError(f"fold {number} trains on a sentence that it also holds out")
    return splits


def _combinations(grid: Grid, task: Task[Any, Any]) -> Iterator[dict[str, float]]:
    settings, sweepable = task.settings, task.sweepable()
    for name, values in grid.items():
        if name not in SWEEPABLE:
            raise InputError(unknown_name("setting to sweep", name, SWEEPABLE))
        if name not in settings.in_effect():
            raise InputError(f"{name} has no effect with --algorithm={settings.algorithm}")
        if name not in sweepable:
            raise InputError(f"{name} has no effect on this model, so it cannot be swept")
        if not isinstance(values, Iterable) or not len(values):
            raise InputError(f"the grid needs a list of values for {name}, not {values!r}")
    for values in itertools.product(*map(dict.fromkeys, grid.values())):
        checked = replace(settings, **dict(zip(grid, values, strict=True)))
        yield {name: getattr(checked, name) for name in grid}


def _shared_settings(task: Task[Any, Any], combinations: list[dict[str, Any]]) -> dict[str, Any]:
    """The values whose weights and code serve every cell."""
    each = [task.with_settings(**values).resolved().settings for values in combinations]
    return {
        "min_count": min(settings.min_count for settings in each),
        "l1": max(settings.l1 for settings in each),
        "alpha": max(settings.alpha or 0 for settings in each),
    }


def _identity(task: Task[Any, Any], splits: Sequence[Split]) -> dict[str, Any]:
    """All that a finished cell depends on besides its own values."""
    fixed = {name: x for name, x in task.identity().items() if name not in SWEEPABLE}
    folds = digest(np.asarray(part).tolist() for split in splits for part in split)
    return fixed | {"folds": folds}
