"""A small neural scorer of arcs: embeddings, a bidirectional LSTM, and a layer over each pair."""

import functools
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import linen as nn
from flax import traverse_util
from jax import Array

from jstruct import serialization
from jstruct.arrays import Floats, Indices, Mask
from jstruct.config.settings import Settings
from jstruct.features import batching
from jstruct.features.arcs import Arcs
from jstruct.features.templates.template import ARC, RIVALS, SAME, SIBLINGS
from jstruct.learning.problem import Status
from jstruct.learning.steps import Restore, Step
from jstruct.structures import numerics

EPOCHS = 6
_EMBEDDING, _HIDDEN, _PAIR = 32, 96, 96
_DROPOUT, _FORGET_CELL, _LEARNING_RATE, _WEIGHT_DECAY = 0.2, 0.15, 4e-3, 0.1
_BATCH_UNITS, _MOST_TAGS = 512, 500
# What the pair layer reads of an arc, besides its two ends. No such column has more values.
_OF_ARCS = (ARC, 0), (ARC, 1), (SAME, 0), (SAME, 1), (SIBLINGS, 2), (RIVALS, 1)
_ARC_VALUES = 17


class Batch(NamedTuple):
    cells: Any  # [B, N + 1, columns]: rows of the embedding; 0 for an unknown value.
    length: Any  # [B]
    head: Any  # [arcs]: a node of the batch, counted along both its axes.
    dependent: Any
    about: Any  # [arcs, len(_OF_ARCS)]
    arc: Any  # [arcs]: its number in the corpus; -1 on padding.


class Network(nn.Module):
    rows: int
    lexical: tuple[bool, ...]  # For each column.

    @nn.compact
    def __call__(self, batch: Batch, training: bool = False) -> Array:
        """[arcs]"""

        def dropout(values: Array, rate: float = _DROPOUT) -> Array:
            return nn.Dropout(rate, deterministic=not training)(values)

        # Words are forgotten now and then, as new text has unknown ones. Tags never are.
        known = (dropout(jnp.ones(batch.cells.shape), _FORGET_CELL) > 0) | ~jnp.array(self.lexical)
        embedded = nn.Embed(self.rows, _EMBEDDING)(batch.cells * known)
        units = dropout(nn.gelu(nn.Dense(2 * _HIDDEN)(embedded.reshape(*known.shape[:2], -1))))
        forward, backward = (nn.RNN(nn.OptimizedLSTMCell(_HIDDEN)) for _ in range(2))
        both_ways: Any = nn.Bidirectional(forward, backward)
        units = (units + dropout(both_ways(units, seq_lengths=batch.length + 1))).reshape(
            -1, 2 * _HIDDEN
        )
        head, dependent = (nn.Dense(2 * _PAIR)(units)[at] for at in (batch.head, batch.dependent))
        about = nn.Dense(_PAIR)(jax.nn.one_hot(batch.about, _ARC_VALUES).reshape(len(head), -1))
        pair = (
            head[:, :_PAIR] + dependent[:, :_PAIR] + head[:, _PAIR:] * dependent[:, _PAIR:] + about
        )
        return nn.Dense(1, use_bias=False)(nn.gelu(pair))[:, 0]


