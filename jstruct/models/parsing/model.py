"""A dependency parser that says how sure it is of each head."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Unpack

import numpy as np
import scipy.special

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.config.keywords import ParserKeywords
from jstruct.config.settings import ONLINE
from jstruct.corpus import raw_text, trees
from jstruct.corpus.formats import tree_files
from jstruct.corpus.formats.tree_files import Trees, read_trees
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.trees import BUNSETSU, MORPHEMES, DependencyTree
from jstruct.decoding import tree_nbest
from jstruct.decoding import trees as tree_decoding
from jstruct.decoding.nbest_limits import Limits
from jstruct.errors import InputError, JstructWarning
from jstruct.evaluation.attachment import Attachment, compare_heads, scored_heads
from jstruct.features.arcs import Arcs
from jstruct.files import FilePath
from jstruct.models.base import (
    Analysis,
    Decision,
    StructuredModel,
    for_student,
    nest,
    soft_labels,
    unit_decisions,
    unnest,
)
from jstruct.models.derived_features import NO_DERIVED_FEATURES, DerivedFeatures
from jstruct.models.parsing.arc_scorers import ArcModel, LinearArcs, RuleArcs
from jstruct.models.tagging.model import Tagger
from jstruct.training.progress import OnProgress

BEGINS, GOES_ON = "B", "I"  # The chunker's labels.
_CHUNK_UNITS = 1 << 14
# A tree takes so much more to find than a chain's path; a non-projective one, more for each unit.
_NBEST_EFFORT, _EFFORT_PER_UNIT = 16, 2
_ONE_HEAD = [(head,) for head in range(trees.MAX_UNITS + 1)]  # Long n-best lists share these.

# For each unit of a sentence: its head, a set of heads, or None.
GivenHeads = Iterable[int | Iterable[int] | None]


@dataclass(frozen=True, eq=False, repr=False)
class Parser(StructuredModel):
    """Get one from `Parser.train`, `Parser.rule_based` or `jstruct.load`.

    A sentence is a list of words, each a string or a tuple such as (form, tag); or a list of
    bunsetsu, each a list of morphemes in MeCab's columns. Heads count from 1, and 0 is the root.

    >>> sentences = [["dogs", "bark"], ["big", "dogs", "bark"]]
    >>> Parser.train(sentences, [[2, 0], [2, None, 0]]).predict([["big", "dogs", "bark"]])
    [[2, 3, 0]]
    """

    kind: ClassVar[str] = "parser"

    scorer: ArcModel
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
        return cls(RuleArcs(), BUNSETSU, "rules", True, summary={"weights": 0})

    def predict(
        self, data: Trees, *, constrain: Iterable[GivenHeads] | bool = False
    ) -> list[list[int]]:
        """The heads of each sentence. `constrain` is heads to keep, or True for the data's own."""
        return [
            tree.known_heads()
            for tree in self.parse(data, constrain=constrain, probabilities=False)
        ]

    def parse(
        self,
        data: Trees,
        *,
        constrain: Iterable[GivenHeads] | bool = False,
        threshold: float | None = None,
        probabilities: bool = True,
    ) -> list[DependencyTree]:
        """Each sentence with new `heads` and `probabilities`; a head below `threshold` is open."""
        if threshold is not None and self.method == "rules":
            raise InputError("the rules give no probabilities, so they take no --threshold")
        wanted = (probabilities or threshold is not None) and self.method != "rules"
        sentences = self._ready(data, constrain)
        for numbers, parsed, _ in self._parse(sentences, constrain is not False, wanted):
            for number, tree in zip(numbers, parsed, strict=True):
                sentences[number] = opened(tree, threshold)
        return sentences

    def predict_nbest(
        self, data: Trees, n: int, *, constrain: Iterable[GivenHeads] | bool = False
    ) -> list[list[Analysis[list[int]]]]:
        """The heads of each sentence's n most probable trees, or of as many as exist."""
        return [
            [Analysis(tree.known_heads(), probability) for tree, probability in listed]
            for listed in self.parse_nbest(data, n, constrain=constrain, probabilities=False)
        ]

    def parse_nbest(
        self,
        data: Trees,
        n: int,
        *,
        constrain: Iterable[GivenHeads] | bool = False,
        probabilities: bool = True,
    ) -> list[list[Analysis[DependencyTree]]]:
        """As `predict_nbest`, with trees as `parse` gives them."""
        limits = Limits(n, "trees")
        if self.method == "rules":
            raise InputError("the rules give no probabilities to rank trees by; train a model")
        sentences = self._ready(data, constrain)
        result = [[Analysis(tree, 1.0)] for tree in sentences]
        chunks = self._parse(sentences, constrain is not False, probabilities)
        for numbers, parsed, matrices in chunks:
            rankings = {}
            for number, tree, scores in zip(numbers, parsed, matrices, strict=True):
                ranking = rankings[number] = tree_nbest.ranking(scores, self.projective)
                effort = _NBEST_EFFORT + (0 if self.projective else _EFFORT_PER_UNIT * len(tree))
                limits.check(tree.place(number), len(tree), ranking.count_to, effort)
            for number, tree in zip(numbers, parsed, strict=True):
                result[number] = [
                    Analysis(with_heads(tree, heads), probability)
                    for heads, probability in limits.first(rankings.pop(number))
                ]
        return result

    def decisions(self, data: Trees) -> list[list[Decision]]:
        """One for each unit: its head."""
        sentences = self.grouped(read_trees(data))
        return list(map(head_decisions, self.parse(sentences), sentences))

    def evaluate(
        self,
        data: Trees,
        heads: Iterable[GivenHeads] | None = None,
        *,
        threshold: float | None = None,
    ) -> Attachment:
        """The share of right heads, on the gold units."""
        gold = read_trees(data, heads)
        return compare_heads(
            gold, self.parse(gold, threshold=threshold, probabilities=False), self.projective
        )

    def read_raw(self, path: FilePath, encoding: str | None) -> list[DependencyTree]:
        if (self.units != BUNSETSU or Path(path).is_dir()) and raw_text.is_prose(path, encoding):
            return list(self.read_prose(path, encoding))
        if self.units == BUNSETSU:
            return read_trees(
                path, format="raw" if raw_text.is_plain(path, encoding) else None, encoding=encoding
            )
        words = raw_text.plain_words(path, encoding)
        if words is not None:
            self._check_reads_words(path)
        return read_trees(path if words is None else words, encoding=encoding)

    def read_prose(self, path: FilePath, encoding: str | None) -> Iterator[DependencyTree]:
        if self.units != BUNSETSU:
            self._check_reads_words(path)
        return tree_files.read(path, "text", encoding, units=self.units)

    def _check_reads_words(self, path: FilePath) -> None:
        if len(self.tags) > 1:
            raise InputError(
                f"{path}: this has only words, but the parser reads their tags too; tag the text, "
                "and give it as CoNLL-U"
            )

    def pseudo_labelled(self, data: Trees) -> list[DependencyTree]:
        """The best tree's heads are always among the candidates, so that they allow a tree."""
        result = []
        for tree in self.parse(data):
            if tree.probabilities is not None:
                marginals, best = tree.probabilities.copy(), (range(len(tree)), tree.known_heads())
                marginals[best] = np.maximum(marginals[best], marginals.max(1) / 10)
                heads = tuple(soft_labels(marginals, range(len(tree) + 1)))
                tree = replace(tree, heads=heads, probabilities=None)
            result.append(tree)
        return result

    def blank(self) -> "Parser":
        """A student is a linear model of whole trees, whatever its teacher is."""
        scorer: ArcModel = RuleArcs()
        if isinstance(self.scorer, LinearArcs):
            scorer = LinearArcs(self.scorer.template, self.scorer.weights.emptied())
        settings, derived = for_student(self.settings), replace(self.derived, vectors=None)
        return replace(
            self, scorer=scorer, method="tree", settings=settings, summary={}, derived=derived
        )

    def grouped(self, sentences: list[DependencyTree]) -> list[DependencyTree]:
        """The sentences in the parser's units. The chunker groups loose morphemes into bunsetsu."""
        loose = [tree for tree in sentences if tree.kind == MORPHEMES]
        if loose and self.units == BUNSETSU:
            if self.chunker is None:
                raise InputError(
                    f"{loose[0].place(0)}: no bunsetsu are marked, and the model has no chunker"
                )
            labels = iter(self.chunker.predict(list(map(morpheme_sentence, loose))))
            sentences = [_grouped(x, next(labels)) if x.kind == MORPHEMES else x for x in sentences]
        check_units(sentences, self.units)
        return sentences

    def _details(self, top: int | None) -> dict[str, Any]:
        return self.scorer.inspect(top)

    def contents(self) -> serialization.Contents:
        scorer, arrays = self.scorer.contents()
        names = "units", "method", "projective", "settings", "summary"
        description = {name: getattr(self, name) for name in names}
        description |= {"scorer": scorer, "tags": sorted(self.tags), "chunker": None}
        arrays = serialization.prefixed("scorer", arrays)
        description |= self.derived.stored_in(arrays)
        if self.chunker is not None:
            description["chunker"] = nest(self.chunker, "chunker", arrays)
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Parser":
        _, described, arrays = contents
        kind: Any = RuleArcs if described["method"] == "rules" else LinearArcs
        if described["method"] == "network":
            from jstruct.scorers.neural.bilstm import NetworkArcs  # Flax is slow to import.

            kind = NetworkArcs
        chunker = described["chunker"]
        parts = {
            "derived": DerivedFeatures.from_contents(described.get("derived"), arrays),
            "scorer": kind.from_contents(described["scorer"], serialization.part("scorer", arrays)),
            "chunker": chunker and unnest(Tagger.kind, chunker, "chunker", arrays),
            "tags": frozenset(described["tags"]),
        }
        return cls(**described | parts)

    def __repr__(self) -> str:
        return f"<Parser of {self.units}: {self.method}>"

    def _ready(self, data: Trees, constrain: Iterable[GivenHeads] | bool) -> list[DependencyTree]:
        """Reads, groups and checks the sentences to parse."""
        given = None if isinstance(constrain, bool) else constrain
        sentences = self.grouped(read_trees(data, given))
        tokens = (token for tree in sentences[:100] for unit in tree.units for token in unit)
        known = [token[1] in self.tags for token in tokens]
        if self.tags and 3 * sum(known) < 2 * len(known):
            message = "many tags here are new to the model; tag the text as its training data was"
            warnings.warn(message, JstructWarning, stacklevel=3)
        return sentences

    def _arcs(self, sentences: Sequence[DependencyTree]) -> Arcs:
        """What the scorer reads. No sentence may be empty."""
        return Arcs(sentences, self.units, self.derived.columns)

    def _parse(
        self, sentences: Sequence[DependencyTree], constrain: bool, probabilities: bool
    ) -> Iterator[tuple[list[int], list[DependencyTree], list[Floats]]]:
        """In chunks: the sentences' numbers, their best trees, and the scores of their arcs.

        Empty sentences are left out.
        """
        filled = (number for number, tree in enumerate(sentences) if len(tree))
        for chunk in self.derived.chunks(list(filter(len, sentences)), _CHUNK_UNITS):
            numbers, arcs = [next(filled) for _ in chunk], self._arcs(chunk)
            scores = self.scorer.scores(arcs, self.derived.vectors)
            if self.method == "pairwise":
                scores = scipy.special.log_expit(scores)
            if constrain:
                scores = scores + arcs.evidence(chunk)
            matrices = tree_decoding.matrices(arcs, scores)
            best = tree_decoding.best_heads(matrices, self.projective)
            for number, tree, heads in zip(numbers, chunk, best, strict=True):
                if heads[0] < 0:
                    cause = trees.defect(tree, self.projective) or "they allow no tree"
                    raise InputError(f"{tree.place(number)}: the heads cannot be kept: {cause}")
            marginals = self._probabilities(matrices) if probabilities else [None] * len(chunk)
            parsed = [
                replace(with_heads(tree, heads.tolist()), probabilities=each)
                for tree, heads, each in zip(chunk, best, marginals, strict=True)
            ]
            yield numbers, parsed, matrices

    def _probabilities(self, matrices: list[Floats]) -> Sequence[Floats]:
        if self.method != "tree":
            return [scipy.special.softmax(each[:, 1:].T, axis=1) for each in matrices]
        if self.projective and self.settings.get("algorithm") in ONLINE:
            return tree_decoding.nbest_marginals(matrices)
        return tree_decoding.marginals(matrices, self.projective)


def check_units(sentences: Sequence[DependencyTree], units: str) -> None:
    for number, tree in enumerate(sentences):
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


def with_heads(tree: DependencyTree, heads: Iterable[int]) -> DependencyTree:
    return replace(tree, heads=tuple(_ONE_HEAD[head] for head in heads))


def head_decisions(parsed: DependencyTree, gold: DependencyTree | None) -> list[Decision]:
    """For a tree in which every unit has one head."""
    heads, marginals = parsed.known_heads(), parsed.probabilities
    if marginals is None:
        marginals = np.eye(len(heads) + 1, dtype=np.float32)[heads]
    own = [float(row[head]) for row, head in zip(marginals, heads, strict=True)]
    right = None if gold is None else [[str(x)] if x >= 0 else [] for x in scored_heads(gold)]
    return unit_decisions(list(map(str, heads)), own, marginals, right)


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
