"""Calibrating a committee's members on held-out data, and combining their probabilities.

A calibration curve maps a member's probability to the accuracy that was seen at it. The curves are
made monotone by `structures.committee.fit_curves`, whose method is not isotonic regression.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.config.settings import VoteSettings
from jstruct.errors import InputError
from jstruct.features.batching import rounded
from jstruct.features.bunsetsu import FITTED
from jstruct.models.committees.alignment import Posteriors
from jstruct.structures import committee

NO_GOLD = "there is nothing to fit a committee on: no gold answer is known"
_FEWEST_ROWS, _COLUMNS = 256, 8
_ARRAYS = "curves", "accuracies", "shares"  # Model files and pickles have these names.


@dataclass(frozen=True, eq=False)
class Voting:
    """With nothing fitted, a member without probabilities puts all its weight on its choice."""

    settings: VoteSettings
    curves: Floats | None = None  # [M, classes, knots]: each member's calibration curves.
    accuracies: Floats | None = None  # [M, classes]
    shares: Floats | None = None  # [M]: the member weights.
    threshold: float | None = None

    @classmethod
    def fit(cls, posteriors: Posteriors, settings: VoteSettings) -> "Voting":
        if posteriors.gold.max(initial=-1) < 0:
            raise InputError(NO_GOLD)
        members, candidates = posteriors.probabilities, posteriors.candidates
        gold = jnp.asarray(posteriors.gold)
        by_class = (posteriors.classes, len(FITTED)) if settings.weighting == "class" else ()
        curves = np.array([committee.fit_curves(x, gold, candidates, *by_class) for x in members])
        accuracies = np.array(
            [committee.fit_accuracies(x, gold, posteriors.classes, len(FITTED)) for x in members]
        )
        voting = cls(settings, curves, accuracies)
        if settings.learn_shares:
            voting = replace(
                voting, shares=np.array(committee.learn_shares(voting.weights(posteriors), gold))
            )
        return voting

    def weights(self, posteriors: Posteriors) -> Array:
        """[M, D, H]: each member's calibrated vote."""
        weights = jnp.stack(
            [self._weights(posteriors, m) for m in range(len(posteriors.probabilities))]
        )
        return committee.best_only(weights) if self.settings.single else weights

    def result(self, posteriors: Posteriors) -> Floats:
        """[D, H]: the members' votes combined."""
        combine = committee.vote if self.settings.combine == "voting" else committee.switch
        # Padded to a few shapes, so that new lengths compile nothing.
        rows, columns = posteriors.candidates.shape
        spare = (0, max(rounded(rows), _FEWEST_ROWS) - rows), (0, -columns % _COLUMNS)
        padded = posteriors._replace(
            probabilities=np.pad(posteriors.probabilities, ((0, 0), *spare)),
            candidates=np.pad(posteriors.candidates, spare),
            classes=np.pad(posteriors.classes, spare[0]),
        )
        combined = np.asarray(combine(self.weights(padded), self.shares))
        return np.minimum(combined[:rows, :columns], 1)

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        arrays = {name: getattr(self, name) for name in _ARRAYS if getattr(self, name) is not None}
        return {"settings": vars(self.settings), "threshold": self.threshold}, arrays

    @classmethod
    def from_contents(cls, description: dict[str, Any], arrays: serialization.Arrays) -> "Voting":
        fitted = {name: arrays.get(name) for name in _ARRAYS}
        return cls(
            VoteSettings(**description["settings"]), threshold=description["threshold"], **fitted
        )

    def _weights(self, posteriors: Posteriors, member: int) -> Array:
        probabilities, weighting = (
            jnp.asarray(posteriors.probabilities[member]),
            self.settings.weighting,
        )
        if weighting == "no":
            return committee.unweighted(probabilities)
        if self.curves is None or self.accuracies is None:
            return probabilities
        if weighting == "ta" or not posteriors.has_probabilities[member]:
            return committee.by_accuracy(
                probabilities, self.accuracies[member], posteriors.candidates, posteriors.classes
            )
        if weighting == "simple":
            return probabilities
        classes = posteriors.classes if weighting == "class" else None
        return committee.standardise(
            probabilities, self.curves[member], posteriors.candidates, classes
        )


class Fitted(NamedTuple):
    """A way of voting, with how it did on the data that it was fitted to."""

    voting: Voting
    together: committee.Decisions
    alone: list[committee.Decisions]  # Of each member.
