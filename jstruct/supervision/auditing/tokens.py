"""The audit of a tagger's corpus."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jstruct.corpus import lists, spans
from jstruct.corpus.readers import marked_text
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Notation, Sentence, annotation, likeliest
from jstruct.corpus.spans import OUTSIDE, Span
from jstruct.corpus.writers import conversion
from jstruct.corpus.writers.patching import annotation as patching
from jstruct.corpus.writers.patching.source import Lines
from jstruct.errors import InputError, unknown_name, warn
from jstruct.supervision.auditing.subject import Belief, Changes, Subject

_BEFORE_LABEL = re.compile(r" (?=[BIMELSU][-_]|[O?](?: |$))")


class Tokens(Subject):
    task, context = "tag", 2

    @functools.cached_property
    def scheme(self) -> str | None:
        """That which more neighbours obey. A few faults must not turn IOB2 into IOB1."""
        scheme = spans.detect_scheme(self.given)
        if scheme in ("iob1", "iob2"):
            pairs = [x for row in self.given for x in itertools.pairwise([(OUTSIDE,), *row])]
            scheme = min(("iob2", "iob1"), key=lambda x: sum(not _fits(*pair, x) for pair in pairs))
        return scheme

    @functools.cached_property
    def known(self) -> tuple[str, ...]:
        return tuple(sorted({label for row in self.given for each in set(row) for label in each}))

    @functools.cached_property
    def choices(self) -> tuple[str, ...]:
        if self.scheme is None:
            return self.known
        own = (*self.known, *getattr(self._model, "labels", ()))
        return tuple(sorted({spans.split(label)[1] for label in own} - {""}))

    def beliefs(self, model: Any, numbers: Sequence[int]) -> Iterator[Belief]:
        if model is self._model and model.scheme != self.scheme and model.scheme and self.scheme:
            warn(
                f"the model's labels are {model.scheme}, and the corpus's {self.scheme}, so right "
                "ones will look wrong; leave out --model"
            )
        predictions = model.predict_marginals([self.examples[k] for k in numbers])
        return (Belief(model.labels, each.marginals) for each in predictions)

    def origin(self, sentence: int, unit: int) -> tuple[str | None, int | None]:
        record = self.examples[sentence].record
        return (record.source, record.lines[unit]) if record else (None, None)

    def proposal(self, sentence: int, position: int, label: str, belief: Belief) -> Changes:
        """Outwards through the position's span, by the likeliest label that may stand there."""
        given = self.given[sentence]
        changes: Changes = {position: (label,)}
        for step in (-1, 1) if self.scheme else ():
            t = position + step
            while 0 <= t < len(given) and given[t]:
                inner = changes[t - step]
                ranked = ((belief.labels[k],) for k in np.argsort(-belief.marginals[t]))
                valid = (x for x in ranked if self._may_stand(x, t, len(given), inner, step))
                best = next(valid, given[t])
                is_joined = any(
                    spans.goes_on(*(a[0], b[0])[::step])
                    for a, b in [(inner, best), (given[t - step], given[t])]
                )
                still_fits = _fits(*(inner, given[t])[::step], self.scheme)
                if best[0] in given[t] or (still_fits and not is_joined):
                    break
                changes[t], t = best, t + step
        return changes

    def extent(self, sentence: int, changes: Changes) -> tuple[int, int]:
        start, stop = super().extent(sentence, changes)
        given = self.given[sentence]

        def is_within_span(t: int) -> bool:
            """Whether the tokens before and at t are in one span, as given or as changed."""
            pairs = (
                (given[t - 1], given[t]),
                (changes.get(t - 1, given[t - 1]), changes.get(t, given[t])),
            )
            return any(a and b and spans.goes_on(a[0], b[0]) for a, b in pairs)

        while self.scheme and start > 0 and is_within_span(start):
            start -= 1
        while self.scheme and stop < len(given) and is_within_span(stop):
            stop += 1
        return start, stop

    def allows(self, sentence: int, changes: Changes) -> bool:
        given = self.given[sentence]
        around = range(min(changes) - 1, max(changes) + 2) if self.scheme else ()
        labels = (changes.get(t, given[t]) if 0 <= t < len(given) else (OUTSIDE,) for t in around)
        return all(_fits(*pair, self.scheme) for pair in itertools.pairwise(labels))

    def meaning(self, sentence: int, start: int, stop: int, shown: Sequence[str]) -> Changes:
        """One type, or O, may stand for the labels of all the tokens."""
        types = self.notation.parse(" ".join(shown))
        if self.scheme and types and set(types) <= set(self.choices):
            return self.marked(self.given[sentence], [(start, stop, types)], ())
        if len(shown) == 1 and types in ((), (OUTSIDE,)):
            return dict.fromkeys(range(start, stop), types)
        if stop - start == 1:
            shown = [" ".join(shown)]
        elif len(shown) > stop - start:  # A type has a space in it.
            shown = _BEFORE_LABEL.split(" ".join(shown))
        changes = super().meaning(sentence, start, stop, shown)
        for label in set(itertools.chain(*changes.values())).difference(self.known):
            self._check_new(label, self.place(sentence, start))
        return changes

    def faults(
        self, sentence: int, labels: Sequence[Candidates]
    ) -> Iterator[tuple[Sequence[int], str]]:
        pairs = itertools.pairwise([(OUTSIDE,), *labels, (OUTSIDE,)]) if self.scheme else ()
        for t, (before, after) in enumerate(pairs):
            if not _fits(before, after, self.scheme):
                first, second = map(self.notation.format, (before, after))
                cause = (
                    f"{second} cannot follow {first}" if t else f"{second} cannot open a sentence"
                )
                cause = cause if t < len(labels) else f"{first} cannot end a sentence"
                yield range(max(t - 1, 0), min(t + 1, len(labels))), f"{cause} in {self.scheme}"

    def spans(self, labels: Sequence[Candidates]) -> list[Span] | None:
        return _spans(labels) if self.scheme and self.choices else None

    def marked(
        self, labels: Sequence[Candidates], spans: Sequence[Any], outside: Sequence[int]
    ) -> Changes:
        """What is left of a span that the answer touches becomes O."""
        if not all(types and set(types) <= set(self.choices) for *_, types in spans):
            raise InputError(f"choose a span's type from {', '.join(self.choices)}")
        said = {*outside, *(t for start, stop, _ in spans for t in range(start, stop))}
        old = (range(x.start, x.stop) for x in _spans(labels))
        changes: Changes = dict.fromkeys(
            said.union(*(x for x in old if not said.isdisjoint(x))), (OUTSIDE,)
        )
        for start, stop, types in spans:
            changes |= enumerate(self._marks(sorted(types), stop - start), start)
        if self.scheme == "iob1":
            _mend_iob1(labels, changes, [start for start, *_ in spans])
        return changes

    def _check_new(self, label: str, place: str) -> None:
        kind = spans.split(label)[1] if self.scheme else ""
        if kind and kind not in self.choices:
            message = f"{place}: {label} is of a type that the corpus lacks"
            warn(message)
        elif not kind and label not in (OUTSIDE, *getattr(self._model, "labels", ())):
            advice = f"; B-{label} would begin a new type" if self.scheme else ""
            cause = unknown_name("label", label, self.choices)
            raise InputError(f"{cause}; or answer y, n or ?{advice}")

    def _marks(self, types: Sequence[str], length: int) -> list[Candidates]:
        paths = (spans.mark(kind, length, str(self.scheme), self.known) for kind in types)
        return list(zip(*paths, strict=True))

    def _may_stand(
        self, label: Candidates, t: int, size: int, inner: Candidates, step: int
    ) -> bool:
        """Beside `inner`, and at the edge of the sentence if it is there."""
        outer = (OUTSIDE,) if t + step in (-1, size) else ()
        pairs = (inner, label)[::step], (label, outer)[::step]
        return all(_fits(*pair, self.scheme) for pair in pairs)

    def _read(self, data: Any, labels: Any) -> list[Sentence]:
        self._reader = Reader.with_notation(
            getattr(self._model, "notation", Notation()), **self._reading
        )
        self.notation, trained = self._reader.notation, getattr(self._model, "layout", None)
        if self.path is not None and labels is None:
            self.account = self._reader.account(self.path)
            data = list(self._reader.sentences(self.path, trained=trained, account=self.account))
            self.account.warn()
        sentences = lists.sentences(data, labels, reader=self._reader, trained=trained)
        for number, sentence in enumerate(sentences):
            annotation(sentence, number)
        return sentences

    def _units(self, example: Sentence) -> Sequence[str]:
        return example.tokens

    def _labels(self, example: Sentence) -> Sequence[Candidates]:
        return list(map(likeliest, example.labels or ()))

    def _with_labels(self, example: Sentence, labels: Sequence[Candidates]) -> Sentence:
        """Those that stay keep their probabilities."""
        pairs = zip(example.labels or (), labels, strict=True)
        return replace(
            example, labels=tuple(old if likeliest(old) == new else new for old, new in pairs)
        )

    def _content(self, example: Sentence) -> object:
        """The tokens of running text are cut at its spans, and so may change with them."""
        if not (example.record and example.record.passage):
            return super()._content(example)
        passage, labels = example.record.passage, example.labels or ()
        unknown = "".join(x for x, own in zip(example.tokens, labels, strict=True) if not own)
        return marked_text.marks(passage, [x[0] if x else None for x in labels]), unknown

    def _patch(self, lines: Lines, new: list[Sentence]) -> list[int]:
        return patching.labels(lines, self.examples, new, self.account, self.notation)

    def _other_format(self, new: list[Sentence]) -> str:
        return "jsonl" if new[0].record and new[0].record.passage else "columns"

    def _converted(self, new: list[Sentence], to: str) -> str:
        return "".join(conversion.sentences(new, to, self._reader, with_text=True))


@functools.lru_cache(maxsize=1 << 14)
def _fits(before: Candidates, after: Candidates, scheme: str) -> bool:
    """An unknown label fits any."""
    pairs = itertools.product(before, after)
    return not (before and after) or any(spans.may_follow(*pair, scheme) for pair in pairs)


def _spans(labels: Sequence[Candidates]) -> list[Span]:
    return spans.spans([each[0] if each else None for each in labels])


def _mend_iob1(labels: Sequence[Candidates], changes: Changes, starts: Sequence[int]) -> None:
    """There a span opens with B only straight after another of its type."""
    following = (t + 1 for t in list(changes) if t + 1 not in changes and t + 1 < len(labels))
    for t in sorted({*starts, *following}):
        own, before = (changes.get(u, labels[u]) for u in (t, t - 1))
        if own and own != (OUTSIDE,):
            touching = {spans.split(label)[1] for label in before if t}
            kinds = (spans.split(label)[1] for label in own)
            changes[t] = tuple(f"{'B' if kind in touching else 'I'}-{kind}" for kind in kinds)
