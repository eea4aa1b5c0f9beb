"""A morphological analyser: a segmenter, and then a tagger of its words."""

import functools
import itertools
import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Unpack

from jstruct import serialization
from jstruct.config.keywords import MorphKeywords
from jstruct.corpus.prose import tokens
from jstruct.corpus.readers import tagged_reading
from jstruct.corpus.readers.tagged_reading import Dictionaries, TaggedTexts
from jstruct.corpus.segmented import UNKNOWN, Segmented
from jstruct.corpus.tagged_text import TaggedText, Word
from jstruct.errors import InputError
from jstruct.evaluation.analyses import AnalysisScores, compare_words
from jstruct.features.dictionary import Dictionary
from jstruct.models import registry
from jstruct.models.base import Decision, StructuredModel, nest, unnest
from jstruct.models.morphology import added_words, stages
from jstruct.models.morphology.word_tagger import WordTagger
from jstruct.models.segmentation.model import Segmenter
from jstruct.training.progress import OnProgress

Text = str | Segmented | TaggedText


@dataclass(frozen=True, eq=False, repr=False)
class Analyser(StructuredModel):
    """Finds the words of unspaced text, and their tags. Get one from `train` or `jstruct.load`.

    >>> lines = ["猫/名詞 が/助詞 走る/動詞", "犬/名詞 が/助詞 寝る/動詞"]
    >>> analyser = Analyser.train([[x.split("/") for x in line.split()] for line in lines])
    >>> [(word.text, *word.tags) for word in analyser.analyse("犬が走る")]
    [('犬', '名詞'), ('が', '助詞'), ('走る', '動詞')]
    """

    kind: ClassVar[str] = "analyser"

    segmenter: Segmenter | None  # A pipeline of spaced text may do with the tokeniser of prose.
    tagger: WordTagger
    columns: tuple[str, ...]  # The names of the tags, or else their numbers from 1.
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    added: tuple[str, ...] = ()  # Words from after training, and those with a space in them.

    @staticmethod
    def train(
        data: TaggedTexts,
        *,
        dictionary: Dictionaries | None = None,
        dev: TaggedTexts | None = None,
        progress: OnProgress = None,
        format: str | None = None,
        encoding: str | None = None,
        **settings: Unpack[MorphKeywords],
    ) -> "Analyser":
        """Trains on files, or on sentences whose words are tuples such as (word, tag, reading).

        A tag may be a set, or None. `dictionary` is a file, or such tuples. The other keywords are
        the flags of `jstruct train --task=morph`.
        """
        train = registry.BY_NAME[Analyser.kind].find("task", "train")  # Prediction needs no optax.
        return train(data, dictionary, dev, progress, format, encoding, **settings)

    def analyse(self, text: str | Segmented, *, confidences: bool = False) -> list[Word]:
        """The words of one text."""
        return self.predict([text], confidences=confidences)[0]

    def predict(self, texts: Iterable[Text], *, confidences: bool = False) -> list[list[Word]]:
        """The words of each text, without its ASCII spaces. What is marked in a text is kept."""
        given, result = _listed(texts), []
        found = list(map(stages.as_words, given, self.words([each.text for each in given])))
        tagged = self.tagger.tag([words for words, _ in found], confidences)
        for (words, starts), (entries, sure) in zip(found, tagged, strict=True):
            tags = (tuple(tag or None for tag in entry) for entry in entries)
            own = sure if confidences else [()] * len(sure)
            result.append(list(map(Word, words.words, starts, tags, own)))
        return result

    def words(self, texts: Sequence[Segmented]) -> list[list[str]]:
        """They join up to each text, so white space is among them."""
        if self.segmenter is None or not texts:
            return [_tokens(each) for each in texts]
        if self.added:
            texts = added_words.marked(texts, self._added, self.segmenter)
        return self.segmenter.predict([x if x.gaps.strip() else x.text for x in texts])

    def with_entries(self, dictionary: Dictionaries, *, encoding: str | None = None) -> "Analyser":
        """A copy that also knows these words, with these tags and no others."""
        entries = tagged_reading.read_entries(dictionary, self.named_columns, encoding)
        for word, tags in entries:
            if any(tags[len(self.columns) :]):
                raise InputError(
                    f"the dictionary gives {word!r} {len(tags)} tags, and the model has "
                    f"{len(self.columns)}"
                )
        new = (word for word, _ in entries if not self.tagger.lexicon.has(word))
        added, segmenter = tuple(dict.fromkeys([*self.added, *new])), self.segmenter
        if segmenter is not None and (known := segmenter.lexicon) is not None:
            listed = tuple(dict.fromkeys(known.listed + added))
            segmenter = replace(segmenter, lexicon=replace(known, listed=listed))
        tagger = replace(self.tagger, added=self.tagger.added.extended(entries, count=0))
        return replace(self, segmenter=segmenter, tagger=tagger, added=added)

    def read(
        self, data: TaggedTexts, format: str | None = None, encoding: str | None = None
    ) -> list[TaggedText]:
        """Annotated text, with the columns that it was trained on."""
        return tagged_reading.read_tagged(data, self.named_columns, format, encoding)

    def decisions(self, data: TaggedTexts) -> list[list[Decision]]:
        """One for each word: its first tag, with the probability of that given the words."""
        gold = self.read(data)
        rows = self.predict([each.text.text for each in gold], confidences=True)
        return [
            [_decision(word, text) for word in words]
            for words, text in zip(rows, gold, strict=True)
        ]

    def evaluate(
        self, data: TaggedTexts, *, format: str | None = None, encoding: str | None = None
    ) -> AnalysisScores:
        """Precision, recall and F1 of the words, and of the words with each column's tag."""
        gold = self.read(data, format, encoding)
        return compare_words(gold, self.predict([each.text.text for each in gold]), self.columns)

    def _details(self, top: int | None) -> dict[str, Any]:
        return {"columns": list(self.columns)} | self.tagger.chain._details(top)

    def contents(self) -> serialization.Contents:
        arrays = serialization.needing_version(2) | {"added": serialization.packed(self.added)}
        description = {name: getattr(self, name) for name in ("columns", "settings", "summary")}
        description |= {"tagger": self.tagger.stored_in(arrays), "segmenter": None}
        if self.segmenter is not None:
            source = stages.encoder_of(self.tagger.chain)
            segmenter = stages.segmenter_reading(self.segmenter, source, stored=True)
            description["segmenter"] = nest(segmenter, "segmenter", arrays)
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Analyser":
        _, described, arrays = contents
        columns, segmenter = tuple(described["columns"]), described["segmenter"]
        tagger = WordTagger.from_contents(described["tagger"], arrays, len(columns))
        if segmenter is not None:
            segmenter = unnest(Segmenter.kind, segmenter, "segmenter", arrays)
            segmenter = stages.segmenter_reading(segmenter, stages.encoder_of(tagger.chain), False)
        added = tuple(json.loads(arrays["added"].tobytes()))
        return cls(segmenter, tagger, columns, described["settings"], described["summary"], added)

    def __repr__(self) -> str:
        return f"<Analyser: {len(self.tagger.lexicon.entries):,} words>"

    @property
    def named_columns(self) -> Sequence[str] | None:
        return None if self.columns[0].isdecimal() else self.columns

    @functools.cached_property
    def _added(self) -> Dictionary:
        return Dictionary(self.added)


