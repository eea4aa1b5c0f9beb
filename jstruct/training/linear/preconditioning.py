"""Steps that suit each weight of a linear model, whatever the size of its feature's values.

The objective stays that of the raw weights: only the coordinates in which a trainer moves change.
"""

from typing import NamedTuple

import numpy as np

from jstruct.arrays import Doubles, Floats, Integers, Mask
from jstruct.config.settings import MINIBATCH, ONLINE, Settings
from jstruct.errors import warn
from jstruct.learning.optimisers.coupling import Coupling
from jstruct.scorers.linear.magnitudes import NARROW, Gram, Moments
from jstruct.scorers.linear.parameter_index import ParameterIndex

# What one occurrence of a feature in the old data adds to the precision of the prior that `anchor`
# sets. It stands in for that data, which would have held common features in place.
PRIOR_PRECISION = np.float32(0.01)
_FEW_OBSERVED, _SCALE_POWER = 3, 0.15
_CURVATURE = 0.1  # That one occurrence of a binary feature adds to the loss, roughly.
# In L-BFGS, a feature of unusual size gets the curvature of a binary one that occurs at so many
# tokens: their number to this power. That is about where the counts leave common features.
_POWER = 0.7
_DIRECTIONS, _STIFF = 16, 10.0  # How many are coupled at most, and from which eigenvalue.
# What features share beyond this fraction of their squares is lost in float32's scores.
_RESOLUTION = 1e-10
_ROUNDING = 2e-14  # And below this one, features differ only by the rounding of their values.
_EVEN, _LOPSIDED = 3.0, 1e3  # Up to where values have no outliers, and from where too large ones.
# L1 holds weights back too. For the steps alone, it counts as an L2 of this times its square.
_L1_AS_L2 = 0.4


class Preconditioner(NamedTuple):
    """See `Hyperparameters`."""

    scale: Floats | np.float32
    coupling: Coupling | None = None


class Curvature(NamedTuple):
    """What a corpus, or a fold of it, says about the curvature of the loss."""

    observed: Floats  # For each weight, how often the annotation names it.
    moments: Moments | None  # None unless the features are ready-made.
    gram: Gram  # Of the features whose weights may have to be coupled.


def is_penalised_likelihood(settings: Settings) -> bool:
    """Whether L-BFGS minimises the loss with an L2 penalty, and holds no ratio of entities."""
    return settings.algorithm == "lbfgs" and settings.l2 > 0 and settings.entity_range is None


def preconditioner(
    index: ParameterIndex, whole: Moments | None, sizes: Curvature, settings: Settings
) -> Preconditioner:
    """`whole` is of the whole corpus, so that all its folds get arrays of one shape."""
    observed, moments, gram = sizes
    scale = np.ones_like(observed)
    if is_penalised_likelihood(settings) and not (settings.l1 or settings.anchor):
        # The curvature grows with these counts. But common features overlap, which leaves flat
        # directions among them too, so the full square root would slow the last iterations.
        # Under L1, and for lattices and trees, this saves under a tenth of the iterations.
        scale = np.power(1 + observed / _FEW_OBSERVED, -_SCALE_POWER, dtype=np.float32)
    if moments is None or whole is None or _are_ordinary(whole, settings):
        return Preconditioner(scale if settings.algorithm == "lbfgs" else np.float32(1))

    family, units, coupling = index.blocks[0], moments.units(), None
    unusual = units != 1
    penalty = settings.l2 + (
        PRIOR_PRECISION * family.counts if settings.anchor else np.zeros(len(units))
    )
    ridge = 2 * penalty / _CURVATURE  # As a sum of squared values.
    if settings.algorithm in ONLINE:
        steps = 1 / units
    elif settings.algorithm in MINIBATCH:  # The penalty holds the weights of small values anyway.
        steps = 1 / np.maximum(units, np.minimum(np.sqrt(ridge), 1))
    else:
        ridge = np.maximum(ridge, 2 * _L1_AS_L2 * settings.l1**2 / _CURVATURE)
        inside = moments.overlapping()[gram.features]
        unusual[gram.features] |= inside
        curvature = np.where(unusual, moments.squares + ridge, 1)
        # Outliers add no curvature once the model is sure of their tokens, and all of it before.
        # The steps are between those that suit the two cases.
        longer = np.sqrt(np.maximum(moments.lopsidedness() / _EVEN, 1))
        if len(gram.features) > 1:
            products = gram.products * np.outer(inside, inside)
            own = np.where(inside, ridge[gram.features], curvature[gram.features])
            curvature[gram.features], loadings = _factored(products + np.diag(own))
            loadings *= longer[gram.features, None]
            coupling = Coupling(index.places(gram.features), loadings.astype(np.float32))
        steps = longer * np.sqrt(moments.number.max() ** _POWER / curvature)
    changed = np.flatnonzero(unusual[family.features])
    limits = np.finfo(np.float32)
    scale[index.bounds[0] + changed] = steps[family.features[changed]].clip(limits.tiny, limits.max)
    return Preconditioner(scale, coupling)


