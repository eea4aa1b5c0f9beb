"""The weights of a model whose features name their own labels, so that a part has one score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from jstruct.arrays import Floats, Indices, Mask
from jstruct.config.settings import FREQUENT, Settings
from jstruct.features.batching import rounded
from jstruct.features.expansion import Expander
from jstruct.features.templates.template import Line
from jstruct.features.vocabulary import Ids, Vocabulary, collect
from jstruct.scorers.linear import occurrences
from jstruct.scorers.linear import tables as table_layout
from jstruct.scorers.linear.apply import Features, TableIndex
from jstruct.scorers.linear.occurrences import Inherited, Occurrences, ParameterBlock
from jstruct.scorers.linear.weights import FeatureWeights
from jstruct.training import memory


@dataclass(frozen=True)
class Families:
    """The vector holds 0, each family's weights in turn, and spare room up to a round size."""

    families: tuple[ParameterBlock, ...]
    ids: tuple[Ids, ...]

    @classmethod
    def of(
        cls,
        parts: Sequence[tuple[Expander, Sequence[Line], Mask]],
        settings: Settings,
        start: Sequence[FeatureWeights] = (),
    ) -> "Families":
        """From each family's parts, its lines, and which of the parts the annotation names."""
        found, inherited = [], [Inherited(weights, np.zeros(1, np.intp)) for weights in start]
        before = [*inherited, *[None] * len(parts)][: len(parts)]
        for (expander, lines, named), old in zip(parts, before, strict=True):
            # Most features are of wrong parts and rare. They get no weight, and so need no name.
            least = {"all": 1, "frequent": FREQUENT, "observed": expander.size * len(lines) + 1}
            known = Vocabulary.of([]) if old is None else old.weights.vocabulary
            vocabulary, ids = collect(
                expander, lines, np.ones_like(named), least[settings.weights], known, named
            )
            found.append(
                Occurrences(lines, vocabulary, ids, scipy.sparse.coo_array(named[:, None]))
            )
        selections = [each.tally().select(settings) for each in found]
        memory.check(selections, settings, found)
        vocabularies = (each.vocabulary for each in found)
        return cls(
            tuple(map(occurrences.allocate, vocabularies, selections, before)),
            tuple(x.ids for x in found),
        )

    @property
    def count(self) -> int:
        return self._bounds[-1] - 1

    def initial(self) -> Floats:
        return self._vector([family.initial for family in self.families])

    def evidence(self) -> Floats:
        return self._vector([family.evidence for family in self.families])

    def weights(self, vector: Floats) -> tuple[FeatureWeights, ...]:
        pairs = zip(self.families, np.split(vector, self._bounds)[1:-1], strict=True)
        return tuple(family.weights(values).pruned() for family, values in pairs)

    def laid_out(
        self, groups: Sequence[Sequence[Indices]]
    ) -> tuple[tuple[TableIndex, ...], list[tuple[Features, ...]]]:
        """Each family's index, and each group's features, given each group's parts by family."""
        index, features = [], []
        for number, (family, ids) in enumerate(zip(self.families, self.ids, strict=True)):
            own = table_layout.Support(family.features, family.classes, self._bounds[number])
            parts = [group[number] for group in groups]
            table, found = table_layout.Table.of(own, 1, family.uses).lay_out(ids, parts)
            spare = rounded(len(table.places)) - len(table.places)
            index.append(table._replace(places=np.pad(table.places, ((0, spare), (0, 0)))))
            features.append(found)
        return tuple(index), list(zip(*features, strict=True))

    @property
    def _bounds(self) -> list[int]:
        return list(np.cumsum([1, *(len(family.initial) for family in self.families)]).tolist())

    def _vector(self, parts: list[Floats]) -> Floats:
        return np.pad(np.concatenate(parts), (1, rounded(self.count + 1) - self.count - 1))
