import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jstruct import chain
from jstruct.structures import packed_chain
from jstruct.structures.packed_chain import Parts
from tests.oracle import Enumeration

ROWS = [[4, 1, 3], [2, 2, 4], [1, 4, 3]]
T, R, L = 8, 3, 3
SENTENCES = [
    (slice(sum(row[:i]), sum(row[: i + 1])), r) for r, row in enumerate(ROWS) for i in range(3)
]


def block(seed, shared, scale):
    rng = np.random.default_rng(seed)
    unary = rng.normal(size=(T, R, L)) * rng.choice([1, 50])
    unary[rng.random(unary.shape) < 0.15] = -np.inf
    transition = rng.normal(size=(L, L) if shared else (T, R, L, L)) * scale
    if seed % 3 == 0:
        unary, transition = unary.round(), transition.round()
    if seed % 5 == 4:
        transition[..., 0, 1] = -np.inf
    start, weight = np.zeros((T, R), bool), np.zeros((T, R), np.float32)
    for span, row in SENTENCES:
        start[span.start, row] = True
        weight[span, row] = rng.choice([0, 1, 2.5])
    return Parts(np.float32(unary), np.float32(transition)), start, weight


def alone(scores, span, row):
    transition = scores.transition
    return scores.unary[span, row], transition if transition.ndim == 2 else transition[span, row][
        1:
    ]


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("scale", [1, 7, 80])
def test_each_packed_sentence_matches_enumeration(shared, scale):
    for seed in range(15):
        scores, start, weight = block(seed, shared, scale)
        shares, counts = jax.jit(packed_chain.expectation)(scores, start, weight)
        labels = jax.jit(packed_chain.viterbi)(scores, start)
        pairs = np.zeros((T, R, L, L))
        for span, row in SENTENCES:
            truth, w = Enumeration(*alone(scores, span, row)), weight[span.start, row]
            assert_allclose(shares[span, row].sum(), truth.log_partition, rtol=1e-5, atol=1e-4)
            if truth.scores:
                assert_allclose(counts.unary[span, row], w * truth.marginals(), atol=1e-4)
                assert_array_equal(labels[span, row], truth.ranked()[0])
            else:
                assert labels[span.start, row] == -1
            pairs[span, row][1:] = w * truth.edge_marginals()
        if np.isfinite(shares).all():
            assert_allclose(counts.transition, pairs.sum((0, 1)) if shared else pairs, atol=2e-4)


@pytest.mark.parametrize("shared", [True, False])
def test_hand_written_gradients_match_autodiff_of_the_reference(shared):
    scores, start, weight = block(1, shared, 1)
    scores = scores._replace(unary=np.nan_to_num(scores.unary, neginf=-3))
    labels = np.random.default_rng(0).integers(0, L, (T, R))

    def loss(scores):
        return sum(
            weight[span.start, row]
            * chain.marginal_loss(
                *alone(scores, span, row), np.eye(L, dtype=bool)[labels[span, row]]
            )
            for span, row in SENTENCES
        )

    value, gradient = jax.value_and_grad(loss)(scores)
    total, expected = packed_chain.expectation(scores, start, weight)
    gold, observed = packed_chain.path(scores, start, weight, labels)
    assert_allclose(((total - gold) * weight).sum(), value, rtol=1e-5)
    assert_allclose(expected.unary - observed.unary, gradient.unary, atol=1e-5)
    assert_allclose(expected.transition - observed.transition, gradient.transition, atol=1e-5)
