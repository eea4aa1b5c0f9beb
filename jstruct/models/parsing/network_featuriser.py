"""The `Featuriser` of the neural parsers, and their default optimiser."""

import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import jax
import numpy as np
import optax

from jstruct.config.settings import Settings
from jstruct.features.arc_blocks import ArcBlocks
from jstruct.learning.problem import Hyperparameters
from jstruct.models.parsing.parts import TreeParts
from jstruct.scorers.base import Parameters
from jstruct.scorers.neural.arc_network import ArcNetwork, Inputs
from jstruct.scorers.pretrained.units import Texts
from jstruct.training.featuriser import Blocks, Featuriser, Packed
from jstruct.training.host_sharding import HostSharding
from jstruct.training.pretrained.vectors import CorpusVectors

_WEIGHT_DECAY, _MOST_GRADIENT = 0.1, 5.0


class NetworkFeaturiser(Featuriser[TreeParts]):
    def __init__(
        self, settings: Settings, network: ArcNetwork, vectors: CorpusVectors | None = None
    ) -> None:
        """A `network` that has been trained keeps its vocabularies, and training starts there."""
        self._settings, self._network, self.vectors = settings, network, vectors

    def fit_shards(self, shards: Iterable[TreeParts], sharding: HostSharding) -> None:
        own = Counter[tuple[int, str]]()
        for parts in shards:
            columns = self._network.columns(parts.arcs)
            for column, (codes, values) in enumerate(columns):
                counts = np.bincount(codes, minlength=len(values)).tolist()
                own.update({(column, x): count for x, count in zip(values, counts, strict=True)})
            if self.vectors is not None:
                self.vectors.observe(Texts(parts.arcs.sentences))
        sharding.check_not_empty(not own)
        if self.vectors is not None:
            self.vectors.settle(sharding)
        total, least = sharding.total([own]), max(self._settings.min_count, 2)
        kept = sorted((key for key, count in total.items() if count >= least), key=lambda x: x[0])
        vocabularies: tuple[dict[str, int], ...] = tuple({} for _ in columns)
        for row, (column, value) in enumerate(kept, 1):
            vocabularies[column][value] = row
        if self._network.parameters is None:
            self._network = replace(self._network, vocabularies=vocabularies)
        self.scorer = self._network.scorer

    def inputs(self, parts: TreeParts, blocks: Sequence[Blocks], packed: Packed) -> list[Inputs]:
        stacks = [
            (ArcBlocks.of(parts.arcs, each.example), each.annotation.arc.shape[-1] - 1)
            for each in blocks
        ]
        place = None
        if self.vectors is not None:
            place = functools.partial(self.vectors.placed, Texts(parts.arcs.sentences))
        inputs = list(self._network.inputs(parts.arcs, stacks, place))
        for k, each in enumerate(blocks):
            if each.annotation.relations is not None:
                inputs[k] = inputs[k]._replace(related=each.annotation.relations.place)
        self._example = jax.tree.map(lambda leaf: leaf[0], inputs[0]._replace(vectors=None))
        if self.vectors is not None:  # In fine-tuning, the block has subwords in their place.
            shape = len(parts.arcs.words), self.vectors.weights.source.width
            vectors = np.zeros((*self._example.values.shape[:2], *shape), np.float16)
            self._example = self._example._replace(vectors=vectors)
        return inputs

    def start(
        self, hyper: Hyperparameters, devices: int, scales_steps: bool
    ) -> tuple[Parameters, Hyperparameters]:
        hyper = hyper._replace(l1=np.float32(0), l2=np.float32(0))  # Dropout regularises it.
        earlier = dict(jax.tree.leaves_with_path(self._network.parameters))
        rng = np.random.default_rng(self._settings.seed)

        # Drawn on the host, since compiling Flax's initialisers takes longer than an epoch.
        def drawn(
            path: tuple[jax.tree_util.DictKey, ...], leaf: jax.ShapeDtypeStruct
        ) -> Parameters:
            deviation = {"bias": 0, "embedding": 0.1}.get(str(path[-1].key), leaf.shape[0] ** -0.5)
            values = rng.normal(0, deviation, leaf.shape).astype(np.float32)
            if (kept := earlier.get(path)) is not None:  # New relations come after the others.
                values[*map(slice, kept.shape)] = kept
            return values

        shapes = jax.eval_shape(self._network.scorer.network.init, jax.random.key(0), self._example)
        return jax.tree.map_with_path(drawn, shapes), hyper

    def summary(self, parameters: Parameters) -> dict[str, int]:
        return {"weights": sum(each.size for each in jax.tree.leaves(parameters))}

    def trained(self, parameters: Parameters) -> ArcNetwork:
        return replace(self._network, parameters=parameters)


@functools.lru_cache(maxsize=8)  # The same object, so that JAX finds its compiled code again.
def optimiser(rate: float, steps: int, units: int, pull: float = 0) -> optax.GradientTransformation:
    """AdamW with a warm-up, for a loss that is summed over about so many `units`.

    With a `pull`, each batch's loss gains pull / 2 times the squared distance from the start.
    """
    schedule = optax.warmup_cosine_decay_schedule(0, rate, steps // 20, steps + 1)

    def clipped(gradient: Parameters, _: Parameters) -> Parameters:
        mean = optax.tree.scale(1 / units, gradient)
        return optax.projections.projection_l2_ball(mean, _MOST_GRADIENT)

    def pulled(gradient: Parameters, start: Parameters, now: Parameters) -> tuple[Parameters, ...]:
        return optax.tree.add_scale(gradient, pull, optax.tree.sub(now, start)), start

    anchor = [optax.GradientTransformation(lambda start: start, pulled)] if pull else []
    return optax.chain(
        *anchor,
        optax.stateless(clipped),
        optax.adamw(schedule, b2=0.98, weight_decay=_WEIGHT_DECAY),
    )
