"""Any scorer under the shared objectives, and any optax transformation as the update rule."""

import os
import subprocess
import sys
from dataclasses import dataclass, field, replace

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import linen
from numpy.testing import assert_allclose, assert_array_equal

from jstruct import chain
from jstruct.learning import devices, lanes, objectives, steps
from jstruct.learning.adapters.chains import ChainAnnotation, Chains
from jstruct.learning.optimisers.lbfgs import LBFGS
from jstruct.learning.optimisers.minibatch import Adam, MiniBatch
from jstruct.learning.optimisers.perceptron import Perceptron
from jstruct.learning.problem import Block, Hyperparameters, Problem
from jstruct.scorers.linear.apply import Features, LinearScorer, TableIndex

BLOCKS, T, L, D = 4, 5, 3, 2
RNG = np.random.default_rng(0)
VECTORS = np.float32(RNG.normal(size=(BLOCKS, T, 1, D)))
LABELS = RNG.integers(0, L, (BLOCKS, T, 1), np.int32)
WEIGHTS = np.float32([1, 0, 2, 0.5, 0])  # A block is one sentence, and the second is as padding.
EVIDENCE = np.float32(np.where([*np.eye(L), np.ones(L)], 0, -np.inf))
HYPER = Hyperparameters(
    WEIGHTS, np.True_, np.True_, *np.float32([0, 1, 0, 0.3, 0, 0.1, 1]), np.zeros(2, np.float32)
)


class Network(linen.Module):
    dropout: float = 0

    @linen.compact
    def __call__(self, vectors):
        dropout = linen.Dropout(self.dropout, deterministic=not self.has_rng("dropout"))
        hidden = dropout(linen.Dense(8)(vectors))
        transition = self.param("transition", linen.initializers.normal(1), (L * L,))
        return linen.Dense(L)(jnp.tanh(hidden)), transition


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NetworkScorer:
    network: Network = field(metadata={"static": True})

    def apply(self, parameters, inputs, key=None):
        return self.network.apply(parameters, inputs, rngs={} if key is None else {"dropout": key})


def problem(scorer, inputs, labels=LABELS, mesh=None):
    example, time, _ = np.indices(labels.shape, np.int32)
    group = Block(inputs, example, ChainAnnotation(time == 0, labels))
    return devices.place(Problem(Chains(EVIDENCE, None, None, None, True), scorer, (group,)), mesh)


def linear_problem():
    """Two words with a weight for each label, and the transitions."""
    words, none = np.int32(VECTORS[:, None, ..., 0] > 0), np.zeros((BLOCKS, 0, 2), np.int32)
    rows = words, np.zeros((BLOCKS, 1), np.int32)
    places = np.arange(1, 7).reshape(2, L), np.arange(7, 16)[None]
    features = tuple(Features(each, none, none[..., 0]) for each in rows)
    return problem(LinearScorer(tuple(map(TableIndex, places))), features)


def trained(trainer, problem, weights, hyper=HYPER):
    *_, last = steps.iterate(trainer, [problem], hyper, weights, seed=3)
    return last.status


@pytest.fixture(scope="module")
def parameters():
    return jax.jit(Network().init)(jax.random.key(0), VECTORS[0])


def sentence_loss(parameters, number):
    unary, transition = Network().apply(parameters, jnp.array(VECTORS)[number, :, 0])
    allowed = jax.nn.one_hot(jnp.array(LABELS)[number, :, 0], L, dtype=bool)
    loss = chain.marginal_loss(unary, transition.reshape(L, L), allowed)
    return jnp.array(WEIGHTS)[number] * loss


def test_a_network_is_trained_as_by_a_plain_optax_loop(parameters):
    # Polyak's step size needs the loss, and AdamW needs the parameters and counts its steps.
    optimiser = optax.chain(optax.scale_by_polyak(), optax.adamw(0.05, weight_decay=0.1))
    network = problem(NetworkScorer(Network()), VECTORS)
    status = trained(MiniBatch(3, optimiser), network, parameters)

    @jax.jit
    def step(parameters, state, number):
        value, gradient = jax.value_and_grad(
            lambda x: sentence_loss(x, number) + 0.3 * optax.tree.norm(x, squared=True) / 3
        )(parameters)
        updates, state = optimiser.update(gradient, state, parameters, value=value)
        return optax.apply_updates(parameters, updates), state

    state = optimiser.init(parameters)
    for epoch in range(3):
        for number in jax.random.permutation(jax.random.fold_in(jax.random.key(3), epoch), BLOCKS):
            if WEIGHTS[number]:
                parameters, state = step(parameters, state, number)
    chex.assert_trees_all_close(status.weights, parameters, atol=1e-5)


