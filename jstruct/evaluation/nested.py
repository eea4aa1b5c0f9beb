"""Scores of spans that may overlap."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from jstruct.corpus import spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.sentence import MarkedSpan
from jstruct.corpus.spans import Span
from jstruct.evaluation.report import matches_table
from jstruct.evaluation.scores import Matches


@dataclass(frozen=True)
class SpanScores:
    """A span is right if its tokens and its type are. Fractions run from 0 to 1."""

    sentences: int
    span_sentences: int  # Those whose spans are all marked, which alone are scored.
    by_type: dict[str, Matches]
    # A gold span's depth is the number of gold spans around it, and a wrong one's of predicted.
    by_depth: dict[int, Matches]
    clashing: int  # Gold spans that cross another or have its tokens. They count like all others.
    top_level: Matches | None = None  # With each type as its top-level category.

    @property
    def spans(self) -> Matches:
        return Matches(*(sum(each[i] for each in self.by_type.values()) for i in range(3)))

    @property
    def f1(self) -> float:
        return self.spans.f1

    @property
    def headline(self) -> tuple[str, float]:
        return "f1", self.f1

    def as_dict(self) -> dict[str, Any]:
        """What `jstruct eval --json` prints."""
        result: dict[str, Any] = self.spans.as_dict()
        result |= {x: getattr(self, x) for x in ("sentences", "span_sentences", "clashing")}
        if self.top_level is not None:
            result["top_level_f1"] = self.top_level.f1
        result["types"] = {name: x.as_dict() for name, x in self.by_type.items()}
        return result | {"depths": {str(k): x.as_dict() for k, x in self.by_depth.items()}}

    def report(self) -> str:
        """What `jstruct eval` prints."""
        lines = [
            f"F1 {self.f1:.2%} on {self.spans.gold:,} spans in {self.span_sentences:,} sentences"
        ]
        if left_out := self.sentences - self.span_sentences:
            lines.append(f"{left_out:,} more sentences are only partly marked, and are not scored")
        if self.clashing:
            lines.append(
                f"{self.clashing:,} gold spans cross another or have its tokens; only one of each "
                "such pair can be found"
            )
        if self.top_level is not None:
            lines.append(f"top-level F1 {self.top_level.f1:.2%}")
        depths = [(f"depth {k}" if k else "outermost", x) for k, x in self.by_depth.items()]
        rows = [
            *self.by_type.items(),
            *(depths if len(depths) > 1 else ()),
            ("all spans", self.spans),
        ]
        return "\n".join([*lines, "", matches_table(rows)])


def compare_spans(
    gold: Sequence[Sequence[MarkedSpan] | None],
    predicted: Sequence[Sequence[Span]],
    hierarchy: Hierarchy | None = None,
) -> SpanScores:
    """A gold sentence is None if it is not scored. Any of a gold span's types is right."""
    pairs = [(x, y) for x, y in zip(gold, predicted, strict=True) if x is not None]

    def fits(kind: str, truth: str) -> bool:
        return kind == truth or (hierarchy is not None and truth in hierarchy.ancestors(kind))

    by_type, by_depth = _count(pairs, fits)
    clashing = sum(len(x) - len(spans.compatible(spans.longest_first(x), True)) for x, _ in pairs)
    top_level = None
    if hierarchy is not None:
        by_top, _ = _count(pairs, lambda kind, truth: hierarchy.top(kind) == hierarchy.top(truth))
        top_level = Matches(*(sum(each[i] for each in by_top.values()) for i in range(3)))
    return SpanScores(len(gold), len(pairs), by_type, by_depth, clashing, top_level)


def _count(
    pairs: Sequence[tuple[Sequence[MarkedSpan], Sequence[Span]]], fits: Callable[[str, str], bool]
) -> tuple[dict[str, Matches], dict[int, Matches]]:
    counts: list[Counter[tuple[str, int]]] = [Counter(), Counter(), Counter()]
    for truth, guess in pairs:
        truth, guess = spans.in_order(truth), spans.in_order(guess)
        unmatched: dict[tuple[int, int], list[tuple[str, int]]] = {}
        for span, depth in zip(guess, spans.depths(guess), strict=True):
            unmatched.setdefault(span[:2], []).append((span.type, depth))
        for (start, stop, types), depth in zip(truth, spans.depths(truth), strict=True):
            here = unmatched.get((start, stop), [])
            right = [x for x in here if not types or any(fits(x[0], each) for each in types)]
            for counter in counts if right else counts[:1]:
                counter[right[0][0] if right else min(types, default=""), depth] += 1
            if right:
                here.remove(right[0])
        counts[1].update(each for wrong in unmatched.values() for each in wrong)

    def by(axis: int) -> dict[Any, Matches]:
        keys = sorted({key[axis] for counter in counts for key in counter})
        totals = ([sum(n for x, n in c.items() if x[axis] == key) for c in counts] for key in keys)
        return dict(zip(keys, (Matches(*each) for each in totals), strict=True))

    return by(0), by(1)
