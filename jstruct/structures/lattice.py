"""Exact inference on a lattice of candidate spans.

A path covers T positions from left to right with candidates that meet end to end, and

    score(path) = Σ_c unary[c] + Σ_{c then d} transition[label[c], label[d]]

Every function takes one example, for `jax.vmap` to batch, and shares these arguments:

    unary       [N], for each candidate
    transition  [L, L], indexed [from, to]
    lattice     from `build`. At most W candidates start at one position
    pairs       [N, W], further scores for c followed by `lattice.starting[lattice.stop[c], w]`
    length      how many positions are real; a candidate that reaches past them is ignored
    allowed     bool [N]

A path is written as [T]: the candidate that starts at each position, or -1. The rules for -inf,
infeasible examples and ties are those of `jstruct.chain`, and so is the recursion:

    β[c] = unary[c] + ⊕_{d starts where c stops} (transition[label[c], label[d]] + β[d])

Only adjacent candidates are paired, so it takes O(T W²) time whatever the number of labels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import ArrayLike as HostArray

from jstruct.arrays import Integers
from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf

_Outputs = TypeVar("_Outputs")
# What a walk from left to right carries: the positions left in its span, and what comes next.
_Walk = tuple[Array, Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lattice:
    start: Leaf  # [N]
    stop: Leaf  # [N], one past the candidate's last position.
    label: Leaf  # [N]
    starting: Leaf  # [T, W]: the candidates that start at each position, ascending; then -1.
    longest: int = field(metadata={"static": True})


class Path(NamedTuple):
    candidates: Array  # [T]
    score: Array


def build(start: HostArray, stop: HostArray, label: HostArray, size: int | None = None) -> Lattice:
    """A lattice over `size` positions, by default up to the last stop. Call it outside `jit`.

    >>> build(start=[0, 1, 0], stop=[1, 2, 2], label=[0, 0, 1]).starting.tolist()
    [[0, 2], [1, -1]]
    """
    start, stop, label = (np.asarray(each, np.int32) for each in (start, stop, label))
    chex.assert_equal_shape([start, stop, label])
    size = int(stop.max(initial=0)) if size is None else size
    if not ((start >= 0) & (start < stop) & (stop <= size) & (label >= 0)).all():
        raise ValueError(f"each candidate needs 0 <= start < stop <= {size}, and a label from 0")
    order = np.argsort(start, kind="stable")
    slot = np.arange(len(start)) - np.searchsorted(start[order], start[order])
    starting = np.full((size, slot.max(initial=0) + 1), -1, np.int32)
    starting[start[order], slot] = order
    return Lattice(start, stop, label, starting, int((stop - start).max(initial=1)))


def stack(lattices: Sequence[Lattice]) -> Lattice:
    """Lattices padded to one shape and stacked, for `jax.vmap`. Give each its `length` then."""

    def stacked(name: str, fill: int) -> Integers:
        arrays = [getattr(each, name) for each in lattices]
        shape = np.max([each.shape for each in arrays], axis=0)
        widths = ([(0, n) for n in shape - each.shape] for each in arrays)
        return np.stack(
            [np.pad(*pair, constant_values=fill) for pair in zip(arrays, widths, strict=True)]
        )

    start, stop, label = (stacked(name, 0) for name in ("start", "stop", "label"))
    longest = max(each.longest for each in lattices)
    return Lattice(start, stop, label, stacked("starting", -1), longest)


@jax.jit
def score(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    candidates: ArrayLike,
    *,
    pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The score of the path `candidates` [T]; -inf if it is forbidden or is no path."""
    return _score(
        _slots(unary, transition, lattice, pairs, length, allowed), jnp.asarray(candidates)
    )


