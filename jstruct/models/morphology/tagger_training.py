"""How a `WordTagger` is trained, and how it tags its own training data as if that were new."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jstruct.config.stages import StagedSettings
from jstruct.corpus.sentence import Sentence, transpose
from jstruct.corpus.tagged_text import Tags
from jstruct.features.templates import catalogue
from jstruct.models import fitting
from jstruct.models.morphology.lexicon import Entry, TagLexicon
from jstruct.models.morphology.word_tagger import (
    NO,
    YES,
    Context,
    Tagged,
    Words,
    WordTagger,
    as_tokens,
)
from jstruct.models.tagging.model import Tagger
from jstruct.training import loop, sweeps
from jstruct.training.progress import OnProgress, in_stage

_PARTS, _FOLDS, _MANY_WORDS = 10, 4, 50_000
_CHAIN = {
    "template": catalogue.of_part("lexicon-tags"),
    "tolerance": 1e-3,
    "l2": 0.3,
    "share_weights": False,
}
_CHOOSER: dict[str, Any] = {
    "template": catalogue.of_part("lexicon-choices"),
    "tolerance": 1e-2,
    "l2": 0.3,
}
_ROUGH_TOLERANCE = 0.02  # For the folds, whose tags are only the parser's practice.


class TaggingCorpus(NamedTuple):
    """Each tenth of a corpus, with the lexicon of the other tenths.

    With its own, every word would be known, as those of new text will not be.
    """

    lexicon: TagLexicon
    parts: list[tuple[Sequence[Words], TagLexicon]]
    tokens: list[Sentence]  # Of all the parts, for the chain.

    @classmethod
    def of(
        cls, sentences: Sequence[Words], listed: Sequence[tuple[str, Tags]], width: int
    ) -> "TaggingCorpus":
        base = TagLexicon(width).extended(listed, count=0)
        cuts = [len(sentences) * k // _PARTS for k in range(_PARTS + 1)]
        slices = [sentences[a:b] for a, b in itertools.pairwise(cuts) if a < b]
        words = [
            [x for each in own if each.weight for x in zip(*each[:2], strict=True)]
            for own in slices
        ]
        whole = base.extended(itertools.chain(*words)).with_guesses()
        parts = [(own, whole.without(x, base)) for own, x in zip(slices, words, strict=True)]
        return cls(whole, parts, [as_tokens(x, lexicon) for own, lexicon in parts for x in own])

    def train(
        self,
        settings: StagedSettings,
        encoding: Mapping[str, Any],
        dev: Sequence[Words] | None,
        progress: OnProgress,
    ) -> WordTagger:
        """`encoding` has the keywords about an encoder."""
        options: dict[str, Any] = (
            _CHAIN | self._cut_off | settings.for_part("tags") | dict(encoding)
        )
        if dev and any(any(each.column(0)) for each in dev):
            options["dev"] = [as_tokens(each, self.lexicon) for each in dev]
        chooser, examples = None, list(self._choices())
        with loop.preliminary():
            chain = Tagger.train(self.tokens, progress=in_stage(progress, "tags"), **options)
            if len({label for each in examples for label in each.labels or ()}) > 1:
                options = _CHOOSER | self._cut_off | settings.for_part("further-tags")
                chooser = Tagger.train(
                    examples, progress=in_stage(progress, "further tags"), **options
                )
        return WordTagger(chain, chooser, self.lexicon, TagLexicon(self.lexicon.width))

    def jackknifed(
        self, tagger: WordTagger, settings: StagedSettings, encoding: Mapping[str, Any]
    ) -> list[list[Entry]]:
        """Each sentence's tags, from a chain and a lexicon that have not seen it."""
        first: dict[int, list[str]] = {}
        labelled = sum(any(each.labels or ()) for each in self.tokens)
        if labelled >= _FOLDS:
            options: dict[str, Any] = _CHAIN | self._cut_off | settings.for_part("folds")
            options |= encoding
            options |= {"tolerance": _ROUGH_TOLERANCE, "checkpoint": None, "resume": False}
            task = fitting.for_folds("tag", self.tokens, None, options)
            with loop.preliminary():
                for split, chain in sweeps.fold_models(*task, _FOLDS):
                    numbers = list(map(int, split.test))
                    first.update(
                        zip(numbers, chain.predict([self.tokens[k] for k in numbers]), strict=True)
                    )
        rest = [k for k in range(len(self.tokens)) if k not in first]
        first.update(zip(rest, tagger.chain.predict([self.tokens[k] for k in rest]), strict=True))
        result: list[list[Entry]] = []
        for sentences, lexicon in self.parts:
            rows = (first[k] for k in range(len(result), len(result) + len(sentences)))
            started = [Tagged([(tag,) for tag in row], [()] * len(row)) for row in rows]
            bare = [each._replace(tags=[()] * len(each.words)) for each in sentences]
            result += (each.entries for each in tagger.completed(bare, started, lexicon))
        return result

    @property
    def _cut_off(self) -> dict[str, int]:
        """In a large corpus most features occur once, and the lexicon says what they would."""
        return {"min_count": 2 if sum(map(len, self.tokens)) > _MANY_WORDS else 1}

    def _choices(self) -> Iterator[Sentence]:
        """Each sentence's candidates for further tags, where some are right and some wrong."""
        for sentences, lexicon in self.parts:
            for sentence in sentences:
                rows, labels = [], []
                entries: list[Entry] = [()] * len(sentence.words)
                for column in range(1, lexicon.width):
                    pairs = zip(entries, sentence.column(column - 1), strict=True)
                    entries = [(*entry, x[0] if len(x) == 1 else "") for entry, x in pairs]
                    context = Context(sentence.words, entries)
                    for t, given in enumerate(sentence.column(column)):
                        choices = lexicon.choices(sentence.words[t], entries[t])
                        if 0 < sum(each.value in given for each in choices) < len(choices):
                            # Of a set, it is known only that the others are wrong.
                            kept = [x for x in choices if len(given) == 1 or x.value not in given]
                            rows += context.rows(t, kept)
                            labels += [(YES if x.value in given else NO,) for x in kept]
                if rows:
                    yield Sentence(transpose(rows), tuple(labels), weight=sentence.weight)
