"""L-BFGS, and OWL-QN (Andrew and Gao 2007) when there is an L1 penalty."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning import objectives
from jstruct.learning.entity_ratio import Entities, EntityCounts
from jstruct.learning.optimisers.coupling import Coupling
from jstruct.learning.optimisers.inverse_hessian import InverseHessian
from jstruct.learning.problem import Hyperparameters, Problem, Status

PERIOD = 10  # Progress is judged over this many iterations, as in CRFsuite.
_SUFFICIENT_DECREASE = 1e-4
_SMALLEST_STEP = 1e-6
_RESOLUTION = 1e-6  # A smaller fraction of the objective is rounding.
# A token's loss bounds the variance of its label. So where the problem is well conditioned, the
# curvature is at most the objective times about the number of features at a token.
_MOST_CURVATURE = 100
_PROJECTIONS = 3
_NOISE = 1e-3  # The fraction of the objective that rounding may reach where weights are coupled.

Sums = tuple[Array, Array, Entities | None]  # The loss, its gradient, and the entities.


class Point(NamedTuple):
    weights: Array
    objective: Array
    gradient: Array  # Of the loss and the L2 penalty. L1 has none at zero.


class State(NamedTuple):
    point: Point  # The best so far.
    direction: Array
    size: Array  # Of the next step to try along it.
    loss: Array  # At the point that is being tried, over the shards visited so far.
    gradient: Array
    curvature: InverseHessian
    history: Array  # The last PERIOD objectives, oldest first.
    iteration: Array
    done: Array
    entity_totals: Entities | None = None  # Like `loss`, if their ratio is held.


@dataclass(frozen=True)
class LBFGS:
    """A `Trainer` with a backtracking line search. Iteration 0 is the starting point.

    A pass evaluates the loss once, and either moves there or plans a shorter try. So under `vmap`
    no member waits for another's line search. Training is done when the objective has fallen by
    less than the fraction `tolerance` in PERIOD iterations, unless the gradient shows that more is
    to be had; or when no step lowers it any more. If it is steep even then, it has *stalled*.
    """

    orthantwise: bool = False  # Must be set for l1 > 0.
    tolerance: float = 1e-4
    iterations: int = 1000
    memory: int = 6
    holds_ratio: bool = False  # Must be set for an entity ratio.

    def init(self, weights: Array, key: Array, hyper: Hyperparameters) -> State:
        # With an infinite objective and no direction, the first step accepts the start.
        infinite, zeros = jnp.array(jnp.inf, weights.dtype), jnp.zeros_like(weights)
        return State(
            point=Point(weights, infinite, zeros),
            direction=zeros,
            size=jnp.ones_like(infinite),
            loss=jnp.zeros_like(infinite),
            gradient=zeros,
            curvature=InverseHessian.empty(self.memory, weights),
            history=jnp.full(PERIOD, infinite),
            iteration=jnp.int32(-1),
            done=jnp.array(False),
            entity_totals=Entities(EntityCounts.zero(weights), zeros) if self.holds_ratio else None,
        )

    def visit(self, state: State, problem: Problem, hyper: Hyperparameters) -> State:
        return self.add(state, self.evaluate(state, problem, hyper))

    def evaluate(self, state: State, problem: Problem, hyper: Hyperparameters) -> Sums:
        weights = self._tried(state, hyper)
        return objectives.loss_and_gradient(weights, problem, hyper, self.holds_ratio)

    def add(self, state: State, *sums: Sums) -> State:
        so_far = state.loss, state.gradient, state.entity_totals
        loss, gradient, entities = jax.tree.map(lambda *each: sum(each[1:], each[0]), so_far, *sums)
        return state._replace(loss=loss, gradient=gradient, entity_totals=entities)

    def finish(self, state: State, hyper: Hyperparameters) -> State:
        start, trial = state.point, self._trial(state, hyper)
        promised = jnp.vdot(self._slope(start, hyper), trial.weights - start.weights)
        promised = jnp.minimum(promised, 0)
        change, history = trial.objective - start.objective, state.history
        if hyper.coupling is not None:
            measured, change = change, _denoised(change, start, trial, hyper)
            history += jnp.where(change == measured, 0, measured - change)
        moved = (change <= _SUFFICIENT_DECREASE * promised) & ~state.done  # Armijo's rule.
        point = jax.tree.map(partial(jnp.where, moved), trial, start)
        slope = self._slope(point, hyper)

        # The minimum of the parabola through both objectives and the slope at the start.
        shrink = -promised / (2 * (change - promised))
        size = state.size * jnp.where(shrink > 0.1, jnp.minimum(shrink, 0.5), 0.1)
        # A search that fails gets one more chance along the gradient, with the memory cleared.
        failed = ~moved & (size < _SMALLEST_STEP)
        direction, curvature = self._direction(state, point, slope, moved, failed, hyper)

        iteration = state.iteration + moved
        tolerance = jnp.where(
            self._is_steep(point, hyper), min(self.tolerance, _RESOLUTION), self.tolerance
        )
        level = history[0] - point.objective <= tolerance * point.objective
        stuck = (failed & (state.curvature.pairs == 0)) | (jnp.vdot(slope, slope) == 0)
        level |= point.objective == 0  # No objective is negative.
        return State(
            point=point,
            direction=jnp.where(moved | failed, direction, state.direction),
            size=jnp.where(moved | failed, 1, size),
            loss=jnp.zeros_like(state.loss),
            gradient=jnp.zeros_like(state.gradient),
            curvature=curvature,
            history=jnp.where(moved, jnp.append(history[1:], point.objective), state.history),
            iteration=iteration,
            done=state.done | (moved & level) | stuck | (iteration >= self.iterations),
            entity_totals=jax.tree.map(jnp.zeros_like, state.entity_totals),
        )

    def status(self, state: State, hyper: Hyperparameters) -> Status:
        point, early = state.point, state.done & (state.iteration < self.iterations)
        stalled = early & self._is_steep(point, hyper)
        return Status(point.weights, state.iteration, point.objective, state.done, stalled)

    def _trial(self, state: State, hyper: Hyperparameters) -> Point:
        """The point that the pass has evaluated, with the penalties."""
        weights = self._tried(state, hyper)
        objective = state.loss + objectives.penalty(weights, hyper)
        gradient = state.gradient + 2 * hyper.l2 * (weights - hyper.origin)
        if state.entity_totals is not None:
            counts, by_weight = state.entity_totals
            objective += counts.penalty(hyper.entity_range)
            gradient += counts.slope(hyper.entity_range) * by_weight
        return Point(weights, objective, gradient)

    def _is_steep(self, point: Point, hyper: Hyperparameters) -> Array:
        """Whether one step would gain more than the tolerance, even at the highest curvature."""
        slope = self._slope(point, hyper)
        ascent = scaled = hyper.scale * slope
        if hyper.coupling is not None:
            ascent = hyper.coupling.solve(scaled, self._free(point, slope, hyper))
        size = jnp.maximum(point.objective, 1)
        gain = jnp.vdot(scaled, ascent) / (_MOST_CURVATURE * size + 2 * jnp.max(hyper.l2))
        return ~(gain <= max(self.tolerance, _RESOLUTION) * size)  # So NaN is steep.

    def _free(self, point: Point, slope: Array, hyper: Hyperparameters) -> Array:
        """The weights that exist, and that L1 does not hold at the origin."""
        return ((point.weights != hyper.origin) | (slope != 0)) & hyper.active

    def _tried(self, state: State, hyper: Hyperparameters) -> Array:
        weights = state.point.weights + state.size * state.direction
        if not self.orthantwise:
            return weights
        if hyper.coupling is not None:
            return self._projected(weights, state.point, hyper.coupling, hyper)
        # A weight that would change its sign stops at the origin.
        crossed = (weights - hyper.origin) * (state.point.weights - hyper.origin) < 0
        return jnp.where(crossed, hyper.origin, weights)

    def _projected(
        self, weights: Array, start: Point, coupling: Coupling, hyper: Hyperparameters
    ) -> Array:
        """Onto the start's orthant. Where one coupled weight stops, the others make up for it."""
        side = jnp.sign(start.weights - hyper.origin)
        side = jnp.where(side == 0, -jnp.sign(self._slope(start, hyper)), side)
        free = side != 0
        for _ in range(_PROJECTIONS):
            free &= (weights - hyper.origin) * side > 0
            stopped = jnp.where(free, weights, hyper.origin)
            amends = coupling.compensation((stopped - weights) / hyper.scale, free)
            weights = stopped + hyper.scale * amends
        return jnp.where((weights - hyper.origin) * side > 0, weights, hyper.origin)

    def _slope(self, point: Point, hyper: Hyperparameters) -> Array:
        """The gradient; under L1, the subgradient that is nearest to zero."""
        if not self.orthantwise:
            return point.gradient
        at_origin = point.gradient - jnp.clip(point.gradient, -hyper.l1, hyper.l1)
        side = jnp.sign(point.weights - hyper.origin)
        return jnp.where(side == 0, at_origin, point.gradient + hyper.l1 * side)

    def _direction(
        self,
        state: State,
        point: Point,
        slope: Array,
        moved: Array,
        failed: Array,
        hyper: Hyperparameters,
    ) -> tuple[Array, InverseHessian]:
        """The curvature comes from the smooth gradient's change, without the jumps of L1's."""
        scale, start = hyper.scale, state.point
        change = scale * (point.gradient - start.gradient)
        step = (point.weights - start.weights) / scale
        curvature = state.curvature.learn(step, change, moved, forget=failed)
        solve, coupled = jnp.asarray, jnp.array(False)
        if hyper.coupling is not None:
            solve = partial(hyper.coupling.solve, free=self._free(point, slope, hyper))
            coupled = hyper.coupling.members(len(slope))
        ascent = curvature.ascent(scale * slope, change, solve)
        if self.orthantwise:  # Along a valley, some coupled weights must move against their slope.
            ascent = jnp.where((ascent * slope > 0) | coupled, ascent, 0)
        return -scale * ascent, curvature


def _denoised(change: Array, start: Point, trial: Point, hyper: Hyperparameters) -> Array:
    """A small change of the objective, by the trapezoid rule (after Hager and Zhang 2005).

    Scores in which large terms cancel are rounded coarsely. That hides a short step's gain from
    the difference of two objectives long before it spoils the gradients.
    """
    before, after = (jnp.abs(each.weights - hyper.origin) for each in (start, trial))
    estimate = jnp.vdot(start.gradient + trial.gradient, trial.weights - start.weights) / 2
    estimate += (hyper.l1 * (after - before)).sum()
    size = jnp.maximum(jnp.abs(change), jnp.abs(estimate))
    return jnp.where(size < _NOISE * trial.objective, estimate, change)
