"""The audit of a segmenter's corpus."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from jstruct.corpus import spans
from jstruct.corpus.readers import segmented_reading
from jstruct.corpus.readers.account import Account
from jstruct.corpus.segmented import UNKNOWN, Segmented, graphemes
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.spans import BOUNDARY, INSIDE, Span
from jstruct.corpus.textfiles import text
from jstruct.corpus.writers import conversion
from jstruct.corpus.writers.patching import annotation as patching
from jstruct.corpus.writers.patching.source import Lines
from jstruct.errors import InputError
from jstruct.features import gaps
from jstruct.supervision.auditing.subject import Belief, Changes, Subject


class Words(Subject):
    """Gap t is between the characters t and t + 1."""

    task, joiner, context = "segment", "", 4

    def beliefs(self, model: Any, numbers: Sequence[int]) -> Iterator[Belief]:
        _, sentences = model.encode([self.examples[k].text for k in numbers])
        return (
            Belief(model.tagger.labels, x.marginals)
            for x in model.tagger.predict_marginals(sentences)
        )

    def origin(self, sentence: int, unit: int) -> tuple[str | None, int | None]:
        file, _, line = self.examples[sentence].place.rpartition(":")
        return (
            (file, int(line) + unit * (self.account.format == "columns")) if file else (None, None)
        )

    def positions(self, start: int, stop: int) -> range:
        return range(start, stop - 1)

    def contexts(self, sentence: int) -> Iterator[Hashable]:
        return (around[1:] for around in super().contexts(sentence))  # type: ignore[index]

    def proposal(self, sentence: int, position: int, label: str, belief: Belief) -> Changes:
        """The model's gaps, out to a boundary on each side on which it and the corpus agree."""
        given, changes = self.given[sentence], {position: (label,)}
        for step in (-1, 1):
            t = position + step
            while 0 <= t < len(given) and given[t]:
                best = (belief.labels[int(belief.marginals[t].argmax())],)
                if best == given[t] == (BOUNDARY,):
                    break
                changes[t], t = best, t + step
        return dict(changes)

    def extent(self, sentence: int, changes: Changes) -> tuple[int, int]:
        return min(changes), max(changes) + 2

    def shown(self, sentence: int, start: int, stop: int, changes: Changes) -> tuple[str, ...]:
        own = [changes.get(t, self.given[sentence][t]) for t in self.positions(start, stop)]
        return tuple(self.text(sentence, start + a, start + b) for a, b, _ in _words(own))

    def meaning(self, sentence: int, start: int, stop: int, shown: Sequence[str]) -> Changes:
        if list(shown) == [self.notation.unknown] != [self.text(sentence, start, stop)]:
            return dict.fromkeys(self.positions(start, stop), ())
        units = self.units[sentence][start:stop]
        if "".join("".join(shown).split()) != "".join("".join(units).split()):
            raise InputError(f"write {''.join(units)!r} with spaces between its words")
        if not any(map(str.isspace, units)):  # An input method types its own kind of space.
            shown = " ".join(shown).split()
        ends = set(itertools.accumulate(len("".join(word.split())) for word in shown))
        sizes = itertools.accumulate(len("".join(unit.split())) for unit in units[:-1])
        return {t: (BOUNDARY if size in ends else INSIDE,) for t, size in enumerate(sizes, start)}

    def spans(self, labels: Sequence[Candidates]) -> list[Span]:
        return [word._replace(type="") for word in _words(labels)]

    def marked(
        self, labels: Sequence[Candidates], spans: Sequence[Any], outside: Sequence[int]
    ) -> Changes:
        return {
            t: (INSIDE if start <= t < stop - 1 else BOUNDARY,)
            for start, stop, _ in spans
            for t in range(max(start - 1, 0), min(stop, len(labels)))
        }

    def _read(self, data: Any, labels: Any) -> list[Segmented]:
        if labels is not None:
            raise InputError("a segmenter's corpus is words or `Segmented` texts, with no labels")
        format, encoding = self._reading.get("format"), self._reading.get("encoding")
        if self.path is not None:
            self.account = Account(text.name(self.path))
            data = list(segmented_reading.read(self.path, format, encoding, self.account))
            self.account.warn()
        return segmented_reading.read_segmented(data, format=format, encoding=encoding)

    def _units(self, example: Segmented) -> Sequence[str]:
        return graphemes(example.text)

    def _labels(self, example: Segmented) -> Sequence[Candidates]:
        return gaps.labels(example.units()[1])

    def _with_labels(self, example: Segmented, labels: Sequence[Candidates]) -> Segmented:
        return replace(example, gaps=gaps.segmented(self._units(example), labels).gaps)

    def _patch(self, lines: Lines, new: list[Segmented]) -> None:
        patching.boundaries(lines, self.examples, new, self.account.format)

    def _other_format(self, new: list[Segmented]) -> str:
        return "partial" if any(UNKNOWN in x.gaps or " " in x.text for x in new) else "words"

    def _converted(self, new: list[Segmented], to: str) -> str:
        return "".join(conversion.segmented(new, to))


def _words(labels: Sequence[Candidates]) -> list[Span]:
    return spans.words([each[0] if each else None for each in labels])
