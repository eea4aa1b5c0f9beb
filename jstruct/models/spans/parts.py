"""Sentences as the parts of sets of spans: tokens in their roles, widths, and matches of names."""

import functools
from collections import defaultdict
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from jstruct.corpus import spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.sentence import Candidates, Sentence, plausible
from jstruct.features.batching import Batches
from jstruct.features.expansion import Expansion
from jstruct.features.templates.template import Template
from jstruct.features.vocabulary import Vocabulary
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.spans import annotation, span_model
from jstruct.models.spans import names as naming
from jstruct.models.spans.blocks import SpanBlocks
from jstruct.models.spans.names import Names
from jstruct.models.spans.span_model import ROLES, SpanModel
from jstruct.models.tagging.label_groups import Groups
from jstruct.models.tagging.parts import with_groups
from jstruct.scorers.linear import tables
from jstruct.scorers.linear.occurrences import BIAS, Occurrences, VocabularyPolicy
from jstruct.scorers.linear.parameter_index import Inherited, ParameterIndex
from jstruct.scorers.linear.readout import Readout
from jstruct.scorers.linear.weights import FeatureWeights
from jstruct.training.featuriser import Blocks, Parts
from jstruct.training.linear.featuriser import Columns


@dataclass(frozen=True, eq=False)
class SpanClasses:
    """What has weights, and what is needed to read the annotation."""

    types: tuple[str, ...]
    longest: int
    nested: bool
    hierarchy: Hierarchy | None
    shares_weights: bool
    sets: Set[Candidates]  # Of the types of the marked spans.
    is_exact: bool  # Whether all sentences are complete, and each span has one type.

    @property
    def widths(self) -> tuple[int, int, int]:
        return 1 + self.nested, self.longest, len(self.types)

    @functools.cached_property
    def of_tokens(self) -> Groups:
        """Each role shares weights over all types, and over those under each category."""
        members = defaultdict(list)
        for number, (role, kind) in enumerate((x, y) for x in ROLES for y in self.types):
            above = self.hierarchy.ancestors(kind)[:-1] if self.hierarchy else ()
            for name in ("any span", *above) if self.shares_weights else ():
                members[f"({role} of {name})"].append(number)
        return Groups(len(ROLES) * len(self.types) + 1, dict(members))

    @functools.cached_property
    def of_widths(self) -> Groups:
        cells = np.arange(np.prod(self.widths)).reshape(-1, len(self.types))
        return Groups(cells.size, {str(k): row.tolist() for k, row in enumerate(cells)})

    @property
    def names(self) -> list[str]:
        """Of a token's classes."""
        return [*span_model.token_classes(self.types), *self.of_tokens.members]

    def columns(self, index: ParameterIndex) -> list[Columns | None]:
        groups = self.of_tokens, self.of_widths, Groups(len(self.types))
        return [
            with_groups(np.arange(x.plain), tables.padded(x.plain), x, block.classes)
            for x, block in zip(groups, index.blocks, strict=True)
        ]

    def inherited(self, model: SpanModel | None) -> list[Inherited | None]:
        """Each family's weights in a model whose classes are among these."""
        if model is None:
            return [None] * 3
        types = np.array(list(map(self.types.index, model.types)))
        cells = np.arange(np.prod(self.widths)).reshape(self.widths)
        cells = cells[: len(model.widths), : model.longest, types]
        values = model.widths[:, : self.longest].ravel()
        entries = np.zeros(len(values), np.intp), np.arange(len(values)), values
        widths = FeatureWeights.of(Vocabulary.of([BIAS]), np.ones(1, int), *entries, len(values))
        return [
            Inherited(
                model.tokens.unary, np.array(list(map(self.names.index, model.tokens.classes)))
            ),
            Inherited(widths, cells.ravel()),
            Inherited(model.matches, types),
        ]


