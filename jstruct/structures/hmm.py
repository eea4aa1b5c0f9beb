"""Hidden Markov models, as chains whose scores are log-probabilities.

    log P(states, symbols) = initial[q_0] + Σ_t transition[q_t, q_{t+1}] + Σ_t emission[q_t, o_t]

So the chain's log-partition is the log-likelihood, its marginals are the posteriors, and its
gradient is the expected counts of Baum-Welch. Each function takes one sentence:

    parameters  `Parameters` for K states and V symbols
    symbols     int [T]
    length      how many positions are real
    allowed     bool [T, K], the states that each position may take

A symbol that is out of range, or that no state can emit, counts as not observed: it has a state,
and says nothing about it.
"""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jstruct.errors import InputError
from jstruct.structures import chain, numerics
from jstruct.structures.chain import Path
from jstruct.structures.numerics import Leaf


class Parameters(NamedTuple):
    """Log-probabilities, normalised along the last axis. Counts have the same shapes."""

    initial: Leaf  # [K]
    transition: Leaf  # [K, K], indexed [from, to]
    emission: Leaf  # [K, V]


def as_chain(parameters: Parameters, symbols: ArrayLike) -> tuple[Array, Array]:
    """`unary` and `transition`, as the functions of `jstruct.chain` take them."""
    initial, transition, emission = parameters
    symbols = jnp.asarray(symbols, jnp.int32)
    if symbols.ndim != 1:
        advice = "flatten it with .ravel()" if symbols.shape[1:] == (1,) else "batch with jax.vmap"
        raise InputError(
            f"`symbols` must be one sentence [T], and has the shape {symbols.shape}; {advice}"
        )
    chex.assert_rank([initial, transition, emission, symbols], [1, 2, 2, 1])
    unary = observed(jnp.take(emission, symbols, axis=1, mode="clip").T)
    unary = jnp.where(((symbols >= 0) & (symbols < emission.shape[1]))[:, None], unary, 0)
    return unary.at[:1].add(initial), jnp.asarray(transition)


def observed(by_symbol: Array) -> Array:
    """Emission scores [..., K], with zeros for a symbol that no state emits."""
    return jnp.where(jnp.isneginf(by_symbol).all(-1, keepdims=True), 0, by_symbol)


