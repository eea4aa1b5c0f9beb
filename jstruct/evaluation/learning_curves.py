"""What a learning curve says about the work of annotating."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple


class Effort(NamedTuple):
    corrections: float
    tokens: float  # The size of the corpus at the end.


def correction_cost(
    tokens: Sequence[int], accuracies: Sequence[float], scores: Sequence[float], target: float
) -> Effort | None:
    """The work of growing a corpus by correcting a model's output, until its score is `target`.

    Each step is labelled by the model of the step before, so the corrections are
    Σ (tokens[i + 1] - tokens[i]) (1 - accuracies[i]), as in Kazama et al. The last step stops where
    the line between its scores meets the target. None if the target is never reached.

    >>> correction_cost([100, 200, 400], [0.5, 0.75, 1.0], [0.5, 0.75, 1.0], target=0.875)
    Effort(corrections=75.0, tokens=300.0)
    """
    corrections = 0.0
    if scores[0] >= target:
        return Effort(corrections, tokens[0])
    for i, j in itertools.pairwise(range(len(tokens))):
        reached = scores[j] >= target
        fraction = (target - scores[i]) / (scores[j] - scores[i]) if reached else 1
        added = fraction * (tokens[j] - tokens[i])
        corrections += added * (1 - accuracies[i])
        if reached:
            return Effort(corrections, tokens[i] + added)
    return None
