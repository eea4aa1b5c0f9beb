"""Models that have not seen the sentences which they judge."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jstruct.corpus.folds import Split
from jstruct.models import fitting
from jstruct.training import loop, sweeps

# Settings about where one model starts or how it is stored, or that would take too long.
_OF_ONE_MODEL = (
    "init",
    "anchor",
    "dev",
    "stream",
    "cache",
    "checkpoint",
    "resume",
    "finetune",
    "bundle",
)
_ROUGH_TOLERANCE = 0.01  # The last digits of the objective change no ranking.


def models(
    task: str, examples: Sequence[Any], folds: int | Sequence[Split], settings: Mapping[str, Any]
) -> Iterator[tuple[Split, Any]]:
    """Each fold with its model. `settings` are keywords of `train`."""
    keywords = dict(settings)
    if keywords.get("algorithm", "lbfgs") == "lbfgs":
        keywords.setdefault("tolerance", _ROUGH_TOLERANCE)
    with loop.preliminary():
        yield from sweeps.fold_models(*fitting.for_folds(task, examples, None, keywords), folds)


def for_each_fold(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a final model's settings that its folds can share."""
    return {name: x for name, x in settings.items() if not name.startswith(_OF_ONE_MODEL)}