def score(
    parameters: Parameters,
    symbols: ArrayLike,
    states: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """log P(states, symbols)."""
    return chain.score(*as_chain(parameters, symbols), states, length=length, allowed=allowed)


def log_likelihood(
    parameters: Parameters,
    symbols: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """log P(symbols, and that the states are allowed).

    >>> coin = Parameters(jnp.zeros(1), jnp.zeros((1, 1)), jnp.log(jnp.array([[0.5, 0.5]])))
    >>> round(float(jnp.exp(log_likelihood(coin, jnp.array([0, 1, 1])))), 3)
    0.125
    """
    return chain.log_partition(*as_chain(parameters, symbols), length=length, allowed=allowed)


def marginals(
    parameters: Parameters,
    symbols: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The posteriors P(q_t = i | symbols) as [T, K], zero past the length."""
    return chain.marginals(*as_chain(parameters, symbols), length=length, allowed=allowed)


def viterbi(
    parameters: Parameters,
    symbols: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Path:
    """The most probable states, and log P(states, symbols)."""
    return chain.viterbi(*as_chain(parameters, symbols), length=length, allowed=allowed)


def top_k(
    parameters: Parameters,
    symbols: ArrayLike,
    k: int,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Path:
    """The k most probable sequences of states."""
    return chain.top_k(*as_chain(parameters, symbols), k, length=length, allowed=allowed)


def sample(
    key: Array,
    parameters: Parameters,
    symbols: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """States [T] drawn from P(states | symbols)."""
    return chain.sample(key, *as_chain(parameters, symbols), length=length, allowed=allowed)


def entropy(
    parameters: Parameters,
    symbols: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The entropy of P(states | symbols), in nats."""
    return chain.entropy(*as_chain(parameters, symbols), length=length, allowed=allowed)


def cross_entropy(
    parameters: Parameters,
    symbols: ArrayLike,
    other_parameters: Parameters,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """-Σ p log q of the two models' P(states | symbols), as `chain.cross_entropy`."""
    p, q = as_chain(parameters, symbols), as_chain(other_parameters, symbols)
    return chain.cross_entropy(*p, *q, length=length, allowed=allowed)


def kl(
    parameters: Parameters,
    symbols: ArrayLike,
    other_parameters: Parameters,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The Kullback-Leibler divergence of the two models' P(states | symbols), as `chain.kl`."""
    p, q = as_chain(parameters, symbols), as_chain(other_parameters, symbols)
    return chain.kl(*p, *q, length=length, allowed=allowed)


@partial(jax.jit, static_argnames="size")
def generate(key: Array, parameters: Parameters, size: int) -> tuple[Array, Array]:
    """States and symbols, each [size], drawn from the model."""

    def step(prior: Array, keys: Array) -> tuple[Array, tuple[Array, Array]]:
        state = jax.random.categorical(keys[0], prior)
        symbol = jax.random.categorical(keys[1], parameters.emission[state])
        return parameters.transition[state], (state, symbol)

    return lax.scan(step, parameters.initial, jax.random.split(key, (size, 2)))[1]


def expected_counts(
    parameters: Parameters,
    symbols: ArrayLike,
    *,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Parameters:
    """The E-step: how often each parameter is used, which is the log-likelihood's gradient.

    With one state allowed at each position, these are the counts of supervised estimation.
    """
    return jax.grad(log_likelihood)(parameters, symbols, length=length, allowed=allowed)


def estimate(
    counts: Parameters, *, smoothing: ArrayLike = 0.0, discount: ArrayLike = 0.0
) -> Parameters:
    """The M-step: relative frequencies, after `smoothing` is added to every count.

    Absolute discounting takes up to `discount` from each count, and spreads it evenly over the
    events of that row that were never seen. A state that was never visited gets uniform rows.

    >>> counts = Parameters(jnp.ones(1), jnp.ones((1, 1)), jnp.array([[3.0, 1.0, 0.0, 0.0]]))
    >>> (jnp.exp(estimate(counts, discount=0.5).emission) * 8).round().tolist()
    [[5.0, 1.0, 1.0, 1.0]]
    """
    return Parameters(*(normalised(each, smoothing, discount) for each in counts))


def normalised(counts: ArrayLike, smoothing: ArrayLike, discount: ArrayLike) -> Array:
    """`estimate` for the rows of one array. Each count may have a `discount` of its own."""
    counts = jnp.asarray(counts) * 1.0
    unseen = (counts == 0).sum(-1, keepdims=True)
    taken = jnp.where(unseen > 0, jnp.minimum(counts, discount), 0)
    spread = taken.sum(-1, keepdims=True) / jnp.maximum(unseen, 1)
    counts = jnp.where(counts == 0, spread, counts - taken) + smoothing
    counts = jnp.where(counts.sum(-1, keepdims=True) > 0, counts, 1)
    return numerics.log(counts) - jnp.log(counts.sum(-1, keepdims=True))


def log_prior(parameters: Parameters, smoothing: ArrayLike) -> Array:
    """The Dirichlet prior whose mode `estimate` finds, up to a constant.

    The log-likelihood plus this is the objective that exact EM never lowers.
    """
    return jnp.multiply(smoothing, sum(numerics.finite(each).sum() for each in parameters))


@partial(jax.jit, static_argnames=("num_states", "num_symbols"))
def random(key: Array, num_states: int, num_symbols: int) -> Parameters:
    """A start for Baum-Welch: each row is drawn uniformly from all distributions."""
    shapes = (num_states,), (num_states, num_states), (num_states, num_symbols)
    counts = map(jax.random.exponential, jax.random.split(key, 3), shapes)
    return estimate(Parameters(*counts), smoothing=1e-3)
