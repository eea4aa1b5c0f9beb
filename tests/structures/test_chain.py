import itertools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose, assert_array_equal

from jstruct import chain
from tests.oracle import Enumeration

T, L = 5, 3
KINDS = ["mild", "wide", "huge", "forbidden", "tied"]


def example(seed, kind="mild", shared=True):
    """Random scores with NaN in the padding. Seeds in a row cover every length."""
    rng = np.random.default_rng(seed)
    unary, transition = (
        rng.normal(size=(T, L)),
        rng.normal(size=(L, L) if shared else (T - 1, L, L)),
    )
    if kind == "wide":
        unary, transition = unary * 60, transition * rng.choice([1, 9, 14, 60])
    if kind == "huge":
        unary = unary * 1e4
    if kind == "forbidden":
        unary[rng.random(unary.shape) < 0.15] = -np.inf
        transition[rng.random(transition.shape) < 0.4] = -np.inf
    if kind == "tied":
        unary, transition = unary.round(), transition.round()
    length = seed % (T + 1)
    unary[length:] = np.nan
    if not shared:
        transition[max(length - 1, 0) :] = np.nan
    allowed = rng.random((T, L)) < (0.75 if seed % 4 else 2)
    return np.float32(unary), np.float32(transition), {"length": length, "allowed": allowed}


def padded(path):
    return [*path, *[-1] * (T - len(path))]


@pytest.mark.parametrize("shared", [True, False])
def test_the_parallel_pass_matches_enumeration(shared):
    for kind, seed in itertools.product(KINDS, range(24)):
        *arguments, options = example(seed, kind, shared)
        truth, options = Enumeration(*arguments, **options), options | {"parallel": True}
        close = {"rtol": 2e-6, "atol": 5e-5, "err_msg": f"{kind}, seed {seed}"}
        assert_allclose(chain.log_partition(*arguments, **options), truth.log_partition, **close)
        close["atol"] = 2e-3 if kind == "huge" else 5e-5
        assert_allclose(chain.marginals(*arguments, **options), truth.marginals(), **close)


def test_the_parallel_pass_equals_the_sequential_one_on_a_long_chain():
    rng = np.random.default_rng(0)
    scores = np.float32(3 * rng.normal(size=(4096, L))), np.float32(rng.normal(size=(L, L)))
    sequential, parallel = (
        chain.log_partition(*scores, length=4000, parallel=each) for each in (False, True)
    )
    assert_allclose(parallel, sequential, rtol=1e-6)
    assert chain.log_partition(scores[0][:0], scores[1], parallel=True) == 0


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_every_quantity_matches_enumeration(kind, shared):
    for seed in range(36):
        unary, transition, options = example(seed, kind, shared)
        truth = Enumeration(unary, transition, **options)
        close = {"rtol": 2e-6, "atol": 5e-5, "err_msg": f"seed {seed}"}
        arguments = unary, transition

        assert_allclose(chain.log_partition(*arguments, **options), truth.log_partition, **close)
        assert_allclose(chain.marginals(*arguments, **options), truth.marginals(), **close)
        assert_allclose(
            chain.edge_marginals(*arguments, **options), truth.edge_marginals(), **close
        )
        assert_allclose(chain.entropy(*arguments, **options), truth.entropy(), **close)
        for span in itertools.combinations_with_replacement(range(T + 1), 2):
            found = chain.span_entropy(*arguments, *span, **options)
            assert_allclose(found, truth.entropy(*span), **close)

        paths = truth.ranked()[:7]
        labels = [padded(path) for path in paths] + [padded(())] * (7 - len(paths))
        scores = [truth.scores[path] for path in paths] + [-np.inf] * (7 - len(paths))
        best, top = chain.viterbi(*arguments, **options), chain.top_k(*arguments, 7, **options)
        assert_array_equal(best.labels, labels[0])
        assert_allclose(best.score, scores[0], **close)
        assert_array_equal(top.labels, labels)
        assert_allclose(top.score, scores, **close)
        for path in paths:
            found = chain.score(*arguments, np.array(padded(path)), **options)
            assert_allclose(found, truth.scores[path], **close)


