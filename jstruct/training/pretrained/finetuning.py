"""Fine-tuning: the second stage of training, in which the encoder learns with the model above it.

It starts from the solution with a frozen encoder. A random head would first spoil the pretrained
layers (Kumar et al. 2022), and a trained one needs fewer epochs.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import optax
from jax.sharding import Mesh

from jstruct.arrays import Floats, Indices
from jstruct.features.batching import Plan
from jstruct.learning import hosts
from jstruct.learning.optimisers.minibatch import MiniBatch
from jstruct.learning.problem import Hyperparameters, Structure, Trainer
from jstruct.scorers.base import Inputs, Parameters
from jstruct.scorers.pretrained.encoder import Encoder
from jstruct.scorers.pretrained.tuning import ENCODER, HEAD, TunedScorer
from jstruct.training.featuriser import Blocks, Featuriser, Packed, Parts
from jstruct.training.host_sharding import HostSharding
from jstruct.training.pretrained.subword_blocks import CorpusSubwords
from jstruct.training.shards import Corpus, Example
from jstruct.training.task import Record, Task, Trained

# By default a small corpus is gone through until so many sentences have been seen.
_SENTENCES_SEEN, _FEWEST_EPOCHS, _MOST_EPOCHS = 1000, 3, 10
_SMALLEST_BATCH, _LARGEST_BATCH, _UPDATES_PER_EPOCH = 8, 32, 100
_HEAD_RATE = 10  # As a multiple of the encoder's.
_WEIGHT_DECAY, _MOST_GRADIENT, _WARM_UP = 0.01, 1.0, 0.1


class FineTuning(Task[Example, Trained]):
    """Another task, with its featuriser wrapped in one that trains the encoder too."""

    stage = "encoder"

    def __init__(self, task: Task[Example, Trained], frozen: Any) -> None:
        """`frozen` is the model that the task has trained."""
        settings, sentences = task.settings, frozen.summary["sentences"]
        epochs = np.clip(math.ceil(_SENTENCES_SEEN / sentences), _FEWEST_EPOCHS, _MOST_EPOCHS)
        batch = np.clip(sentences // _UPDATES_PER_EPOCH, _SMALLEST_BATCH, _LARGEST_BATCH)
        self._first = task
        self._task = (
            task.resolved()
            .continued_from(frozen)
            .with_settings(
                algorithm="adam",
                max_iterations=settings.finetune_epochs or epochs,
                batch_size=settings.batch_size or batch,
                anchor=False,
            )
        )
        self.settings, self.corpus = self._task.settings, task.corpus

    def mesh(self) -> Mesh | None:
        """One device's matrix products use all cores, and spare a copy of the encoder on each."""
        is_alone = jax.default_backend() == "cpu" and hosts.count() == 1
        return None if is_alone and self.settings.devices is None else super().mesh()

    def featuriser(self) -> "TuningFeaturiser":
        return TuningFeaturiser(self._task.featuriser(), self)

    def structure(self, featuriser: "TuningFeaturiser") -> Structure:
        return self._task.structure(featuriser.head)

    def trainer(self, batches: int) -> Trainer[Any]:
        settings = self.settings
        # What these penalties have shaped would not survive steps that know nothing of them.
        head = 0 if settings.l1 or self._first.settings.anchor else _HEAD_RATE
        transformation = _optimiser(settings.finetune_rate, head, batches * settings.iterations)
        return MiniBatch(settings.iterations, transformation, settings.entity_range is not None)

    def model(
        self, featuriser: "TuningFeaturiser", parameters: Parameters, record: Record | None
    ) -> Trained:
        featuriser.hand_over(parameters[ENCODER])
        return self._task.model(featuriser.head, parameters[HEAD], record)

    def summary(self, featuriser: "TuningFeaturiser") -> dict[str, Any]:
        return self._task.summary(featuriser.head)

    def read(self, data: Any, labels: Iterable[Any] | None) -> Iterable[Example]:
        return self._task.read(data, labels)

    def survey(self) -> None:
        self._task.survey()

    def training_corpus(self) -> Corpus[Example]:
        return self._task.training_corpus()

    def parts(self, examples: list[Example]) -> Parts:
        return self._task.parts(examples)

    def plan(self, sizes: Indices, num_devices: int) -> Plan:
        return self._task.plan(sizes, num_devices)

    def handicap(self) -> Floats | None:
        return self._task.handicap()

    def headline(self, model: Any, examples: list[Example]) -> tuple[str, float]:
        return self._task.headline(model, examples)

    def recorded(self) -> dict[str, Any]:
        return self._first.resolved().recorded()

    def identity(self) -> dict[str, Any]:
        return {name: x for name, x in self._first.identity().items() if name != "devices"}


