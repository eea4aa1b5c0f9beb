"""The audit of a treebank."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jstruct.arrays import Floats
from jstruct.corpus import trees
from jstruct.corpus.formats import tree_files
from jstruct.corpus.sentence import Candidates, likeliest
from jstruct.corpus.trees import DependencyTree
from jstruct.corpus.writers import conversion
from jstruct.corpus.writers.patching import annotation as patching
from jstruct.corpus.writers.patching.source import Lines
from jstruct.errors import InputError
from jstruct.supervision.auditing.subject import Belief, Changes, Subject

_MARK = ":"  # It tells the label of a relation from that of a head.


class Heads(Subject):
    """Heads count from 1, and 0 is the root.

    If the corpus has several relations, a unit has two positions: its head, and then its relation.
    """

    task, context = "parse", None

    @functools.cached_property
    def per_unit(self) -> int:  # type: ignore[override]
        return 1 + (len({x for tree in self.examples for own in tree.relations for x in own}) > 1)

    def beliefs(self, model: Any, numbers: Sequence[int]) -> Iterator[Belief]:
        if model.method == "rules":
            raise InputError("the rules give no probabilities to audit by; train a model")
        for number, tree in zip(
            numbers, model.parse([self.examples[k] for k in numbers]), strict=True
        ):
            heads = list(map(str, range(len(tree) + 1)))
            if self.per_unit == 1:
                yield Belief(heads, tree.probabilities)
                continue
            names, rows = _relation_beliefs(self.examples[number], tree)
            marginals = np.zeros((2 * len(tree), len(heads) + len(names)), np.float32)
            marginals[::2, : len(heads)], marginals[1::2, len(heads) :] = tree.probabilities, rows
            yield Belief([*heads, *(_MARK + x for x in names)], marginals, tree.labelled_arcs)

    def positions(self, start: int, stop: int) -> range:
        return range(self.per_unit * start, self.per_unit * stop)

    def extent(self, sentence: int, changes: Changes) -> tuple[int, int]:
        return min(changes) // self.per_unit, max(changes) // self.per_unit + 1

    def proposal(self, sentence: int, position: int, label: str, belief: Belief) -> Changes:
        """Another head comes with its own likeliest relation."""
        changes: Changes = {position: (label,)}
        if belief.details is not None and not label.startswith(_MARK):
            row = belief.details.at([int(label)] * len(self.units[sentence]))[position // 2]
            if row.any():
                changes[position + 1] = (_MARK + belief.details.relations[row.argmax()],)
        return changes

    def written(self, labels: Candidates) -> str:
        return super().written(_names(labels))

    def origin(self, sentence: int, unit: int) -> tuple[str | None, int | None]:
        tree = self.examples[sentence]
        if tree.source is None:
            return None, None
        _, name, lines, token_lines = tree.source
        return name, lines[token_lines[sum(map(len, tree.units[:unit]))] if token_lines else 0][0]

    def frequency(self, sentence: int, labels: Candidates) -> float:
        if labels and labels[0].startswith(_MARK):
            return min(1.0, 2 * super().frequency(sentence, labels))  # Half of all are heads.
        return len(labels) / len(self.units[sentence])

    def meaning(self, sentence: int, start: int, stop: int, shown: Sequence[str]) -> Changes:
        """A head, a relation, or both. A lone mark for unknown is about both."""
        first, size = self.per_unit * start, len(self.units[sentence])
        parts = list(map(self.notation.parse, shown))
        if self.per_unit == 2 and len(shown) == 1:
            head, mark, relation = shown[0].partition(_MARK)
            if not parts[0]:
                parts *= 2
            elif not head[:1].isdecimal():
                return {first + 1: _marked(self.notation.parse(shown[0].removeprefix(_MARK)))}
            elif mark:
                parts = [self.notation.parse(head), self.notation.parse(relation)]
        if not 0 < len(parts) <= self.per_unit:
            wanted = "a head" if self.per_unit == 1 else "a head, a relation or both"
            raise InputError(f"write {wanted}, not {' '.join(shown)!r}")
        if not set(parts[0]) <= {str(x) for x in range(size + 1) if x != stop}:
            raise InputError(f"a head is another unit's number up to {size}, or 0 for the root")
        return dict(enumerate([parts[0], *map(_marked, parts[1:])], first))

    def surroundings(self, sentence: int, start: int, stop: int) -> tuple[str, str]:
        """The whole sentence, with the number of each unit."""
        units = [f"[{number}]{unit}" for number, unit in enumerate(self.units[sentence], 1)]
        return " ".join([*units[:start], f"[{stop}]"]), " ".join(units[stop:])

    def faults(
        self, sentence: int, labels: Sequence[Candidates]
    ) -> Iterator[tuple[Sequence[int], str]]:
        tree = self._with_labels(self.examples[sentence], labels)
        if fault := trees.defect(tree, projective=False):
            # The units without whose head it would be a tree, if there are any.
            opened = ((*tree.heads[:u], (), *tree.heads[u + 1 :]) for u in range(len(tree)))
            cures = [
                u for u, x in enumerate(opened) if not trees.defect(replace(tree, heads=x), False)
            ]
            yield [self.per_unit * u for u in cures or range(len(tree))], fault

    def _read(self, data: Any, labels: Any) -> list[DependencyTree]:
        format, encoding = self._reading.get("format"), self._reading.get("encoding")
        if self.path is not None:
            data = list(
                filter(
                    len, tree_files.read(self.path, format, encoding, self.account.note_encoding)
                )
            )
        return tree_files.read_trees(data, labels, format=format, encoding=encoding)

    def _units(self, example: DependencyTree) -> Sequence[str]:
        return example.texts

    def _labels(self, example: DependencyTree) -> Sequence[Candidates]:
        heads = (tuple(sorted(map(str, likeliest(each)))) for each in example.heads)
        relations = (_marked(likeliest(each)) for each in example.candidate_relations())
        return [x for pair in zip(heads, relations, strict=True) for x in pair[: self.per_unit]]

    def _with_labels(self, example: DependencyTree, labels: Sequence[Candidates]) -> DependencyTree:
        heads = (tuple(sorted(map(int, each))) for each in labels[:: self.per_unit])
        example = replace(example, heads=_updated(example.heads, heads))
        if self.per_unit == 1:
            return example
        relations = _updated(example.candidate_relations(), map(_names, labels[1::2]))
        return replace(example, relations=relations)

    def _patch(self, lines: Lines, new: list[DependencyTree]) -> None:
        patching.heads(lines, self.examples, new)

    def _other_format(self, new: list[DependencyTree]) -> str:
        return "conllu" if new[0].kind == trees.WORDS else "cabocha"

    def _converted(self, new: list[DependencyTree], to: str) -> str:
        return "".join(conversion.trees((replace(tree, source=None) for tree in new), to))


def _relation_beliefs(given: DependencyTree, parsed: DependencyTree) -> tuple[list[str], Floats]:
    """[units, relations], given each unit's annotated head unless the model rules that out."""
    if (arcs := parsed.labelled_arcs) is None:  # It has no opinion.
        names = sorted({x for own in given.relations for x in own})
        rows = [[x in own for x in names] for own in given.candidate_relations()]
        return names, np.array(rows, np.float32)
    joint = arcs.at(given.likeliest_heads())
    joint = np.where(joint.any(1, keepdims=True), joint, arcs.marginals())
    return list(arcs.relations), joint / joint.sum(1, keepdims=True)


def _marked(names: Candidates) -> Candidates:
    return tuple(_MARK + name for name in names)


def _names(labels: Candidates) -> Candidates:
    return tuple(label.removeprefix(_MARK) for label in labels)


def _updated(old: Iterable[Any], new: Iterable[Any]) -> tuple[Any, ...]:
    """What has not changed keeps its probabilities."""
    return tuple(was if likeliest(was) == now else now for was, now in zip(old, new, strict=True))