@pytest.mark.parametrize("shared", [True, False])
def test_gradients_are_the_marginals_even_with_nan_padding_or_no_path(shared):
    gradient = jax.jit(jax.grad(chain.log_partition, (0, 1)))
    infeasible = 0
    for kind, seed in itertools.product(KINDS, range(24)):
        unary, transition, options = example(seed, kind, shared)
        truth = Enumeration(unary, transition, **options)
        infeasible += not truth.scores
        by_unary, by_transition = gradient(unary, transition, **options)
        edges = truth.edge_marginals()
        assert_allclose(by_unary, truth.marginals(), atol=5e-5)
        assert_allclose(by_transition, edges.sum(0) if shared else edges, atol=5e-5)
    assert infeasible


@pytest.mark.parametrize("function", [chain.log_partition, chain.entropy])
def test_second_derivatives_are_finite(function):
    hessian = jax.jit(jax.hessian(function, (0, 1)))
    for kind, seed in itertools.product(KINDS, range(12)):
        unary, transition, options = example(seed, kind)
        chex.assert_tree_all_finite(hessian(unary, transition, **options))


def test_hessian_is_the_covariance_of_the_labels():
    unary, transition, options = example(5)
    truth = Enumeration(unary, transition, **options)
    indicators = np.array([np.eye(L)[list(path)].ravel() for path in truth.probabilities])
    expected = np.cov(indicators.T, aweights=list(truth.probabilities.values()), ddof=0)
    found = jax.hessian(chain.log_partition)(unary, transition, **options)
    assert_allclose(found.reshape(T * L, -1), expected, atol=1e-5)


def test_float64_in_gives_float64_accuracy():
    unary, transition, options = example(5)
    truth = Enumeration(unary, transition, **options)
    with jax.enable_x64():
        assert chain.marginals(unary, transition).dtype == jnp.float32
        assert chain.viterbi(unary, transition).score.dtype == jnp.float32
        arguments = np.float64(unary), np.float64(transition)
        assert_allclose(chain.log_partition(*arguments, **options), truth.log_partition, rtol=1e-13)
        assert_allclose(chain.marginals(*arguments, **options), truth.marginals(), atol=1e-13)
        check_grads(lambda *scores: chain.entropy(*scores, **options), arguments, order=1)


def test_the_best_path_may_be_the_one_that_underflows_first():
    unary = jnp.array([[0.0, -100], [-120, 0]])
    for order in (slice(None), slice(None, None, -1)):
        for off_diagonal in (-jnp.inf, -1000.0):
            transition = jnp.where(jnp.eye(2), 0, off_diagonal)
            assert_allclose(chain.log_partition(unary[order], transition), -100)
            assert_allclose(chain.marginals(unary[order], transition)[:, 1], 1)


def test_forbidden_parts_have_exactly_no_mass():
    transition = jnp.array([[0, -jnp.inf], [0, 0]])
    allowed = jnp.array([[True, False], [True, True], [True, True]])
    assert_array_equal(chain.marginals(jnp.ones((3, 2)), transition, allowed=allowed)[:, 1], 0)
    assert chain.score(jnp.ones((3, 2)), transition, jnp.array([0, 1, 1])) == -np.inf
    assert chain.score(jnp.ones((3, 2)), transition, jnp.array([0, 0, 2])) == -np.inf


@pytest.mark.parametrize("kind", KINDS)
def test_marginal_loss(kind):
    value_and_gradient = jax.jit(jax.value_and_grad(chain.marginal_loss))
    for seed in range(24):
        unary, transition, options = example(seed, kind)
        free = Enumeration(unary, transition, options["length"])
        annotated = Enumeration(unary, transition, **options)
        loss, gradient = value_and_gradient(unary, transition, **options)
        expected = free.log_partition - annotated.log_partition if annotated.scores else np.inf
        assert loss >= 0
        assert_allclose(loss, expected, rtol=1e-5, atol=0.02 if kind == "huge" else 1e-4)
        assert_allclose(gradient, free.marginals() - annotated.marginals(), atol=5e-5)
        if options["allowed"].all() and free.scores:
            assert loss == 0


