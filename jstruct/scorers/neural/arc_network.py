"""What the neural scorers of arcs share: their inputs, their vocabularies and their files."""

import abc
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from flax import linen as nn
from flax import traverse_util
from jax import Array

from jstruct import serialization
from jstruct.arrays import Floats, Indices
from jstruct.config import machine
from jstruct.features import batching
from jstruct.features.arc_blocks import ArcBlocks
from jstruct.features.arcs import Arcs
from jstruct.features.expansion import Coded
from jstruct.scorers.base import Parameters, PerFamily
from jstruct.scorers.linear.vector_weights import VectorWeights
from jstruct.scorers.pretrained.units import NO_UNIT, Texts
from jstruct.structures.numerics import Leaf

ARC_VALUES = 17  # No column that describes a whole arc has more.
_BATCH_UNITS, _MOST_TAGS, _MOST_THREADS = 512, 500, 4
_SIZES = 8, 16, 32, 64, 256  # Of the sentences in a block, in prediction.


class Inputs(NamedTuple):
    """One block."""

    values: Leaf  # [B, N + 1, columns]: rows of the embedding; 0 for an unknown value.
    length: Leaf  # [B]
    head: Leaf  # [arcs]: a node of the block, counted along both its axes.
    dependent: Leaf
    about: Leaf  # [arcs, K]: the columns that describe a whole arc, such as its length.
    vectors: Leaf = None  # [B, N + 1, words, D]: an encoder's, for the words of each node.
    related: Leaf = None  # [P]: the arcs whose relations are scored, if not all.


# From stacks of the numbers of words to their vectors.
Place = Callable[[Sequence[Indices]], Sequence[Any]]


@jax.tree_util.register_static
@dataclass(frozen=True)
class NetworkScorer:
    """A `Scorer` of arcs, and perhaps of their relations."""

    network: nn.Module

    def apply(self, parameters: Parameters, inputs: Inputs, key: Array | None = None) -> PerFamily:
        rngs = None if key is None else {"dropout": key}
        scores: Any = self.network.apply(parameters, inputs, training=key is not None, rngs=rngs)
        return scores


@dataclass(frozen=True, eq=False)
class ArcNetwork(abc.ABC):
    """A trained network, with the vocabularies that make its inputs."""

    vocabularies: tuple[dict[str, int], ...]  # For each column, its values' rows of the embedding.
    parameters: Parameters

    @abc.abstractmethod
    def network(self, rows: int, lexical: tuple[bool, ...]) -> nn.Module:
        """`lexical` says which columns have words, and not tags."""

    @abc.abstractmethod
    def columns(self, arcs: Arcs) -> list[Coded]:
        """What it reads of each node."""

    @abc.abstractmethod
    def about(self, kind: str) -> Sequence[tuple[str, int]]:
        """What it reads of an arc between such units, as the arguments of `Arcs.column`."""

    @property
    def scorer(self) -> NetworkScorer:
        sizes = list(map(len, self.vocabularies))
        return NetworkScorer(self.network(1 + sum(sizes), tuple(x > _MOST_TAGS for x in sizes)))

    def scores(self, arcs: Arcs, vectors: VectorWeights | None = None) -> Floats:
        return self.families(arcs, vectors)[0][:, 0]

    def families(self, arcs: Arcs, vectors: VectorWeights | None = None) -> list[Floats]:
        """[arcs, classes] for each family."""
        plan = batching.Plan(_SIZES, lambda size: max(1, _BATCH_UNITS // size), "fixed", "dealt")
        # Bunsetsu have only the arcs that point forwards.
        is_head_final = not ((arcs.head < arcs.dependent) & (arcs.head > 0)).any()
        stacks = []
        for each in batching.batch(arcs.lengths, plan):
            _, size, width = each.shape
            room = width * (size * (size - 1) // 2 + size if is_head_final else size**2)
            stacks.append((ArcBlocks.of(arcs, each.sentences(), room), size))
        table = None if vectors is None else vectors.vectors(Texts(arcs.sentences))
        stacked = self.inputs(arcs, stacks, None if table is None else list)
        scorer, parameters = self.scorer, jax.device_put(self.parameters)

        def run(job: tuple[Indices, Inputs, int]) -> tuple[Indices, list[Floats]]:
            own, inputs, b = job
            block = jax.tree.map(lambda leaf: leaf[b], inputs)
            if table is not None:
                block = block._replace(vectors=table[block.vectors])
            real = slice(1, 1 + np.count_nonzero(own < len(arcs)))
            return own[real], [np.asarray(x)[real] for x in _apply(scorer, parameters, block)]

        pairs = zip(stacks, stacked, strict=True)
        jobs = [(x, inputs, b) for (listed, _), inputs in pairs for b, x in enumerate(listed.arc)]
        results: list[Floats] = []
        # A block's products are too small for XLA to keep several cores busy with one.
        with ThreadPoolExecutor(min(machine.cores(), _MOST_THREADS)) as pool:
            for own, found in pool.map(run, jobs):
                results = results or [np.empty((len(arcs), x.shape[1]), np.float32) for x in found]
                for result, family in zip(results, found, strict=True):
                    result[own] = family
        return results

    def inputs(
        self, arcs: Arcs, stacks: Sequence[tuple[ArcBlocks, int]], place: Place | None = None
    ) -> Iterator[Inputs]:
        """For stacks of blocks, each with the length of its rows."""
        vectors = place([_words(arcs, *each) for each in stacks]) if place else [None] * len(stacks)
        pairs = zip(self.vocabularies, self.columns(arcs), strict=True)
        values = np.stack(
            [np.array([rows.get(x, 0) for x in names])[codes] for rows, (codes, names) in pairs], 1
        )
        about = np.stack([arcs.column(*each).codes for each in self.about(arcs.kind)], 1)
        for (listed, size), own in zip(stacks, vectors, strict=True):
            roots = arcs.roots.take(listed.sentences, mode="clip")
            leaves = (
                values.take(roots[..., None] + np.arange(size + 1), axis=0, mode="clip"),
                listed.lengths(arcs),
                *(listed.row * (size + 1) + end for end in listed.ends(arcs)),
                about.take(listed.arc, axis=0, mode="clip"),
            )
            yield Inputs(*(leaf.astype(np.int32) for leaf in leaves))._replace(vectors=own)

    def inspect(self, top: int | None) -> dict[str, Any]:
        return {"features": []}

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        arrays = traverse_util.flatten_dict(self.parameters, sep="/")
        return {}, arrays | {"vocabularies": serialization.packed(self.vocabularies)}

    @classmethod
    def from_contents(cls, description: dict[str, Any], arrays: serialization.Arrays) -> Self:
        vocabularies = tuple(json.loads(arrays.pop("vocabularies").tobytes()))
        return cls(vocabularies, traverse_util.unflatten_dict(arrays, sep="/"))


def _words(arcs: Arcs, listed: ArcBlocks, size: int) -> Indices:
    """[blocks, B, size + 1, words]"""
    roots, places = arcs.roots.take(listed.sentences, mode="clip"), np.arange(size + 1)
    words = arcs.words.T.take(roots[..., None] + places, axis=0, mode="clip")
    return np.where((places <= listed.lengths(arcs)[..., None])[..., None], words, NO_UNIT)


_apply = jax.jit(NetworkScorer.apply)
