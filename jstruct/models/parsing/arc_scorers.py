"""What gives each possible arc a score: a linear model, or fixed rules. See also `bilstm`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.features import bunsetsu
from jstruct.features.arcs import ArcExpansion, Arcs
from jstruct.features.templates import template
from jstruct.features.templates.template import ARC, Template
from jstruct.features.vocabulary import feature_ids
from jstruct.scorers.linear.readout import Readout
from jstruct.scorers.linear.weights import FeatureWeights
from jstruct.scorers.pretrained.units import Texts

if TYPE_CHECKING:
    from jstruct.scorers.linear.vector_weights import VectorWeights


class ArcModel(Protocol):
    def scores(self, arcs: Arcs, vectors: "VectorWeights | None" = None) -> Floats:
        """[arcs]. `vectors` are those of the parser's encoder."""

    def inspect(self, top: int | None) -> dict[str, Any]:
        """What people can read of it."""

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        """What its class's `from_contents` takes."""


@dataclass(frozen=True, eq=False)
class LinearArcs:
    template: Template
    weights: FeatureWeights
    scale: float = 1.0  # Brings the scores of a perceptron to those of log-probabilities.

    def scores(self, arcs: Arcs, vectors: "VectorWeights | None" = None) -> Floats:
        lines = self.template.unary
        ids = feature_ids(ArcExpansion(arcs, lines), lines, self.weights.vocabulary)
        scores = self.weights.scores(ids)
        if vectors is not None:
            scores += vectors.scores(readout(arcs))
        return scores[:, 0] * np.float32(self.scale)

    def calibrated(
        self, arcs: Arcs, evidence: Floats, vectors: "VectorWeights | None" = None
    ) -> "LinearArcs":
        """With the scale at which a softmax over each unit's heads best predicts the evidence."""
        import scipy.optimize  # Prediction does not need it.

        scores = replace(self, scale=1.0).scores(arcs, vectors).astype(float)
        deviation = float(np.std(scores)) or 1
        first = np.flatnonzero(np.diff(arcs.roots[arcs.sentence] + arcs.dependent, prepend=-1))

        def loss(log_scale: float) -> float:
            scaled = scores * np.exp(log_scale) / deviation
            free, annotated = (np.logaddexp.reduceat(x, first) for x in (scaled, scaled + evidence))
            return float((free - annotated).sum())

        best = scipy.optimize.minimize_scalar(loss, bounds=np.log([0.1, 30]))
        return replace(self, scale=float(np.exp(best.x) / deviation))

    def inspect(self, top: int | None) -> dict[str, Any]:
        features = [
            {"feature": x, "weight": weight} for x, _, weight in self.weights.strongest(top)
        ]
        return {"template": self.template.text, "features": features}

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        return {"template": self.template.text, "scale": self.scale}, self.weights.arrays()

    @classmethod
    def from_contents(
        cls, description: dict[str, Any], arrays: serialization.Arrays
    ) -> "LinearArcs":
        lines = template.parse(description["template"], "the model's template")
        return cls(lines, FeatureWeights.from_arrays(arrays, 1), description["scale"])


def readout(arcs: Arcs) -> Readout:
    """An arc reads the words at its two ends: for its direction and length, and as a pair."""
    head, dependent = (
        arcs.words[:, arcs.roots[arcs.sentence] + x] for x in (arcs.head, arcs.dependent)
    )
    codes, lengths = arcs.column(ARC, 0)
    roles = [f"{end} {k}" for end in ("head", "dependent") for k in range(len(head))]
    names = [f"{role} at {length}" for role in roles for length in lengths]
    columns = len(lengths) * np.arange(len(roles))[:, None] + codes
    cells = np.stack([np.concatenate([head, dependent]), columns])
    return Readout(Texts(arcs.sentences), names, cells, np.stack([dependent[-1], head[0]]))


@dataclass(frozen=True)
class RuleArcs:
    """A bunsetsu depends on the nearest later one of the sort that it seeks.

    What modifies a noun seeks a noun, and the rest a predicate. A topic, a conjunction, or what
    ends in a comma seeks a predicate that ends a clause. The last bunsetsu suits all.
    """

    def scores(self, arcs: Arcs, vectors: "VectorWeights | None" = None) -> Floats:
        rows = zip(
            *(np.array(values, object)[codes] for codes, values in arcs.columns), strict=True
        )
        units = list(map(bunsetsu.Summary._make, rows))
        seeks, offers = (np.array(list(map(rule, units))) for rule in (_seeks, _offers))
        head, dependent = (arcs.roots[arcs.sentence] + x for x in (arcs.head, arcs.dependent))
        suits = (seeks[dependent] & offers[head] > 0) | (arcs.head == arcs.lengths[arcs.sentence])
        return (suits - abs(head - dependent) / 1000).astype(np.float32)

    def inspect(self, top: int | None) -> dict[str, Any]:
        return {"features": []}

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        return {}, {}

    @classmethod
    def from_contents(cls, description: dict[str, Any], arrays: serialization.Arrays) -> "RuleArcs":
        return cls()


_NOUN, _PREDICATE, _CLAUSE = 1, 2, 4


def _seeks(unit: bunsetsu.Summary) -> int:
    listed = unit.category == "N" and not unit.particles and not bunsetsu.is_adverbial(unit)
    if bunsetsu.modifies_a_noun(unit) or listed or (unit.ending == "と" and unit.category == "N"):
        return _NOUN | _PREDICATE if unit.ending == "と" else _NOUN
    is_far = unit.topic or unit.pos.startswith("接続詞") or (unit.punctuation and unit.predicate)
    return _CLAUSE if is_far else _PREDICATE


def _offers(unit: bunsetsu.Summary) -> int:
    ends_clause = unit.predicate and unit.punctuation and not bunsetsu.modifies_a_noun(unit)
    is_predicate = unit.predicate and not (
        unit.category == "A" and "連用" in unit.ending and not unit.punctuation
    )
    offered = {_NOUN: unit.category in "ND", _PREDICATE: is_predicate, _CLAUSE: ends_clause}
    return sum(sort for sort, is_offered in offered.items() if is_offered)
