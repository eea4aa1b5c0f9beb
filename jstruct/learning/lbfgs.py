"""L-BFGS on optax, and OWL-QN (Andrew and Gao 2007) when there is an L1 penalty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from jstruct.learning import objectives
from jstruct.learning.problem import Hyperparameters, Problem, Status

Loss = Callable[[Array, Problem, Hyperparameters], tuple[Array, Array]]

PERIOD = 10  # Progress is judged over this many iterations, as in CRFsuite.
_SUFFICIENT_DECREASE = 1e-4
_MAX_TRIALS = 20


class Point(NamedTuple):
    weights: Array
    objective: Array
    gradient: Array  # Of the loss and the L2 penalty. L1 has none at zero.


class State(NamedTuple):
    point: Point
    direction: Array
    curvature: optax.ScaleByLBFGSState
    history: Array  # The last PERIOD objectives, oldest first.
    iteration: Array
    done: Array


@dataclass(frozen=True)
class LBFGS:
    """A `Trainer`. Its first step only evaluates the starting point.

    It is done when the objective has fallen by less than the fraction `tolerance` in PERIOD
    iterations, or when no step lowers it any more.
    """

    orthantwise: bool = False  # Must be set for l1 > 0.
    tolerance: float = 1e-4
    memory: int = 6
    loss: Loss = objectives.loss_and_gradient

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        # An infinite objective and no direction make the first line search accept the start, so
        # the loss is compiled only once.
        infinite, zeros = jnp.array(jnp.inf, weights.dtype), jnp.zeros_like(weights)
        curvature = optax.scale_by_lbfgs(self.memory).init(weights)
        history = jnp.full(PERIOD, infinite)
        point = Point(weights, infinite, zeros)
        return State(point, zeros, curvature, history, jnp.array(-1), jnp.array(False))

    def step(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        point, moved = self._search(state, problem, hyper)
        slope = self._slope(point, hyper)
        direction, curvature = self._direction(state, point, slope, moved)
        level = state.history[0] - point.objective <= self.tolerance * point.objective
        # A failed search gets one more chance along the gradient, with the memory cleared.
        stuck = ~moved & (state.curvature.count <= 1)
        done = state.done | level | stuck | (jnp.vdot(slope, slope) == 0)
        history = jnp.append(state.history[1:], point.objective)
        return State(point, direction, curvature, history, state.iteration + ~state.done, done)

    def status(self, state: State, problem: Problem, hyper: Hyperparameters) -> Status:
        return Status(state.point.weights, state.iteration, state.point.objective, state.done)

    def _search(
        self, state: State, problem: Problem, hyper: Hyperparameters
    ) -> tuple[Point, Array]:
        """Backtracks from a step of 1 until the objective falls enough (Armijo's rule)."""
        start = state.point
        slope = self._slope(start, hyper)

        def attempt(search: tuple[Point, Array, Array, Array]) -> tuple[Point, Array, Array, Array]:
            _, _, size, trials = search
            weights = start.weights + size * state.direction
            if self.orthantwise:  # A weight that would change its sign stops at the origin.
                crossed = (weights - hyper.origin) * (start.weights - hyper.origin) < 0
                weights = jnp.where(crossed, hyper.origin, weights)
            loss, gradient = self.loss(weights, problem, hyper)
            objective = loss + objectives.penalty(weights, hyper)
            point = Point(weights, objective, gradient + 2 * hyper.l2 * (weights - hyper.origin))

            promised = jnp.vdot(slope, weights - start.weights)
            change = objective - start.objective
            # The minimum of the parabola through both objectives and the slope at the start.
            shrink = -promised / (2 * (change - promised))
            shrink = jnp.where(shrink > 0.1, jnp.minimum(shrink, 0.5), 0.1)
            return point, change <= _SUFFICIENT_DECREASE * promised, size * shrink, trials + 1

        point, moved, _, _ = lax.while_loop(
            lambda search: ~search[1] & (search[3] < _MAX_TRIALS) & ~state.done,
            attempt,
            (start, jnp.array(False), jnp.ones_like(start.objective), jnp.array(0)),
        )
        return optax.tree.where(moved, point, start), moved

    def _slope(self, point: Point, hyper: Hyperparameters) -> Array:
        """The gradient; under L1, the subgradient that is nearest to zero."""
        if not self.orthantwise:
            return point.gradient
        at_origin = point.gradient - jnp.clip(point.gradient, -hyper.l1, hyper.l1)
        side = jnp.sign(point.weights - hyper.origin)
        return jnp.where(side == 0, at_origin, point.gradient + hyper.l1 * side)

    def _direction(
        self, state: State, point: Point, slope: Array, moved: Array
    ) -> tuple[Array, optax.ScaleByLBFGSState]:
        change = point.gradient - state.point.gradient
        # With partial labels the loss is not convex. A step that met negative curvature would
        # make the directions point uphill, so the memory starts afresh.
        keep = moved & (jnp.vdot(change, point.weights - state.point.weights) > 0)
        curvature = state.curvature._replace(
            count=jnp.where(keep, state.curvature.count, 0),
            weights_memory=jnp.where(keep, state.curvature.weights_memory, 0),
            # optax learns curvature from `slope - updates`, which must be the smooth change.
            updates=slope - change,
        )
        ascent, curvature = optax.scale_by_lbfgs(self.memory).update(
            slope, curvature, point.weights
        )
        if self.orthantwise:
            ascent = jnp.where(ascent * slope > 0, ascent, 0)
        return -ascent, curvature
