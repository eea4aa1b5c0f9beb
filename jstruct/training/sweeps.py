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

from jstruct.arrays import Mask
from jstruct.config.settings import SWEEPABLE, Settings
from jstruct.corpus import folds as folding
from jstruct.corpus.folds import Split
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.sentence import Sentence
from jstruct.errors import InputError, unknown_name
from jstruct.evaluation.scores import merit, mostly_exact
from jstruct.learning import devices, hosts
from jstruct.learning.lanes import PathPosition, train_cells
from jstruct.learning.problem import Hyperparameters
from jstruct.models.tagging.chain_problem import ChainCorpus, Subcorpus
from jstruct.models.tagging.model import Tagger
from jstruct.models.tagging.preparation import Setup
from jstruct.training import checkpoints, loop, memory, optimisation, preconditioning
from jstruct.training.run_hash import digest

Grid = Mapping[str, Sequence[Any]]
Scorer = Callable[[Tagger, list[Sentence]], Mapping[str, float]]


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
        """The settings with the best mean, ready for `Tagger.train(..., **best)`."""
        return max(self.means(), key=lambda pair: merit(self.criterion, pair[1]))[0]


def sweep(
    data: Data,
    labels: Iterable[Labels] | None = None,
    *,
    grid: Grid | Callable[[int], Grid] | None = None,
    folds: int | Sequence[Split] = 5,
    score: Scorer | None = None,
    lanes: int | None = None,
    progress: Callable[[Cell, int, int], None] | None = None,
    **settings: Any,
) -> Sweep:
    """Trains and scores a tagger for each fold and each combination of the values in `grid`.

    The corpus is packed once, and a fold is a vector of weights over its sentences. A cell has
    only the weights and labels that its own training sentences would give it.

    Args:
        data, labels, settings: As for `Tagger.train`. A `checkpoint` records each finished cell.
        grid: Lists of values for any of l1, l2, alpha, learning_rate, aggressiveness and
            min_count; or a function from a fold's number to such lists.
        folds: How many, or (train, test) pairs of sentence numbers.
        score: From a cell's tagger and its held-out sentences to named scores. The first decides
            `Sweep.best`; lower is better if its name ends in "cost".
        lanes: How many cells each device trains at once; by default as many as suit it and fit
            `max_memory`.
        progress: Called with each cell as it finishes, the number finished, and the total.
    """
    if settings.get("stream"):
        raise InputError("a sweep holds its corpus in memory; leave out --stream, or --folds")
    setup = Setup.of(data, labels, None, settings, whole=True)
    useful = np.flatnonzero(list(map(setup.is_useful, setup.sentences)))
    splits = _splits(folds, setup.sentences, useful)
    plan = [
        (fold, values)
        for fold in range(len(splits))
        for values in _combinations((grid(fold) if callable(grid) else grid) or {}, setup.settings)
    ]
    # The criterion is chosen once, so that every cell has the same scores.
    by_f1 = setup.scheme is not None and mostly_exact(s.labels or () for s in setup.sentences)
    score = score or functools.partial(_usual_scores, by_f1)

    journal = checkpoints.result_cache(setup.settings, "sweep", lambda: _identity(setup, splits))
    fixed = {name: getattr(setup.settings, name) for name in SWEEPABLE}
    keys = [(fold, fixed | values) for fold, values in plan]
    entries = hosts.from_first(lambda: list(map(journal.get, keys)) if journal else [])
    cells = {
        number: Cell(**entry)._replace(settings=plan[number][1])
        for number, entry in enumerate(entries)
        if entry
    }
    remaining = {number: key for number, key in enumerate(plan) if number not in cells}
    # The packing must be the same when resuming, so it is made for the whole plan.
    shared = _shared_settings(setup, [values for _, values in plan])
    trained = _train(setup, shared, useful, splits, remaining, lanes) if remaining else iter(())
    for number, tagger, objective, iterations in trained:
        fold, values = plan[number]
        held_out = [setup.sentences[i] for i in splits[fold].test]
        scores = {name: float(x) for name, x in score(tagger, held_out).items()}
        cells[number] = cell = Cell(fold, values, scores, objective, iterations)
        if journal is not None:
            journal.add(keys[number], cell._asdict())
        if progress is not None:
            progress(cell, len(cells), len(plan))
    return Sweep([cells[number] for number in range(len(plan))])