def check_dropout(mesh):
    """On copies of one sentence, the losses differ only by their dropout masks."""
    parameters = jax.jit(Network().init)(jax.random.key(0), VECTORS[0])
    copies = problem(NetworkScorer(Network(0.5)), VECTORS[[0] * 4], LABELS[[0] * 4], mesh)
    evaluate = jax.jit(objectives.loss_and_gradient)
    alone = [HYPER._replace(example_weights=row) for row in np.eye(4, 5, dtype=np.float32)]
    losses = [float(evaluate(parameters, copies, x, key=jax.random.key(0))[0]) for x in alone]
    assert len(set(losses)) == 4
    expected = jax.jit(jax.value_and_grad(lambda x: 3.5 * sentence_loss(x, 0)))(parameters)
    chex.assert_trees_all_close(evaluate(parameters, copies, HYPER)[:2], expected, atol=1e-4)
    return parameters, copies


def test_each_block_has_its_own_dropout_and_none_without_a_key():
    check_dropout(None)


@pytest.mark.slow
def test_a_network_on_two_devices():
    code = f"""
from {__name__} import *
parameters, copies = check_dropout(devices.mesh(2))
assert copies.mesh.size == 2
status = trained(Adam(20), copies, parameters)
assert sentence_loss(devices.fetch(status.weights), 0) < sentence_loss(parameters, 0) / 2
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


@pytest.mark.parametrize("l1", [0, pytest.param(0.4, marks=pytest.mark.slow)])
def test_adam_ends_near_the_optimum(l1):
    zeros, scale = np.zeros(16, np.float32), np.linspace(0.5, 1, 16, dtype=np.float32)
    hyper = HYPER._replace(l1=np.float32(l1), scale=scale, origin=np.float32(np.arange(16) / 16))
    best = trained(LBFGS(l1 > 0, tolerance=1e-7), linear_problem(), zeros, hyper)
    ours = trained(Adam(400), linear_problem(), zeros, hyper)
    assert_allclose(ours.objective, best.objective, rtol=1e-3)
    assert_allclose(ours.weights, best.weights, atol=0.02)


def test_a_sweep_maps_adam_over_its_rate_and_its_examples():
    other = HYPER._replace(
        learning_rate=np.float32(0.3), example_weights=np.float32([1, 1, 1, 1, 0])
    )
    shard, cells = linear_problem(), [("first", HYPER), ("second", other)]
    packed = replace(shard, groups=jax.tree.map(lambda stack: stack[:, 0], shard.groups))
    swept = dict(lanes.train_cells(Adam(400), packed, cells, 16, lanes=2, seed=3))
    for name, hyper in cells:
        alone = trained(Adam(400), shard, np.zeros(16, np.float32), hyper)
        assert_allclose(swept[name].weights, alone.weights, atol=1e-4)


def test_no_transformation_moves_a_weight_that_does_not_exist():
    drift = optax.stateless(lambda updates, _: jnp.ones_like(updates))
    hyper = HYPER._replace(active=np.arange(16) != 5, scale=np.float32(0.5))
    status = trained(MiniBatch(2, drift), linear_problem(), np.zeros(16, np.float32), hyper)
    assert_array_equal(status.weights, np.where(np.isin(range(16), [0, 5]), 0, 2 * 3 * 0.5))


def test_the_perceptron_refuses_a_network():
    network = replace(linear_problem(), scorer=NetworkScorer(Network()))
    with pytest.raises(TypeError, match="only a linear scorer"):
        trained(Perceptron(1), network, np.zeros(16, np.float32))


def test_optaxs_adagrad_keeps_the_field_that_step_sizes_and_checkpoints_read():
    gradient, adagrad = np.float32([0.5, -2, 3]), optax.scale_by_rss(0.1, eps=0)
    scaled, state = adagrad.update(gradient, adagrad.init(gradient))
    assert state._fields == ("sum_of_squares",)
    np.testing.assert_allclose(gradient / np.sqrt(state.sum_of_squares), scaled, rtol=1e-6)
