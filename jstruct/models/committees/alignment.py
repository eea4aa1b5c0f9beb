"""What the members of a committee say about the same sentences, as the arrays of one vote."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats, Indices, Mask
from jstruct.corpus.sentence import Candidates, Sentence, likeliest
from jstruct.corpus.trees import BUNSETSU, MORPHEMES, DependencyTree
from jstruct.errors import InputError, warn
from jstruct.evaluation.attachment import scored_heads
from jstruct.features import bunsetsu
from jstruct.models.committees.panel import Panel
from jstruct.models.parsing.model import check_length

_CLASS = {name: number for number, name in enumerate(bunsetsu.FITTED)}


class Posteriors(NamedTuple):
    """The rows of all sentences end to end, as `jstruct.committee` takes them."""

    probabilities: Floats  # [M, D, H]
    has_probabilities: Sequence[bool]  # A member without them has 1 on its choice.
    candidates: Mask  # [D, H]
    classes: Indices  # [D]
    gold: Indices  # [D]
    lengths: Indices

    @property
    def sentence(self) -> Indices:
        return np.arange(len(self.lengths)).repeat(self.lengths)


class Merged(NamedTuple):
    base: DependencyTree
    members: list[DependencyTree]
    conflict: bool  # Whether a part inside a merged unit had a head beyond it.


def lined_up(
    base: Sequence[DependencyTree], said: Sequence[Sequence[DependencyTree]]
) -> list[Merged]:
    """Each sentence of `base`, merged with what each member said. Members may skip empty ones."""
    rows, sentences = itertools.zip_longest(*(filter(len, each) for each in (base, *said))), []
    for number, row in enumerate(rows):
        if None in row:
            place = next(filter(None, row)).place(number)
            raise InputError(f"{place}: sentence {number + 1} is missing from another of the files")
        # Loose morphemes take the units of the members.
        own = replace(row[0], kind=BUNSETSU) if row[0].kind == MORPHEMES else row[0]
        sentences.append(merged(own, row[1:], number))
        check_length(sentences[-1].base, number)
    if conflicts := [each.base for each in sentences if each.conflict]:
        warn(
            f"{conflicts[0].place(0)}: in {len(conflicts):,} sentence(s) a head leaves a merged "
            "unit from inside it; they are voted on, but not fitted or scored"
        )
    filled = iter(sentences)
    return [next(filled) if len(tree) else Merged(tree, [], False) for tree in base]


def merged(base: DependencyTree, members: Sequence[DependencyTree], number: int) -> Merged:
    """One sentence with only the boundaries that all have, as Inui and Inui merge bunsetsu.

    A merged unit has the heads of its last part, and is the head of whatever depended on any part.
    """
    every = [base, *members]
    texts = [["".join(text.split()) for text in tree.texts] for tree in every]
    for tree, units in zip(every, texts, strict=True):
        if "".join(units) != "".join(texts[0]):
            raise InputError(
                f"{tree.place(number)}: sentence {number + 1} reads {''.join(units)[:40]!r} here, "
                f"but {''.join(texts[0])[:40]!r} at {base.place(number)}; all need the same text"
            )
    if all(units == texts[0] for units in texts):
        return Merged(base, list(members), False)
    ends = [np.cumsum(list(map(len, units))) for units in texts]
    common = np.array(sorted(set.intersection(*(set(each.tolist()) for each in ends))))
    coarse = [
        _coarsened(tree, np.searchsorted(common, x)) for tree, x in zip(every, ends, strict=True)
    ]
    return Merged(coarse[0][0], [tree for tree, _ in coarse[1:]], any(x for _, x in coarse))


def of_trees(sentences: Sequence[Merged], without_last: int = 1) -> Posteriors:
    """The gold heads are those of each base, unless its merging met a conflict."""
    lengths = np.array([len(each.base) for each in sentences])
    count, width = len(sentences[0].members), lengths.max() + 1
    probabilities = np.zeros((count, lengths.sum(), width), np.float32)
    classes, gold, head_final, first = [], [], [], 0
    for base, members, conflict in sentences:
        for rows, tree in zip(probabilities[:, first : first + len(base)], members, strict=True):
            chosen = np.array(tree.known_heads(), int)[:, None] == np.arange(len(base) + 1)
            rows[:, : len(base) + 1] = chosen if tree.probabilities is None else tree.probabilities
        classes += problem_classes(base)
        gold += [-1] * len(base) if conflict else scored_heads(base, without_last)
        head_final += [base.kind == BUNSETSU] * len(base)
        first += len(base)

    size, head = lengths.repeat(lengths)[:, None], np.arange(width)
    unit = (np.arange(first) - (lengths.cumsum() - lengths).repeat(lengths) + 1)[:, None]
    later = (head > unit) | ((head == 0) & (unit == size))
    candidates = np.where(np.array(head_final)[:, None], later, head != unit) & (head <= size)
    known = [any(x.members[m].probabilities is not None for x in sentences) for m in range(count)]
    return Posteriors(probabilities, known, candidates, np.array(classes), np.array(gold), lengths)


def of_labels(panel: Panel, sentences: Sequence[Sentence]) -> Posteriors:
    """A row is a token, and its columns are the panel's labels. It has no gold yet."""
    probabilities, lengths = (
        panel.marginals(sentences),
        np.array(list(map(len, sentences)), np.intp),
    )
    classes, everything = np.zeros(lengths.sum(), np.intp), np.ones(probabilities.shape[1:], bool)
    return Posteriors(
        probabilities, [True] * len(probabilities), everything, classes, classes - 1, lengths
    )


