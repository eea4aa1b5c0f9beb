"""L-BFGS's memory, against the BFGS update of a dense matrix and against optax."""

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from jstruct.learning.optimisers.inverse_hessian import InverseHessian

SLOTS, SIZE = 3, 5
RNG = np.random.default_rng(0)
POINTS = np.float32(RNG.normal(size=(8, SIZE)))
HESSIAN, GUESS = (np.float32(x @ x.T + np.eye(SIZE)) for x in RNG.normal(size=(2, SIZE, SIZE)))
GRADIENTS = POINTS @ HESSIAN
STEPS, CHANGES = np.diff(POINTS, axis=0), np.diff(GRADIENTS, axis=0)
SLOPE = GRADIENTS[0]
learn = jax.jit(InverseHessian.learn)


@jax.jit
def ascent(memory, slope, change, guess):
    return memory.ascent(slope, change, lambda vector: guess @ vector)


def after(numbers, memory=None):
    memory = InverseHessian.empty(SLOTS, POINTS[0]) if memory is None else memory
    for number in numbers:
        memory = learn(memory, STEPS[number], CHANGES[number], True, False)
    return memory


def dense(numbers):
    """Nocedal and Wright's equations 7.16 and 7.20, in float64."""
    steps, changes = STEPS[numbers].astype(float), CHANGES[numbers].astype(float)
    inverse = GUESS * (steps[-1] @ changes[-1]) / (changes[-1] @ GUESS @ changes[-1])
    for s, y in zip(steps, changes, strict=True):
        turn = np.eye(SIZE) - np.outer(y, s) / (s @ y)
        inverse = turn.T @ inverse @ turn + np.outer(s, s) / (s @ y)
    return inverse


def check(memory, numbers):
    found = ascent(memory, SLOPE, CHANGES[numbers[-1]], GUESS)
    assert_allclose(found, dense(numbers) @ SLOPE, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("count", range(1, len(STEPS) + 1))
def test_it_is_the_bfgs_matrix_of_the_last_pairs(count):
    check(after(range(count)), list(range(count))[-SLOTS:])


def test_from_the_identity_it_agrees_with_optax():
    theirs = optax.scale_by_lbfgs(SLOTS)
    state, update = theirs.init(POINTS[0]), jax.jit(theirs.update)
    for count, (point, gradient) in enumerate(zip(POINTS, GRADIENTS, strict=True)):
        expected, state = update(gradient, state, point)
        found = ascent(after(range(count)), gradient, CHANGES[count - 1], np.eye(SIZE))
        assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


def test_a_try_that_fails_leaves_the_next_direction_as_it_would_have_been():
    waiting = learn(after(range(4)), 0 * STEPS[0], 0 * CHANGES[0], False, False)
    check(after([4], waiting), [2, 3, 4])


@pytest.mark.parametrize(("sign", "forget"), [(-1, False), (0, False), (1, True)])
def test_it_starts_afresh_when_told_or_where_the_loss_does_not_curve_up(sign, forget):
    cleared = learn(after(range(4)), STEPS[4], sign * CHANGES[4], True, forget)
    assert cleared.pairs == 0
    first = ascent(cleared, SLOPE, CHANGES[4], GUESS)
    assert_allclose(first, GUESS @ SLOPE / np.sqrt(SLOPE @ GUESS @ SLOPE), rtol=1e-5)
    check(after([5, 6], cleared), [5, 6])