class TuningFeaturiser(Featuriser[Any]):
    def __init__(self, head: Featuriser[Any], task: Task[Any, Any]) -> None:
        assert head.vectors is not None
        self.head, self._frozen = head, head.vectors.weights
        head.vectors = self._subwords = CorpusSubwords(self._frozen, task.settings)
        assert isinstance(self._frozen.source, Encoder)
        self._encoder = self._frozen.source
        self._trained = self._encoder.top_layers(task.settings.finetune_layers)

    def fit(self, parts: Parts) -> None:
        self.head.fit(parts)

    def fit_shards(self, shards: Iterable[Parts], sharding: HostSharding) -> None:
        self.head.fit_shards(shards, sharding)

    def inputs(self, parts: Parts, blocks: Sequence[Blocks], packed: Packed) -> list[Inputs]:
        inputs, encoder = self.head.inputs(parts, blocks, packed), self._encoder
        frozen = {name: x for name, x in encoder.parameters.items() if name not in self._trained}
        assert self._frozen.scaling is not None
        about = self._frozen.scaling, encoder.architecture, encoder.layers
        self.scorer = TunedScorer(self.head.scorer, frozen, *about)
        return inputs

    def finish(self, sharding: HostSharding) -> None:
        self.head.finish(sharding)

    def start(
        self, hyper: Hyperparameters, devices: int, scales_steps: bool
    ) -> tuple[Parameters, Hyperparameters]:
        head, _ = self.head.start(hyper, devices, scales_steps)
        layers = {name: self._encoder.parameters[name] for name in self._trained}
        # Dropout and the few, small steps regularise it.
        return {ENCODER: layers, HEAD: head}, hyper._replace(l1=np.float32(0), l2=np.float32(0))

    def summary(self, parameters: Parameters) -> dict[str, int]:
        tuned = sum(each.size for each in jax.tree.leaves(parameters[ENCODER]))
        return self.head.summary(parameters[HEAD]) | {"tuned_weights": tuned}

    def hand_over(self, layers: Parameters) -> None:
        """Models that are made from the head from now on have these layers in their encoder."""
        self._subwords.weights = replace(self._frozen, source=self._encoder.with_parameters(layers))


@functools.lru_cache(maxsize=8)  # The same object, so that JAX finds its compiled code again.
def _optimiser(rate: float, head: float, steps: int) -> optax.GradientTransformation:
    """AdamW, with a rate that rises for a tenth of the steps and then falls to zero."""
    rising = math.ceil(_WARM_UP * steps)

    def schedule(step: Any) -> Any:
        return rate * jax.numpy.minimum(
            (step + 1) / rising, (steps - step) / max(steps - rising, 1)
        )

    def matrices(parameters: Parameters) -> Parameters:
        return jax.tree.map(lambda array: array.ndim > 1, parameters)

    return optax.chain(
        optax.clip_by_global_norm(_MOST_GRADIENT),
        optax.adamw(schedule, eps=1e-6, weight_decay=_WEIGHT_DECAY, mask=matrices),
        optax.masked(optax.scale(head), {ENCODER: False, HEAD: True}),
    )
