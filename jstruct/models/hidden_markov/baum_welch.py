"""Training an HMM's parameters on sentences of symbols, which may have any lengths."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from numpy.typing import ArrayLike, NDArray

from jstruct.arrays import Indices
from jstruct.config.settings import SMOOTHING
from jstruct.errors import InputError, warn
from jstruct.features import batching
from jstruct.features.batching import Packing
from jstruct.learning import devices, em
from jstruct.structures import hmm
from jstruct.structures.hmm import Parameters

BLOCK_TOKENS = 8192

Known = Sequence[Sequence[int | None] | ArrayLike | None]


class Fit(NamedTuple):
    parameters: Parameters
    objectives: Array  # Before each iteration or batch.


class Flat(NamedTuple):
    """Sentences end to end."""

    symbols: Indices
    lengths: Indices
    known: Indices | None = None

    def packed(self, at: Packing, num_symbols: int) -> em.Text:
        seen = (self.symbols >= 0) & (self.symbols < num_symbols)
        symbols = np.append(np.where(seen, self.symbols, num_symbols), num_symbols)
        known = None if self.known is None else np.append(self.known, em.UNKNOWN)[at.token]
        real = at.token < len(self.symbols)
        return em.Text(symbols.astype(np.int32)[at.token], at.start, real, known)

    def groups(self, num_symbols: int, mesh: Mesh | None) -> tuple[em.Text, ...]:
        """All the sentences, on the devices."""
        plan = batching.training_plan(self.lengths, BLOCK_TOKENS)
        return devices.deal(self.stacks(num_symbols, plan, devices.count(mesh)), mesh)

    def stacks(self, num_symbols: int, plan: batching.Plan, devices: int) -> tuple[em.Text, ...]:
        """The blocks of each size class. Those of a fixed plan have the same shapes in any text."""
        rng, is_shard = np.random.default_rng(0), plan.shapes == "fixed"
        classes = batching.batch(self.lengths, plan, devices, rng, keep_empty=is_shard)
        return tuple(self.packed(each.packing(), num_symbols) for each in classes[::-1])

    def batches(
        self, num_symbols: int, tokens: int, rng: np.random.Generator, mesh: Mesh | None
    ) -> Iterator[em.Text]:
        """Shuffled groups of about so many tokens, in a few fixed shapes."""
        count, batches = devices.count(mesh), list[Packing]()
        plan = batching.fixed_plan(self.lengths, tokens // count)
        for each in batching.batch(self.lengths, plan, count, rng):
            batches += map(Packing, *(np.split(x, len(x) // count) for x in each.packing()))
        for number in rng.permutation(len(batches)):
            yield devices.deal(self.packed(batches[number], num_symbols), mesh)


def baum_welch(
    parameters: Parameters,
    sentences: Sequence[ArrayLike],
    *,
    known: Known | None = None,
    iterations: int = 100,
    smoothing: float = SMOOTHING,
    key: Array | None = None,
    sweeps: int = 2,
) -> Fit:
    """Baum-Welch from `parameters`. Under `jax.vmap` over them, it runs random restarts.

    Args:
        sentences: Arrays of symbols, each of its own length. One long sequence is `[symbols]`.
        known: For each sentence None, or each position's state, with None or -1 where it is hidden.
        smoothing: Added to every count. The objectives are the log-likelihood plus that prior.
        key: Makes the E-step a Gibbs sampler, with `sweeps` sweeps for each iteration. Its
            objectives are those of the sampled states, and may fall.
    """
    num_states, num_symbols = parameters.emission.shape
    groups = _flat(sentences, known, num_states).groups(num_symbols, None)
    if key is None:
        return _exact(parameters, groups, smoothing, iterations)
    return _sampled(key, parameters, groups, smoothing, iterations, sweeps)


def stepwise_em(
    parameters: Parameters,
    batches: Iterable[Sequence[ArrayLike]],
    *,
    smoothing: float = 1e-9,
) -> Fit:
    """An update for each batch of sentences. Batches are read once, and none is kept.

    `smoothing` is added to every count per token. The objectives are each batch's log-likelihood.
    """
    running, objectives, rng = em.stepwise_start(parameters), [], np.random.default_rng(0)
    num_states, num_symbols = parameters.emission.shape
    for batch in batches:
        flat, total = _flat(batch, None, num_states), 0
        tokens = len(flat.symbols)
        for text in flat.batches(num_symbols, 1 << (tokens + tokens // 8).bit_length(), rng, None):
            parameters, running, found = _stepwise(parameters, running, text, smoothing, tokens)
            total += found
        objectives.append(total)
    return Fit(parameters, jnp.array(objectives))


def supervised(
    sentences: Sequence[ArrayLike],
    states: Known,
    num_states: int,
    num_symbols: int,
    *,
    discount: float = 0.5,
) -> Parameters:
    """Relative frequencies with absolute discounting. Positions with no state are not counted."""
    return discounted(counted(sentences, states, num_states, num_symbols), discount)


def counted(
    sentences: Sequence[ArrayLike],
    states: Known,
    num_states: int,
    num_symbols: int,
    weights: ArrayLike = 1.0,
) -> Parameters:
    """How often each event is seen, where `weights` say how much each sentence counts."""
    symbols, lengths, known = _flat(sentences, states, num_states)
    assert known is not None
    amounts = np.broadcast_to(np.asarray(weights, np.float32), len(lengths)).repeat(lengths)
    there, first = known >= 0, np.zeros(len(known), bool)
    first[(lengths.cumsum() - lengths)[lengths > 0]] = True
    steps = there & np.roll(there, 1) & ~first
    emitted = there & (symbols >= 0) & (symbols < num_symbols)
    shapes = num_states, (num_states, num_states), (num_states, num_symbols)
    counts = Parameters(*(np.zeros(shape, np.float32) for shape in shapes))
    np.add.at(counts.initial, known[there & first], amounts[there & first])
    np.add.at(counts.transition, (np.roll(known, 1)[steps], known[steps]), amounts[steps])
    np.add.at(counts.emission, (known[emitted], symbols[emitted]), amounts[emitted])
    return counts


@jax.jit
def discounted(counts: Parameters, discount: float) -> Parameters:
    """A count below 1 gives up only its share, or light sentences would become impossible."""
    return Parameters(*(hmm.normalised(x, 0.0, discount * x.clip(max=1)) for x in counts))


_stepwise = jax.jit(em.stepwise_step)


@functools.partial(jax.jit, static_argnames="iterations")
def _exact(parameters: Parameters, groups: Any, smoothing: float, iterations: int) -> Fit:
    def step(parameters: Parameters, _: None) -> tuple[Parameters, Array]:
        return em.exact_step(parameters, groups, smoothing)

    return Fit(*lax.scan(step, parameters, length=iterations))


@functools.partial(jax.jit, static_argnames=("iterations", "sweeps"))
def _sampled(
    key: Array, parameters: Parameters, groups: Any, smoothing: float, iterations: int, sweeps: int
) -> Fit:
    def step(carry: Any, key: Array) -> tuple[Any, Array]:
        parameters, states, objective = em.sampled_step(
            key, carry[0], carry[1], groups, smoothing, sweeps
        )
        return (parameters, states), objective

    keys = jax.random.split(key, iterations + 1)
    start = parameters, em.first_states(keys[0], parameters, groups)
    (parameters, _), objectives = lax.scan(step, start, keys[1:])
    return Fit(parameters, objectives)


def _rows(sentences: Sequence[ArrayLike]) -> list[NDArray[np.integer[Any]]]:
    """Refuses hmmlearn's column of symbols, which would read as sentences of one symbol each."""
    shape = getattr(sentences, "shape", None)
    # Rows of a JAX array would be fetched one by one.
    rows = [np.asarray(each) for each in (sentences if shape is None else np.asarray(sentences))]
    if rows and all(row.ndim == 0 for row in rows):
        raise InputError(
            f"the sentences have the shape {(len(rows),)}, so sentence 0 is not a list of whole "
            "numbers; for one sequence x, pass [x]"
        )
    for number, row in enumerate(rows):
        if row.ndim != 1 or (row.size and row.dtype.kind not in "iu"):
            advice = "; flatten it with .ravel()" if row.shape[1:] == (1,) else ""
            raise InputError(
                f"sentence {number} is not a list of whole numbers: it has the shape {row.shape} "
                f"and the type {row.dtype}{advice}"
            )
    if len(rows) > 1 and all(row.shape == (1,) for row in rows):
        message = (
            f"the sentences have the shape {(len(rows), 1)}: each is one symbol, with no "
            "transition to learn from; for one sequence X in hmmlearn's shape, pass [np.ravel(X)], "
            "and with its lengths, np.split(np.ravel(X), np.cumsum(lengths)[:-1])"
        )
        if shape is not None:
            raise InputError(message)
        warn(message)  # Lists may be meant as they are.
    return rows


