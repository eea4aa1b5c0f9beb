"""Questions about the heads of a parser's units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from jstruct.annotation.pools.base import Annotation, Guess, Pattern, Place, Pool
from jstruct.corpus import streaming
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.trees import BUNSETSU, DependencyTree
from jstruct.corpus.writers import conversion
from jstruct.errors import InputError, unknown_name
from jstruct.features.dictionary import Units
from jstruct.models.base import entropies

_CHUNK_UNITS = 1 << 15
# A head, a relation or both, as in 3:obj; or the same as it is shown, as in [3:obj]word.
_ARC = r"(\d{1,9})?(?::([^\s\]]+))?"
_ANSWER = re.compile(rf"{_ARC}|\[{_ARC}\].*", re.DOTALL)


class HeadPool(Pool):
    """Asks a parser's question: which is the head of this unit, and by what relation?

    If the parser has relations, a unit has two positions: its head, and then its relation.
    """

    kind, annotates, fits_page = "parser", "heads", False

    @classmethod
    def over(cls, model: Any, data: Sequence[DependencyTree]) -> Pool:
        if model.method == "rules":
            raise InputError("the rules give no probabilities to ask by; train a model")
        grouped = model.grouped([replace(x, heads=((),) * len(x), relations=()) for x in data])
        return cls(model, [tree.texts for tree in grouped], grouped)

    def with_labels(self, data: Sequence[DependencyTree]) -> Self:
        """They count only where the model has not grouped the units anew."""
        given = {
            number: labels
            for number, tree in enumerate(data)
            if len(tree) == len(self.units[number]) and any(labels := self._labels(tree))
        }
        return replace(self, given=given)

    @property
    def formats(self) -> tuple[str, ...]:
        """Only that of the text, as another would lose some of what the parser reads."""
        own = (tree.source.format for tree in self.sentences if len(tree) and tree.source)
        return (next(own, "cabocha" if self.model.units == BUNSETSU else "conllu"),)

    def context(self, place: Place) -> tuple[str, str]:
        """The whole sentence, with the number of each unit."""
        units = [self.shown(place, str(i + 1)) for i in range(len(self.units[place.sentence]))]
        return " ".join(units[: place.start]), " ".join(units[place.stop :])

    def shown(self, place: Place, label: str) -> str:
        head = int(label.partition(":")[0])
        return f"[{label}]{self.units[place.sentence][head - 1] if head else 'ROOT'}"

    def split(self, word: str) -> Units:
        return (word,)

    def guesses(self, model: Any, places: Sequence[Place] | None) -> Iterator[Guess]:
        """Given what is known of each sentence, unless that allows no tree."""
        from jstruct.models.parsing import treebank  # The page's server needs no JAX.

        known = dict(zip(self.given, self.corpus(self.given), strict=True))
        if model.relations is not None:
            implied = ((k, model.relations.implied(tree)) for k, tree in known.items())
            known = {k: tree for k, tree in implied if tree is not None}
        faults = treebank.defects(list(known.values()), model.projective)
        known = {k: x for (k, x), fault in zip(known.items(), faults, strict=True) if not fault}
        sentences = [known.get(number, tree) for number, tree in enumerate(self.sentences)]
        rows = [
            _doubts(tree)
            for some in streaming.chunks(sentences, _CHUNK_UNITS)
            for tree in model.parse(some, constrain=True)
        ]
        if places is None:
            places = [Place(k, t, t + 1) for k, row in enumerate(rows) for t in range(len(row))]
        for place in places:
            labels, entropies = zip(*rows[place.sentence][place.start : place.stop], strict=True)
            yield Guess(place, self.shown(place, labels[-1]), sum(entropies))

    def training(self) -> dict[str, Any]:
        return (
            super().training()
            if self.model.is_linear
            else {"init": self.model, "anchor": self.anchor}
        )

    def size(self, sentence: int) -> int:
        return self._per_unit * len(self.units[sentence])

    def positions(self, place: Place) -> range:
        size, step = len(self.units[place.sentence]), self._per_unit
        choices = size - place.start - 1 if self.model.units == BUNSETSU else size
        if choices > 1:
            return range(step * place.start, step * place.stop)
        # The head is certain. So is the relation of the root, and of no other.
        return range(2 * place.start + 1, 2 * place.stop if step > 1 and place.stop < size else 0)

    def possible(self, sentence: int, position: int) -> frozenset[str]:
        size, (before, is_relation) = len(self.units[sentence]), divmod(position, self._per_unit)
        if is_relation:
            return frozenset(self.model.relations.names)
        if self.model.units == BUNSETSU:
            return frozenset(map(str, range(before + 2, size + 1) or [0]))
        return frozenset(str(head) for head in range(size + 1) if head != before + 1)

    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        """Of several answers it keeps the heads and the relations, but not how they pair."""
        if place.stop != place.start + 1:
            raise InputError("a question about a head is about one unit")
        first, arcs = self._per_unit * place.start, set(map(_arc, chosen))
        heads, relations = (frozenset(arc[k] for arc in arcs) for k in range(2))
        possible = self.possible(place.sentence, first)
        if not arcs or ("", "") in arcs or not possible.issuperset(heads - {""}):
            listed = ", ".join(sorted(possible, key=int))
            raise InputError(f"this unit's head is one of {listed}, not {'|'.join(chosen)!r}")
        names = self.model.relations.names if self.model.relations else ()
        if unknown := relations.difference(names, [""]):
            advice = unknown_name("relation", min(unknown), names) if names else ""
            raise InputError(advice or "the parser has no relations; answer with a head alone")
        said = {t: x - {""} for t, x in enumerate((heads, relations), first) if any(x)}
        return said, len(arcs) == len(heads) * len(relations)

    def is_consistent(self, sentence: int, known: Pattern) -> bool:
        """Arcs may cross only if the parser's can, since training would drop the sentence."""
        labels = [tuple(known.get(t, ())) for t in range(self.size(sentence))]
        return self.model.defect(self._tree(sentence, labels)) is None

    def corpus(self, annotation: Annotation) -> list[DependencyTree]:
        return [self._tree(number, labels) for number, labels in annotation.items()]

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        # Without its source a tree is written anew, which keeps its sets of heads.
        anew = [replace(tree, source=None) for tree in self.corpus(annotation)]
        return "".join(conversion.trees(anew, to or self.formats[0]))

    @property
    def _per_unit(self) -> int:
        return 1 if self.model.relations is None else 2

    def _labels(self, tree: DependencyTree) -> tuple[Candidates, ...]:
        heads = (tuple(sorted(map(str, each))) for each in tree.heads)
        pairs = zip(heads, tree.candidate_relations(), strict=True)
        return tuple(each for pair in pairs for each in pair[: self._per_unit])

    def _tree(self, sentence: int, labels: Sequence[Candidates]) -> DependencyTree:
        heads = tuple(tuple(sorted(map(int, each))) for each in labels[:: self._per_unit])
        relations = tuple(labels[1::2]) if self._per_unit > 1 else ()
        return replace(self.sentences[sentence], heads=heads, relations=relations)


def _arc(answer: str) -> tuple[str, str]:
    """Its head and its relation, either of which may be empty."""
    match = _ANSWER.fullmatch(answer)
    if match is None:
        return "", ""
    head, relation = match[1] or match[3], match[2] or match[4]
    return str(int(head)) if head else "", relation or ""


def _doubts(parsed: DependencyTree) -> list[tuple[str, float]]:
    """Each unit's arc as an answer, with the entropy of its head and its relation together."""
    if parsed.probabilities is None:
        return []
    arcs, heads = parsed.labelled_arcs, map(str, parsed.known_heads())
    if arcs is None:
        return list(zip(heads, entropies(parsed.probabilities), strict=True))
    labels = (f"{head}:{own[0]}" for head, own in zip(heads, parsed.relations, strict=True))
    return list(
        zip(labels, np.bincount(arcs.unit, entropies(arcs.probabilities)).tolist(), strict=True)
    )
