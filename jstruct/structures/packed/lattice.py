"""The lattice's training and decoding kernels, over many sentences at once.

A lattice of any order is a graph whose states come one after another, each with at most P arcs
from earlier ones; a state with more is split into several. So the work is that of the arcs that
exist. Sentences stand end to end in R rows of T states:

    states  [T, R], the score of each
    arcs    [T, P, R], the score of each arc into it

    α[t] = states[t] + ⊕_p (arcs[t, p] + α[t - back[t, p]])

`jstruct.structures.lattice` is the reference that these kernels are tested against.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from jstruct.structures import numerics
from jstruct.structures.numerics import TRUSTED, Leaf
from jstruct.structures.packed.terms import opaque, tangent, weighted

NO_ARC, FROM_START = -1, 0


class Graph(NamedTuple):
    back: Leaf  # [T, P, R]: how many states back each arc begins; or one of the two above.
    final: Leaf  # bool [T, R]: each sentence's last state.


@jax.custom_jvp
def log_partition(states: Array, arcs: Array, graph: Graph, weight: Array) -> Array:
    """The terms [T, R] of Σ weight · log Z over the sentences; see `packed.terms`.

    Its derivative comes from the backward pass in `expectation`, which is faster than autodiff of
    the forward pass. The kernel benchmark measures by how much. `weight` has no derivative.
    """
    return weighted(_forward(states, arcs, graph, _sum)[0], weight)


@log_partition.defjvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    states, arcs, graph, weight = primals
    totals, by_state, by_arc = opaque(expectation)(states, arcs, graph, weight)
    return weighted(totals, weight), tangent(totals, (by_state, by_arc), tangents[:2])


def expectation(
    states: Array, arcs: Array, graph: Graph, weight: Array
) -> tuple[Array, Array, Array]:
    """log Z at each final state, and the gradients of its weighted sum by `states` and `arcs`.

    The mass that reaches a state is handed back along its arcs, in proportion to what each brought.
    """
    totals, brought, source = _forward(states, arcs, graph, _sum)
    fractions = numerics.softmax(brought, 1)
    size, rows = states.shape

    def hand_back(visits: Array, inputs: Any) -> tuple[Array, None]:
        t, source, fractions = inputs
        here = lax.dynamic_slice(visits, [(t + 1) * rows], [rows])
        return visits.at[source.ravel()].add((here * fractions).ravel(), **TRUSTED), None

    ending = jnp.where(graph.final & (totals > -jnp.inf), weight, 0).astype(states.dtype)
    visits = jnp.pad(ending, ((1, 0), (0, 0))).ravel()
    visits, _ = lax.scan(hand_back, visits, (jnp.arange(size), source, fractions), reverse=True)
    visits = visits[rows:].reshape(size, rows)
    return totals, visits, visits[:, None] * fractions


def best(states: Array, arcs: Array, graph: Graph, weight: Array) -> tuple[Array, Array, Array]:
    """As `expectation`, for the best path. Of tied arcs, the first wins."""
    totals, brought, _ = _forward(states, arcs, graph, lambda x: x.max(0))
    slot = brought.argmax(1)
    back = jnp.take_along_axis(graph.back, slot[:, None], axis=1)[:, 0]

    def follow(wait: Array, inputs: Any) -> tuple[Array, Array]:
        back, ends = inputs
        on_path = ends | (wait == 0)
        return jnp.where(on_path, back, wait) - 1, on_path

    inputs = back, graph.final & (totals > -jnp.inf)
    _, on_path = lax.scan(follow, jnp.full_like(back[0], -1), inputs, reverse=True)
    visits = jnp.where(on_path, weight, 0).astype(states.dtype)
    taken = slot[:, None] == jnp.arange(arcs.shape[1])[:, None]
    return totals, visits, jnp.where(taken, visits[:, None], 0)


def _sum(brought: Array) -> Array:
    return numerics.logsumexp(brought, 0)


def _forward(
    states: Array, arcs: Array, graph: Graph, combine: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """α at the final states and 0 elsewhere; what each arc brings; and where it begins in α.

    α is kept flat, after a row of zeros that stands for the start.
    """
    size, rows = states.shape
    chex.assert_shape(graph.final, (size, rows))
    chex.assert_shape([arcs, graph.back], (size, arcs.shape[1], rows))
    after = jnp.arange(1, size + 1)[:, None, None]
    source = jnp.where(graph.back > 0, after - graph.back, 0) * rows + jnp.arange(rows)
    arcs = jnp.where(graph.back == NO_ARC, -jnp.inf, arcs)

    def step(alpha: Array, inputs: Any) -> tuple[Array, Array]:
        t, states, arcs, source = inputs
        brought = arcs + alpha.at[source].get(**TRUSTED)
        return lax.dynamic_update_slice(alpha, states + combine(brought), [(t + 1) * rows]), brought

    alpha = jnp.zeros((size + 1) * rows, states.dtype)
    alpha, brought = lax.scan(step, alpha, (jnp.arange(size), states, arcs, source))
    return jnp.where(graph.final, alpha[rows:].reshape(size, rows), 0), brought, source
