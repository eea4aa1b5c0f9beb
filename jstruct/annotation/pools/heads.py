"""Questions about the heads of a parser's units."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from jstruct.annotation.pools.base import Annotation, Pattern, Place, Pool
from jstruct.corpus import trees
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.trees import BUNSETSU, DependencyTree
from jstruct.corpus.writers import conversion
from jstruct.errors import InputError
from jstruct.features.dictionary import Units

_HEAD = re.compile(r"(\d{1,9})|\[(\d{1,9})\].*", re.DOTALL)  # As a number, or as it is shown.


class HeadPool(Pool):
    """Asks a parser's question: which is the head of this unit?"""

    kind, annotates, fits_page = "parser", "heads", False

    @classmethod
    def over(cls, model: Any, data: Sequence[DependencyTree]) -> Pool:
        if model.method == "rules":
            raise InputError("the rules give no probabilities to ask by; train a model")
        grouped = model.grouped([replace(x, heads=((),) * len(x)) for x in data])
        return cls(model, [tree.texts for tree in grouped], grouped)

    def with_labels(self, data: Sequence[DependencyTree]) -> Self:
        """Heads count only where the model has not grouped the units anew."""
        given = {
            number: tuple(tuple(sorted(map(str, heads))) for heads in tree.heads)
            for number, tree in enumerate(data)
            if any(tree.heads) and len(tree) == self.size(number)
        }
        return replace(self, given=given)

    @property
    def formats(self) -> tuple[str, ...]:
        """Only that of the text, as another would lose some of what the parser reads."""
        own = (tree.source.format for tree in self.sentences if len(tree) and tree.source)
        return (next(own, "cabocha" if self.model.units == BUNSETSU else "conllu"),)

    def context(self, place: Place) -> tuple[str, str]:
        """The whole sentence, with the number of each unit."""
        units = [self.shown(place, str(i + 1)) for i in range(self.size(place.sentence))]
        return " ".join(units[: place.start]), " ".join(units[place.stop :])

    def shown(self, place: Place, label: str) -> str:
        head = int(label)
        return f"[{head}]{self.units[place.sentence][head - 1] if head else 'ROOT'}"

    def split(self, word: str) -> Units:
        return (word,)

    def positions(self, place: Place) -> range:
        has_choice = len(self.possible(place.sentence, place.start)) > 1
        return super().positions(place) if has_choice else range(0)

    def possible(self, sentence: int, position: int) -> frozenset[str]:
        size, unit = self.size(sentence), position + 1
        if self.model.units == BUNSETSU:
            return frozenset(map(str, range(unit + 1, size + 1) or [0]))
        return frozenset(str(head) for head in range(size + 1) if head != unit)

    def pattern(self, place: Place, chosen: Sequence[str]) -> tuple[Pattern, bool]:
        if place.stop != place.start + 1:
            raise InputError("a question about a head is about one unit")
        possible = self.possible(place.sentence, place.start)
        numbers = [x and str(int(x[1] or x[2])) for x in map(_HEAD.fullmatch, chosen)]
        if not numbers or not possible.issuperset(numbers):
            listed = ", ".join(sorted(possible, key=int))
            raise InputError(f"this unit's head is one of {listed}, not {'|'.join(chosen)!r}")
        return {place.start: possible.intersection(numbers)}, True

    def is_consistent(self, sentence: int, known: Pattern) -> bool:
        """Arcs may cross only if the parser's can, since training would drop the sentence."""
        heads = [tuple(known.get(t, ())) for t in range(self.size(sentence))]
        return trees.defect(self._with_heads(sentence, heads), self.model.projective) is None

    def corpus(self, annotation: Annotation) -> list[DependencyTree]:
        return [self._with_heads(number, heads) for number, heads in annotation.items()]

    def write(self, annotation: Annotation, to: str | None = None) -> str:
        # Without its source a tree is written anew, which keeps its sets of heads.
        anew = [replace(tree, source=None) for tree in self.corpus(annotation)]
        return "".join(conversion.trees(anew, to or self.formats[0]))

    def _with_heads(self, sentence: int, heads: Sequence[Candidates]) -> DependencyTree:
        numbers = tuple(tuple(sorted(map(int, each))) for each in heads)
        return replace(self.sentences[sentence], heads=numbers)
