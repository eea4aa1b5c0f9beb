"""The training settings: keywords of the `train` methods, and flags of `jstruct train`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from jstruct.config.fields import Fields, setting
from jstruct.corpus import label_weights as weighing
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.raw_text import UNITS
from jstruct.errors import InputError
from jstruct.evaluation.costs import Table
from jstruct.features.templates import catalogue
from jstruct.files import FilePath

# The default number of iterations of each algorithm. For all but L-BFGS, they are epochs.
ITERATIONS = {"lbfgs": 1000, "sgd": 15, "perceptron": 10, "pa": 10, "arow": 10}
ONLINE = ("perceptron", "pa", "arow")
HMM_ITERATIONS = {"em": 100, "sampled": 100, "stepwise": 10}
# Small enough to change little, and large enough to keep transitions on the chain's fast path.
SMOOTHING = 1e-3
DECODINGS = ("best", "cost", "approximate")
WEIGHTS = ("frequent", "observed", "all")
FREQUENT = 20  # With `weights="frequent"`, how often a feature must occur to get every weight.
# What a model that is continued passes on, unless the new settings name it.
INHERITED = (
    "algorithm",
    "cost",
    "alpha",
    "weights",
    "min_count",
    "l1",
    "l2",
    "maxent",
    "hash_bits",
    "label_weights",
)
METHODS = ("tree", "selection", "pairwise", "network", "rules")
WEIGHTINGS = ("no", "simple", "normal", "class", "ta")
PHRASE_L2 = 1.0
NOT_FOR_GAPS = ("hierarchy", "entity_ratio", "entity_margin")
ONLY_FOR_CHAINS = (
    "stream",
    "cache",
    "hash_bits",
    "transitions",
    "maxent",
    "posteriors",
    "hierarchy",
    "cost",
    "entity_ratio",
    "entity_margin",
    "label_weights",
)
# What may differ between the cells of a sweep.
SWEEPABLE = ("l1", "l2", "alpha", "learning_rate", "aggressiveness", "min_count")


@dataclass(frozen=True)
class Resumable(Fields):
    checkpoint: FilePath | None = setting(
        None,
        str,
        "A folder to save the run's state in (with --resume, MODEL.checkpoint)",
        passing=True,
    )
    checkpoint_seconds: float = setting(
        60.0, float, "The time between two checkpoints", least=0, passing=True
    )
    resume: bool = setting(
        False, bool, "Keep checkpoints, and go on from the last if there is one", passing=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.resume and not self.checkpoint:
            raise InputError("resume needs a folder to resume from; name it as checkpoint")

    def for_stage(self) -> dict[str, Any]:
        """The keywords that make an earlier stage of the run keep its checkpoints too."""
        return {each.name: getattr(self, each.name) for each in fields(Resumable)}


@dataclass(frozen=True)
class Streaming(Resumable):
    stream: bool = setting(False, bool, "Keep the corpus in a packed cache on disk, not in memory")
    cache: FilePath | None = setting(
        None, str, "The folder for that cache (the system's for temporary files)", passing=True
    )
    devices: int | None = setting(
        None, int, "The most devices or cores that a process uses (all)", least=1
    )


@dataclass(frozen=True)
class Settings(Streaming):
    """For taggers and segmenters."""

    algorithm: str = setting("lbfgs", str, "How to train", choices=tuple(ITERATIONS))
    template: FilePath = setting("default", str, "A built-in template's name, or a template file")
    weights: str = setting(
        "frequent",
        str,
        "Which pairs of a feature and a label get a weight: all for frequent features and the "
        "observed ones for the rest, only those observed in the annotation, or all",
        choices=WEIGHTS,
    )
    min_count: int = setting(1, int, "Drop features that occur fewer times than this", least=0)
    hash_bits: int | None = setting(
        None,
        int,
        "Hash the features into 2^N, so that their number stops growing",
        least=1,
        most=31,
    )
    min_pair_count: float = setting(
        0.0,
        float,
        "Drop an observed pair whose values add up to less than this, CRFsuite's minfreq",
        least=0,
    )
    transitions: str | None = setting(
        None, str, "Which pairs of labels get a weight (as --weights)", choices=("observed", "all")
    )
    l1: float = setting(
        0.0, float, "The penalty on |w|, CRFsuite's c1", least=0, only=("lbfgs", "sgd")
    )
    l2: float = setting(
        0.1,
        float,
        "The penalty on |w|², CRFsuite's c2; 1 by default for phrases",
        least=0,
        only=("lbfgs", "sgd"),
    )
    anchor: bool = setting(
        False,
        bool,
        "With --init, penalise the distance from that model's weights, not from zero",
        only=("lbfgs", "sgd"),
    )
    maxent: bool = setting(
        False,
        bool,
        "Train a maximum-entropy tagger, normalised at each token given the two labels before it",
    )
    posteriors: bool = setting(
        True, bool, "With --hmm or --raw, also use the probability of each state as a feature"
    )
    hierarchy: Hierarchy | FilePath | None = setting(
        None,
        str,
        "A file of parent<TAB>child categories, or `paths` for labels like a/b",
        also=Hierarchy,
    )
    cost: Table | FilePath | None = setting(
        None,
        str,
        "What a mistake costs: hamming (1 for a wrong category), labels (1 for a wrong label), "
        "hierarchy, or a file with a matrix (hierarchy if there is one, else hamming)",
        also=Mapping,
    )
    alpha: float | None = setting(
        None,
        float,
        "How much the cost counts in training (0, unless there is a --cost or a --hierarchy to "
        "scale it to; 1 for pa and arow)",
        least=0,
    )
    entity_ratio: float | None = setting(
        None,
        float,
        "When only entities are marked: about what share of all tokens are in an entity",
        least=0,
        most=1,
        only=("lbfgs", "sgd"),
    )
    entity_margin: float = setting(
        0.02,
        float,
        "How far the model may stray from --entity_ratio",
        least=0,
        only=("lbfgs", "sgd"),
    )
    max_iterations: int | None = setting(
        None,
        int,
        "The most iterations (1000 for lbfgs) or epochs (15 for sgd, 10 for the others)",
        least=1,
    )
    tolerance: float = setting(
        1e-4,
        float,
        "lbfgs stops when 10 iterations lower the objective by less than this fraction",
        least=0,
        only=("lbfgs",),
    )
    patience: int = setting(
        5,
        int,
        "Stop after this many checks on --dev in a row below the best; 0 never does",
        least=0,
    )
    batch_size: int | None = setting(
        None,
        int,
        "About how many sentences make a batch (by the corpus size)",
        least=1,
        only=("sgd", *ONLINE),
    )
    learning_rate: float = setting(0.3, float, "The first step size of sgd", least=0, only=("sgd",))
    aggressiveness: float = setting(
        0.03, float, "The largest step of pa, its C", least=0, only=("pa",)
    )
    pa_type: int = setting(
        1,
        int,
        "The steps of pa have no limit (0), a hard one (1) or a soft one (2)",
        least=0,
        most=2,
        only=("pa",),
    )
    averaging: bool = setting(
        True, bool, "Average the weights of all steps", only=("perceptron", "pa")
    )
    variance: float = setting(
        1.0, float, "Of each weight at the start of arow", least=0, only=("arow",)
    )
    gamma: float = setting(1.0, float, "How much arow holds back", least=1e-9, only=("arow",))
    seed: int = setting(0, int, "The seed for shuffling", least=0, most=2**31 - 1)
    max_memory: float | None = setting(
        None, float, "The gigabytes that the weights and a sweep may take (the machine's)", least=0
    )
    label_weights: weighing.LabelWeights | None = setting(
        None,
        str,
        "Weights for labels or types of span, such as PER=3,O=0.5. Each multiplies the odds of "
        "its label, so one above 1 trades precision for recall",
        parse=weighing.parse,
        only=("lbfgs", "sgd"),
    )

    @property
    def iterations(self) -> int:
        return self.max_iterations or ITERATIONS[self.algorithm]

    def recorded_outside_chains(self) -> dict[str, Any]:
        """As a phrase tagger or a parser keeps them."""
        kept = {name: x for name, x in self.recorded().items() if name not in ONLY_FOR_CHAINS}
        return kept | {"template": catalogue.recorded_name(self.template)}

    def sentences_per_batch(self, sentences: int) -> int:
        """By default, few enough that a small corpus still makes many updates in an epoch."""
        # A step of sgd touches every weight, so a large corpus gets large batches.
        updates, most = (200, 16) if self.algorithm in ONLINE else (50, max(64, sentences // 1000))
        most = min(most, 1024)
        return self.batch_size or max(1, min(most, sentences // updates))


@dataclass(frozen=True)
class ParserSettings(Settings):
    method: str = setting(
        "tree",
        str,
        "Score whole trees; choose each head alone; judge each pair alone; use a small neural "
        "network; or follow fixed rules for bunsetsu",
        choices=METHODS,
    )
    projective: bool | None = setting(
        None, bool, "Whether arcs may not cross (so if they do in under a tenth of the trees)"
    )
    chunker: bool = setting(True, bool, "Also learn to group morphemes into bunsetsu")
    l2: float = setting(1.0, float, "The penalty on |w|²", least=0, only=("lbfgs", "sgd"))
    tolerance: float = setting(
        1e-3,
        float,
        "lbfgs stops when 10 iterations lower the objective by less than this fraction",
        least=0,
        only=("lbfgs",),
    )


@dataclass(frozen=True)
class VoteSettings(Fields):
    weighting: str = setting(
        "class",
        str,
        "A member's vote is 1 on its choice; its probabilities; those through its fitted curve; "
        "through a curve for each class of problem; or its accuracy on that class",
        choices=WEIGHTINGS,
    )
    combine: str = setting(
        "voting", str, "Average the votes, or follow the surest", choices=("voting", "switching")
    )
    single: bool = setting(False, bool, "Let each member vote only for its best answer")
    learn_shares: bool = setting(False, bool, "Learn how much each member's vote counts")
    accuracy: float | None = setting(
        None, float, "Fit the threshold that gives this accuracy, such as 0.98", least=0, most=1
    )


@dataclass(frozen=True)
class SymbolSettings(Fields):
    """How raw text becomes symbols, for an HMM or for clusters."""

    unit: str = setting("words", str, "What a line of raw text is made of", choices=UNITS)
    vocabulary: int | None = setting(
        None,
        int,
        "How many of the commonest words (10,000) or characters (2,000) are symbols of their own",
        least=1,
    )
    min_count: int = setting(2, int, "A rarer word is not a symbol of its own", least=0)
    normalise: bool = setting(True, bool, "Ignore case, width and which digit it is in raw text")
    unknown_classes: bool = setting(
        True, bool, "Tell other words apart by shape and ending, and characters by type"
    )
    states: int = setting(160, int, "How many states or clusters to find", least=1, most=4096)


@dataclass(frozen=True)
class ClusterSettings(SymbolSettings, Resumable):
    pass


@dataclass(frozen=True)
class HMMSettings(SymbolSettings, Streaming):
    algorithm: str = setting("em", str, "How to train", choices=tuple(HMM_ITERATIONS))
    max_iterations: int | None = setting(
        None, int, "The most iterations (100), or epochs for stepwise (10)", least=1
    )
    tolerance: float = setting(
        1e-5,
        float,
        "em stops when an iteration raises the objective by less than this fraction",
        least=0,
        only=("em",),
    )
    smoothing: float = setting(SMOOTHING, float, "What an HMM adds to every count", least=0)
    restarts: int = setting(1, int, "How many random starts an HMM trains side by side", least=1)
    gibbs_sweeps: int = setting(
        2, int, "Gibbs sweeps for each iteration of sampled", least=1, only=("sampled",)
    )
    batch_size: int | None = setting(
        None, int, "About how many sentences make a batch", least=1, only=("stepwise",)
    )
    seed: int = setting(0, int, "The seed of the random start", least=0, most=2**31 - 1)

    @property
    def iterations(self) -> int:
        return self.max_iterations or HMM_ITERATIONS[self.algorithm]