@dataclass(frozen=True, eq=False)
class NetworkScorer:
    vocabularies: tuple[dict[str, int], ...]  # For each column, its values' rows of the embedding.
    parameters: Any

    @property
    def network(self) -> Network:
        sizes = list(map(len, self.vocabularies))
        return Network(1 + sum(sizes), tuple(size > _MOST_TAGS for size in sizes))

    def scores(self, arcs: Arcs) -> Floats:
        found = np.empty(len(arcs) + 1, np.float32)
        for batch in self.batches(arcs, 16, _BATCH_UNITS, np.random.default_rng(0)):
            found[batch.arc] = _apply(self.network, self.parameters, batch)
        return found[:-1]

    def batches(
        self, arcs: Arcs, shortest: int, units: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """Shuffled. Sentences of up to `shortest` units have one shape, and the others a few."""
        pairs = zip(self.vocabularies, arcs.columns, strict=True)
        cells = np.stack(
            [np.array([x.get(v, 0) for v in values])[codes] for x, (codes, values) in pairs], 1
        )
        about = np.stack([arcs.column(*each).codes for each in _OF_ARCS], 1)
        first = np.searchsorted(arcs.sentence, np.arange(len(arcs.lengths) + 1))
        plans = []
        for size, members in batching.size_classes(arcs.lengths, shortest, growth=3):
            width, members = max(1, units // size), rng.permutation(members)
            plans += [
                (size, width, x) for x in np.split(members, np.arange(width, len(members), width))
            ]
        # No sentence has more arcs for its length than the longest.
        density = np.diff(first).max() / arcs.lengths.max() ** 2
        for size, width, chosen in (plans[i] for i in rng.permutation(len(plans))):
            own = np.concatenate([np.arange(first[i], first[i + 1]) for i in chosen])
            room = width * (size**2 if density == 1 else size * (size - 1) // 2 + 1)
            row = np.arange(len(chosen)).repeat(first[chosen + 1] - first[chosen]) * (size + 1)
            nodes = cells.take(arcs.roots[chosen, None] + np.arange(size + 1), axis=0, mode="clip")
            by_arc = row + arcs.head[own], row + arcs.dependent[own], about[own], own + 1
            head, dependent, described, number = (_padded(each, room) for each in by_arc)
            yield Batch(
                _padded(nodes, width),
                _padded(arcs.lengths[chosen], width),
                head,
                dependent,
                described,
                number - 1,
            )

    def inspect(self, top: int | None) -> dict[str, Any]:
        return {"features": []}

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        arrays = traverse_util.flatten_dict(self.parameters, sep="/")
        return {}, arrays | {"vocabularies": serialization.packed(self.vocabularies)}

    @classmethod
    def from_contents(
        cls, description: dict[str, Any], arrays: serialization.Arrays
    ) -> "NetworkScorer":
        vocabularies = tuple(json.loads(arrays.pop("vocabularies").tobytes()))
        return cls(vocabularies, traverse_util.unflatten_dict(arrays, sep="/"))


def training(
    arcs: Arcs, allowed: Mask, settings: Settings, start: NetworkScorer | None
) -> tuple[NetworkScorer, Callable[[Restore], Iterator[Step]]]:
    """The scorer at the start, and a step for each epoch. Each dependent's heads are a softmax."""
    rng, key = np.random.default_rng(settings.seed), jax.random.key(settings.seed)
    scorer = start or NetworkScorer(_vocabularies(arcs.columns, max(settings.min_count, 2)), None)
    shortest = int(np.percentile(arcs.lengths, 85, method="higher"))
    units = shortest * settings.sentences_per_batch(len(arcs.lengths))
    first = list(scorer.batches(arcs, shortest, units, rng))
    parameters = scorer.parameters or _initial(
        jax.eval_shape(scorer.network.init, key, first[0]), rng
    )
    steps = len(first) * (settings.max_iterations or EPOCHS)
    plan = _Plan(steps, units)

    def epochs(restore: Restore) -> Iterator[Step]:
        fresh = jax.tree.map(jnp.array, (parameters, plan.optimiser().init(parameters), key))
        state, order, done = restore((fresh, rng, 0))
        or_padding = np.append(allowed, False)
        for epoch in itertools.count(done + 1):
            total = 0.0
            for batch in scorer.batches(arcs, shortest, units, order):
                state, value = _step(scorer.network, plan, state, batch, or_padding[batch.arc])
                total += float(value)
            yield Step(Status(state[0], epoch, total, False), (state, order, epoch))

    return NetworkScorer(scorer.vocabularies, parameters), epochs


class _Plan(NamedTuple):
    steps: int
    units: int  # In a batch.

    def optimiser(self) -> optax.GradientTransformation:
        rate = optax.warmup_cosine_decay_schedule(
            0, _LEARNING_RATE, self.steps // 20, self.steps + 1
        )
        adam = optax.adamw(rate, b2=0.98, weight_decay=_WEIGHT_DECAY)
        return optax.chain(optax.clip_by_global_norm(5), adam)


@functools.partial(jax.jit, static_argnums=(0, 1), donate_argnums=2)
def _step(
    network: Network, plan: _Plan, state: Any, batch: Batch, allowed: Array
) -> tuple[Any, Array]:
    parameters, moments, key = state
    (key, own), (width, size) = jax.random.split(key), batch.cells.shape[:2]

    def loss(parameters: Any) -> Array:
        scores: Any = network.apply(parameters, batch, training=True, rngs={"dropout": own})

        def total(kept: Array) -> Array:
            matrix = jnp.full((width * size, size), -jnp.inf)
            matrix = matrix.at[batch.dependent, batch.head % size].set(
                jnp.where(kept, scores, -jnp.inf)
            )
            return numerics.finite(numerics.logsumexp(matrix)).sum()

        return (total(batch.arc >= 0) - total(allowed)) / plan.units

    value, gradient = jax.value_and_grad(loss)(parameters)
    updates, moments = plan.optimiser().update(gradient, moments, parameters)
    return (optax.apply_updates(parameters, updates), moments, key), value * plan.units


@functools.partial(jax.jit, static_argnums=0)
def _apply(network: Network, parameters: Any, batch: Batch) -> Any:
    return network.apply(parameters, batch)


def _initial(shapes: Any, rng: np.random.Generator) -> Any:
    """Drawn on the host, since compiling Flax's initialisers takes longer than an epoch."""

    def drawn(path: Any, leaf: Any) -> Any:
        deviation = {"bias": 0, "embedding": 0.1}.get(path[-1].key, leaf.shape[0] ** -0.5)
        return rng.normal(0, deviation, leaf.shape).astype(np.float32)

    return jax.tree.map_with_path(drawn, shapes)


def _vocabularies(columns: Sequence[Any], min_count: int) -> tuple[dict[str, int], ...]:
    found, rows = [], 1
    for codes, values in columns:
        kept = np.flatnonzero(np.bincount(codes) >= min_count).tolist()
        found.append({values[code]: rows + i for i, code in enumerate(kept)})
        rows += len(kept)
    return tuple(found)


def _padded(values: Indices, size: int) -> Any:
    return np.pad(values, [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1)).astype(np.int32)
