"""The types of the keywords of `train`, for editors and type checkers.

`settings` has each one's meaning and default. A test holds the two in step.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, TypedDict

from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.label_weights import LabelWeights
from jstruct.corpus.raw_text import Raw
from jstruct.corpus.readers.label_names import Names
from jstruct.evaluation.costs import Table
from jstruct.files import FilePath

if TYPE_CHECKING:
    import optax

Algorithm: TypeAlias = (
    "Literal['lbfgs', 'sgd', 'adam', 'perceptron', 'pa', 'arow'] | optax.GradientTransformation"
)


class Unsupervised(Protocol):
    """An `HMM` or `Clusters`."""

    @property
    def states(self) -> tuple[str, ...]: ...


class Pretrained(Protocol):
    """An `Encoder` or `WordVectors`."""

    @property
    def checksum(self) -> str: ...


class _Resumable(TypedDict, total=False):
    checkpoint: FilePath | None
    checkpoint_seconds: float
    resume: bool


class _Streaming(_Resumable, total=False):
    stream: bool
    cache: FilePath | None
    devices: int | None


class _Reading(TypedDict, total=False):
    format: str | None
    encoding: str | None
    label_column: int | str | None
    columns: Sequence[int | str] | None
    unknown_label: str
    label_separator: str
    header: bool | None
    label_names: Names | None
    skip_bad_lines: bool


class _Common(_Streaming, total=False):
    algorithm: Algorithm
    template: FilePath
    weights: Literal["frequent", "observed", "all"]
    min_count: int
    hash_bits: int | None
    min_pair_count: float
    l1: float
    l2: float
    anchor: bool
    alpha: float | None
    max_iterations: int | None
    tolerance: float
    patience: int
    batch_size: int | None
    learning_rate: float
    aggressiveness: float
    pa_type: int
    averaging: bool
    variance: float
    gamma: float
    seed: int
    max_memory: float | None
    encoder: Pretrained | FilePath | None
    bundle: bool | None
    finetune: bool
    finetune_layers: int | None
    finetune_epochs: int | None
    finetune_rate: float
    hmm: Unsupervised | FilePath | Iterable[Unsupervised | FilePath] | None
    clusters: Unsupervised | FilePath | Iterable[Unsupervised | FilePath] | None
    raw: Raw | None
    states: int | None


class ChainKeywords(_Common, total=False):
    transitions: Literal["observed", "all"] | None
    maxent: bool
    posteriors: bool
    cost: Table | FilePath | None
    label_weights: LabelWeights | None


class _Entities(_Common, _Reading, total=False):
    hierarchy: Hierarchy | FilePath | None
    share_weights: bool | None
    entity_ratio: float | None
    entity_margin: float


class TaggerKeywords(ChainKeywords, _Entities, total=False):
    pass


class SpanKeywords(_Entities, total=False):
    longest_span: int | None


class PhraseKeywords(_Common, _Reading, total=False):
    pass


class ParserKeywords(_Common, total=False):
    method: Literal["tree", "selection", "pairwise", "network", "rules"]
    scorer: Literal["linear", "biaffine", "both"] | None
    projective: bool | None
    chunker: bool


class _Staged(_Resumable, total=False):
    max_iterations: int | None
    seed: int
    devices: int | None
    bundle: bool | None
    encoder: Pretrained | FilePath | None


class MorphKeywords(_Staged, total=False):
    tags: Sequence[str] | None


class PipelineKeywords(_Staged, total=False):
    scorer: Literal["linear", "biaffine", "both"] | None
    projective: bool | None


class SymbolKeywords(TypedDict, total=False):
    unit: Literal["words", "characters"]
    vocabulary: int | None
    min_count: int
    normalise: bool
    unknown_classes: bool
    states: int


class ClusterKeywords(SymbolKeywords, _Resumable, total=False):
    pass


class HMMKeywords(SymbolKeywords, _Streaming, total=False):
    algorithm: Literal["em", "sampled", "stepwise"]
    max_iterations: int | None
    tolerance: float
    smoothing: float
    restarts: int
    gibbs_sweeps: int
    batch_size: int | None
    seed: int
