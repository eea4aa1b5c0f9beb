"""Scoring dependency heads and relations."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jstruct.corpus import trees
from jstruct.corpus.sentence import Candidates, likeliest
from jstruct.corpus.trees import BUNSETSU, MORPHEMES, DependencyTree
from jstruct.errors import InputError


@dataclass(frozen=True)
class Attachment:
    """Attachment scores. A sentence's last bunsetsu has no choice of head, so it is not scored."""

    sentences: int
    heads: int  # Those with one gold head.
    answered: int  # The others were left open, and count as wrong in `accuracy`.
    correct: int
    whole: int  # Sentences with every scored head right.
    # Of bunsetsu: the accuracy without the last two, as Inui and Inui count.
    accuracy_without_last_two: float | None
    ill_formed: dict[str, int]  # Gold trees, by defect. Their heads are scored too.
    # If both sides have relations: the heads with a gold one, and those right in both respects.
    labelled: int | None = None
    labelled_correct: int | None = None

    @property
    def accuracy(self) -> float:
        return self.correct / max(self.heads, 1)

    @property
    def uas(self) -> float:
        """The unlabelled attachment score, which is `accuracy`. Punctuation counts."""
        return self.accuracy

    @property
    def las(self) -> float | None:
        """The labelled attachment score. As in UD's scorer, `nmod:poss` counts as `nmod`."""
        return (self.labelled_correct or 0) / self.labelled if self.labelled else None

    @property
    def coverage(self) -> float:
        return self.answered / max(self.heads, 1)

    @property
    def answered_accuracy(self) -> float:
        return self.correct / max(self.answered, 1)

    @property
    def headline(self) -> tuple[str, float]:
        return "accuracy", self.accuracy

    def as_dict(self) -> dict[str, Any]:
        names = "accuracy", "coverage", "answered_accuracy", "uas", "las", *vars(self)
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def scored_heads(tree: DependencyTree, without_last: int = 1) -> list[int]:
    """The gold heads, with -1 for those that are not scored. Of probabilities, the likeliest."""
    gold = tree.likeliest_heads()
    left_out = min(without_last, len(tree)) if tree.kind == BUNSETSU else 0
    return gold[: len(gold) - left_out] + [-1] * left_out


def is_right(relation: str | None, gold: Candidates) -> bool:
    """Whether it is one of the gold relations, but for a subtype."""
    return relation is not None and _universal(relation) in map(_universal, likeliest(gold))


def _universal(relation: str) -> str:
    return relation.partition(":")[0]


def compare_heads(
    gold: Sequence[DependencyTree], predicted: Sequence[DependencyTree], projective: bool
) -> Attachment:
    """Scores the predicted heads against the gold ones. The sentences must have the same units."""
    counts: Counter[str] = Counter()
    for number, (truth, guess) in enumerate(zip(gold, predicted, strict=True)):
        if truth.kind == MORPHEMES:
            raise InputError(f"{truth.place(number)}: no bunsetsu or heads are marked to score by")
        pairs, fewer = (
            [x for x in zip(scored_heads(truth, n), guess.known_heads(), strict=True) if x[0] >= 0]
            for n in (1, 2)
        )
        right = sum(a == b for a, b in pairs)
        counts.update(heads=len(pairs), answered=sum(b >= 0 for _, b in pairs), correct=right)
        counts.update(whole=right == len(pairs) > 0, sentences=bool(pairs))
        counts.update(fewer=len(fewer), fewer_right=sum(a == b for a, b in fewer))
        if guess.relations:
            columns = scored_heads(truth), truth.candidate_relations(), guess.known_heads()
            for head, own, chosen, relation in zip(*columns, guess.known_relations(), strict=True):
                if head >= 0 and own:
                    counts["labelled"] += 1
                    counts["labelled_correct"] += head == chosen and is_right(relation, own)
    if not counts["heads"]:
        raise InputError("there is nothing to score: no head is known")
    without_last_two = (
        counts["fewer_right"] / max(counts["fewer"], 1)
        if counts["fewer"] < counts["heads"]
        else None
    )
    defects = Counter(filter(None, (trees.defect(tree, projective) for tree in gold)))
    totals = {name: counts[name] for name in ("sentences", "heads", "answered", "correct", "whole")}
    if counts["labelled"]:
        totals |= {name: counts[name] for name in ("labelled", "labelled_correct")}
    return Attachment(
        **totals, accuracy_without_last_two=without_last_two, ill_formed=dict(defects)
    )
