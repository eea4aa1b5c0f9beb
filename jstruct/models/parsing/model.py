"""A dependency parser that says how sure it is of each head."""

import itertools
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Unpack

import scipy.special

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.config.keywords import ParserKeywords
from jstruct.config.settings import ONLINE
from jstruct.corpus import streaming, trees
from jstruct.corpus.formats.tree_files import Trees, read_trees
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.trees import BUNSETSU, MORPHEMES, DependencyTree
from jstruct.decoding import trees as tree_decoding
from jstruct.errors import InputError, JstructWarning
from jstruct.evaluation.attachment import Attachment, compare_heads
from jstruct.features.arcs import Arcs
from jstruct.files import FilePath
from jstruct.models.base import Model
from jstruct.models.derived_features import NO_DERIVED_FEATURES, DerivedFeatures
from jstruct.models.parsing.arc_scorers import LinearScorer, RuleScorer, Scorer
from jstruct.models.tagging.model import Tagger
from jstruct.training.progress import OnProgress

BEGINS, GOES_ON = "B", "I"  # The chunker's labels.
_CHUNK_UNITS = 1 << 14


@dataclass(frozen=True, eq=False, repr=False)
class Parser(Model):
    """Get one from `Parser.train`, `Parser.rule_based` or `jstruct.load`.

    A sentence is a list of words, each a string or a tuple such as (form, tag); or a list of
    bunsetsu, each a list of morphemes in MeCab's columns. Heads count from 1, and 0 is the root.

    >>> sentences = [["dogs", "bark"], ["big", "dogs", "bark"]]
    >>> Parser.train(sentences, [[2, 0], [2, None, 0]]).predict([["big", "dogs", "bark"]])
    [[2, 3, 0]]
    """

    kind: ClassVar[str] = "parser"

    scorer: Scorer
    units: str  # "bunsetsu" or "words".
    method: str
    projective: bool
    chunker: Tagger | None = None  # Groups morphemes into bunsetsu.
    tags: frozenset[str] = frozenset()  # The parts of speech that training met.
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    derived: DerivedFeatures = NO_DERIVED_FEATURES

    @staticmethod
    def train(
        data: Trees,
        heads: Iterable[Any] | None = None,
        *,
        dev: Trees | None = None,
        dev_heads: Iterable[Any] | None = None,
        init: "Parser | FilePath | None" = None,
        progress: OnProgress = None,
        format: str | None = None,
        encoding: str | None = None,
        **settings: Unpack[ParserKeywords],
    ) -> "Parser":
        """Trains on files, or on sentences and their heads: each a number, a set, or None.

        The other keywords are the flags of `jstruct train --task=parse`.
        """
        from jstruct.models import fitting  # Prediction does not need optax.

        inputs = {"init": init, "format": format, "encoding": encoding}
        return fitting.train(
            "parse", (data, heads), (dev, dev_heads), progress, **inputs, **settings
        )

    @classmethod
    def rule_based(cls) -> "Parser":
        """A parser of bunsetsu that needs no training, and gives no probabilities."""
        return cls(RuleScorer(), BUNSETSU, "rules", True, summary={"weights": 0})

    def predict(self, data: Trees, *, constrain: Iterable[Any] | bool = False) -> list[list[int]]:
        """The heads of each sentence. `constrain` is heads to keep, or True for the data's own."""
        return [
            tree.known_heads()
            for tree in self.parse(data, constrain=constrain, probabilities=False)
        ]

    def parse(
        self,
        data: Trees,
        *,
        constrain: Iterable[Any] | bool = False,
        threshold: float | None = None,
        probabilities: bool = True,
    ) -> list[DependencyTree]:
        """Each sentence with new `heads` and `probabilities`; a head below `threshold` is open."""
        if threshold is not None and self.method == "rules":
            raise InputError("the rules give no probabilities, so they take no --threshold")
        wanted = (probabilities or threshold is not None) and self.method != "rules"
        found = self._ready(read_trees(data, None if isinstance(constrain, bool) else constrain))
        chunks = streaming.chunks(filter(len, found), _CHUNK_UNITS)
        parsed = (x for chunk in chunks for x in self._parse(chunk, constrain is not False, wanted))
        return [opened(next(parsed), threshold) if len(tree) else tree for tree in found]

    def evaluate(
        self, data: Trees, heads: Iterable[Any] | None = None, *, threshold: float | None = None
    ) -> Attachment:
        """The share of right heads, on the gold units."""
        gold = read_trees(data, heads)
        return compare_heads(
            gold, self.parse(gold, threshold=threshold, probabilities=False), self.projective
        )

    def _details(self, top: int | None) -> dict[str, Any]:
        return self.scorer.inspect(top)

    def contents(self) -> serialization.Contents:
        scorer, arrays = self.scorer.contents()
        names = "units", "method", "projective", "settings", "summary"
        description = {name: getattr(self, name) for name in names}
        description |= {"scorer": scorer, "tags": sorted(self.tags), "chunker": None}
        arrays = serialization.prefixed("scorer", arrays)
        if self.chunker is not None:
            _, description["chunker"], more = self.chunker.contents()
            arrays |= serialization.prefixed("chunker", more)
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Parser":
        _, described, arrays = contents
        kind: Any = RuleScorer if described["method"] == "rules" else LinearScorer
        if described["method"] == "network":
            from jstruct.scorers.neural.bilstm import NetworkScorer  # Flax is slow to import.

            kind = NetworkScorer
        chunker = serialization.Contents(
            Tagger.kind, described["chunker"], serialization.part("chunker", arrays)
        )
        parts = {
            "scorer": kind.from_contents(described["scorer"], serialization.part("scorer", arrays)),
            "chunker": described["chunker"] and Tagger.from_contents(chunker),
            "tags": frozenset(described["tags"]),
        }
        return cls(**described | parts)

    def __repr__(self) -> str:
        return f"<Parser of {self.units}: {self.method}>"

    def _ready(self, found: list[DependencyTree]) -> list[DependencyTree]:
        """Checked, and with morphemes grouped."""
        loose = [tree for tree in found if tree.kind == MORPHEMES]
        if loose and self.units == BUNSETSU:
            if self.chunker is None:
                raise InputError(
                    f"{loose[0].place(0)}: no bunsetsu are marked, and the model has no chunker"
                )
            labels = iter(self.chunker.predict(list(map(morpheme_sentence, loose))))
            found = [_grouped(x, next(labels)) if x.kind == MORPHEMES else x for x in found]
        check_units(found, self.units)
        tags = [
            token[1] in self.tags for tree in found[:100] for unit in tree.units for token in unit
        ]
        if self.tags and 3 * sum(tags) < 2 * len(tags):
            message = "many tags here are new to the model; tag the text as its training data was"
            warnings.warn(message, JstructWarning, stacklevel=3)
        return found

    def _parse(
        self, found: list[DependencyTree], constrain: bool, probabilities: bool
    ) -> list[DependencyTree]:
        arcs = Arcs(found, self.units)
        scores = self.scorer.scores(arcs)
        if self.method == "pairwise":
            scores = scipy.special.log_expit(scores)
        if constrain:
            scores = scores + arcs.evidence(found)
        matrices = tree_decoding.matrices(arcs, scores)
        best = tree_decoding.best_heads(matrices, self.projective)
        for number in (number for number, heads in enumerate(best) if heads[0] < 0):
            cause = trees.defect(found[number], self.projective) or "they allow no tree"
            raise InputError(f"{found[number].place(number)}: the heads cannot be kept: {cause}")
        odds = self._probabilities(matrices) if probabilities else [None] * len(found)
        return [
            replace(tree, heads=tuple((head,) for head in heads.tolist()), probabilities=each)
            for tree, heads, each in zip(found, best, odds, strict=True)
        ]

    def _probabilities(self, matrices: list[Floats]) -> Sequence[Floats]:
        if self.method != "tree":
            return [scipy.special.softmax(each[:, 1:].T, axis=1) for each in matrices]
        if self.projective and self.settings.get("algorithm") in ONLINE:
            return tree_decoding.nbest_marginals(matrices)
        return tree_decoding.marginals(matrices, self.projective)


