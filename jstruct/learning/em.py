"""Expectation-maximisation for hidden Markov models, over packed sentences.

Each step takes and returns `Parameters`, so `jax.vmap` runs random restarts side by side. The
objective that it returns is that of the parameters it was given.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from jstruct.learning import devices
from jstruct.structures import hmm, numerics
from jstruct.structures.hmm import Parameters
from jstruct.structures.numerics import TRUSTED, Leaf
from jstruct.structures.packed import chain as packed_chain
from jstruct.structures.packed.chain import Parts

UNKNOWN = -1
_FORGETTING = 0.6  # Stepwise EM converges for exponents above 0.5, and is quickest near it.


class Text(NamedTuple):
    """A block [T, R] of sentences end to end. A group of blocks is [steps, devices, T, R]."""

    symbol: Leaf  # V where none is observed.
    start: Leaf
    real: Leaf  # False on padding.
    known: Leaf = None  # Each position's state, or UNKNOWN.


class Running(NamedTuple):
    """What stepwise EM carries from one batch to the next."""

    counts: Parameters  # Per token.
    updates: Array


def expected_counts(
    parameters: Parameters, groups: tuple[Text, ...], mesh: Mesh | None = None
) -> tuple[Array, Parameters]:
    """The log-likelihood of all the text, and the exact E-step. O(K²) for each token.

    The expected counts are the gradient of the log-likelihood by the log-probabilities.
    """

    def log_likelihood(scores: Parts, text: Text) -> Array:
        weight = text.real.astype(scores.unary.dtype)
        return packed_chain.log_partition(scores, text.start, weight).sum()

    def on_device(parameters: Parameters, groups: tuple[Text, ...], _: None) -> Any:
        table = _by_symbol(parameters)

        def add(counts: Parameters, text: Text) -> tuple[Parameters, Array]:
            scores = Parts(_unary(parameters, table, text), parameters.transition)
            total, by_score = jax.value_and_grad(log_likelihood)(scores, text)
            return _added(counts, text, by_score.unary, by_score.transition), total

        counts, total = _zeros(parameters), jnp.zeros((), table.dtype)
        for group in groups:
            counts, totals = lax.scan(add, counts, group)
            total += totals.sum()
        return total, counts

    total, counts = devices.sum_over_devices(on_device, mesh, parameters, groups, None)
    return total, _by_state(counts)


def exact_step(
    parameters: Parameters, groups: tuple[Text, ...], smoothing: Leaf, mesh: Mesh | None = None
) -> tuple[Parameters, Array]:
    """An iteration of Baum-Welch."""
    return maximise(parameters, expected_counts(parameters, groups, mesh), smoothing)


def maximise(
    parameters: Parameters, expected: tuple[Array, Parameters], smoothing: Leaf
) -> tuple[Parameters, Array]:
    """The M-step, from the result of `expected_counts`, or from its sum over shards of text."""
    total, counts = expected
    return hmm.estimate(counts, smoothing=smoothing), total + hmm.log_prior(parameters, smoothing)


def stepwise_start(parameters: Parameters) -> Running:
    """The parameters as if they had been counted, with every state equally common."""
    counts = jax.tree.map(lambda each: jnp.exp(each) / len(each), parameters)
    return Running(counts, jnp.zeros((), parameters.initial.dtype))


def stepwise_step(
    parameters: Parameters,
    running: Running,
    batch: Text,
    smoothing: Leaf,
    full: Leaf,
    mesh: Mesh | None = None,
) -> tuple[Parameters, Running, Array]:
    """Moves the counts towards one batch's (Cappé and Moulines 2009; Liang and Klein 2009).

    `smoothing` is per token. A batch with fewer than `full` tokens takes a shorter step. Also
    returns the batch's log-likelihood.
    """
    total, counts = expected_counts(parameters, (batch,), mesh)
    tokens = jnp.maximum(batch.real.sum(), 1)
    fraction = jnp.minimum(tokens / full, 1)
    rate = fraction * (running.updates + 2) ** -_FORGETTING
    counts = jax.tree.map(
        lambda old, new: old + rate * (new / tokens - old), running.counts, counts
    )
    running = Running(counts, running.updates + fraction)
    return hmm.estimate(counts, smoothing=smoothing), running, total


def first_states(key: Array, parameters: Parameters, groups: tuple[Text, ...]) -> tuple[Array, ...]:
    """Where `sampled_step` starts: each state drawn from its symbol alone."""
    table = _by_symbol(parameters)

    def draw(inputs: tuple[Array, Text]) -> Array:
        key, text = inputs
        return _draw(key, _unary(parameters, table, text))[0]

    return tuple(lax.map(draw, blocks) for blocks in _with_keys(key, groups))


def sampled_step(
    key: Array,
    parameters: Parameters,
    states: tuple[Array, ...],
    groups: tuple[Text, ...],
    smoothing: Leaf,
    sweeps: int,
) -> tuple[Parameters, tuple[Array, ...], Array]:
    """An iteration whose E-step is Gibbs sampling (Ghahramani and Jordan 1997), on one device.

    A sweep redraws each state from P(q_t | q_{t-1}, o_t, q_{t+1}), which is O(K) for each token:
    first those at even positions, which are independent given the others, then the odd ones. The
    chain goes on from the last iteration's `states`. The objective is log P(states, symbols).
    """
    table, transition = _by_symbol(parameters), parameters.transition

    def visit(counts: Parameters, inputs: Any) -> Any:
        (key, text), states = inputs
        unary, linked = _unary(parameters, table, text), ~text.start

        def sweep(carry: tuple[Parameters, Array], key: Array) -> tuple[Any, None]:
            counts, states = carry
            for parity, half in enumerate(jax.random.split(key)):
                at = slice(parity, None, 2)
                before, after = (jnp.roll(states, shift, axis=0)[at] for shift in (1, -1))
                scores = unary[at] + jnp.where(linked[at, :, None], transition[before], 0)
                goes_on = jnp.roll(linked, -1, axis=0)[at, :, None]
                scores += jnp.where(goes_on, transition.T[after], 0)
                # Neighbours that leave no state possible are ignored, until they move too.
                scores = jnp.where(jnp.isneginf(scores).all(2, keepdims=True), unary[at], scores)
                drawn, probabilities = _draw(half, scores)
                states = states.at[at].set(drawn)
                # The conditional itself is counted, which has less variance than the draw.
                here = jax.tree.map(lambda leaf: leaf[at], text)  # noqa: B023
                nodes = jnp.where(here.real[..., None], probabilities, 0)
                entered = jnp.where(linked[at, :, None], nodes, 0)
                steps = counts.transition.at[before].add(entered, **TRUSTED)
                counts = _added(counts._replace(transition=steps), here, nodes, 0)
            return (counts, states), None

        (counts, states), _ = lax.scan(sweep, (counts, states), jax.random.split(key, sweeps))
        terms, _, _ = packed_chain.path(Parts(unary, transition), text.start, text.real, states)
        return counts, (states, terms.sum(where=text.real))

    counts, total, moved = _zeros(parameters), hmm.log_prior(parameters, smoothing), []
    for blocks, old in zip(_with_keys(key, groups), states, strict=True):
        counts, (new, totals) = lax.scan(visit, counts, (blocks, old))
        total += totals.sum()
        moved.append(new)
    counts = jax.tree.map(lambda each: each / sweeps, _by_state(counts))
    return hmm.estimate(counts, smoothing=smoothing), tuple(moved), total


def _by_symbol(parameters: Parameters) -> Array:
    """[V + 1, K]: emissions with a row for each symbol, and zeros for the unobserved."""
    return jnp.pad(hmm.observed(parameters.emission.T), ((0, 1), (0, 0)))


def _zeros(parameters: Parameters) -> Parameters:
    """Counts while they are added up, with emissions laid out as in `_by_symbol`."""
    return jax.tree.map(jnp.zeros_like, parameters._replace(emission=_by_symbol(parameters)))


def _by_state(counts: Parameters) -> Parameters:
    return counts._replace(emission=counts.emission[:-1].T)


def _unary(parameters: Parameters, table: Array, text: Text) -> Array:
    unary = table.at[text.symbol].get(**TRUSTED)
    unary += jnp.where(text.start[..., None], parameters.initial, 0)
    if text.known is None:
        return unary
    known = text.known[..., None]
    return jnp.where((known == UNKNOWN) | (known == jnp.arange(table.shape[1])), unary, -jnp.inf)


def _added(counts: Parameters, text: Text, nodes: Array, steps: Leaf) -> Parameters:
    """Adds counts of states [T, R, K] and of transitions to those of the parameters, in place."""
    nodes = nodes.reshape(-1, nodes.shape[-1])
    first = jnp.matmul(text.start.ravel().astype(nodes.dtype), nodes, precision=numerics.PRECISION)
    emission = counts.emission.at[text.symbol.ravel()].add(nodes, **TRUSTED)
    return Parameters(counts.initial + first, counts.transition + steps, emission)


def _draw(key: Array, scores: Array) -> tuple[Array, Array]:
    """A draw from the softmax of `scores`, and the softmax. It takes one random number, not K."""
    mass = jnp.exp(scores - numerics.peak(scores))
    total = mass.sum(-1, keepdims=True)
    below = mass.cumsum(-1)
    level = jax.random.uniform(key, total.shape, total.dtype) * below[..., -1:]
    drawn = lax.argmax((below > level) & (mass > 0), scores.ndim - 1, jnp.int32)
    return drawn, mass / jnp.where(total > 0, total, 1)


def _with_keys(key: Array, groups: tuple[Text, ...]) -> list[tuple[Array, Text]]:
    """The only device's blocks of each group, with a key for each."""
    return [
        (jax.random.split(each, len(group.start)), jax.tree.map(lambda leaf: leaf[:, 0], group))
        for each, group in zip(jax.random.split(key, len(groups)), groups, strict=True)
    ]
