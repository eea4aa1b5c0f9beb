"""What training reports as it goes."""

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """What a `progress` callback receives after each iteration."""

    iteration: int
    objective: float
    dev: tuple[str, float] | None  # The name and value of the dev score, if it was just checked.


OnProgress = Callable[[Progress], None] | None


class StageProgress(Progress):
    """That of one of several models which are trained in a row."""

    stage: str


def in_stage(progress: OnProgress, stage: str) -> OnProgress:
    def report(now: Progress) -> None:
        staged = StageProgress(*now)
        staged.stage = stage
        assert progress is not None
        progress(staged)

    return progress and report
