"""L-BFGS on optax, and OWL-QN (Andrew and Gao 2007) when there is an L1 penalty."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from jstruct.learning import objectives
from jstruct.learning.problem import Hyperparameters, Problem, Status

PERIOD = 10  # Progress is judged over this many iterations, as in CRFsuite.
_SUFFICIENT_DECREASE = 1e-4
_SMALLEST_STEP = 1e-6


class Point(NamedTuple):
    weights: Array
    objective: Array
    gradient: Array  # Of the loss and the L2 penalty. L1 has none at zero.


class State(NamedTuple):
    point: Point  # The best so far.
    direction: Array
    size: Array  # Of the next step to try along it.
    loss: Array  # At the point that is being tried, over the pieces visited so far.
    gradient: Array
    curvature: optax.ScaleByLBFGSState
    history: Array  # The last PERIOD objectives, oldest first.
    iteration: Array
    done: Array


@dataclass(frozen=True)
class LBFGS:
    """A `Trainer` with a backtracking line search. Iteration 0 is the starting point.

    A pass evaluates the loss once, and either moves there or plans a shorter try. So under `vmap`
    no member waits for another's line search. Training is done when the objective has fallen by
    less than the fraction `tolerance` in PERIOD iterations, or when no step lowers it any more.
    """

    orthantwise: bool = False  # Must be set for l1 > 0.
    tolerance: float = 1e-4
    iterations: int = 1000
    memory: int = 6

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        # With an infinite objective and no direction, the first step accepts the start.
        infinite, zeros = jnp.array(jnp.inf, weights.dtype), jnp.zeros_like(weights)
        return State(
            point=Point(weights, infinite, zeros),
            direction=zeros,
            size=jnp.ones_like(infinite),
            loss=jnp.zeros_like(infinite),
            gradient=zeros,
            curvature=optax.scale_by_lbfgs(self.memory).init(weights),
            history=jnp.full(PERIOD, infinite),
            iteration=jnp.int32(-1),
            done=jnp.array(False),
        )

    def visit(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        loss, gradient = objectives.loss_and_gradient(self._tried(state, hyper), problem, hyper)
        return state._replace(loss=state.loss + loss, gradient=state.gradient + gradient)

    def finish(self, state: State, hyper: Hyperparameters) -> State:
        start, weights = state.point, self._tried(state, hyper)
        trial = Point(
            weights,
            state.loss + objectives.penalty(weights, hyper),
            state.gradient + 2 * hyper.l2 * (weights - hyper.origin),
        )
        promised = jnp.vdot(self._slope(start, hyper), trial.weights - start.weights)
        change = trial.objective - start.objective
        moved = (change <= _SUFFICIENT_DECREASE * promised) & ~state.done  # Armijo's rule.
        point = optax.tree.where(moved, trial, start)
        slope = self._slope(point, hyper)

        # The minimum of the parabola through both objectives and the slope at the start.
        shrink = -promised / (2 * (change - promised))
        size = state.size * jnp.where(shrink > 0.1, jnp.minimum(shrink, 0.5), 0.1)
        # A search that fails gets one more chance along the gradient, with the memory cleared.
        failed = ~moved & (size < _SMALLEST_STEP)
        direction, curvature = self._direction(state, point, slope, moved, failed, hyper.scale)

        iteration = state.iteration + moved
        level = state.history[0] - point.objective <= self.tolerance * point.objective
        stuck = (failed & (state.curvature.count <= 1)) | (jnp.vdot(slope, slope) == 0)
        return State(
            point=point,
            direction=jnp.where(moved | failed, direction, state.direction),
            size=jnp.where(moved | failed, 1, size),
            loss=jnp.zeros_like(state.loss),
            gradient=jnp.zeros_like(state.gradient),
            curvature=curvature,
            history=jnp.where(moved, jnp.append(state.history[1:], point.objective), state.history),
            iteration=iteration,
            done=state.done | (moved & level) | stuck | (iteration >= self.iterations),
        )

    def status(self, state: State, hyper: Hyperparameters) -> Status:
        return Status(state.point.weights, state.iteration, state.point.objective, state.done)

    def _tried(self, state: State, hyper: Hyperparameters) -> Array:
        weights = state.point.weights + state.size * state.direction
        if not self.orthantwise:
            return weights
        # A weight that would change its sign stops at the origin.
        crossed = (weights - hyper.origin) * (state.point.weights - hyper.origin) < 0
        return jnp.where(crossed, hyper.origin, weights)

    def _slope(self, point: Point, hyper: Hyperparameters) -> Array:
        """The gradient; under L1, the subgradient that is nearest to zero."""
        if not self.orthantwise:
            return point.gradient
        at_origin = point.gradient - jnp.clip(point.gradient, -hyper.l1, hyper.l1)
        side = jnp.sign(point.weights - hyper.origin)
        return jnp.where(side == 0, at_origin, point.gradient + hyper.l1 * side)

    def _direction(
        self, state: State, point: Point, slope: Array, moved: Array, failed: Array, scale: Array
    ) -> tuple[Array, optax.ScaleByLBFGSState]:
        change = point.gradient - state.point.gradient
        # With partial labels the loss is not convex. A step that met negative curvature would
        # make the directions point uphill, so the memory starts afresh.
        forget = failed | (moved & (jnp.vdot(change, point.weights - state.point.weights) <= 0))
        before = state.curvature._replace(
            count=jnp.where(forget, 0, state.curvature.count),
            weights_memory=jnp.where(forget, 0, state.curvature.weights_memory),
            # optax learns curvature from `slope - updates`, which must be the smooth change.
            updates=scale * (slope - change),
        )
        ascent, after = optax.scale_by_lbfgs(self.memory).update(
            scale * slope, before, point.weights / scale
        )
        if self.orthantwise:
            ascent = jnp.where(ascent * slope > 0, ascent, 0)
        # While the search goes on, the count waits, and the slot just written is written again.
        count = jnp.where(moved | failed, after.count, before.count)
        return -scale * ascent, after._replace(count=count)
