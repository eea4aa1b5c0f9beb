"""The audit of a treebank."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from jstruct.corpus import trees
from jstruct.corpus.formats import tree_files
from jstruct.corpus.sentence import Candidates, likeliest
from jstruct.corpus.trees import DependencyTree
from jstruct.corpus.writers import conversion
from jstruct.corpus.writers.patching import annotation as patching
from jstruct.corpus.writers.patching.source import Lines
from jstruct.errors import InputError
from jstruct.supervision.auditing.subject import Belief, Changes, Subject


class Heads(Subject):
    """Heads count from 1, and 0 is the root."""

    task, context = "parse", None

    def beliefs(self, model: Any, numbers: Sequence[int]) -> Iterator[Belief]:
        if model.method == "rules":
            raise InputError("the rules give no probabilities to audit by; train a model")
        parsed = model.parse([self.examples[k] for k in numbers])
        return (Belief(list(map(str, range(len(x) + 1))), x.probabilities) for x in parsed)

    def origin(self, sentence: int, unit: int) -> tuple[str | None, int | None]:
        tree = self.examples[sentence]
        if tree.source is None:
            return None, None
        _, name, lines, token_lines = tree.source
        return name, lines[token_lines[sum(map(len, tree.units[:unit]))] if token_lines else 0][0]

    def frequency(self, sentence: int, labels: Candidates) -> float:
        return len(labels) / len(self.units[sentence])

    def meaning(self, sentence: int, start: int, stop: int, shown: Sequence[str]) -> Changes:
        changes, size = super().meaning(sentence, start, stop, shown), len(self.units[sentence])
        if not set(changes[start]) <= {str(x) for x in range(size + 1) if x != stop}:
            raise InputError(f"a head is another unit's number up to {size}, or 0 for the root")
        return changes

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
            yield cures or range(len(tree)), fault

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
        return [tuple(sorted(map(str, likeliest(heads)))) for heads in example.heads]

    def _with_labels(self, example: DependencyTree, labels: Sequence[Candidates]) -> DependencyTree:
        pairs = zip(example.heads, (tuple(sorted(map(int, each))) for each in labels), strict=True)
        return replace(
            example, heads=tuple(old if likeliest(old) == new else new for old, new in pairs)
        )

    def _patch(self, lines: Lines, new: list[DependencyTree]) -> None:
        patching.heads(lines, self.examples, new)

    def _other_format(self, new: list[DependencyTree]) -> str:
        return "conllu" if new[0].kind == trees.WORDS else "cabocha"

    def _converted(self, new: list[DependencyTree], to: str) -> str:
        return "".join(conversion.trees((replace(tree, source=None) for tree in new), to))
