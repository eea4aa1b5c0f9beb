"""The relations of a parser's arcs: a distribution over them for each arc.

A labelled tree has the probability of its heads, times that of each relation given its arc.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.special

from jstruct import serialization
from jstruct.arrays import Floats
from jstruct.corpus import sentence as annotation
from jstruct.corpus import streaming
from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.corpus.trees import BUNSETSU, DependencyTree
from jstruct.features.arcs import ArcExpansion, Arcs
from jstruct.features.templates import catalogue, template
from jstruct.features.templates.template import Template
from jstruct.features.vocabulary import feature_ids
from jstruct.models.base import nest, unnest
from jstruct.models.tagging.model import Tagger

_CHUNK_UNITS = 1 << 14
_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class LinearRelations:
    """A softmax over a template's features, for a parser whose scorer knows only arcs.

    It is trained as a tagger with no transitions, whose tokens are the annotated arcs. Their
    columns are the template's lines, so the tagger's features have the same names as those.
    """

    template: Template
    tagger: Tagger

    @classmethod
    def train(
        cls,
        trees: Iterable[DependencyTree],
        kind: str,
        start: "LinearRelations | None",
        **settings: Any,
    ) -> "LinearRelations":
        """From the units that have one head."""
        name = "bunsetsu-relations" if kind == BUNSETSU else "relations"
        own = start.template if start else template.parse(catalogue.of_part(name), name)
        lines = "".join(f"{x.literals[0]}%x[0,{k}]\n" for k, x in enumerate(own.unary))
        settings |= {"template": lines, "init": start and start.tagger, "tolerance": _TOLERANCE}
        return cls(own, Tagger.train(_as_tokens(trees, kind, own), **settings))

    def scores(self, arcs: Arcs) -> Floats:
        """[arcs, relations]"""
        lines, weights = self.template.unary, self.tagger.model.unary
        return weights.scores(feature_ids(ArcExpansion(arcs, lines), lines, weights.vocabulary))


@dataclass(frozen=True, eq=False)
class Relations:
    names: tuple[str, ...]
    root: str | None = None  # The one that the root's arc has, and no other arc.
    classifier: LinearRelations | None = None  # None if the parser's network scores them.

    def log_probabilities(self, arcs: Arcs, scores: Floats) -> Floats:
        """[arcs, relations], from their scores, which it overwrites."""
        if self.root is not None:
            root = self.names.index(self.root)
            scores[:, root] = -np.inf
            scores[arcs.head == 0] = np.where(np.arange(len(self.names)) == root, 0, -np.inf)
        scores -= scores.max(1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(1, keepdims=True))
        return scores

    def implied(self, tree: DependencyTree) -> DependencyTree | None:
        """With only the heads that its relations leave, by the rule of `root`; None if none is."""
        if self.root is None or not any(tree.relations):
            return tree
        heads = list(tree.heads)
        for unit, own in enumerate(tree.relations):
            if own == (self.root,) or (self.root not in own and set(own) & set(self.names)):
                possible = heads[unit] or (x for x in range(len(tree) + 1) if x != unit + 1)
                heads[unit] = tuple(x for x in possible if (x == 0) == (self.root in own))
                if not heads[unit]:
                    return None
        return replace(tree, heads=tuple(heads))

    def evidence(self, trees: Iterable[DependencyTree]) -> Floats:
        """[units, relations]: the annotation as log-potentials. Unheard-of names say nothing."""
        given = [own for tree in trees for own in tree.candidate_relations()]
        distinct = {own: row for row, own in enumerate(dict.fromkeys(given))}
        table = np.zeros((len(distinct), len(self.names)), np.float32)
        for own, row in distinct.items():
            terms = dict(zip(own, annotation.evidence(own), strict=True))
            if not terms.keys().isdisjoint(self.names):
                table[row] = [terms.get(name, -np.inf) for name in self.names]
        return table[[distinct[own] for own in given]]

    def evidence_on_heads(self, arcs: Arcs, trees: Sequence[DependencyTree]) -> Floats:
        """[arcs]: where a head is open, the log-probability of its known relation on each arc."""
        assert self.classifier is not None
        result = np.zeros(len(arcs), np.float32)
        is_telling = [
            len(heads) != 1 and bool(own)
            for tree in trees
            for heads, own in zip(tree.heads, tree.candidate_relations(), strict=True)
        ]
        if any(is_telling):
            chosen, given = np.flatnonzero(np.array(is_telling)[arcs.unit]), self.evidence(trees)
            for some in np.array_split(chosen, 1 + len(chosen) // (16 * _CHUNK_UNITS)):
                own = arcs.subset(some)
                # Not `log_probabilities`: what that forbids could leave a sentence with no tree.
                logs = scipy.special.log_softmax(self.classifier.scores(own), axis=1)
                result[some] = scipy.special.logsumexp(logs + given[own.unit], axis=1)
        return result

    def stored_in(self, arrays: serialization.Arrays) -> dict[str, Any]:
        """Adds its arrays to a parser's. Returns its description."""
        arrays |= serialization.needing_version(2)
        described: dict[str, Any] = {"names": self.names, "root": self.root}
        if self.classifier is not None:
            described["template"] = self.classifier.template.text
            described["tagger"] = nest(self.classifier.tagger, "relations", arrays)
        return described

    @classmethod
    def from_contents(
        cls, described: Mapping[str, Any], arrays: serialization.Arrays
    ) -> "Relations":
        names, classifier = tuple(described["names"]), None
        if "template" in described:
            classifier = LinearRelations(
                template.parse(described["template"], "the model's template"),
                unnest(Tagger.kind, described["tagger"], "relations", arrays),
            )
        return cls(names, described["root"], classifier)


def _as_tokens(trees: Iterable[DependencyTree], kind: str, own: Template) -> Iterator[Sentence]:
    for chunk in streaming.chunks(trees, _CHUNK_UNITS):
        labels: list[list[Candidates]] = []
        heads = []
        for tree in chunk:
            pairs = list(zip(tree.likeliest_heads(), tree.candidate_relations(), strict=True))
            heads += [head if relation else -1 for head, relation in pairs]
            labels.append([relation for head, relation in pairs if head >= 0 and relation])
        arcs = Arcs(chunk, kind)
        arcs = arcs.subset(arcs.head == np.array(heads)[arcs.unit])
        expansion, everywhere = ArcExpansion(arcs, own.unary), np.arange(len(arcs))
        columns = [
            [name[len(line.literals[0]) :] for name in expansion.names(line, everywhere)]
            for line in own.unary
        ]
        bounds = itertools.pairwise(itertools.accumulate(map(len, labels), initial=0))
        for tree, given, (start, stop) in zip(chunk, labels, bounds, strict=True):
            if given:
                cells = tuple(column[start:stop] for column in columns)
                yield Sentence(cells, tuple(given), weight=tree.weight)