@jax.jit
def log_partition(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    *,
    pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """log Z, the log of Σ exp(score) over the allowed paths. It is 0 for length 0."""
    return _log_partition(_slots(unary, transition, lattice, pairs, length, allowed))


@jax.jit
def marginals(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    *,
    pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """P(the path has candidate c) as [N]: the gradient of log Z by `unary`."""
    options = {"pairs": pairs, "length": length, "allowed": allowed}
    return jax.grad(log_partition)(jnp.asarray(unary) * 1.0, transition, lattice, **options)


@jax.jit
def marginal_loss(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    allowed: ArrayLike | None,
    *,
    pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    evidence: ArrayLike | None = None,
) -> Array:
    """-log P(the path is allowed), as `chain.marginal_loss`. `evidence` is [N]."""
    unary = jnp.asarray(unary)
    evidence = numerics.as_evidence(evidence, unary)
    used = _slots(evidence, transition, lattice, None, length, allowed).unary
    total = partial(
        log_partition, transition=transition, lattice=lattice, pairs=pairs, length=length
    )
    return numerics.log_loss(total(unary), total(unary + evidence, allowed=allowed), used)


@jax.jit
def viterbi(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    *,
    pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    cost: ArrayLike | None = None,
    trigram: ArrayLike | None = None,
) -> Path:
    """The best allowed path. `cost` [N] is added to `unary`, and so to the returned score.

    `trigram` [L, L, L] scores the labels of every three candidates in a row, in O(T W³) time.

    >>> spans = build(start=[0, 1, 0], stop=[1, 2, 2], label=[0, 0, 1])
    >>> viterbi(jnp.array([1.0, 1.0, 3.0]), jnp.zeros((2, 2)), spans).candidates.tolist()
    [2, -1]
    """
    unary = jnp.asarray(unary) + (0 if cost is None else jnp.asarray(cost))
    slots = _slots(unary, transition, lattice, pairs, length, allowed)
    if trigram is not None:
        return _second_order(slots, jnp.asarray(trigram))
    candidates = _walk(slots, _backward(slots, lambda scores: scores.max(1))[0])
    return Path(candidates, _score(slots, candidates))


@partial(jax.jit, static_argnames="k")
def top_k(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    k: int,
    *,
    pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Path:
    """The k best paths, best first. If fewer exist, the other rows are -1 with the score -inf."""
    chex.assert_scalar_positive(k)
    slots = _slots(unary, transition, lattice, pairs, length, allowed)
    width = slots.unary.shape[1]
    empty = jnp.full(k, -jnp.inf, slots.unary.dtype).at[0].set(0)  # Only one path is empty.

    def extend(after: Array, here: _Slots) -> tuple[Array, Array]:
        best, pointer = lax.top_k((here.steps[:, :, None] + after).reshape(width, -1), k)
        return here.unary[:, None] + jnp.where(here.end[:, None], empty, best), pointer

    def follow(carry: _Walk, inputs: tuple[_Slots, Array]) -> tuple[_Walk, Array]:
        (wait, choice), (here, pointer) = carry, inputs
        now, slot = wait == 0, choice // k
        carry = (
            jnp.where(now, here.span[slot], wait) - 1,
            jnp.where(now, pointer.ravel()[choice], choice),
        )
        return carry, jnp.where(now & here.real, here.candidate[slot], -1)

    beta, pointers, shift = slots.scan_back(extend, (width, k))
    scores, first = lax.top_k(beta[0].ravel(), k)
    scores += shift
    _, paths = lax.scan(follow, (jnp.zeros(k, jnp.int32), first), (slots, pointers))
    return Path(jnp.where(scores[:, None] > -jnp.inf, paths[:-1].T, -1), scores)


@jax.jit
def sample(
    key: Array,
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    *,
    pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """One path [T] drawn from the distribution, as `chain.sample` draws."""
    slots = _slots(unary, transition, lattice, pairs, length, allowed)
    beta, _ = _backward(slots, numerics.logsumexp)
    return _walk(slots, beta + jax.random.gumbel(key, beta.shape, beta.dtype, mode="high"))


@jax.jit
def entropy(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    *,
    pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The entropy of the distribution over paths, in nats."""
    slots = _slots(unary, transition, lattice, pairs, length, allowed)
    return _by_chain_rule(numerics.cross_entropy, slots, slots)


@jax.jit
def cross_entropy(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    other_unary: ArrayLike,
    other_transition: ArrayLike,
    *,
    pairs: ArrayLike | None = None,
    other_pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """-Σ p log q of two sets of scores on one lattice, as `chain.cross_entropy`."""
    p = _slots(unary, transition, lattice, pairs, length, allowed)
    q = _slots(other_unary, other_transition, lattice, other_pairs, length, allowed)
    return _divergence(numerics.cross_entropy, p, q)


@jax.jit
def kl(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    other_unary: ArrayLike,
    other_transition: ArrayLike,
    *,
    pairs: ArrayLike | None = None,
    other_pairs: ArrayLike | None = None,
    length: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
) -> Array:
    """The Kullback-Leibler divergence Σ p log(p / q), as `chain.kl`."""
    p = _slots(unary, transition, lattice, pairs, length, allowed)
    q = _slots(other_unary, other_transition, lattice, other_pairs, length, allowed)
    return _divergence(numerics.kl, p, q)


class _Slots(NamedTuple):
    """Scores by position and slot. Every path leads to the `end`: a slot at the length."""

    unary: Array  # [T + 1, W]; -inf where there is no usable candidate.
    steps: Array  # [T + 1, W, W], to the slots at the candidate's stop.
    candidate: Array
    label: Array
    span: Array
    end: Array
    real: Array  # [T + 1]
    window: Array  # [T + 1, the longest span]: only its shape is used.

    def at_stop(self, values: Array) -> Array:
        """For each slot, the row of `values` [T + 1, ...] at which its candidate stops."""
        stop = jnp.arange(len(self.span))[:, None] + self.span
        return values.at[stop].get(mode="clip")

    def scan_back(
        self, step: Callable[..., tuple[Array, _Outputs]], shape: tuple[int, ...], *rows: Array
    ) -> tuple[Array, _Outputs, Array]:
        """Scans `step(β at each slot's stop, slots, *row)`, which returns β and a further output.

        The window of later β is shifted to a maximum of 0 at each step, so that precision does not
        fall with the length. Also returns the sum of the shifts, which β[0] lacks.
        """

        def body(window: Array, inputs: Any) -> tuple[Array, tuple[Array, _Outputs, Array]]:
            beta, output = step(window[inputs[0].span - 1], *inputs)
            window = jnp.concatenate([beta[None], window[:-1]])
            shift = numerics.peak(window.ravel())[0]
            return window - shift, (beta - shift, output, shift)

        window = jnp.full((self.window.shape[1], *shape), -jnp.inf, self.unary.dtype)
        beta, outputs, shifts = lax.scan(body, window, (self, *rows), reverse=True)[1]
        return beta, outputs, shifts.sum()


def _slots(
    unary: ArrayLike,
    transition: ArrayLike,
    lattice: Lattice,
    pairs: ArrayLike | None,
    length: ArrayLike | None,
    allowed: ArrayLike | None,
) -> _Slots:
    unary, transition = jnp.asarray(unary), jnp.asarray(transition)
    (size, width), dtype = lattice.starting.shape, jnp.result_type(unary, transition, jnp.float32)
    chex.assert_shape([unary, transition], [lattice.start.shape, (len(transition),) * 2])
    length = size if length is None else jnp.clip(jnp.asarray(length), 0, size)
    candidate = jnp.pad(lattice.starting, ((0, 1), (0, 0)), constant_values=-1)

    def by_slot(values: ArrayLike) -> Array:
        """Candidate -1 reads the row that is added here."""
        values = jnp.asarray(values)
        return jnp.concatenate([values, jnp.zeros((1, *values.shape[1:]), values.dtype)])[candidate]

    stop, label = by_slot(lattice.stop), by_slot(lattice.label)
    usable = (candidate >= 0) & (stop <= length)
    if allowed is not None:
        chex.assert_shape(jnp.asarray(allowed), unary.shape, custom_message="`allowed`")
        usable &= by_slot(allowed).astype(bool)
    steps = transition[label[:, :, None], label[stop]]
    if pairs is not None:
        chex.assert_shape(jnp.asarray(pairs), (len(unary), width), custom_message="`pairs`")
        steps += by_slot(pairs)
    end = (jnp.arange(size + 1)[:, None] == length) & (jnp.arange(width) == 0)
    return _Slots(
        unary=jnp.where(usable, by_slot(unary), jnp.where(end, 0, -jnp.inf)).astype(dtype),
        steps=jnp.where(usable[:, :, None] & usable[stop], steps, 0).astype(dtype),
        candidate=candidate,
        label=label,
        span=jnp.maximum(stop - by_slot(lattice.start), 1),
        end=end,
        real=jnp.arange(size + 1) < length,
        window=jnp.zeros((size + 1, lattice.longest), bool),
    )


def _backward(slots: _Slots, combine: Callable[[Array], Array]) -> tuple[Array, Array]:
    """β [T + 1, W] and its shift, where `combine` is ⊕ over the last axis of [W, W]."""

    def step(after: Array, here: _Slots) -> tuple[Array, None]:
        return here.unary + jnp.where(here.end, 0, combine(here.steps + after)), None

    beta, _, shift = slots.scan_back(step, slots.unary.shape[1:])
    return beta, shift


def _log_partition(slots: _Slots) -> Array:
    beta, shift = _backward(slots, numerics.logsumexp)
    return shift + numerics.logsumexp(beta[0])


def _by_chain_rule(term: numerics.Divergence, p: _Slots, q: _Slots) -> Array:
    """`term` of the first candidate + Σ_c P(c) × `term` of the next, in which nothing cancels."""

    def choices(slots: _Slots) -> tuple[Array, Array]:
        beta, _ = _backward(slots, numerics.logsumexp)
        return beta[0], slots.steps + slots.at_stop(beta)

    first, onward = map(term, choices(p), choices(q))
    visits = jax.grad(lambda unary: _log_partition(p._replace(unary=unary)))(p.unary)
    return first + (visits * onward).sum(where=~p.end)


def _divergence(term: numerics.Divergence, p: _Slots, q: _Slots) -> Array:
    unary, steps = numerics.missing(p.unary, q.unary), numerics.missing(p.steps, q.steps)
    beta, shift = _backward(p._replace(unary=unary, steps=steps), lambda scores: scores.max(1))
    return jnp.where(beta[0].max() + shift > 0, jnp.inf, _by_chain_rule(term, p, q))


def _walk(slots: _Slots, beta: Array) -> Array:
    """Takes argmax_d (the step to d + β[d]) from left to right, waiting while a span lasts."""

    def step(carry: _Walk, inputs: tuple[_Slots, Array]) -> tuple[_Walk, Array]:
        (wait, steps), (here, beta) = carry, inputs
        now, slot = wait == 0, jnp.argmax(steps + beta)
        carry = jnp.where(now, here.span[slot], wait) - 1, jnp.where(now, here.steps[slot], steps)
        return carry, jnp.where(now & here.real, here.candidate[slot], -1)

    _, path = lax.scan(step, (jnp.int32(0), jnp.zeros_like(beta[0])), (slots, beta))
    return jnp.where(beta[0].max() > -jnp.inf, path[:-1], -1)


def _score(slots: _Slots, candidates: Array) -> Array:
    chex.assert_shape(candidates, (len(slots.real) - 1,), custom_message="`candidates`")
    candidates = jnp.where(slots.real, jnp.append(candidates, -1), -1)
    used = candidates >= 0
    chosen = (slots.candidate == candidates[:, None]) & used[:, None]
    joined = chosen[:, :, None] & slots.at_stop(chosen)
    # Each position is covered once, if every choice leads to the next and their spans add up.
    goes_on = slots.at_stop(chosen | slots.end).any(2).all(where=chosen) & (
        chosen.sum() == used.sum()
    )
    is_path = (
        goes_on & (slots.span.sum(where=chosen) == slots.real.sum()) & (used[0] == slots.real[0])
    )
    return jnp.where(
        is_path, slots.unary.sum(where=chosen) + slots.steps.sum(where=joined), -jnp.inf
    )


def _second_order(slots: _Slots, trigram: Array) -> Path:
    """With β[c, d] as the best score from c on, given that d comes next."""
    following = slots.at_stop(slots.label)
    labels = slots.label[:, :, None, None], following[..., None], slots.at_stop(following)
    real = slots.at_stop(slots.at_stop((slots.candidate >= 0) & slots.real[:, None]))
    triples = jnp.where(real & ~slots.at_stop(slots.end)[..., None], trigram[labels], 0)

    def step(after: Array, here: _Slots, triples: Array) -> tuple[Array, None]:
        onward = here.steps + (triples + after).max(2)
        return here.unary[:, None] + jnp.where(here.end[:, None], 0, onward), None

    def choose(carry: _Walk, inputs: tuple[_Slots, Array, Array]) -> tuple[_Walk, Array]:
        (wait, context), (here, triples, beta) = carry, inputs
        now, slot = wait == 0, jnp.argmax((context + beta).max(1))
        after = (context + here.steps)[slot, :, None] + triples[slot]
        carry = jnp.where(now, here.span[slot], wait) - 1, jnp.where(now, after, context)
        return carry, jnp.where(now & here.real, here.candidate[slot], -1)

    beta, _, shift = slots.scan_back(step, slots.steps.shape[1:], triples)
    _, path = lax.scan(choose, (jnp.int32(0), jnp.zeros_like(beta[0])), (slots, triples, beta))
    best = beta[0].max() + shift
    return Path(jnp.where(best > -jnp.inf, path[:-1], -1), best)
