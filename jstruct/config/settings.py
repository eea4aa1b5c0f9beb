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
        "Save the run's state in this folder",
        form="FOLDER",
        otherwise="with --resume, MODEL.checkpoint",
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
    stream: bool = setting(
        False, bool, "Keep the corpus on disk, for one that does not fit in memory"
    )
    cache: FilePath | None = setting(
        None,
        str,
        "Where --stream keeps the corpus",
        form="FOLDER",
        otherwise="the folder for temporary files",
        alias="stream_folder",
        passing=True,
    )
    devices: int | None = setting(
        None,
        int,
        "The most CPU cores or accelerators to use",
        otherwise="all, and up to 16 cores",
        least=1,
    )


@group
class Encoding(Fields):
    """What is done with an `encoder`. A model records only those that are not at their default."""

    bundle: bool | None = setting(
        None, bool, "Put the whole encoder into the model file, not just its name", passing=True
    )
    finetune: bool = setting(
        False, bool, "Also train the --encoder itself, which takes far longer", optional=True
    )
    finetune_layers: int | None = setting(
        None,
        int,
        "How many of its top layers --finetune trains",
        otherwise="all",
        least=1,
        optional=True,
    )
    finetune_epochs: int | None = setting(
        None,
        int,
        "How many epochs --finetune takes",
        otherwise="3 to 10, by the corpus's size",
        least=1,
        optional=True,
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
        "lbfgs",
        str,
        "The training algorithm",
        choices=ALGORITHMS,
        also=OptaxAlgorithm,
        inherited=True,
    )
    template: FilePath = setting(
        "default", str, "The features: a template file, or a built-in one", form="NAME|FILE"
    )
    weights: str = setting(
        "frequent",
        str,
        "Which pairs of a feature and a label get a weight: observed, those in the annotation; "
        f"frequent, also every pair of a feature seen {FREQUENT} times or more; or all",
        alias="feature_label_pairs",
        choices=WEIGHTS,
        inherited=True,
    )
    min_count: int = setting(
        1, int, "Drop features that occur fewer times than this", least=0, inherited=True
    )
    hash_bits: int | None = setting(
        None,
        int,
        "Hash the features into 2^N, so that a large corpus makes no larger model",
        least=1,
        most=31,
        inherited=True,
    )
    min_pair_count: float = setting(
        0.0,
        float,
        "Drop a pair of a feature and a label whose values add up to less than this, as "
        "CRFsuite's minfreq does",
        least=0,
    )
    l1: float = setting(
        0.0,
        float,
        "The L1 penalty, CRFsuite's c1. It makes the model smaller",
        least=0,
        only=BY_GRADIENT,
        inherited=True,
    )
    l2: float = setting(
        0.1,
        float,
        "The L2 penalty, CRFsuite's c2. Raise it if the model overfits",
        least=0,
        only=BY_GRADIENT,
        inherited=True,
    )
    anchor: bool = setting(
        False,
        bool,
        "With --init, keep the weights near that model's: the penalties count the distance from "
        "them, not from zero",
        only=BY_GRADIENT,
    )
    alpha: float | None = setting(
        None,
        float,
        "How much of a margin training keeps against a mistake, for each unit of its cost",
        otherwise="0; scaled to a --cost or a --hierarchy if there is one; 1 for pa and arow",
        least=0,
        inherited=True,
    )
    max_iterations: int | None = setting(
        None,
        int,
        "The most iterations of lbfgs, or epochs of the other algorithms",
        otherwise="1000 for lbfgs; 15 for sgd and adam; else 10",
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
        "Stop when --dev has scored below its best this many times in a row; 0 for never",
        least=0,
    )
    batch_size: int | None = setting(
        None,
        int,
        "About how many sentences make a batch, except with lbfgs",
        otherwise="by the corpus's size",
        least=1,
        only=(*MINIBATCH, *ONLINE),
    )
    learning_rate: float = setting(
        0.3,
        float,
        "The first step size of sgd or adam",
        otherwise=f"0.3 for sgd, {ADAM_RATE} for adam",
        least=0,
        only=("sgd", "adam"),
    )
    aggressiveness: float = setting(
        0.03,
        float,
        "The largest step of pa (passive-aggressive learning), known as C",
        least=0,
        only=("pa",),
    )
    pa_type: int = setting(
        1,
        int,
        "The limit on the steps of pa: 0 for none, 1 for a hard one, 2 for a soft one",
        least=0,
        most=2,
        only=("pa",),
    )
    averaging: bool = setting(
        True,
        bool,
        "With perceptron or pa, average the weights of all steps",
        only=("perceptron", "pa"),
    )
    variance: float = setting(
        1.0, float, "The variance of each weight when arow starts", least=0, only=("arow",)
    )
    gamma: float = setting(
        1.0,
        float,
        "The regularisation of arow. A larger one makes smaller steps",
        least=1e-9,
        only=("arow",),
    )
    seed: int = setting(0, int, "The random seed", least=0, most=2**31 - 1)
    max_memory: float | None = setting(
        None,
        float,
        "Refuse a model or a sweep that needs more memory than this",
        form="GIGABYTES",
        otherwise="the machine's",
        least=0,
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
        None,
        str,
        "Which pairs of neighbouring labels get a weight: the observed ones, or all",
        otherwise="all, unless --feature_label_pairs=observed",
        choices=("observed", "all"),
    )
    maxent: bool = setting(
        False,
        bool,
        "Train a maximum-entropy tagger and not a CRF. It decides each label given the two before "
        "it",
        inherited=True,
    )
    posteriors: bool = setting(
        True, bool, "With --hmm or --raw, also use the probability of each state as a feature"
    )
    cost: Table | FilePath | None = setting(
        None,
        str,
        "What a mistake costs: hamming (1 for a wrong category), labels (1 for a wrong label), "
        "hierarchy (the distance in it), or a file with a matrix",
        form="NAME|FILE",
        otherwise="hierarchy if there is one, else hamming",
        also=Mapping,
        inherited=True,
    )
    label_weights: weighing.LabelWeights | None = setting(
        None,
        str,
        "Weights for labels or types of span, such as PER=3,O=0.5. Each multiplies the odds of "
        "its label, so one above 1 trades precision for recall",
        form="LABEL=X,...",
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
        "A tree of categories, in which near mistakes cost less: a file of parent<TAB>child, or "
        "`paths` for labels like a/b",
        also=Hierarchy,
    )
    share_weights: bool | None = setting(
        None,
        bool,
        "Let labels share weights through their type, their B- or I- and their ancestors in a "
        "--hierarchy",
        otherwise="on with an --encoder",
        optional=True,
        inherited=True,
    )
    entity_ratio: float | None = setting(
        None,
        float,
        "If only entities are marked, and nothing as O: about what share of all tokens are in an "
        "entity, such as 0.15",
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
        None,
        int,
        "The most tokens in a span",
        otherwise="enough for nearly all that are marked",
        least=1,
    )


