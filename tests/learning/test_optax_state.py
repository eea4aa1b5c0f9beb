"""What the trainers and their checkpoints assume about optax's states."""

import jax
import numpy as np
import optax
from numpy.testing import assert_allclose

from jstruct.learning.optimisers import optax_state

LBFGS = optax.scale_by_lbfgs(3)
POINTS = np.float32(np.random.default_rng(0).normal(size=(6, 4)))
GRADIENTS = POINTS * np.float32([1, 2, 3, 4])
update = jax.jit(LBFGS.update)


def after(numbers, memory=None):
    memory = LBFGS.init(POINTS[0]) if memory is None else memory
    for number in numbers:
        direction, memory = update(GRADIENTS[number], memory, POINTS[number])
    return direction, memory


def test_the_fields_have_the_names_that_checkpoints_hold():
    memories = "diff_params_memory", "diff_updates_memory", "weights_memory"
    assert LBFGS.init(POINTS[0])._fields == ("count", "params", "updates", *memories)
    assert optax.scale_by_rss().init(POINTS[0])._fields == ("sum_of_squares",)


def test_adagrad_step_sizes():
    adagrad = optax.scale_by_rss(0.1, eps=0)
    scaled, state = adagrad.update(GRADIENTS[0], adagrad.init(POINTS[0]))
    assert_allclose(optax_state.adagrad_step_sizes(state) * GRADIENTS[0], scaled, rtol=1e-6)


def test_the_pairs_are_the_last_differences_oldest_first():
    memory = after(range(5))[1]
    steps, changes, inverses, slots = map(np.asarray, optax_state.pairs(memory))
    assert optax_state.count(memory) == 5
    assert_allclose(steps[slots], np.diff(POINTS[1:5], axis=0))
    assert_allclose(changes[slots], np.diff(GRADIENTS[1:5], axis=0))
    assert_allclose(inverses, 1 / (steps * changes).sum(1), rtol=1e-6)


def test_a_cleared_memory_is_as_a_new_one():
    memory = after(range(4))[1]
    assert_allclose(after([4, 5], optax_state.cleared(memory, True))[0], after([4, 5])[0])
    assert_allclose(after([4], optax_state.cleared(memory, False))[0], after(range(5))[0])


def test_a_pair_is_written_again_from_a_given_gradient():
    memory = optax_state.with_count(after(range(3))[1], np.int32(2))
    memory = after([3], optax_state.with_last_gradient(memory, GRADIENTS[5]))[1]
    _, changes, _, slots = map(np.asarray, optax_state.pairs(memory))
    assert_allclose(changes[slots[-2:]], GRADIENTS[[1, 3]] - GRADIENTS[[0, 5]])