def gold_columns(
    gold: Sequence[Candidates], labels: Sequence[str], answers: Indices | None = None
) -> Indices:
    """Each token's right column. A label that no member knows stands beyond the last.

    Any member of a set is right, so a set has a column only against some `answers`.
    """
    column, columns = {label: k for k, label in enumerate(labels)}, []
    for t, candidates in enumerate(gold):
        right = {column.get(label, len(labels)) for label in candidates}
        if answers is not None and right:
            columns.append(answers[t] if answers[t] in right else min(right))
        else:
            columns.append(right.pop() if len(right) == 1 else -1)
    return np.array(columns, np.intp)


def problem_classes(tree: DependencyTree) -> list[int]:
    """Places in `bunsetsu.FITTED`. Words, and bunsetsu without morphemes, are all of its last."""
    other = len(_CLASS) - 1
    if tree.kind != BUNSETSU:
        return [other] * len(tree)
    pairs = itertools.pairwise([*map(bunsetsu.summarise, tree.units), None])
    return [
        _CLASS.get(bunsetsu.problem_class(unit, following), other)
        for unit, following in pairs
        if unit
    ]


def _coarsened(tree: DependencyTree, group: NDArray[np.intp]) -> tuple[DependencyTree, bool]:
    """`group` says which merged unit each unit joins."""
    last = np.flatnonzero(np.diff(group, append=len(group)))
    renumbered = np.append(0, group + 1)
    units = tuple(
        tuple(itertools.chain(*tree.units[a:b])) for a, b in itertools.pairwise([0, *last + 1])
    )
    heads = [
        tuple(sorted({int(renumbered[h]) for h in likeliest(x) if 0 <= h <= len(tree)}))
        for x in tree.heads
    ]
    inner = np.setdiff1d(np.arange(len(tree)), last).tolist()
    conflict = any(len(heads[i]) == 1 and heads[i][0] != group[i] + 1 for i in inner)
    probabilities = tree.probabilities
    if probabilities is not None:
        probabilities = probabilities[last] @ (renumbered[:, None] == np.arange(len(units) + 1))
        probabilities[np.arange(len(units)), np.arange(len(units)) + 1] = 0
        probabilities /= np.where(probabilities.any(1), probabilities.sum(1), 1)[:, None]
    kept = tuple(tuple(h for h in heads[i] if h != group[i] + 1) for i in last.tolist())
    tree = replace(tree, units=units, heads=kept, probabilities=probabilities, labelled_arcs=None)
    return replace(
        tree, relations=tree.relations and tuple(tree.relations[i] for i in last)
    ), conflict
