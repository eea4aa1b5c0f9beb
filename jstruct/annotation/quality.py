"""How good the model is, and whether it is still getting better, without a dev set."""

import math
from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from jstruct.annotation.edits import Sample, span_at
from jstruct.annotation.pools import Marked

FEWEST_SAMPLES = 10
_FEWEST_RECENT = 30
_Z = 1.645  # For an interval of 90%.
# The model has settled if it agrees so well with that of a third fewer answers.
_SETTLED, _EARLIER, _FEWEST_ANSWERS, _FEWEST_SPANS = 0.97, 2 / 3, 150, 50


class Outcome(NamedTuple):
    """What one random question adds to the numerator of F1, and to its denominator."""

    matched: float
    total: float


class Estimate(NamedTuple):
    f1: float
    low: float
    high: float
    samples: int


def outcome(sample: Sample, spans: Sequence[Marked]) -> Outcome:
    """`spans` are those that the person has marked. A span's units share its count of one."""
    unit, weight, guess = sample
    true = span_at(unit, spans)
    total = sum(weight / (span.stop - span.start) for span in (guess, true) if span)
    is_right = guess and true and guess[:2] == true[:2] and set(guess.types) <= set(true.types)
    return Outcome(total if is_right else 0.0, total)


def estimate(outcomes: Sequence[Outcome]) -> Estimate | None:
    """From the later half of them, since each judged the model of its time.

    Weights are truncated, or one missed span that had little chance would outweigh all the rest.
    The interval is Wilson's, for the effective size that the weights leave (Kish).
    """
    recent = outcomes[-max(_FEWEST_RECENT, len(outcomes) // 2) :]
    matched, total = np.array(recent).reshape(-1, 2).T
    if np.count_nonzero(total) < FEWEST_SAMPLES:
        return None
    most = math.sqrt(np.count_nonzero(total)) * np.median(total[total > 0]) / 2
    matched, total = np.minimum(matched, most), np.minimum(total, most)
    f1, size = float(matched.sum() / total.sum()), float(total.sum() ** 2 / (total**2).sum())
    centre = f1 + _Z**2 / (2 * size)
    radius = _Z * math.sqrt(f1 * (1 - f1) / size + _Z**2 / (4 * size**2))
    low, high = ((centre + side * radius) / (1 + _Z**2 / size) for side in (-1, 1))
    return Estimate(f1, max(low, 0), min(high, 1), len(recent))


class Stability:
    """Answers have stopped helping when they stop changing the predictions on other text.

    This is the idea of Bloodgood and Vijay-Shanker (CoNLL 2009), with span F1 as the agreement.
    """

    def __init__(self) -> None:
        self._history: dict[int, dict[int, Set[Marked]]] = {}
        self.agreement: float | None = None

    def see(self, answers: int, predicted: dict[int, Set[Marked]]) -> None:
        """`predicted` has the spans of some sentences, by the model of so many answers."""
        self._history = {n: x for n, x in self._history.items() if n < answers}
        earlier = [n for n in self._history if n <= _EARLIER * answers]
        self._history[answers], self.agreement = predicted, None
        if earlier and answers >= _FEWEST_ANSWERS:
            before = self._history[max(earlier)]
            pairs = [(before[k], predicted[k]) for k in before.keys() & predicted.keys()]
            if (total := sum(len(a) + len(b) for a, b in pairs)) >= 2 * _FEWEST_SPANS:
                self.agreement = 2 * sum(len(a & b) for a, b in pairs) / total

    @property
    def has_settled(self) -> bool:
        return self.agreement is not None and self.agreement >= _SETTLED
