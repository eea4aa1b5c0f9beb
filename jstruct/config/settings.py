"""The training settings: keywords of the `train` methods, and flags of `jstruct train`.

Each kind of model has a class that is composed of the groups which apply to it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from jstruct.config.fields import Fields, group, setting
from jstruct.corpus import label_weights as weighing
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.raw_text import UNITS
from jstruct.corpus.reading import Reader
from jstruct.errors import InputError
from jstruct.evaluation.costs import Table
from jstruct.files import FilePath

# The default number of iterations of each algorithm. For all but L-BFGS, they are epochs.
ITERATIONS = {"lbfgs": 1000, "sgd": 15, "adam": 15, "perceptron": 10, "pa": 10, "arow": 10}
ALGORITHMS = tuple(ITERATIONS)
OPTAX = "optax"  # How a model records an algorithm that was given as a transformation.
ITERATIONS[OPTAX] = 15
ONLINE = ("perceptron", "pa", "arow")
MINIBATCH = ("sgd", "adam", OPTAX)
BY_GRADIENT = ("lbfgs", *MINIBATCH)
ADAM_RATE = 0.03  # The best on dev data, for both a tagger and a parser.
HMM_ITERATIONS = {"em": 100, "sampled": 100, "stepwise": 10}
# Small enough to change little, and large enough to keep transitions on the chain's fast path.
SMOOTHING = 1e-3
DECODINGS = ("best", "cost", "approximate")
WEIGHTS = ("frequent", "observed", "all")
FREQUENT = 20  # With `weights="frequent"`, how often a feature must occur to get every weight.
METHODS = ("tree", "selection", "pairwise", "network", "rules")
SCORERS = ("linear", "biaffine", "both")
WEIGHTINGS = ("no", "simple", "normal", "class", "ta")
# The keywords of `train`, besides settings, that say what is read and how.
TEXT = ("format", "encoding")
LABELLED_TEXT = tuple(each.name for each in fields(Reader))
DERIVED = ("encoder", "hmm", "clusters", "raw", "states")
# What may differ between the cells of a sweep.
SWEEPABLE = ("l1", "l2", "alpha", "learning_rate", "aggressiveness", "min_count")


class OptaxAlgorithm(str):
    """An algorithm that the caller gave as an optax transformation. As text it is "optax"."""

    transformation: Any

    def __new__(cls, transformation: Any) -> Self:
        self = super().__new__(cls, OPTAX)
        self.transformation = transformation
        return self


@group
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


@group
class Streaming(Resumable):
    stream: bool = setting(False, bool, "Keep the corpus in a packed cache on disk, not in memory")
    cache: FilePath | None = setting(
        None, str, "The folder for that cache (the system's for temporary files)", passing=True
    )
    devices: int | None = setting(
        None, int, "The most devices or cores that a process uses (all)", least=1
    )


@group
class Encoding(Fields):
    """What is done with an `encoder`. A model records only those that are not at their default."""

    bundle: bool | None = setting(
        None, bool, "Put the whole encoder into the model file, not just its name", passing=True
    )
    finetune: bool = setting(
        False, bool, "Then train the encoder too, which takes far longer", optional=True
    )
    finetune_layers: int | None = setting(
        None, int, "How many of its top layers --finetune trains (all)", least=1, optional=True
    )
    finetune_epochs: int | None = setting(
        None, int, "The epochs of --finetune (3 to 10, by the corpus size)", least=1, optional=True
    )
    finetune_rate: float = setting(
        5e-5, float, "The highest learning rate of --finetune", least=0, optional=True
    )


@group
class Settings(Encoding, Streaming):
    """What every model that learns from annotation has."""

    inputs: ClassVar[tuple[str, ...]] = ("dev", "init", *DERIVED, *TEXT)
    defaults: ClassVar[dict[str, Any]] = {}  # Those of this kind that its flags do not show.

    algorithm: str = setting(
        "lbfgs", str, "How to train", choices=ALGORITHMS, also=OptaxAlgorithm, inherited=True
    )
    template: FilePath = setting("default", str, "A built-in template's name, or a template file")
    weights: str = setting(
        "frequent",
        str,
        "Which pairs of a feature and a label get a weight: all for frequent features and the "
        "observed ones for the rest, only those observed in the annotation, or all",
        choices=WEIGHTS,
        inherited=True,
    )
    min_count: int = setting(
        1, int, "Drop features that occur fewer times than this", least=0, inherited=True
    )
    hash_bits: int | None = setting(
        None,
        int,
        "Hash the features into 2^N, so that their number stops growing",
        least=1,
        most=31,
        inherited=True,
    )
    min_pair_count: float = setting(
        0.0,
        float,
        "Drop an observed pair whose values add up to less than this, CRFsuite's minfreq",
        least=0,
    )
    l1: float = setting(
        0.0, float, "The penalty on |w|, CRFsuite's c1", least=0, only=BY_GRADIENT, inherited=True
    )
    l2: float = setting(
        0.1,
        float,
        "The penalty on |w|², CRFsuite's c2; 1 by default for phrases and spans",
        least=0,
        only=BY_GRADIENT,
        inherited=True,
    )
    anchor: bool = setting(
        False,
        bool,
        "With --init, penalise the distance from that model's weights, not from zero",
        only=BY_GRADIENT,
    )
    alpha: float | None = setting(
        None,
        float,
        "How much the cost counts in training (0, unless there is a --cost or a --hierarchy to "
        "scale it to; 1 for pa and arow)",
        least=0,
        inherited=True,
    )
    max_iterations: int | None = setting(
        None,
        int,
        "The most iterations (1000 for lbfgs) or epochs (15 for sgd and adam, 10 for the others)",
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
        only=(*MINIBATCH, *ONLINE),
    )
    learning_rate: float = setting(
        0.3,
        float,
        f"The first step size of sgd; for adam, {ADAM_RATE} by default",
        least=0,
        only=("sgd", "adam"),
    )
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

    @classmethod
    def continuing(cls, earlier: Mapping[str, Any], given: Mapping[str, Any]) -> Self:
        """The given settings, and those that a model with the `earlier` ones passes on."""
        names = (each.name for each in fields(cls) if each.metadata.get("inherited"))
        inherited = {name: earlier[name] for name in names if name in earlier}
        # A margin is on the scale of one algorithm and one cost.
        for name in given.keys() & {"algorithm", "cost", "hierarchy"}:
            if given[name] != inherited.get(name):
                inherited.pop("alpha", None)
        # A model holds its own cost matrix, and no optax transformation.
        for name, value in (("cost", "custom"), ("algorithm", OPTAX)):
            if inherited.get(name) == value:
                del inherited[name]
        chosen = cls.defaults | inherited | dict(given)
        algorithm = chosen.get("algorithm")
        if algorithm == "adam":
            chosen.setdefault("learning_rate", ADAM_RATE)
        elif hasattr(algorithm, "init") and hasattr(algorithm, "update"):
            chosen["algorithm"] = OptaxAlgorithm(algorithm)
        elif callable(algorithm):
            raise InputError("algorithm is a function; call it, as in algorithm=optax.adam(0.01)")
        return cls.of(chosen)

    def in_effect(self) -> dict[str, Any]:
        batch = {"batch_size": self.batch_size} if self.finetune else {}
        return super().in_effect() | batch

    @property
    def iterations(self) -> int:
        return self.max_iterations or ITERATIONS[self.algorithm]

    @property
    def entity_range(self) -> tuple[float, float] | None:
        """The least and the most that the expected share of entity tokens may be, if it is held."""
        return None

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"algorithm": str(self.algorithm)}

    def sentences_per_batch(self, sentences: int) -> int:
        """By default, few enough that a small corpus still makes many updates in an epoch."""
        # A step of sgd touches every weight, so a large corpus gets large batches.
        updates, most = (200, 16) if self.algorithm in ONLINE else (50, max(64, sentences // 1000))
        most = min(most, 1024)
        return self.batch_size or max(1, min(most, sentences // updates))


@group
class ChainSettings(Settings):
    """What taggers and segmenters have besides."""

    transitions: str | None = setting(
        None, str, "Which pairs of labels get a weight (as --weights)", choices=("observed", "all")
    )
    maxent: bool = setting(
        False,
        bool,
        "Train a maximum-entropy tagger, normalised at each token given the two labels before it",
        inherited=True,
    )
    posteriors: bool = setting(
        True, bool, "With --hmm or --raw, also use the probability of each state as a feature"
    )
    cost: Table | FilePath | None = setting(
        None,
        str,
        "What a mistake costs: hamming (1 for a wrong category), labels (1 for a wrong label), "
        "hierarchy, or a file with a matrix (hierarchy if there is one, else hamming)",
        also=Mapping,
        inherited=True,
    )
    label_weights: weighing.LabelWeights | None = setting(
        None,
        str,
        "Weights for labels or types of span, such as PER=3,O=0.5. Each multiplies the odds of "
        "its label, so one above 1 trades precision for recall",
        parse=weighing.parse,
        only=BY_GRADIENT,
        inherited=True,
    )


class SegmenterSettings(ChainSettings):
    inputs = ("dev", "init", "dictionary", *DERIVED, *TEXT)


@group
class EntitySettings(Settings):
    """What taggers and span taggers have besides."""

    hierarchy: Hierarchy | FilePath | None = setting(
        None,
        str,
        "A file of parent<TAB>child categories, or `paths` for labels like a/b",
        also=Hierarchy,
    )
    share_weights: bool | None = setting(
        None,
        bool,
        "Let labels share weights through their type, their prefix and their ancestors in the "
        "hierarchy (on for spans, or if there is an --encoder)",
        optional=True,
        inherited=True,
    )
    entity_ratio: float | None = setting(
        None,
        float,
        "When only entities are marked: about what share of all tokens are in an entity",
        least=0,
        most=1,
        only=BY_GRADIENT,
    )
    entity_margin: float = setting(
        0.02,
        float,
        "How far the model may stray from --entity_ratio",
        least=0,
        only=BY_GRADIENT,
    )

    @property
    def entity_range(self) -> tuple[float, float] | None:
        if self.entity_ratio is None:
            return None
        return self.entity_ratio - self.entity_margin, self.entity_ratio + self.entity_margin


@group
class TaggerSettings(EntitySettings, ChainSettings):
    inputs = ("dev", "init", *DERIVED, *LABELLED_TEXT)


@group
class SpanSettings(EntitySettings):
    inputs = ("dev", "init", "gazetteer", *DERIVED, *LABELLED_TEXT)
    defaults: ClassVar[dict[str, Any]] = {"l2": 1.0}

    longest_span: int | None = setting(
        None, int, "The most tokens in a span (enough for nearly all that are marked)", least=1
    )


class PhraseSettings(Settings):
    inputs = ("dev", "init", "dictionary", "rules", "order", *DERIVED, *LABELLED_TEXT)
    defaults: ClassVar[dict[str, Any]] = {"l2": 1.0}


@group
class ParserSettings(Settings):
    method: str = setting(
        "tree",
        str,
        "Score whole trees; choose each head alone; judge each pair alone; use a small neural "
        "network; or follow fixed rules for bunsetsu",
        choices=METHODS,
        inherited=True,
    )
    scorer: str | None = setting(
        None,
        str,
        "Score arcs by a template's features, by a biaffine network over a BiLSTM and any encoder, "
        "or by the mean of both (by the corpus; linear if any flag about features or training is "
        "given)",
        choices=SCORERS,
        optional=True,
    )
    projective: bool | None = setting(
        None,
        bool,
        "Whether arcs may not cross (the default if they do in under a tenth of the trees)",
    )
    chunker: bool = setting(True, bool, "Also learn to group morphemes into bunsetsu")
    l2: float = setting(
        1.0, float, "The penalty on |w|²", least=0, only=BY_GRADIENT, inherited=True
    )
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


@group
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


@group
class ClusterSettings(SymbolSettings, Resumable):
    inputs = TEXT


@group
class HMMSettings(SymbolSettings, Streaming):
    inputs = ("init", *TEXT)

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