def _listed(texts: Iterable[Text]) -> list[TaggedText]:
    if isinstance(texts, str | os.PathLike):
        raise InputError("expected a list of texts; for one, use `analyse`")
    result = []
    for number, text in enumerate(texts):
        marked = Segmented.raw(text) if isinstance(text, str) else text
        if not isinstance(marked, Segmented | TaggedText):
            raise InputError(f"text {number}: got {repr(text)[:60]}; expected a string")
        result.append(TaggedText(marked, {}) if isinstance(marked, Segmented) else marked)
    return result


def _tokens(marked: Segmented) -> list[str]:
    if UNKNOWN not in marked.gaps:
        return marked.words()
    text = marked.text
    cuts = sorted({0, len(text), *itertools.chain(*tokens.offsets(text))})
    return [text[start:stop] for start, stop in itertools.pairwise(cuts)]


def _decision(word: Word, gold: TaggedText) -> Decision:
    """Its entropy is that of the tag's being right or not."""
    p, right = word.confidences[0], [*gold.tags.get(word.span, ()), ()][0]
    correct = word.tags[0] in right if right else None
    if gold.settles(word.span) and word.span not in gold.spans():
        correct = False
    entropy = -sum(x * math.log(x) for x in (p, 1 - p) if x > 0)
    return Decision(*word.span, word.tags[0] or "", p, entropy, correct)