def _train(
    setup: Setup,
    shared: Settings,
    useful: Any,
    splits: Sequence[Split],
    cells: Mapping[int, tuple[int, dict[str, Any]]],
    lanes: int | None,
) -> Iterator[tuple[int, Tagger, float, int]]:
    corpus = ChainCorpus.of([setup.sentences[i] for i in useful], setup.recipe, shared)
    preconditioning.warn_of_hard_values(corpus.weights, corpus.sizes(), shared)
    members = np.array([np.isin(useful, split.train) for split in splits])
    importance = np.array([setup.sentences[i].weight for i in useful], np.float32)
    # Sentences that all folds treat alike are packed together, so that whole blocks are skipped.
    groups = np.unique(members, axis=1, return_inverse=True)[1].ravel()
    problem = corpus.problem(shared, setup.cost_matrix() if shared.alpha else None, 1, groups)
    own = min(devices.own_count(devices.mesh(shared.devices)), -(-len(cells) // hosts.count()))
    tables = sum(index.places.size for index in problem.scorer.index)
    own, fitting = min(hosts.gather(memory.lanes(corpus.weights.count, tables, shared, own)))
    mesh = devices.mesh(own)
    count = devices.count(mesh)
    # A CPU gains nothing from width, and loses its cache.
    lanes = min(
        lanes or (1 if jax.default_backend() == "cpu" else fitting),
        fitting,
        -(-len(cells) // count),
    )

    @functools.lru_cache(maxsize=2 * count * lanes)
    def within(fold: int, min_count: int) -> Subcorpus:
        return corpus.within(members[fold], replace(shared, min_count=min_count))

    each = {
        number: setup.resolved(replace(setup.settings, **values))
        for number, (_, values) in cells.items()
    }

    def kin(name: tuple[int, Mask]) -> PathPosition | None:
        """A strictly convex cell has one optimum, so it may start from others of its own fold."""
        fold, settings = cells[name[0]][0], each[name[0]]
        if not optimisation.has_one_optimum(settings, corpus.found.sets.exact):
            return None
        return PathPosition((fold, settings.min_count), math.log(settings.l2))

    def hyperparameters() -> Iterator[tuple[tuple[int, Mask], Hyperparameters]]:
        # As many folds at a time as there are lanes, each from its strongest penalties down.
        for number in sorted(
            cells, key=lambda n: (cells[n][0] // (count * lanes), -each[n].l2, -each[n].l1)
        ):
            fold, settings = cells[number][0], each[number]
            active, labels, sizes = within(fold, settings.min_count)
            hyper = optimisation.hyperparameters(settings, members[fold] * importance)
            exact = corpus.found.sets.exact
            steps = preconditioning.preconditioner(corpus.weights, sizes, settings, exact)
            yield (number, labels), hyper._replace(active=active, labels=labels, **steps._asdict())

    for (number, labels), status in train_cells(
        optimisation.trainer(shared),
        problem,
        hyperparameters(),
        corpus.weights.count + 1,
        lanes=lanes,
        mesh=mesh,
        seed=shared.seed,
        kin=kin,
    ):
        if status.stalled:
            fold, values = cells[number]
            loop.warn_of_stall(int(status.iteration), f"fold {fold} with {values}")
        model = corpus.weights.model(np.asarray(status.weights)).with_labels(labels)
        tagger = replace(setup.tagger(model), settings=setup.stored(each[number]))
        yield number, tagger, float(status.objective), int(status.iteration)


def _usual_scores(by_f1: bool, tagger: Tagger, sentences: list[Sentence]) -> dict[str, float]:
    scores = tagger.evaluate(sentences)
    found = {
        "mean_cost": scores.mean_cost,
        "f1": (scores.f1 or 0.0) if by_f1 else None,
        "accuracy": scores.accuracy,
    }
    return {name: value for name, value in found.items() if value is not None}


def _splits(folds: int | Sequence[Split], sentences: list[Sentence], useful: Any) -> list[Split]:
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


def _combinations(grid: Grid, settings: Settings) -> Iterator[dict[str, float]]:
    for name, values in grid.items():
        if name not in SWEEPABLE:
            raise InputError(unknown_name("setting to sweep", name, SWEEPABLE))
        if name not in settings.in_effect():
            raise InputError(f"{name} has no effect with --algorithm={settings.algorithm}")
        if not isinstance(values, Iterable) or not len(values):
            raise InputError(f"the grid needs a list of values for {name}, not {values!r}")
    for values in itertools.product(*map(dict.fromkeys, grid.values())):
        checked = replace(settings, **dict(zip(grid, values, strict=True)))
        yield {name: getattr(checked, name) for name in grid}


def _shared_settings(setup: Setup, combinations: list[dict[str, Any]]) -> Settings:
    """Settings whose weights and code serve every cell."""
    each = [setup.resolved(replace(setup.settings, **values)) for values in combinations]
    return replace(
        setup.settings,
        min_count=min(settings.min_count for settings in each),
        l1=max(settings.l1 for settings in each),
        alpha=max(settings.alpha or 0 for settings in each),
    )


def _identity(setup: Setup, splits: Sequence[Split]) -> dict[str, Any]:
    """All that a finished cell depends on besides its own values."""
    fixed = {name: x for name, x in setup.identity().items() if name not in SWEEPABLE}
    return fixed | {
        "folds": digest(np.asarray(part).tolist() for split in splits for part in split)
    }