class PhraseSettings(Settings):
    inputs = ("dev", "init", "dictionary", "rules", "order", *DERIVED, *LABELLED_TEXT)
    defaults: ClassVar[dict[str, Any]] = {"l2": 1.0}


@group
class ParserSettings(Settings):
    method: str = setting(
        "tree",
        str,
        "How heads are chosen: tree, a CRF over whole trees; selection, each head alone; "
        "pairwise, each pair alone; network, a small neural one; or rules, fixed ones for "
        "bunsetsu",
        choices=METHODS,
        inherited=True,
    )
    scorer: str | None = setting(
        None,
        str,
        "What scores an arc: linear, a template's features; biaffine, a slower and more accurate "
        "network; or both",
        otherwise="linear for a small corpus, or with a flag such as --template or --l2; else "
        "biaffine for words, and both for bunsetsu",
        choices=SCORERS,
        optional=True,
    )
    projective: bool | None = setting(
        None,
        bool,
        "Whether to forbid arcs that cross",
        otherwise="on if they cross in under a tenth of the trees",
    )
    chunker: bool = setting(True, bool, "Also learn to group morphemes into bunsetsu")
    l2: float = setting(
        1.0,
        float,
        "The L2 penalty, CRFsuite's c2. Raise it if the model overfits",
        least=0,
        only=BY_GRADIENT,
        inherited=True,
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
        "What a member's vote is: no, 1 for its best answer; simple, its probabilities; normal, "
        "those calibrated; class, those calibrated for each class of bunsetsu; or ta, its "
        "accuracy on that class",
        choices=WEIGHTINGS,
    )
    combine: str = setting(
        "voting",
        str,
        "voting averages the votes, and switching follows the surest member",
        choices=("voting", "switching"),
    )
    single: bool = setting(False, bool, "Let each member vote only for its best answer")
    learn_shares: bool = setting(False, bool, "Learn how much each member's vote counts")
    accuracy: float | None = setting(
        None,
        float,
        "With --fit, find the threshold above which answers are this accurate, such as 0.98",
        form="P",
        least=0,
        most=1,
    )


@group
class SymbolSettings(Fields):
    """How raw text becomes symbols, for an HMM or for clusters."""

    unit: str = setting(
        "words",
        str,
        "What the text is made of: words, or for a segmenter's features characters",
        choices=UNITS,
    )
    vocabulary: int | None = setting(
        None,
        int,
        "How many of the commonest words or characters are told apart",
        otherwise="10,000 words, or 2,000 characters",
        least=1,
    )
    min_count: int = setting(
        2, int, "A word that occurs fewer times than this counts as unknown", least=0
    )
    normalise: bool = setting(True, bool, "Ignore case and width, and treat all digits alike")
    unknown_classes: bool = setting(
        True, bool, "Group unknown words by shape and ending, and unknown characters by type"
    )
    states: int = setting(160, int, "How many states or clusters to find", least=1, most=4096)


@group
class ClusterSettings(SymbolSettings, Resumable):
    inputs = TEXT


@group
class HMMSettings(SymbolSettings, Streaming):
    inputs = ("init", *TEXT)

    algorithm: str = setting(
        "em",
        str,
        "How to train: em, which is Baum-Welch; stepwise, which updates after each batch; or "
        "sampled, with Gibbs sampling",
        choices=tuple(HMM_ITERATIONS),
    )
    max_iterations: int | None = setting(
        None,
        int,
        "The most iterations, or epochs of stepwise",
        otherwise="100; 10 for stepwise",
        least=1,
    )
    tolerance: float = setting(
        1e-5,
        float,
        "em stops when an iteration raises the objective by less than this fraction",
        least=0,
        only=("em",),
    )
    smoothing: float = setting(SMOOTHING, float, "What is added to every count", least=0)
    restarts: int = setting(1, int, "Train this many random starts, and keep the best", least=1)
    gibbs_sweeps: int = setting(
        2, int, "Gibbs sweeps for each iteration of sampled", least=1, only=("sampled",)
    )
    batch_size: int | None = setting(
        None,
        int,
        "About how many sentences make a batch of stepwise",
        otherwise="about 16,000 tokens' worth",
        least=1,
        only=("stepwise",),
    )
    seed: int = setting(0, int, "The seed of the random start", least=0, most=2**31 - 1)

    @property
    def iterations(self) -> int:
        return self.max_iterations or HMM_ITERATIONS[self.algorithm]