def _flat(sentences: Sequence[ArrayLike], known: Known | None, num_states: int) -> Flat:
    rows = _rows(sentences)
    lengths = np.array([len(row) for row in rows], np.intp)
    if not lengths.sum():
        raise InputError("the training data is empty: it has no symbols")
    symbols = np.concatenate([row.astype(np.intp) for row in rows])
    if known is None:
        return Flat(symbols, lengths)
    if len(known) != len(rows):
        raise InputError(f"there are {len(rows)} sentences but {len(known)} lists of states")
    states: list[int] = []
    for number, (given, length) in enumerate(zip(known, lengths.tolist(), strict=True)):
        if given is not None and (shape := np.shape(np.asarray(given, object))) != (length,):
            raise InputError(
                f"sentence {number} needs {length} states, each None or from 0 to "
                f"{num_states - 1}, and they have the shape {shape}"
            )
        each: list[Any] = [None] * length if given is None else np.asarray(given).tolist()
        each = [em.UNKNOWN if state is None else state for state in each]
        if not all(state in range(em.UNKNOWN, num_states) for state in each):
            raise InputError(
                f"sentence {number} needs {length} states, each None or from 0 to {num_states - 1}"
            )
        states += each
    return Flat(symbols, lengths, np.array(states, np.intp))
