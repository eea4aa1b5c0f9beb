"""The contract between a kind of model and all that trains it."""

import abc
import copy
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from jax.sharding import Mesh

from jstruct.arrays import Floats, Indices, Mask
from jstruct.config.settings import ONLINE, SWEEPABLE, Settings
from jstruct.errors import InputError
from jstruct.features.batching import Plan
from jstruct.learning import hosts, threads
from jstruct.learning.problem import Effort, Structure, Trainer
from jstruct.scorers.base import Parameters
from jstruct.training import optimisation
from jstruct.training.featuriser import Featuriser, Parts
from jstruct.training.host_sharding import HostSharding
from jstruct.training.run_hash import digest
from jstruct.training.shards import Corpus, Example

Trained = TypeVar("Trained")


class Record(NamedTuple):
    """What a model keeps of its training."""

    settings: dict[str, Any]
    summary: dict[str, Any]


class Task(abc.ABC, Generic[Example, Trained]):
    """Reads a corpus, makes its parts and their features, and builds a model from parameters.

    `training.fit` and `training.sweeps` do the rest, for every kind alike. An example has a length
    and a `weight`. A task is made from its settings alone, and then `load` gives it a corpus.
    """

    name: ClassVar[str]  # The value of `--task`.
    stage: ClassVar[str] = "weights"  # Its folder in a checkpoint.
    # Whether features are independent of the labels, so that folds can be masks over one corpus.
    folds_share_features: ClassVar[bool] = False
    # Whether several processes divide a corpus that is not streamed, or each hold all of it.
    always_sharded: ClassVar[bool] = False

    settings: Settings
    corpus: Corpus[Example]
    is_repeated: bool = False
    last: Trained | None = None  # See `repeated`.

    # Reading

    @abc.abstractmethod
    def read(self, data: Any, labels: Iterable[Any] | None) -> Iterable[Example]:
        """The examples in files or lists. Examples themselves pass."""

    def load(self, data: Any, labels: Iterable[Any] | None = None, whole: bool = False) -> Self:
        """A copy with this corpus. With `whole`, every process holds all of it."""
        sharding = self.sharding(data, labels, whole)
        return copy.copy(self).with_corpus(self.read(sharding.data, labels), sharding)

    def sharding(self, data: Any, labels: Iterable[Any] | None, whole: bool) -> HostSharding:
        wanted = (self.always_sharded or self.settings.stream) and not whole
        sharded = wanted and hosts.count() > 1 and self.settings.algorithm not in ONLINE
        return HostSharding.of(data, sharded, splits_files=labels is None)

    def with_corpus(self, examples: Iterable[Example], sharding: HostSharding) -> Self:
        self.corpus = Corpus.of(_with_weights(examples), sharding, self.settings, self.sampled)
        self.survey()
        return self

    def with_settings(self, **values: Any) -> Self:
        task = copy.copy(self)
        task.settings = replace(self.settings, **values)
        return task

    def repeated(self, last: Trained | None) -> Self:
        """A copy for one of many runs on a growing corpus, which have the same objective as any.

        A task may round its shapes up far, so that it finds its code compiled, and may start its
        search from the weights of the `last` run's model.
        """
        task = copy.copy(self)
        task.is_repeated, task.last = True, last
        return task

    def for_grid(self) -> Self:
        """A copy for a sweep that will try several values of some settings."""
        return self

    def continued_from(self, model: Trained) -> Self:
        """A copy that starts from a model which it has trained. Fine-tuning needs this."""
        raise InputError(f"--task={self.name} has no encoder to fine-tune")

    def sampled(self, examples: Iterator[Example]) -> Iterator[tuple[Example, bool]]:
        """Says of each example of a corpus in shards whether `Corpus.sample` needs it."""
        return zip(examples, itertools.repeat(False))

    @abc.abstractmethod
    def survey(self) -> None:
        """Checks `corpus`, and sets all the attributes that depend on it, such as the labels."""

    def held_out(self, data: Any, labels: Iterable[Any] | None) -> list[Example]:
        """Dev examples. If they cannot be scored, it fails now and not after training."""
        return list(self.read(data, labels))

    def is_useful(self, example: Example) -> bool:
        """Whether the objective can depend on it."""
        return bool(len(example))

    def training_corpus(self) -> Corpus[Example]:
        return self.corpus.mapped(lambda examples: list(filter(self.is_useful, examples)))

    # The problem

    def resolved(self) -> Self:
        """With a number for `alpha`."""
        if self.settings.alpha is not None:
            return self
        is_passive = self.settings.algorithm in ("pa", "arow")
        return self.with_settings(alpha=1.0 if is_passive else self.default_alpha())

    def default_alpha(self) -> float:
        return 0.0

    def train_parts(self) -> None:
        """Trains any model that the result contains, under `loop.preliminary`."""

    def untrained(self) -> Trained | None:
        """The model, if these settings leave nothing to fit."""
        return None

    @abc.abstractmethod
    def parts(self, examples: list[Example]) -> Parts: ...

    @abc.abstractmethod
    def plan(self, sizes: Indices, num_devices: int) -> Plan:
        """How to batch a corpus whose examples have these `Parts.sizes`."""

    @abc.abstractmethod
    def featuriser(self) -> Featuriser[Any]: ...

    @abc.abstractmethod
    def structure(self, featuriser: Any) -> Structure:
        """Given its own featuriser, once that has been fitted."""

    def handicap(self) -> Floats | None:
        """See `Problem.handicap`."""
        return None

    def mesh(self) -> Mesh | None:
        """The devices that divide the work."""
        return optimisation.mesh(self.settings)

    def threads(self, units: int) -> int:
        """How many share a corpus of this size on one device. More need a `Summing` trainer."""
        is_summing = self.settings.algorithm == "lbfgs"  # The trainer is made after the batches.
        return threads.count(units, self.settings.devices) if is_summing else 1

    def effort(self, units: int) -> Effort:
        """That of compiling, for a corpus of this size."""
        return "full"

    def sweepable(self) -> Set[str]:
        """Those of the `SWEEPABLE` settings that have an effect."""
        return self.settings.in_effect().keys() & set(SWEEPABLE)

    def trainer(self, batches: int) -> Trainer[Any]:
        """The update rule, for epochs of so many batches."""
        return optimisation.trainer(self.settings)

    # The model

    @abc.abstractmethod
    def model(self, featuriser: Any, parameters: Parameters, record: Record | None) -> Trained:
        """Without a `record` the model will only be scored, and need not be finished."""

    def headline(self, model: Any, examples: list[Example]) -> tuple[str, float]:
        """The name and the value of the score by which dev data chooses."""
        return model.evaluate(examples).headline

    def fold_scores(self, model: Trained, examples: list[Example]) -> Mapping[str, float]:
        """The scores of one cell of a sweep. All cells need the same, and the first decides."""
        return dict([self.headline(model, examples)])

    def fold_labels(self, parts: Any, members: Mask) -> Mask | np.bool_:
        """Where folds share features: `Hyperparameters.labels` for some of the examples."""
        return np.True_

    def for_fold(self, model: Trained, labels: Any) -> Trained:
        """The model with only those labels."""
        return model

    def summary(self, featuriser: Any) -> dict[str, Any]:
        """What the model's summary says of the corpus."""
        return {}

    def recorded(self) -> dict[str, Any]:
        """The settings as the model keeps them: plain data, and no paths."""
        return self.settings.recorded()

    def hashed_corpus(self) -> Corpus[Example]:
        """The examples as stored checkpoints have hashed them."""
        return self.corpus

    def identity(self) -> dict[str, Any]:
        """All that training depends on, by which a checkpoint is told from another's."""
        data = digest(itertools.chain.from_iterable(self.hashed_corpus().shards()))
        if not self.corpus.is_whole:
            data = digest(self.corpus.sharding.gather(data))
        settings = {k: x for k, x in self.recorded().items() if k not in ("max_memory", "devices")}
        return settings | {"task": self.name, "data": data}


def _with_weights(examples: Iterable[Any]) -> Iterator[Any]:
    for number, example in enumerate(examples):
        if isinstance(example.weight, str | None) or not 0 <= example.weight < math.inf:
            raise InputError(
                f"{example.place(number)}: its weight is {example.weight!r}; give a finite number "
                "of 0 or more"
            )
        yield example
