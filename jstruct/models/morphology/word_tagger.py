"""Tags in several columns for words that are given.

A chain gives the first tag. Each further column, such as a reading or a lemma, may have thousands
of values, so the lexicon offers a few for each word, and a classifier chooses among those.
"""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import scipy.special

from jstruct import serialization
from jstruct.corpus.sentence import Candidates, Sentence, transpose
from jstruct.corpus.tagged_text import Tags
from jstruct.models.base import nest, unnest
from jstruct.models.morphology.lexicon import Choice, Entry, TagLexicon, key
from jstruct.models.tagging.model import Tagger

YES, NO = "yes", "no"  # The labels of the classifier.
_CHUNK_WORDS = 1 << 15


class Words(NamedTuple):
    """A sentence, with what is known of each word's tags."""

    words: Sequence[str]
    tags: Sequence[Tags]
    weight: float = 1.0

    def column(self, c: int) -> list[Candidates]:
        return [own[c] if c < len(own) else () for own in self.tags]


class Tagged(NamedTuple):
    entries: list[Entry]  # For each word.
    confidences: list[tuple[float, ...]]  # Of each of those tags, given the ones before it.


@dataclass(frozen=True, eq=False)
class WordTagger:
    chain: Tagger
    chooser: Tagger | None  # None if training met nothing to choose between.
    lexicon: TagLexicon
    added: TagLexicon  # Entries from after training, which overrule all else.

    def tag(self, sentences: Sequence[Words], confidences: bool = False) -> list[Tagged]:
        """Tags that the sentences have are kept. Without `confidences`, a first tag's is 1."""
        sentences = list(map(self._with_added, sentences))
        labels = set(self.chain.labels)
        tokens = [
            replace(
                x, labels=tuple(tuple(filter(labels.__contains__, own)) for own in x.labels or ())
            )
            for x in (as_tokens(each, self.lexicon) for each in sentences)
        ]
        constrain = any(any(each.labels or ()) for each in tokens)
        if confidences:
            rows = [x[:2] for x in self.chain.predict_marginals(tokens, constrain=constrain)]
        else:
            rows = [(x, [1.0] * len(x)) for x in self.chain.predict(tokens, constrain=constrain)]
        started = []
        for sentence, (first, sure) in zip(sentences, rows, strict=True):
            for t, given in enumerate(sentence.column(0)):
                if given and first[t] not in given:  # The chain has never met these.
                    first[t], sure[t] = given[0], 1 / len(given)
            started.append(Tagged([(tag,) for tag in first], [(p,) for p in sure]))
        return self.completed(sentences, started, self.lexicon)

    def completed(
        self, sentences: Sequence[Words], started: list[Tagged], lexicon: TagLexicon
    ) -> list[Tagged]:
        """Adds the further columns to the first tags, in place."""
        for column in range(1, lexicon.width):
            asked: list[tuple[Tagged, int, list[Choice]]] = []
            rows: list[tuple[str, ...]] = []
            for sentence, tagged in zip(sentences, started, strict=True):
                entries, context = list(tagged.entries), None
                for t, given in enumerate(sentence.column(column)):
                    word = sentence.words[t]
                    choices = self._choices(lexicon, word, entries[t], given)
                    if len(choices) > 1 and self.chooser is not None:
                        context = context or Context(sentence.words, entries)
                        asked.append((tagged, t, choices))
                        rows += context.rows(t, choices)
                    else:
                        _append(
                            tagged, t, choices[0].value if choices else "", 1 / max(len(choices), 1)
                        )
            chances = iter(self._chances(rows))
            for tagged, t, choices in asked:
                own = list(itertools.islice(chances, len(choices)))
                _append(tagged, t, choices[own.index(max(own))].value, max(own) / sum(own))
        return started

    def stored_in(self, arrays: serialization.Arrays) -> dict[str, Any]:
        """Adds its arrays to an analyser's. Returns its description."""
        arrays["entries"] = serialization.packed([self.lexicon.as_data(), self.added.as_data()])
        chooser = self.chooser and nest(self.chooser, "chooser", arrays)
        return {"chain": nest(self.chain, "chain", arrays), "chooser": chooser}

    @classmethod
    def from_contents(
        cls, described: dict[str, Any], arrays: serialization.Arrays, width: int
    ) -> "WordTagger":
        chain, chooser = (
            described[x] and unnest(Tagger.kind, described[x], x, arrays)
            for x in ("chain", "chooser")
        )
        own, added = (
            TagLexicon.from_data(x, width) for x in json.loads(arrays["entries"].tobytes())
        )
        return cls(chain, chooser, own, added)

    def _with_added(self, sentence: Words) -> Words:
        if not self.added.entries:
            return sentence
        tags = list(sentence.tags)
        for t, (word, given) in enumerate(zip(sentence.words, sentence.column(0), strict=True)):
            first = {entry[0] for entry in self.added.entries.get(key(word), ())}
            if first and not given and "" not in first:
                tags[t] = (tuple(sorted(first)), *tags[t][1:])
        return sentence._replace(tags=tags)

    def _choices(
        self, lexicon: TagLexicon, word: str, before: Entry, given: Candidates
    ) -> list[Choice]:
        listed = self.added.entries.get(key(word)) if self.added.entries else None
        if listed and any(x[len(before)] and x[0] in ("", before[0]) for x in listed):
            lexicon = self.added
        choices = lexicon.choices(word, before)
        if not given:
            return choices
        return [x for x in choices if x.value in given] or [Choice(x, x, "") for x in given]

    def _chances(self, rows: Sequence[tuple[str, ...]]) -> Iterator[float]:
        """The probability of yes for each candidate. There are no transitions to decode."""
        for first in range(0, len(rows), _CHUNK_WORDS):
            assert self.chooser is not None
            model = self.chooser.model
            unary = model.scores([Sentence(transpose(rows[first : first + _CHUNK_WORDS]))]).unary
            margin = unary[:, model.labels.index(YES)] - unary[:, model.labels.index(NO)]
            yield from scipy.special.expit(margin.astype(float)).tolist()


class Context:
    """Makes the tokens of the template `lexicon-choices` for one sentence."""

    def __init__(self, words: Sequence[str], entries: Sequence[Entry]) -> None:
        self._words, self._entries = ["", "", *words, "", ""], entries
        self._first = ["", "", *(entry[0] for entry in entries), "", ""]

    def rows(self, t: int, choices: Iterable[Choice]) -> list[tuple[str, ...]]:
        words, first = self._words[t : t + 5], self._first[t : t + 5]
        around = words.pop(2), first.pop(2), self._entries[t][-1], *words, *first
        return [(choice.name, choice.source, *around) for choice in choices]


def as_tokens(sentence: Words, lexicon: TagLexicon) -> Sentence:
    """As the chain reads it."""
    classes = transpose(map(lexicon.classes, sentence.words)) or ((), ())
    return Sentence(
        (tuple(sentence.words), *classes), tuple(sentence.column(0)), weight=sentence.weight
    )


def _append(tagged: Tagged, t: int, tag: str, confidence: float) -> None:
    tagged.entries[t] += (tag,)
    tagged.confidences[t] += (confidence if tag else 0.0,)