def check_units(found: Sequence[DependencyTree], units: str) -> None:
    for number, tree in enumerate(found):
        if len(tree) and tree.kind != units:
            raise InputError(
                f"{tree.place(number)}: this sentence has {tree.kind}, where {units} are needed"
            )
        check_length(tree, number)


def check_length(tree: DependencyTree, number: int) -> None:
    """Every sentence passes this before a tree is decoded for it."""
    if len(tree) > trees.MAX_UNITS:
        raise InputError(
            f"{tree.place(number)}: this sentence has {len(tree):,} {tree.kind}, and the limit is "
            f"{trees.MAX_UNITS}, as parsing takes the cube of that in time; split it"
        )


def opened(tree: DependencyTree, threshold: float | None) -> DependencyTree:
    """Without the heads whose probability is below the threshold."""
    if threshold is None or tree.probabilities is None:
        return tree
    pairs = zip(tree.heads, tree.probabilities, strict=True)
    return replace(tree, heads=tuple(x if x and row[x[0]] >= threshold else () for x, row in pairs))


def morpheme_sentence(tree: DependencyTree) -> Sentence:
    """As the chunker reads it, labelled by the tree's units."""
    labels = ((GOES_ON if i else BEGINS,) for unit in tree.units for i in range(len(unit)))
    return Sentence(tuple(zip(*itertools.chain(*tree.units), strict=True)), tuple(labels))


def _grouped(tree: DependencyTree, labels: Sequence[str]) -> DependencyTree:
    tokens = tuple(itertools.chain(*tree.units))
    cuts = [*(t for t, label in enumerate(labels) if label == BEGINS or not t), len(tokens)]
    units = tuple(tokens[start:stop] for start, stop in itertools.pairwise(cuts))
    return replace(tree, units=units, heads=((),) * len(units), kind=BUNSETSU)
