"""How labelled sentences become a chain's features and label sets."""

from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Floats, Indices
from jstruct.config.settings import Settings
from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.features.expansion import Coded, Expansion
from jstruct.features.templates.template import LABEL, Template
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.label_sets import LabelSets
from jstruct.scorers.linear.occurrences import Inherited, Occurrences, VocabularyPolicy


class Expanded(NamedTuple):
    lengths: Indices
    sets: LabelSets
    unary: Occurrences
    edge: Occurrences

    @property
    def families(self) -> tuple[Occurrences, Occurrences]:
        return self.unary, self.edge


class Recipe(NamedTuple):
    template: Template
    labels: tuple[str, ...]
    sources: DerivedFeatures
    init: ChainModel | None  # The model that training continues from.

    def admissions(self, settings: Settings) -> list[VocabularyPolicy]:
        """For the tokens and the edges of a whole corpus."""
        return [VocabularyPolicy.of(settings, each) for each in self.inherited()[:2]]

    def expand(
        self,
        sentences: Sequence[Sentence],
        admissions: Sequence[VocabularyPolicy],
        elsewhere: Set[Candidates] = frozenset(),
    ) -> Expanded:
        """`elsewhere` is the annotation that other pieces of the corpus have."""
        template, labels, sources, _ = self
        sets = LabelSets.of([sentence.labels or () for sentence in sentences], labels, elsewhere)
        derived = sources.derive(sentences, template)
        derived[LABEL, 0] = Coded(sets.of_token.astype(np.intp), list(labels))
        expansion = Expansion(sentences, template.unary + template.edge, derived)
        starts, named = expansion.starts, sets.named_labels()
        if template.attributes:
            unary = Occurrences.of_attributes(sentences, named, admissions[0])
        else:
            everywhere = np.ones_like(starts)
            unary = Occurrences.find(
                expansion, template.unary, everywhere, named, admissions[0], template.vectors
            )
        pairs = sets.named_pairs(starts)
        edge = Occurrences.find(expansion, template.edge, ~starts, pairs, admissions[1])
        return Expanded(expansion.lengths, sets, unary, edge)

    def inherited(self) -> tuple[Inherited | None, Inherited | None, Floats]:
        """What `init` has for the tokens, the edges and the transitions [L²]."""
        labels, init = self.labels, self.init
        transition = np.zeros(len(labels) ** 2, np.float32)
        if init is None:
            return None, None, transition
        renumbered = np.array([labels.index(label) for label in init.labels])
        pairs = (renumbered[:, None] * len(labels) + renumbered).ravel()
        transition[pairs] = init.transition.ravel()
        return Inherited(init.unary, renumbered), Inherited(init.edge, pairs), transition
