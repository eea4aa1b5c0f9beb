"""What only a chain has. The rest is in `test_laws`."""

import itertools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from jstruct import chain
from tests.oracle import Enumeration
from tests.structures.test_laws import STRUCTURES, L, T, examples

CHAINS = "chain", "chain with a matrix per step"
TWO_LABELS = np.tile(np.arange(L) < 2, (T, 1))


@pytest.mark.parametrize("name", CHAINS)
def test_the_parallel_pass_matches_enumeration(name):
    for example in examples(STRUCTURES[name]):
        arguments = example.scores | example.options | {"parallel": True}
        example.check(chain.log_partition(**arguments), example.truth.log_partition)
        atol = 2e-3 if example.kind == "huge" else 5e-5
        example.check(chain.marginals(**arguments), example.truth.marginals(), atol)


def test_the_parallel_pass_equals_the_sequential_one_on_a_long_chain():
    rng = np.random.default_rng(0)
    scores = np.float32(3 * rng.normal(size=(4096, L))), np.float32(rng.normal(size=(L, L)))
    sequential, parallel = (
        chain.log_partition(*scores, length=4000, parallel=each) for each in (False, True)
    )
    assert_allclose(parallel, sequential, rtol=1e-6)
    assert chain.log_partition(scores[0][:0], scores[1], parallel=True) == 0


@pytest.mark.parametrize("name", CHAINS)
def test_edge_marginals_and_span_entropies_match_enumeration(name):
    for example in examples(STRUCTURES[name]):
        arguments = example.scores | example.options
        truth = Enumeration(**arguments)
        example.check(chain.edge_marginals(**arguments), truth.edge_marginals())
        spans = list(itertools.combinations_with_replacement(range(T + 1), 2))
        entropies = [chain.span_entropy(start=i, stop=j, **arguments) for i, j in spans]
        example.check(np.array(entropies), np.array([truth.entropy(*span) for span in spans]))


def test_second_derivatives_of_the_entropy_are_finite():
    hessian = jax.jit(jax.hessian(chain.entropy, (0, 1)))
    for example in examples(STRUCTURES["chain"]):
        blocks = hessian(*example.scores.values(), **example.options)
        chex.assert_tree_all_finite(jax.device_get(blocks))


def test_a_batch_may_share_its_transitions():
    rng, lengths = np.random.default_rng(0), np.array([T, 3, 1, 0])
    unary, transition = np.float32(rng.normal(size=(4, T, L))), np.float32(rng.normal(size=(L, L)))

    def results(unary, length):
        return [f(unary, transition, length=length) for f in (chain.marginals, chain.entropy)]

    marginals, entropies = jax.jit(jax.vmap(results))(unary, lengths)
    truths = [Enumeration(x, transition, n) for x, n in zip(unary, lengths, strict=True)]
    assert_allclose(marginals, [truth.marginals() for truth in truths], atol=1e-5)
    assert_allclose(entropies, [truth.entropy() for truth in truths], atol=1e-5)


def test_float64_in_gives_float64_accuracy():
    example = examples(STRUCTURES["chain"])[T]
    (unary, transition), options, truth = example.scores.values(), example.options, example.truth
    with jax.enable_x64():
        assert jax.eval_shape(chain.marginals, unary, transition).dtype == jnp.float32
        assert jax.eval_shape(chain.viterbi, unary, transition).score.dtype == jnp.float32
        arguments = np.float64(unary), np.float64(transition)
        assert_allclose(chain.log_partition(*arguments, **options), truth.log_partition, rtol=1e-13)
        assert_allclose(chain.marginals(*arguments, **options), truth.marginals(), atol=1e-13)
        check_grads(lambda *scores: chain.entropy(*scores, **options), arguments, order=1)


def test_the_best_path_may_be_the_one_that_underflows_first():
    unary, options = np.zeros((T, L), np.float32), {"length": 2, "allowed": TWO_LABELS}
    for rows in itertools.permutations([[0, -100], [-120, 0]]):
        unary[:2, :2] = rows
        for off_diagonal in (-np.inf, -1000):
            transition = np.float32(np.where(np.eye(L), 0, off_diagonal))
            assert_allclose(chain.log_partition(unary, transition, **options), -100)
            assert_allclose(np.asarray(chain.marginals(unary, transition, **options))[:2, 1], 1)


def test_what_a_transition_forbids_has_exactly_no_mass():
    unary, transition = np.ones((T, L), np.float32), np.zeros((L, L), np.float32)
    options = {"length": T, "allowed": TWO_LABELS.copy()}
    transition[0, 1], options["allowed"][0, 1] = -np.inf, False
    assert not np.asarray(chain.marginals(unary, transition, **options))[:, 1].any()
    for labels in ([0, 1, 1, 1, 1], [0, 0, 0, 0, L]):
        assert chain.score(unary, transition, np.array(labels), **options) == -np.inf


@pytest.mark.parametrize("transition", [np.zeros((L, L)), np.zeros((0, L, L))])
@pytest.mark.parametrize("size", [0, 1])
def test_arrays_of_no_or_one_position(size, transition):
    unary = np.zeros((size, L))
    assert_allclose(chain.entropy(unary, transition), size * np.log(L), rtol=1e-6)
    assert chain.edge_marginals(unary, transition).shape == (0, L, L)
    assert chain.top_k(unary, transition, 2).score.tolist() == [0, 0 if size else -np.inf]
    assert chain.sample(jax.random.key(0), unary, transition).shape == (size,)


def test_marginals_stay_accurate_along_a_long_chain():
    unary = np.float32(np.random.default_rng(0).normal(size=(20_000, L)) + 30)
    expected = np.exp(np.float64(unary)) / np.exp(np.float64(unary)).sum(1, keepdims=True)
    assert_allclose(chain.marginals(unary, np.zeros((L, L))), expected, atol=1e-4)


def test_wrong_shapes_are_refused():
    with pytest.raises(AssertionError, match="shape"):
        chain.log_partition(np.zeros((T, L)), np.zeros((T, L, L)))
    with pytest.raises(AssertionError, match="shape"):
        chain.log_partition(np.zeros((T, L)), np.zeros((L, L)), allowed=np.ones(L, bool))