class SpanParts(Parts):
    def __init__(
        self,
        sentences: Sequence[Sentence],
        classes: SpanClasses,
        template: Template,
        derived: DerivedFeatures,
        names: Names,
    ) -> None:
        self.sizes = np.array(list(map(len, sentences)), np.intp)
        self._sentences, self._classes = sentences, classes
        self._template, self._derived = template, derived
        given = (
            annotation.known(x, k, classes.hierarchy, classes.nested)
            for k, x in enumerate(sentences)
        )
        self._known = [annotation.learnable(x, classes.longest, classes.nested)[0] for x in given]
        self._matches = names.find(sentences, classes.longest)
        self._blocks = SpanBlocks(
            self._known, self.sizes, self._matches, classes.types, classes.longest, classes.sets
        )

    def occurrences(self, policies: Sequence[VocabularyPolicy]) -> Sequence[Occurrences]:
        template, classes, (of_tokens, _, of_matches) = self._template, self._classes, policies
        at_tokens, at_matches = self._named()
        at_tokens = classes.of_tokens.widened(at_tokens)
        if template.attributes:
            tokens = Occurrences.of_attributes(self._sentences, at_tokens, of_tokens)
        else:
            derived = self._derived.derive(self._sentences, template)
            expansion = Expansion(self._sentences, template.unary, derived)
            vectors = expansion.vectors(template.vectors)
            tokens = Occurrences.find(
                expansion, template.unary, at_tokens, of_tokens, None, vectors
            )
        widths = scipy.sparse.coo_array((1, classes.of_widths.plain + len(classes.of_widths)))
        is_match = np.arange(at_matches.shape[0]) < len(self._matches.start)
        return (
            tokens,
            Occurrences.of_bias(widths, "all"),
            Occurrences.find(
                self._matches.expansion(), naming.LINES, at_matches, of_matches, is_match
            ),
        )

    def readout(self) -> Readout:
        return Readout(self._derived.texts(self._sentences), self._classes.names)

    def blocks(self, batches: Batches) -> Blocks:
        token = batches.packing().token
        example = np.arange(len(self.sizes) + 1).repeat(np.append(self.sizes, 1))
        matches, placed = self._blocks.placed(token, not self._classes.is_exact)
        return Blocks([token, token, matches], example[token], placed)

    def _named(self) -> tuple[scipy.sparse.coo_array, scipy.sparse.coo_array]:
        """The classes that the annotation names at each token, and at each match."""
        column = {kind: k for k, kind in enumerate(self._classes.types)}
        size, at, cells = len(column), 0, set[tuple[int, int]]()
        by_extent = defaultdict[tuple[int, int], list[int]](list)
        for known, length in zip(self._known, self.sizes.tolist(), strict=True):
            for start, stop, types in known.named():
                start, stop = at + start, at + stop
                roles = (
                    [start],
                    range(start, stop),
                    [stop - 1],
                    [start] if stop == start + 1 else [],
                )
                for kind in map(column.__getitem__, types):
                    by_extent[start, stop].append(kind)
                    cells.update((t, r * size + kind) for r, x in enumerate(roles) for t in x)
            labels = known.labels or spans.layer(known.marked, length, known.is_complete)
            outside = (t for t, x in enumerate(labels, at) if spans.OUTSIDE in plausible(x))
            cells.update((t, len(ROLES) * size) for t in outside)
            at += length
        extents = zip(self._matches.start.tolist(), self._matches.stop.tolist(), strict=True)
        matches = {(m, kind) for m, x in enumerate(extents) for kind in by_extent.get(x, ())}
        shapes = (at, len(ROLES) * size + 1), (len(self._matches.start) + 1, size)
        return _ones(cells, shapes[0]), _ones(matches, shapes[1])


def _ones(cells: Set[tuple[int, int]], shape: tuple[int, int]) -> scipy.sparse.coo_array:
    where = np.array(sorted(cells), np.intp).reshape(-1, 2).T
    return scipy.sparse.coo_array((np.ones(len(cells), bool), tuple(where)), shape)