def warn_of_hard_values(index: ParameterIndex, sizes: Curvature, settings: Settings) -> None:
    """Names the features that no choice of steps makes easy."""
    moments = sizes.moments
    if moments is None:
        return

    def complain(features: Mask, complaint: str) -> None:
        if features.any():
            names = sorted(index.blocks[0].vocabulary.subset(features).names())
            listed = ", ".join(map(repr, names[:3])) + (", ..." if len(names) > 3 else "")
            warn(f"the values of {listed} {complaint}")

    complain(
        moments.lopsidedness() > _LOPSIDED,
        "have outliers over a thousand times their usual size, so training may stop short of the "
        "optimum; take their logarithm, or clip them",
    )
    if settings.algorithm == "lbfgs":
        complain(
            np.isin(np.arange(len(moments.number)), unresolved(sizes, settings)),
            "differ from one another only in the last digits that float32 has, so training "
            "stalls short of the optimum; subtract their mean, or give their differences",
        )
        return
    complain(
        moments.narrow(),
        f"vary by under {NARROW:.0%} of their mean, which {settings.algorithm} cannot learn "
        "from; subtract the mean",
    )


def unresolved(sizes: Curvature, settings: Settings) -> Integers:
    """The features whose differences the optimum would use, but float32's scores lose."""
    features, products = sizes.gram
    if len(features) < 2:
        return features[:0]
    ridge = 2 * settings.l2 / _CURVATURE
    whole = products.diagonal() + ridge
    penalised = products + ridge * np.eye(len(whole))
    values, vectors = np.linalg.eigh(penalised / np.sqrt(np.outer(whole, whole)))
    of_penalty = (ridge / whole) @ np.square(vectors)
    is_informative = values - of_penalty > np.maximum(of_penalty, _ROUNDING * values[-1])
    lost = is_informative & (values < _RESOLUTION / 2)
    part = np.square(vectors[:, lost]).sum(1)
    return features[part > part.max() / 100]


def _are_ordinary(moments: Moments, settings: Settings) -> bool:
    """Whether the steps of binary features suit them all."""
    if settings.algorithm == "lbfgs" and moments.narrow().any():
        return False
    return bool((moments.units() == 1).all())


def _factored(products: Doubles) -> tuple[Doubles, Doubles]:
    """d [R] and B [R, directions] such that `products` is about √d (I + B Bᵀ) √d.

    d starts as what the other features leave unexplained of each. In those units the large
    eigenvalues are the stiff directions, and d then takes up whatever B has no room for.
    """
    whole = products.diagonal()
    cosines = products / np.sqrt(np.outer(whole, whole)) + _RESOLUTION * np.eye(len(whole))
    unexplained = 1 / np.linalg.inv(cosines).diagonal()
    values, vectors = np.linalg.eigh(cosines / np.sqrt(np.outer(unexplained, unexplained)))
    values, vectors = values[-_DIRECTIONS:], vectors[:, -_DIRECTIONS:]
    loadings = vectors * np.sqrt(np.where(values > _STIFF, values - 1, 0))
    rest = np.maximum(cosines.diagonal() / unexplained - np.square(loadings).sum(1), 1)
    return whole * unexplained * rest, loadings / np.sqrt(rest)[:, None]
