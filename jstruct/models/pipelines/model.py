"""All that leads from text or from words to a tagged, labelled tree."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Unpack

from jstruct import serialization
from jstruct.config.keywords import PipelineKeywords
from jstruct.corpus import trees
from jstruct.corpus.formats import tree_files
from jstruct.corpus.formats.tree_files import Trees, read_trees
from jstruct.corpus.readers.tagged_reading import Dictionaries
from jstruct.corpus.segmented import Segmented
from jstruct.corpus.trees import MORPHEMES, WORDS, DependencyTree
from jstruct.corpus.writers import tree_text
from jstruct.corpus.writers.tree_text import Written
from jstruct.errors import InputError
from jstruct.evaluation.analyses import PipelineScores, compare_items
from jstruct.evaluation.attachment import compare_heads
from jstruct.models import registry
from jstruct.models.base import Analysis, Decision, StructuredModel, nest, unnest
from jstruct.models.morphology import stages
from jstruct.models.morphology.model import Analyser
from jstruct.models.parsing.confidence import head_decisions
from jstruct.models.parsing.model import Parser
from jstruct.models.pipelines import scoring, tokens
from jstruct.training.progress import OnProgress


@dataclass(frozen=True, eq=False, repr=False)
class Pipeline(StructuredModel):
    """An analyser of words and tags, and a parser. Get one from `train` or `jstruct.load`.

    The methods take a file of trees, or a list of sentences. A sentence is its text as a string, a
    list of words, or a tree, of which only the words and any bunsetsu are read.
    """

    kind: ClassVar[str] = "pipeline"

    analyser: Analyser
    parser: Parser
    format: str  # In which it writes what it found in text: conllu, knp or cabocha.
    contractions: Mapping[str, Sequence[str]]  # The words that a token such as `du` stands for.
    numbers: Mapping[str, str]  # KNP's, for the tags.
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def train(
        data: Trees,
        *,
        dictionary: Dictionaries | None = None,
        dev: Trees | None = None,
        progress: OnProgress = None,
        format: str | None = None,
        encoding: str | None = None,
        **settings: Unpack[PipelineKeywords],
    ) -> "Pipeline":
        """Trains on files of CoNLL-U, KNP or CaboCha, or on trees as `read_trees` gives them.

        The other keywords are the flags of `jstruct train --task=pipeline`.
        """
        train = registry.BY_NAME[Pipeline.kind].find("task", "train")  # Prediction needs no optax.
        return train(data, dictionary, dev, progress, format, encoding, **settings)

    def predict(self, data: Trees) -> list[DependencyTree]:
        """As `parse`, without probabilities."""
        return self.parse(data, probabilities=False)

    def parse(
        self,
        data: Trees,
        *,
        constrain: bool = False,
        threshold: float | None = None,
        probabilities: bool = True,
    ) -> list[DependencyTree]:
        """Each sentence as a tree whose tokens have their tags. The keywords are a parser's.

        `constrain` keeps the tags of the trees too. Probabilities are given the words and tags.
        """
        given, tagged = self._tagged(data, constrain)
        parsed = self.parser.parse(
            tagged, constrain=constrain, threshold=threshold, probabilities=probabilities
        )
        return list(map(self._written, parsed, given))

    def predict_nbest(
        self, data: Trees, n: int, *, constrain: bool = False, probabilities: bool = False
    ) -> list[list[Analysis[DependencyTree]]]:
        """The n most probable trees over each sentence's best words and tags."""
        given, tagged = self._tagged(data, constrain)
        lists = self.parser.parse_nbest(tagged, n, constrain=constrain, probabilities=probabilities)
        return [
            [Analysis(self._written(tree, own), p) for tree, p in listed]
            for listed, own in zip(lists, given, strict=True)
        ]

    def with_entries(self, dictionary: Dictionaries, *, encoding: str | None = None) -> "Pipeline":
        """As `Analyser.with_entries`."""
        return replace(self, analyser=self.analyser.with_entries(dictionary, encoding=encoding))

    def decisions(self, data: Trees) -> list[list[Decision]]:
        """One for each unit: its head."""
        gold = self.parser.grouped(read_trees(data))
        return list(map(head_decisions, self.parse(gold), gold))

    def evaluate(self, data: Trees, *, threshold: float | None = None) -> PipelineScores:
        """On the gold words and bunsetsu, and from each sentence's text."""
        gold = list(filter(len, read_trees(data)))
        columns = tokens.used(gold, self.analyser.columns)
        parsed = self.parse(gold, threshold=threshold, probabilities=False)
        attachment = compare_heads(gold, parsed, self.parser.projective)
        texts = ("".join(x.text + x.space for x in tree_text.as_written(tree)) for tree in gold)
        found = self.predict(
            [Segmented.raw(x, tree.place(0)) for x, tree in zip(texts, gold, strict=True)]
        )
        sides = [
            (scoring.items(x, columns), scoring.items(y, columns))
            for x, y in zip(gold, found, strict=True)
        ]
        tags = scoring.tag_accuracies(gold, parsed, columns)
        return PipelineScores(tags, attachment, compare_items(sides, columns))

    def _details(self, top: int | None) -> dict[str, Any]:
        return {"columns": list(self.analyser.columns)} | self.parser._details(top)

    def contents(self) -> serialization.Contents:
        arrays: serialization.Arrays = {}
        names = "format", "contractions", "numbers", "settings", "summary"
        description = {name: getattr(self, name) for name in names}
        description["analyser"] = nest(self.analyser, "analyser", arrays)
        description["parser"] = nest(_reading(self.parser, self.analyser, True), "parser", arrays)
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Pipeline":
        _, described, arrays = contents
        analyser = unnest(Analyser.kind, described["analyser"], "analyser", arrays)
        parser = unnest(Parser.kind, described["parser"], "parser", arrays)
        parts: dict[str, Any] = {"analyser": analyser, "parser": _reading(parser, analyser, False)}
        return cls(**described | parts)

    def __repr__(self) -> str:
        return f"<Pipeline of {self.parser.units}, with {', '.join(self.analyser.columns)}>"

    def _tagged(self, data: Trees, constrain: bool) -> tuple[list[Any], list[DependencyTree]]:
        """The sentences as given, with text as `Segmented`; and as the parser reads them."""
        given: list[Any] = []
        for number, item in enumerate([data] if isinstance(data, str | os.PathLike) else data):
            if item is data or isinstance(item, os.PathLike):
                given += tree_files.read(item)  # type: ignore[arg-type]
            elif isinstance(item, str | Segmented):
                given.append(Segmented.raw(item) if isinstance(item, str) else item)
            elif isinstance(item, DependencyTree):
                given.append(item)
            else:
                given.append(trees.from_lists(item, None, number))
        words = iter(self.analyser.words([x for x in given if isinstance(x, Segmented)]))
        sentences = [
            self._of_words(next(words), x) if isinstance(x, Segmented) else self._checked(x, k)
            for k, x in enumerate(given)
        ]
        columns, kind = self.analyser.columns, self.parser.units
        read = [tokens.constraints(tree, columns if constrain else ()) for tree in sentences]
        tagged = []
        for tree, own, found in zip(sentences, read, self.analyser.tagger.tag(read), strict=True):
            new = [
                tokens.as_token(*x, columns, kind)
                for x in zip(own.words, found.entries, strict=True)
            ]
            tagged.append(tree_text.with_tokens(tree, new, columns, self.numbers))
        return given, tagged

    def _checked(self, tree: DependencyTree, number: int) -> DependencyTree:
        """A plain list of words is one of morphemes to a pipeline of bunsetsu."""
        is_of_words = self.parser.units == WORDS
        if tree.kind == WORDS and not is_of_words and tree.source is None:
            return replace(tree, kind=MORPHEMES)
        if len(tree) and (tree.kind == WORDS) != is_of_words:
            raise InputError(
                f"{tree.place(number)}: this sentence has {tree.kind}, and the pipeline is of "
                f"{self.parser.units}; give it text, or the format of its training data"
            )
        return tree

    def _of_words(self, words: Sequence[str], text: Segmented) -> DependencyTree:
        name, line = _name_and_line(text.place)
        if self.parser.units != WORDS:
            tree = trees.from_lists([word for word in words if word.strip(" \t\r\n")], None, 0)
            source = trees.Source("jsonl", name, [(line, "")], ())  # For messages.
            return replace(tree, kind=MORPHEMES, source=source)
        written: list[Written] = []
        for word in words:
            if word.strip():
                written.append(Written(word, self._expanded(word), ""))
            elif written:
                written[-1] = written[-1]._replace(space=" ")
        return tree_text.of_words(written, name, line, text.comment)

    def _expanded(self, token: str) -> tuple[str, ...]:
        first, *rest = self.contractions.get(token.lower(), [token])
        return (first[:1].upper() + first[1:] if rest and token[0].isupper() else first), *rest

    def _written(self, tree: DependencyTree, given: object) -> DependencyTree:
        if self.parser.units == WORDS or not isinstance(given, Segmented):
            return tree
        return tree_text.with_lines(
            tree, self.format, self.numbers, *_name_and_line(given.place), given.comment
        )


def _reading(parser: Parser, analyser: Analyser, stored: bool) -> Parser:
    source = stages.encoder_of(analyser.tagger.chain)
    return replace(parser, derived=stages.reading(parser.derived, source, stored))


def _name_and_line(place: str) -> tuple[str, int]:
    name, _, line = place.rpartition(":")
    return (name, int(line)) if line.isdecimal() else (place or "the text", 1)
