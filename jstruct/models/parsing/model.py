"""A dependency parser that says how sure it is of each head and each relation."""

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
from jstruct.corpus.trees import BUNSETSU, MORPHEMES, DependencyTree
from jstruct.decoding import trees as tree_decoding
from jstruct.decoding.nbest_limits import Limits
from jstruct.errors import InputError, warn
from jstruct.evaluation.attachment import Attachment, compare_heads
from jstruct.features.arcs import Arcs
from jstruct.files import FilePath
from jstruct.models.base import (
    Analysis,
    Decision,
    StructuredModel,
    for_student,
    nest,
    soft_labels,
    unnest,
)
from jstruct.models.derived_features import NO_DERIVED_FEATURES, DerivedFeatures
from jstruct.models.parsing import chunking, tree_scores
from jstruct.models.parsing.arc_scorers import ArcModel, LinearArcs, RuleArcs
from jstruct.models.parsing.confidence import head_decisions, opened
from jstruct.models.parsing.relations import Relations
from jstruct.models.parsing.tree_scores import TreeScores
from jstruct.models.tagging.model import Tagger
from jstruct.training.progress import OnProgress

_BIAFFINE = "biaffine"  # How `BiaffineArcs` names itself in a file.
_CHUNK_UNITS = 1 << 14
# A tree takes so much more to find than a chain's path; a non-projective one, more for each unit.
_NBEST_EFFORT, _EFFORT_PER_UNIT = 16, 2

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
    relations: Relations | None = None  # If its training data had several.
    second: LinearArcs | None = None  # With `--scorer=both`; the scores are the mean of the two.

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
        relations: Iterable[Any] | None = None,
        **settings: Unpack[ParserKeywords],
    ) -> "Parser":
        """Trains on files, or on sentences and their heads: each a number, a set, or None.

        `relations` are given likewise. The other keywords are the flags of
        `jstruct train --task=parse`.
        """
        from jstruct.models import fitting  # Prediction does not need the trainers.

        if relations is not None:
            data = read_trees(data, heads, format=format, encoding=encoding, relations=relations)
            heads = None
        inputs = {"init": init, "format": format, "encoding": encoding}
        return fitting.train(
            "parse", (data, heads), (dev, dev_heads), progress, **inputs, **settings
        )

    @classmethod
    def rule_based(cls) -> "Parser":
        """A parser of bunsetsu that needs no training, and gives no probabilities."""
        return cls(RuleArcs(), BUNSETSU, "rules", True, summary={"weights": 0})

    @property
    def is_linear(self) -> bool:
        return isinstance(self.scorer, LinearArcs)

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
        """With new heads, relations and probabilities. What is below `threshold` is open."""
        if threshold is not None and self.method == "rules":
            raise InputError("the rules give no probabilities, so they take no --threshold")
        wanted = (probabilities or threshold is not None) and self.method != "rules"
        sentences = self._ready(data, constrain)
        for chunk in self._parse(sentences, constrain is not False, wanted):
            for number, tree, _ in chunk:
                sentences[number] = opened(tree, threshold)
        return sentences

    def predict_nbest(
        self, data: Trees, n: int, *, constrain: Iterable[GivenHeads] | bool = False
    ) -> list[list[Analysis[list[int]]]]:
        """The heads of each sentence's n most probable trees, or of as many as exist.

        If the parser has relations, each has the probability of its likeliest labelling.
        """
        return [
            [Analysis(tree.known_heads(), probability) for tree, probability in listed]
            for listed in self._nbest(data, n, constrain, probabilities=False, labelled=False)
        ]

    def parse_nbest(
        self,
        data: Trees,
        n: int,
        *,
        constrain: Iterable[GivenHeads] | bool = False,
        probabilities: bool = True,
    ) -> list[list[Analysis[DependencyTree]]]:
        """The n most probable trees as `parse` gives them. Two may differ only in a relation."""
        return self._nbest(data, n, constrain, probabilities, labelled=True)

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
        relations: Iterable[Any] | None = None,
    ) -> Attachment:
        """The share of right heads, and of right heads with their relations, on the gold units."""
        gold = read_trees(data, heads, relations=relations)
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
                if (arcs := tree.labelled_arcs) is not None:
                    relations = tuple(soft_labels(arcs.marginals(), arcs.relations))
                    tree = replace(tree, relations=relations)
                tree = replace(tree, heads=heads, probabilities=None, labelled_arcs=None)
            result.append(tree)
        return result

    def blank(self) -> "Parser":
        """A student is a linear model of whole trees, whatever its teacher is."""
        scorer: ArcModel = RuleArcs()
        if isinstance(self.scorer, LinearArcs):
            scorer = LinearArcs(self.scorer.template, self.scorer.weights.emptied())
        settings, derived = for_student(self.settings), replace(self.derived, vectors=None)
        fresh: dict[str, Any] = {"settings": settings, "summary": {}, "relations": None}
        return replace(self, scorer=scorer, method="tree", derived=derived, second=None, **fresh)

    def grouped(self, sentences: list[DependencyTree]) -> list[DependencyTree]:
        """The sentences in the parser's units. The chunker groups loose morphemes into bunsetsu."""
        loose = [tree for tree in sentences if tree.kind == MORPHEMES]
        if loose and self.units == BUNSETSU:
            if self.chunker is None:
                raise InputError(
                    f"{loose[0].place(0)}: no bunsetsu are marked, and the model has no chunker"
                )
            labels = iter(self.chunker.predict(list(map(chunking.morpheme_sentence, loose))))
            sentences = [
                chunking.grouped(x, next(labels)) if x.kind == MORPHEMES else x for x in sentences
            ]
        check_units(sentences, self.units)
        return sentences

    def defect(self, tree: DependencyTree) -> str | None:
        """Why the known heads and relations cannot be part of one of its trees, if that is so."""
        implied = tree if self.relations is None else self.relations.implied(tree)
        if implied is None:
            return "the root's relation is on another arc, or another is on the root's"
        return trees.defect(implied, self.projective)

    def _details(self, top: int | None) -> dict[str, Any]:
        names = {"relations": list(self.relations.names)} if self.relations else {}
        return (self.second or self.scorer).inspect(top) | names

    def contents(self) -> serialization.Contents:
        scorer, arrays = self.scorer.contents()
        names = "units", "method", "projective", "settings", "summary"
        description = {name: getattr(self, name) for name in names}
        description |= {"scorer": scorer, "tags": sorted(self.tags), "chunker": None}
        arrays = serialization.prefixed("scorer", arrays)
        description |= self.derived.stored_in(arrays)
        if self.chunker is not None:
            description["chunker"] = nest(self.chunker, "chunker", arrays)
        if self.relations is not None:
            description["relations"] = self.relations.stored_in(arrays)
        if self.second is not None:
            description["second"], own = self.second.contents()
            arrays |= serialization.prefixed("second", own)
        if scorer.get("kind") == _BIAFFINE:
            arrays |= serialization.needing_version(2)
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Parser":
        _, described, arrays = contents
        kind: Any = RuleArcs if described["method"] == "rules" else LinearArcs
        if described["method"] == "network":
            from jstruct.scorers.neural.bilstm import NetworkArcs  # Flax is slow to import.

            kind = NetworkArcs
        elif described["scorer"].get("kind") == _BIAFFINE:
            from jstruct.scorers.neural.biaffine import BiaffineArcs

            kind = BiaffineArcs
        chunker, relations = described["chunker"], described.get("relations")
        parts: dict[str, Any] = {
            "derived": DerivedFeatures.from_contents(described.get("derived"), arrays),
            "scorer": kind.from_contents(described["scorer"], serialization.part("scorer", arrays)),
            "chunker": chunker and unnest(Tagger.kind, chunker, "chunker", arrays),
            "tags": frozenset(described["tags"]),
            "relations": relations and Relations.from_contents(relations, arrays),
        }
        if "second" in described:
            second = described["second"], serialization.part("second", arrays)
            parts["second"] = LinearArcs.from_contents(*second)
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
            warn(message)
        return sentences

    def _arcs(self, sentences: Sequence[DependencyTree]) -> Arcs:
        """What the scorer reads. No sentence may be empty."""
        return Arcs(sentences, self.units, self.derived.columns)

    def _nbest(
        self,
        data: Trees,
        n: int,
        constrain: Iterable[GivenHeads] | bool,
        probabilities: bool,
        labelled: bool,
    ) -> list[list[Analysis[DependencyTree]]]:
        limits = Limits(n, "trees")
        if self.method == "rules":
            raise InputError("the rules give no probabilities to rank trees by; train a model")
        sentences = self._ready(data, constrain)
        result = [[Analysis(tree, 1.0)] for tree in sentences]
        for chunk in self._parse(sentences, constrain is not False, probabilities):
            rankings = {}
            for number, tree, scores in chunk:
                ranking = rankings[number] = scores.ranking(self.projective, labelled)
                effort = _NBEST_EFFORT + (0 if self.projective else _EFFORT_PER_UNIT * len(tree))
                limits.check(tree.place(number), len(tree), ranking.count_to, effort)
            for number, tree, scores in chunk:
                result[number] = [
                    Analysis(scores.applied(tree, found[: len(tree)], found[len(tree) :]), p)
                    for found, p in limits.first(rankings.pop(number))
                ]
        return result

    def _parse(
        self, sentences: Sequence[DependencyTree], constrain: bool, probabilities: bool
    ) -> Iterator[list[tuple[int, DependencyTree, TreeScores]]]:
        """In chunks: each sentence's number, its best tree and its scores. None is empty."""
        filled = (number for number, tree in enumerate(sentences) if len(tree))
        units = _CHUNK_UNITS if self.relations is None else _CHUNK_UNITS // 2
        for chunk in self.derived.chunks(list(filter(len, sentences)), units):
            scored, found = self._scores(chunk, constrain), []
            best = tree_decoding.best_heads([x.for_best() for x in scored], self.projective)
            for tree, heads, scores in zip(chunk, best, scored, strict=True):
                number = next(filled)
                if heads[0] < 0:
                    cause = self.defect(tree) or trees.NO_TREE
                    if self.projective and cause in (trees.CROSSING, trees.NO_TREE):
                        cause += "; for crossing arcs, train with --noprojective"
                    raise InputError(f"{tree.place(number)}: the heads cannot be kept: {cause}")
                tree = replace(tree, probabilities=None, labelled_arcs=None)  # Another parser's.
                found.append((number, scores.applied(tree, heads.tolist()), scores))
            if probabilities:
                marginals = self._probabilities([each.arcs for each in scored])
                found = [
                    (number, scores.with_probabilities(tree, own), scores)
                    for (number, tree, scores), own in zip(found, marginals, strict=True)
                ]
            yield found

    def _scores(self, sentences: list[DependencyTree], constrain: bool) -> list[TreeScores]:
        arcs, relations, vectors = self._arcs(sentences), self.relations, self.derived.vectors
        if relations is not None and relations.classifier is None:
            network: Any = self.scorer
            of_arcs, of_relations = network.families(arcs, vectors)
            scores = of_arcs[:, 0]
        else:
            scores = self.scorer.scores(arcs, vectors)
            of_relations = relations and relations.classifier and relations.classifier.scores(arcs)
        if self.second is not None:
            scores = (scores + self.second.scores(arcs)) / 2
        if self.method == "pairwise":
            scores = scipy.special.log_expit(scores)
        return tree_scores.of(sentences, arcs, scores, relations, of_relations, constrain)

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
