"""A way of voting, and what it has learnt about its members from held-out data."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.config.settings import VoteSettings
from jstruct.features.bunsetsu import FITTED
from jstruct.models.committees.alignment import Posteriors
from jstruct.structures import committee

_ARRAYS = "curves", "accuracies", "shares"


@dataclass(frozen=True, eq=False)
class Voting:
    """With nothing fitted, a member without probabilities puts all its weight on its choice."""

    settings: VoteSettings
    curves: Floats | None = None  # [M, classes, knots]
    accuracies: Floats | None = None  # [M, classes]
    shares: Floats | None = None  # [M]
    threshold: float | None = None

    @classmethod
    def fit(cls, ballots: Posteriors, settings: VoteSettings) -> "Voting":
        odds, gold, candidates = (
            ballots.probabilities,
            jnp.asarray(ballots.gold),
            ballots.candidates,
        )
        by_class = (ballots.classes, len(FITTED)) if settings.weighting == "class" else ()
        curves = np.array([committee.fit_curves(x, gold, candidates, *by_class) for x in odds])
        accuracies = np.array(
            [committee.fit_accuracies(x, gold, ballots.classes, len(FITTED)) for x in odds]
        )
        found = cls(settings, curves, accuracies)
        if settings.learn_shares:
            found = replace(
                found, shares=np.array(committee.learn_shares(found.weights(ballots), gold))
            )
        return found

    def weights(self, ballots: Posteriors) -> Array:
        """[M, D, H]: each member's standardised vote."""
        weights = jnp.stack([self._weights(ballots, m) for m in range(len(ballots.probabilities))])
        return committee.best_only(weights) if self.settings.single else weights

    def result(self, ballots: Posteriors) -> Floats:
        """[D, H]"""
        combine = committee.vote if self.settings.combine == "voting" else committee.switch
        return np.minimum(np.asarray(combine(self.weights(ballots), self.shares)), 1)

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        arrays = {name: getattr(self, name) for name in _ARRAYS if getattr(self, name) is not None}
        return {"settings": vars(self.settings), "threshold": self.threshold}, arrays

    @classmethod
    def from_contents(cls, description: dict[str, Any], arrays: serialization.Arrays) -> "Voting":
        fitted = {name: arrays.get(name) for name in _ARRAYS}
        return cls(
            VoteSettings(**description["settings"]), threshold=description["threshold"], **fitted
        )

    def _weights(self, ballots: Posteriors, member: int) -> Array:
        odds, weighting = jnp.asarray(ballots.probabilities[member]), self.settings.weighting
        if weighting == "no":
            return committee.unweighted(odds)
        if self.curves is None or self.accuracies is None:
            return odds
        if weighting == "ta" or not ballots.has_probabilities[member]:
            return committee.by_accuracy(
                odds, self.accuracies[member], ballots.candidates, ballots.classes
            )
        if weighting == "simple":
            return odds
        classes = ballots.classes if weighting == "class" else None
        return committee.standardise(odds, self.curves[member], ballots.candidates, classes)
