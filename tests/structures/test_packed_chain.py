import chex
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jstruct import chain
from jstruct.structures.packed import chain as packed_chain
from jstruct.structures.packed.chain import Parts
from tests.oracle import Enumeration

ROWS = [[4, 1, 3], [2, 2, 4], [1, 4, 3]]
T, R, L = 8, 3, 3
SENTENCES = [
    (slice(sum(row[:i]), sum(row[: i + 1])), r) for r, row in enumerate(ROWS) for i in range(3)
]
PAIRS = np.array([0, 1, 5, 7, 8, L * L])  # The last is padding.
LISTED = np.eye(L * L + 1, dtype=np.float32)[PAIRS, :-1].reshape(-1, L, L)


def block(seed, edges, scale):
    rng = np.random.default_rng(seed)
    unary = rng.normal(size=(T, R, L)) * rng.choice([1, 50])
    unary[rng.random(unary.shape) < 0.15] = -np.inf
    edges = rng.normal(size=(T, R, len(PAIRS))) * scale if edges else None
    scores = jax.tree.map(np.float32, Parts(unary, rng.normal(size=(L, L)) * scale, edges))
    if seed % 3 == 0:
        scores = jax.tree.map(np.round, scores)
    if seed % 5 == 4:
        scores.transition[0, 1:] = -np.inf
    start, weight = np.zeros((T, R), bool), np.zeros((T, R), np.float32)
    for span, row in SENTENCES:
        start[span.start, row] = True
        weight[span, row] = rng.choice([0, 1, 2.5])
    return scores, start, weight


def alone(scores, span, row):
    unary, transition, edges = scores
    if edges is not None:
        transition = transition + (edges[span, row][1:, :, None, None] * LISTED).sum(1)
    return unary[span, row], transition


@pytest.mark.parametrize("edges", [False, True])
@pytest.mark.parametrize("scale", [1, 7, 80])
def test_each_packed_sentence_matches_enumeration(edges, scale):
    for seed in range(15):
        scores, start, weight = block(seed, edges, scale)
        terms, counts = jax.jit(packed_chain.expectation)(scores, start, weight, PAIRS)
        labels = np.array(jax.jit(packed_chain.viterbi)(scores, start, PAIRS))
        terms, nodes, steps = np.array(terms), np.array(counts.unary), np.zeros((T, R, L, L))
        for span, row in SENTENCES:
            truth, w = Enumeration(*alone(scores, span, row)), weight[span.start, row]
            assert_allclose(terms[span, row].sum(), truth.log_partition, rtol=1e-5, atol=1e-4)
            if truth.scores:
                assert_allclose(nodes[span, row], w * truth.marginals(), atol=1e-4)
                assert_array_equal(labels[span, row], truth.ranked()[0])
            else:
                assert labels[span.start, row] == -1
            steps[span, row][1:] = w * truth.edge_marginals()
        if np.isfinite(terms).all():
            assert_allclose(counts.transition, steps.sum((0, 1)), atol=2e-4)
            if edges:
                assert_allclose(counts.edges, np.einsum("trij,pij->trp", steps, LISTED), atol=2e-4)


def test_two_labels():
    (unary, transition, _), start, _ = block(1, False, 1)
    scores = Parts(np.nan_to_num(unary[..., :2], neginf=-3), transition[:2, :2])
    _, counts = jax.jit(packed_chain.expectation)(scores, start, np.ones((T, R), np.float32))
    for span, row in SENTENCES:
        truth = Enumeration(*alone(scores, span, row))
        assert_allclose(np.array(counts.unary)[span, row], truth.marginals(), atol=1e-5)


@pytest.mark.parametrize("edges", [False, True])
def test_hand_written_gradients_match_autodiff_of_the_reference(edges):
    scores, start, weight = block(1, edges, 1)
    scores = scores._replace(unary=np.nan_to_num(scores.unary, neginf=-3))
    labels = np.random.default_rng(0).integers(0, L, (T, R))
    allowed = np.eye(L, dtype=bool)[labels]

    def loss(scores):
        return sum(
            weight[span.start, row]
            * chain.marginal_loss(*alone(scores, span, row), allowed[span, row])
            for span, row in SENTENCES
        )

    def packed(scores):
        everything = packed_chain.log_partition(scores, start, weight, PAIRS)
        return (everything - packed_chain.score(scores, start, weight, labels, PAIRS)).sum()

    ours, theirs = jax.jit(jax.value_and_grad(packed))(scores), jax.value_and_grad(loss)(scores)
    chex.assert_trees_all_close(ours, theirs, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("edges", "scale"), [(False, 1), (True, 80)], ids=["rescaled", "in log space, with edges"]
)
def test_the_derivative_rules_match_autodiff_of_their_forward_passes(edges, scale):
    scores, start, weight = block(1, edges, scale)
    scores = scores._replace(unary=np.nan_to_num(scores.unary, neginf=-3))
    rng = np.random.default_rng(0)
    labels = rng.integers(0, L, (T, R))
    change = jax.tree.map(lambda each: np.float32(rng.normal(size=each.shape)), scores)

    def forward_pass(scores, start, weight, pairs):
        recursion = packed_chain._in_log_space if edges else packed_chain._forward_backward
        transition = packed_chain.transitions(scores, pairs)
        return weight * recursion(scores.unary, transition, start, weight[..., None])[0]

    def derivatives(log_partition, score):
        def total(scores):
            everything = log_partition(scores, start, weight, PAIRS).sum()
            return 3 * everything - 2 * score(scores, start, weight, labels, PAIRS).sum()

        return jax.jit(lambda x: jax.jvp(jax.value_and_grad(total), (x,), (change,)))(scores)

    chex.assert_trees_all_close(
        derivatives(packed_chain.log_partition, packed_chain.score),
        derivatives(forward_pass, packed_chain.score.fun),
        rtol=1e-4,
        atol=2e-4,
    )


def test_a_weight_of_another_shape_is_refused():
    scores, start, weight = block(1, False, 1)
    with pytest.raises(AssertionError, match="shape"):
        packed_chain.log_partition(scores, start, weight[:1])