def test_cost_augmented_viterbi():
    for seed in range(12):
        unary, transition, options = example(seed)
        cost = np.float32(np.random.default_rng(seed).integers(0, 5, (T, L)))
        truth = Enumeration(unary + cost, transition, **options)
        labels, score = chain.viterbi(unary, transition, cost=cost, **options)
        assert_array_equal(labels, padded((truth.ranked() or [()])[0]))
        assert_allclose(score, max(truth.scores.values(), default=-np.inf), atol=1e-5)


@pytest.mark.parametrize(("seed", "kind", "shared"), [(4, "mild", True), (16, "forbidden", False)])
def test_samples_follow_the_distribution_over_paths(seed, kind, shared):
    unary, transition, options = example(seed, kind, shared)
    truth = Enumeration(unary, transition, **options)
    keys = jax.random.split(jax.random.key(0), 20_000)
    drawn = np.array(jax.vmap(lambda key: chain.sample(key, unary, transition, **options))(keys))
    assert len(truth.scores) > 1
    assert {tuple(row) for row in drawn} <= {tuple(padded(path)) for path in truth.scores}
    for path, p in truth.probabilities.items():
        share = (drawn == padded(path)).all(1).mean()
        assert abs(share - p) < 5 * np.sqrt(p * (1 - p) / len(keys)) + 1e-4


@pytest.mark.parametrize("function", [chain.log_partition, chain.marginals, chain.entropy])
def test_a_batch_equals_its_sentences_alone(function):
    rng = np.random.default_rng(0)
    unary, transition = rng.normal(size=(4, 11, L)), rng.normal(size=(L, L))
    lengths = np.array([11, 5, 1, 0])
    batch = jax.vmap(lambda unary, length: function(unary, transition, length=length))(
        unary, lengths
    )
    for found, scores, length in zip(batch, unary, lengths, strict=True):
        alone = function(scores[:length], transition)
        assert_allclose(found[:length] if found.ndim else found, alone, atol=1e-5)


def test_a_batch_of_transitions_may_mix_the_fast_and_the_safe_path():
    unary, mild, _ = example(5)
    transitions = np.stack([mild, mild * 100, np.where(np.eye(L), mild, -np.inf)])
    found = jax.vmap(jax.grad(chain.log_partition), (None, 0))(unary, transitions)
    assert_allclose(
        found, [Enumeration(unary, each).marginals() for each in transitions], atol=1e-5
    )


@pytest.mark.parametrize("transition", [np.zeros((L, L)), np.zeros((0, L, L))])
@pytest.mark.parametrize("size", [0, 1])
def test_arrays_of_no_or_one_position(size, transition):
    unary = np.zeros((size, L))
    assert_allclose(chain.log_partition(unary, transition), size * np.log(L), rtol=1e-6)
    assert_allclose(chain.entropy(unary, transition), size * np.log(L), rtol=1e-6)
    assert chain.edge_marginals(unary, transition).shape == (0, L, L)
    assert chain.viterbi(unary, transition).labels.tolist() == [0] * size
    assert chain.top_k(unary, transition, 2).score.tolist() == [0, 0 if size else -np.inf]
    assert chain.sample(jax.random.key(0), unary, transition).shape == (size,)


def test_marginals_stay_accurate_along_a_long_chain():
    unary = np.float32(np.random.default_rng(0).normal(size=(20_000, L)) + 30)
    expected = np.exp(np.float64(unary)) / np.exp(np.float64(unary)).sum(1, keepdims=True)
    assert_allclose(chain.marginals(unary, np.zeros((L, L))), expected, atol=1e-4)


def test_new_lengths_do_not_recompile():
    chex.clear_trace_counter()
    function = jax.jit(chex.assert_max_traces(lambda *a, **k: chain.viterbi(*a, **k), n=1))
    for length in range(T):
        assert (
            function(np.zeros((T, L)), np.zeros((L, L)), length=length).labels == 0
        ).sum() == length


def test_wrong_shapes_are_refused():
    with pytest.raises(AssertionError, match="shape"):
        chain.log_partition(np.zeros((T, L)), np.zeros((T, L, L)))
    with pytest.raises(AssertionError, match="shape"):
        chain.log_partition(np.zeros((T, L)), np.zeros((L, L)), allowed=np.ones(L, bool))
