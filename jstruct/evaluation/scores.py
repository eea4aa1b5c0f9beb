"""Token accuracy, span scores and confusions."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from jstruct.corpus import lists, spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.sentence import Candidates, Notation, likeliest
from jstruct.errors import InputError, unknown_name
from jstruct.evaluation import spellings
from jstruct.evaluation.costs import Costs, Table, for_scoring
from jstruct.files import FilePath

_Label = TypeVar("_Label")


class Matches(NamedTuple):
    """How many items are gold, predicted, and both. A score with nothing to divide by is 0."""

    gold: int
    predicted: int
    correct: int

    @property
    def precision(self) -> float:
        return self.correct / max(self.predicted, 1)

    @property
    def recall(self) -> float:
        return self.correct / max(self.gold, 1)

    @property
    def f1(self) -> float:
        return 2 * self.correct / max(self.gold + self.predicted, 1)

    def as_dict(self) -> dict[str, float]:
        return {"precision": self.precision, "recall": self.recall, "f1": self.f1, **self._asdict()}


@dataclass(frozen=True)
class Scores:
    """The result of `evaluate`. Fractions run from 0 to 1."""

    sentences: int
    tokens: int  # Those with a gold label.
    correct: int
    unknown: int  # Tokens with no gold label, which are not scored.
    unanswered: int  # Scored tokens with no prediction, which count as wrong.
    scheme: str | None  # None for plain tags.
    strict: bool
    span_sentences: int  # Spans are scored only where every gold label is exact.
    mostly_exact: bool  # Whether those sentences hold most of the gold labels.
    by_type: dict[str, Matches]  # Of spans, or of tokens for plain tags.
    confusions: list[tuple[str, str, int]]  # Gold, predicted and count, the commonest first.
    mean_cost: float | None = None  # Per token, if there are costs.
    top_level: "Scores | None" = None  # With each category as its top-level one.

    @property
    def accuracy(self) -> float:
        return self.correct / max(self.tokens, 1)

    @property
    def spans(self) -> Matches | None:
        """The totals over all types of span, or None if no spans were scored."""
        if self.scheme is None or not self.span_sentences:
            return None
        return Matches(*(sum(each[i] for each in self.by_type.values()) for i in range(3)))

    @property
    def f1(self) -> float | None:
        return None if self.spans is None else self.spans.f1

    @property
    def headline(self) -> tuple[str, float]:
        """The one score that models are compared by: mean cost, else span F1, else accuracy.

        F1 is passed over where most gold labels are in sentences that it has to leave out.
        """
        if self.mean_cost is not None:
            return "mean_cost", self.mean_cost
        return (
            ("accuracy", self.accuracy)
            if self.f1 is None or not self.mostly_exact
            else ("f1", self.f1)
        )

    def as_dict(self) -> dict[str, Any]:
        """What `jstruct eval --json` prints."""
        result: dict[str, Any] = {"accuracy": self.accuracy}
        if self.spans is not None:
            result |= self.spans.as_dict()
            result |= {"scheme": self.scheme, "mode": "strict" if self.strict else "lenient"}
            result["span_sentences"] = self.span_sentences
        if self.mean_cost is not None:
            result["mean_cost"] = self.mean_cost
        if self.top_level is not None:
            result["top_level_accuracy"] = self.top_level.accuracy
            if self.top_level.f1 is not None:
                result["top_level_f1"] = self.top_level.f1
        for name in ("sentences", "tokens", "unknown", "unanswered"):
            result[name] = getattr(self, name)
        result["types"] = {name: matches.as_dict() for name, matches in self.by_type.items()}
        result["confusions"] = [
            {"gold": gold, "predicted": predicted, "count": count}
            for gold, predicted, count in self.confusions[:20]
        ]
        return result


def merit(name: str, value: float) -> float:
    """A named score with the sign that makes higher better."""
    return -value if name.endswith("cost") else value


def evaluate(
    gold: Iterable[lists.Labels],
    predicted: Iterable[Iterable[str | None]],
    *,
    scheme: str | None = None,
    strict: bool = False,
    hierarchy: Hierarchy | FilePath | None = None,
    cost: Table | FilePath | None = None,
    unknown_label: str = Notation.unknown,
    label_separator: str = Notation.separator,
) -> Scores:
    """Scores predicted labels against gold ones, sentence by sentence.

    A gold label may be a set, any member of which is right, or None, which is not scored. Of a
    dict of probabilities, the likeliest labels are right.
    `scheme` is iob1, iob2, iobes, or none for plain tags; by default the gold labels tell it.
    A `hierarchy` or a `cost` matrix adds the mean cost, and the former the top-level scores.

    >>> scores = evaluate([["B-X", "I-X", "O", "B-Y"]], [["B-X", "I-X", "O", "O"]])
    >>> scores.accuracy, scores.spans
    (0.75, Matches(gold=2, predicted=1, correct=1))
    """
    notation = Notation(unknown_label, label_separator)
    annotation = [
        [
            lists.candidates(label, f"sentence {number}, token {t}", notation)
            for t, label in enumerate(_row(row, number))
        ]
        for number, row in enumerate(gold)
    ]
    guesses = [list(map(notation.answer, _row(row, n))) for n, row in enumerate(predicted)]
    if len(annotation) != len(guesses):
        raise InputError(f"there are {len(annotation)} gold sentences but {len(guesses)} predicted")
    for number, (truth, guess) in enumerate(zip(annotation, guesses, strict=True)):
        if len(truth) != len(guess):
            raise InputError(
                f"sentence {number} has {len(truth)} gold labels but {len(guess)} predicted"
            )
    costs = for_scoring(hierarchy, cost, all_labels(annotation, guesses))
    return compare(annotation, guesses, scheme=scheme, strict=strict, costs=costs)


def all_labels(
    gold: Iterable[Sequence[Candidates]], predicted: Iterable[Sequence[str | None]] = ()
) -> set[str]:
    sets = {candidates for row in gold for candidates in row}
    return {x for row in (*sets, *predicted) for x in row if x is not None}


def compare(
    gold: Sequence[Sequence[Candidates]],
    predicted: Sequence[Sequence[str | None]],
    *,
    scheme: str | None = None,
    strict: bool = False,
    costs: Costs | None = None,
) -> Scores:
    """`evaluate` for labels that are already parsed and of matching lengths."""
    gold = [list(map(likeliest, row)) for row in gold]
    if costs is None and scheme not in (spans.GAPS, "none"):
        gold, predicted = spellings.respelt(
            gold, predicted, scheme if scheme in spans.SCHEMES else None
        )
    if scheme is None:
        guessed = ([(label,) for label in row if label] for row in predicted)
        nothing_marked = all(set(row) <= {(), (spans.OUTSIDE,)} for row in gold)
        scheme = spans.detect_scheme(guessed if nothing_marked else gold)
    elif scheme not in (*spans.SCHEMES, spans.GAPS, "none"):
        raise InputError(unknown_name("scheme", scheme, (*spans.SCHEMES, "none")))
    scheme = None if scheme == "none" else scheme
    if scheme in spans.SCHEMES:
        spellings.check_understood(all_labels(gold, predicted))
    if (
        strict
        and scheme == "iobes"
        and not {"B", "S"} & {spans.split(x)[0] for x in all_labels(gold)}
    ):
        raise InputError(
            "no gold label opens a span with B or S, so none is well-formed IOBES; "
            "leave out --strict"
        )
    if costs is None:
        return _count(gold, predicted, scheme, strict)

    expand = functools.cache(costs.expand)
    leaves = [list(map(expand, row)) for row in gold]
    scores = _count(leaves, predicted, scheme, strict)
    total = sum(
        count * min(costs(label, guess) for label in truth)
        for (truth, guess), count in _pairs(leaves, predicted).items()
        if truth
    )
    scores = replace(scores, mean_cost=total / max(scores.tokens, 1))
    if costs.hierarchy is None:
        return scores
    top = functools.cache(costs.hierarchy.top)
    tops = [[tuple(sorted(set(map(top, truth)))) for truth in row] for row in gold]
    guesses = [[guess and top(guess) for guess in row] for row in predicted]
    return replace(scores, top_level=_count(tops, guesses, scheme, strict))


def mostly_exact(gold: Iterable[Sequence[Candidates]]) -> bool:
    """Whether at least half of the labelled tokens are in sentences with only exact labels."""
    rows = (list(map(likeliest, row)) for row in gold)
    sizes = [(len(row) - row.count(()), set(map(len, row)) <= {1}) for row in rows]
    return 2 * sum(size for size, exact in sizes if exact) >= sum(size for size, _ in sizes)


def _pairs(
    gold: Sequence[Sequence[Candidates]], predicted: Sequence[Sequence[str | None]]
) -> Counter[tuple[Candidates, str | None]]:
    pairs: Counter[tuple[Candidates, str | None]] = Counter()
    for truth, guess in zip(gold, predicted, strict=True):
        pairs.update(zip(truth, guess, strict=True))
    return pairs


def _count(
    gold: Sequence[Sequence[Candidates]],
    predicted: Sequence[Sequence[str | None]],
    scheme: str | None,
    strict: bool,
) -> Scores:
    pairs = _pairs(gold, predicted)
    scored = {pair: count for pair, count in pairs.items() if pair[0]}
    wrong = [
        ("|".join(truth), guess or "?", n)
        for (truth, guess), n in scored.items()
        if guess not in truth
    ]
    exact = [i for i, truth in enumerate(gold) if all(len(labels) == 1 for labels in truth)]

    counts: tuple[Counter[str], ...] = Counter(), Counter(), Counter()
    if scheme is None:
        for (candidates, label), count in scored.items():
            counts[0][label if label and label in candidates else candidates[0]] += count
            if label is not None:
                counts[1][label] += count
            if label in candidates:
                counts[2][label] += count
    else:
        marked: Callable[[Sequence[str | None]], list[spans.Span]] = spans.words
        if scheme != spans.GAPS:
            marked = functools.partial(spans.spans, strict=scheme if strict else None)
        for i in exact:
            true = set(marked([labels[0] for labels in gold[i]]))
            guessed = set(marked(predicted[i]))
            for counter, group in zip(counts, (true, guessed, true & guessed), strict=True):
                counter.update(span.type for span in group)

    tokens = sum(scored.values())
    return Scores(
        sentences=len(gold),
        tokens=tokens,
        correct=tokens - sum(count for *_, count in wrong),
        unknown=pairs.total() - tokens,
        unanswered=sum(count for (_, label), count in scored.items() if label is None),
        scheme=scheme,
        strict=strict,
        span_sentences=len(exact) if scheme else 0,
        mostly_exact=mostly_exact(gold),
        by_type={
            name: Matches(*(c[name] for c in counts)) for name in sorted(counts[0] | counts[1])
        },
        confusions=sorted(wrong, key=lambda row: (-row[2], row)),
    )


def _row(labels: Iterable[_Label], number: int) -> list[_Label]:
    if isinstance(labels, str):
        raise InputError(f"sentence {number} is {labels!r}; expected a list of labels per sentence")
    return list(labels)
