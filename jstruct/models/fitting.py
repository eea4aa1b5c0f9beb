"""Training and cross-validating any kind of model. The registry finds its task."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jstruct.corpus.folds import Split
from jstruct.errors import InputError, unknown_name
from jstruct.models import registry
from jstruct.training import sweeps
from jstruct.training.fit import fit
from jstruct.training.progress import OnProgress
from jstruct.training.sweeps import Cell, Grid, Score, Sweep
from jstruct.training.task import Task


def new_task(name: str, keywords: dict[str, Any]) -> Task[Any, Any]:
    """The task with this `--task` name, from the keywords of `train` other than its data."""
    with_folds = [x for x, kind in registry.BY_TASK.items() if kind.task_class]
    if name not in with_folds:
        raise InputError(unknown_name("task", name, with_folds))
    if "folds" in keywords:
        raise InputError("in Python, cross-validate with `jstruct.sweep`, which takes `folds`")
    if "annotators" in keywords:
        raise InputError("in Python, learn from annotators with `jstruct.aggregate(...).train()`")
    kind = registry.BY_TASK[name]
    kind.check_keywords(keywords)
    return kind.find("task", str(kind.task_class))(keywords)


def train(
    name: str,
    data: tuple[Any, Iterable[Any] | None],
    dev: tuple[Any, Iterable[Any] | None],
    progress: OnProgress,
    **keywords: Any,
) -> Any:
    """`data` and `dev` are each examples and their labels."""
    task = new_task(name, keywords).load(*data)
    return fit(task, None if dev[0] is None else task.held_out(*dev), progress)


def retrain(name: str, data: Any, last: Any, **keywords: Any) -> Any:
    """As `train`, for one of many runs on a growing corpus. See `Task.repeated`."""
    return fit(new_task(name, keywords).repeated(last).load(data))


def sweep(
    data: Any,
    labels: Iterable[Any] | None = None,
    *,
    task: str = "tag",
    grid: Grid | Callable[[int], Grid] | None = None,
    folds: int | Sequence[Split] = 5,
    score: Score | None = None,
    lanes: int | None = None,
    progress: Callable[[Cell, int, int], None] | None = None,
    **settings: Any,
) -> Sweep:
    """Trains and scores a model for each fold and each combination of the values in `grid`.

    A cell has only the weights and labels that its own training sentences would give it. A tagger's
    corpus is packed once, and a fold is a vector of weights over its sentences. The other kinds
    learn words or phrases from the annotation, so each fold is packed on its own.

    Args:
        data, labels, settings: As for the model's `train`. A `checkpoint` records each finished
            cell.
        task: "tag", "segment", "phrase", "spans" or "parse".
        grid: Lists of values for any of l1, l2, alpha, learning_rate, aggressiveness and
            min_count; or a function from a fold's number to such lists.
        folds: How many, or (train, test) pairs of sentence numbers.
        score: From a cell's model and its held-out sentences to named scores. The first decides
            `Sweep.best`; lower is better if its name ends in "cost".
        lanes: How many cells each device trains at once; by default as many as suit it and fit
            `max_memory`.
        progress: Called with each cell as it finishes, the number finished, and the total.
    """
    loaded = for_folds(task, data, labels, settings, has_grid=bool(grid))
    return sweeps.run(*loaded, grid, folds, score, lanes, progress)


def for_folds(
    name: str,
    data: Any,
    labels: Iterable[Any] | None,
    keywords: dict[str, Any],
    has_grid: bool = False,
) -> tuple[Task[Any, Any], list[Any]]:
    """The task with the whole corpus loaded, and the examples, which are read only once."""
    if keywords.get("stream"):
        raise InputError("a sweep holds its corpus in memory; leave out --stream, or --folds")
    if keywords.get("init") is not None:
        raise InputError("a sweep trains each model from scratch, so it cannot go with `init`")
    if "dev" in keywords:
        raise InputError("a sweep scores each model on its fold, so it takes no `dev`")
    task = new_task(name, keywords)
    task = task.for_grid() if has_grid else task
    examples = list(task.read(data, labels))
    return task.load(examples, whole=True), examples
