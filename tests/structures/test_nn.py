import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from jstruct.nn import CRF

LABELS = ("O", "B-X", "I-X")
LAYER = CRF(LABELS, scheme="iob2")
LENGTHS = np.array([4, 2, 1, 0])
ANNOTATION = np.array([[1, -1, 2, 0], [-1, -1, 9, 9], [1, 2, 2, 2], [0, 0, 0, 0]])
COST = np.array([[0.0, 1, 2], [3, 0, 1], [1, 1, 0]])


@pytest.fixture
def inputs():
    rng = np.random.default_rng(0)
    shapes = {"transition": (3, 3), "start": (3,), "end": (3,)}
    weights = {name: rng.normal(size=shape).astype(np.float32) for name, shape in shapes.items()}
    unary = np.where(
        np.arange(4)[:, None] < LENGTHS[:, None, None], rng.normal(size=(4, 4, 3)), np.nan
    )
    return {"params": weights}, unary.astype(np.float32)


def scored(weights, unary, length):
    """Every path in which no I-X opens a span."""
    for path in itertools.product(range(3), repeat=length):
        steps = list(itertools.pairwise(path))
        if path[0] != 2 and (0, 2) not in steps:
            ends = weights["start"][path[0]] + weights["end"][path[-1]]
            yield (
                path,
                ends
                + unary[range(length), path].sum()
                + sum(weights["transition"][x] for x in steps),
            )


@pytest.mark.parametrize("cost", [None, COST])
def test_the_loss_matches_enumeration_and_padding_reaches_no_gradient(inputs, cost):
    parameters, unary = inputs
    expected = [0.0] * 4
    for b, length in enumerate(LENGTHS[:3]):
        paths, gold = dict(scored(parameters["params"], unary[b], length)), ANNOTATION[b, :length]
        known = gold >= 0
        margins = [0 if cost is None else cost[gold, path][known].sum() for path in paths]
        allowed = [score for path, score in paths.items() if (gold == path)[known].all()]
        expected[b] = logsumexp(np.add(list(paths.values()), margins)) - logsumexp(allowed)

    def loss(parameters, unary):
        losses = LAYER.apply(parameters, unary, ANNOTATION, LENGTHS, cost)
        return losses.sum(), losses

    gradients, losses = jax.jit(jax.grad(loss, (0, 1), has_aux=True))(parameters, unary)
    assert_allclose(losses, expected, atol=1e-5)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))


def test_decoding_and_marginals_match_enumeration(inputs):
    parameters, unary = inputs
    paths = dict(scored(parameters["params"], unary[0], 4))
    best = LAYER.apply(parameters, unary, LENGTHS, method="decode")
    assert tuple(best.labels[0].tolist()) == max(paths, key=paths.get)
    mask = np.ones((4, 4, 3), bool)
    mask[0, 1, 0] = False  # Any entity, but not O.
    kept = {path: score for path, score in paths.items() if path[1] != 0}
    total = logsumexp(list(kept.values()))
    expected = sum(np.exp(score - total) * np.eye(3)[list(path)] for path, score in kept.items())
    assert_allclose(
        LAYER.apply(parameters, unary, LENGTHS, mask, method="marginals")[0], expected, atol=1e-5
    )


def test_a_scheme_needs_the_names():
    with pytest.raises(ValueError, match="needs the labels' names"):
        CRF(3, "iob2").init(jax.random.key(0), jnp.zeros((1, 2, 3)), jnp.zeros((1, 2), int))
