"""The host's half of a `Scorer`: it makes the scorer's parameters and inputs from a corpus."""

import abc
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from jstruct.arrays import Indices, Integers
from jstruct.features.batching import Batches, Plan
from jstruct.learning.problem import Hyperparameters
from jstruct.scorers.base import Inputs, Parameters, Scorer
from jstruct.scorers.linear.vector_weights import VectorWeights
from jstruct.training.host_sharding import HostSharding
from jstruct.training.pretrained.vectors import CorpusVectors


class Blocks(NamedTuple):
    """The blocks of one size class, stacked. Zeros that are added at an axis's end are padding."""

    # For each family, the part at each place of its scores; the number of parts on padding.
    parts: Sequence[Integers]
    example: Indices  # Whose each term of a log-partition is; the number of examples on padding.
    annotation: Any  # What the `Structure` takes.


class Parts(Protocol):
    """Some examples, seen as the parts of their structures: tokens, candidate phrases or arcs."""

    sizes: Indices  # How many steps of a row each example takes.

    def blocks(self, batches: Batches) -> Blocks: ...

    def summary(self) -> Mapping[str, int]:
        """Counts for the training summary. Those of shards are added up."""
        return {}


class Packed(NamedTuple):
    """How a whole corpus is packed."""

    plan: Plan
    examples: int
    shards: int
    devices: int


OwnParts = TypeVar("OwnParts", bound=Parts)


class Featuriser(abc.ABC, Generic[OwnParts]):
    """Its methods are called in the order in which they stand here."""

    scorer: Scorer  # Set by the time that `inputs` returns.
    vectors: CorpusVectors | None = None  # Where it gets an encoder's vectors, if it reads any.

    def fit(self, parts: OwnParts) -> None:
        """Decides which parameters exist, from a corpus in memory."""
        self.fit_shards([parts], HostSharding(None))

    @abc.abstractmethod
    def fit_shards(self, shards: Iterable[OwnParts], sharding: HostSharding) -> None:
        """The same from this process's shards. All processes must decide alike."""

    @abc.abstractmethod
    def inputs(self, parts: OwnParts, blocks: Sequence[Blocks], packed: Packed) -> list[Inputs]:
        """The scorer's inputs for each stack of blocks. It is called once for each shard."""

    def finish(self, sharding: HostSharding) -> None:
        """Lets go of what only packing needed."""

    @abc.abstractmethod
    def start(
        self, hyper: Hyperparameters, devices: int, scales_steps: bool
    ) -> tuple[Parameters, Hyperparameters]:
        """The initial parameters, and `hyper` with whatever depends on them."""

    @abc.abstractmethod
    def summary(self, parameters: Parameters) -> dict[str, int]:
        """At least the number of `weights`."""

    def vector_weights(self, parameters: Parameters) -> VectorWeights | None:
        """What the trained model must hold to read the `vectors`."""
        return None if self.vectors is None else self.vectors.weights

    def hides_progress(self) -> bool:
        """Whether rounding hides a way down, so that the gradient's being small proves nothing."""
        return False
