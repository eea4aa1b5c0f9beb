"""The `Featuriser` of linear models: it counts features, allocates weights and lays out tables.

A corpus in memory is expanded once. One in shards is expanded twice. The first pass counts, and
the counts of all shards and processes are added up, so that each process selects the same weights.
The second pass numbers each shard's features against those.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats, Integers, Mask
from jstruct.config.settings import MINIBATCH, Settings
from jstruct.errors import InputError
from jstruct.features import batching
from jstruct.features.vocabulary import ALL_BITS, Vocabulary, fill_names
from jstruct.learning.problem import Hyperparameters
from jstruct.scorers.linear import tables
from jstruct.scorers.linear.apply import Features, LinearScorer, TableIndex
from jstruct.scorers.linear.counts import LEAST_FOR_ALL_CLASSES, FeatureCounts
from jstruct.scorers.linear.magnitudes import Gram
from jstruct.scorers.linear.occurrences import Occurrences, VocabularyPolicy
from jstruct.scorers.linear.parameter_index import Inherited, ParameterBlock, ParameterIndex
from jstruct.scorers.linear.readout import Readout
from jstruct.scorers.linear.vector_weights import VectorWeights
from jstruct.training.featuriser import Blocks, Featuriser, Packed, Parts
from jstruct.training.host_sharding import HostSharding
from jstruct.training.linear import memory, preconditioning, vector_block
from jstruct.training.linear.preconditioning import Curvature, Preconditioner
from jstruct.training.linear.vector_block import VectorBlock
from jstruct.training.pretrained.vectors import CorpusVectors

_COMMON_WEIGHTS = 1 << 16  # Up to here, vectors are padded so that compiled code is used again.


class LinearParts(Parts, Protocol):
    def occurrences(self, policies: Sequence[VocabularyPolicy]) -> Sequence[Occurrences]:
        """Each family's features."""

    def readout(self) -> Readout:
        """How the first family's parts read an encoder's vectors."""


class Columns(NamedTuple):
    """Where a family's classes stand on the last axis of its scores."""

    width: int
    of_weight: Integers
    of_class: Integers | None = None  # Needed for the first family, if it reads vectors.
    shares: Floats | None = None  # See `TableIndex`.


class LinearFeaturiser(Featuriser[LinearParts]):
    scorer: LinearScorer
    index: ParameterIndex
    curvature: Curvature

    def __init__(
        self,
        settings: Settings,
        inherited: Sequence[Inherited | None],
        columns: Callable[[ParameterIndex], Sequence[Columns | None]] | None = None,
        exact: bool = False,
        vectors: CorpusVectors | None = None,
    ) -> None:
        """`inherited` has an item for each family.

        `columns` gives None for a family that need not be scored. Without `columns`, features are
        conjoined with their labels, and each part has one score. `exact` says that all labels are
        known, which makes the loss convex.
        """
        self.settings, self.exact, self.vectors = settings, exact, vectors
        self._inherited, self._columns = inherited, columns
        self._is_conjoined, self._is_whole = columns is None, False
        self._empty = Vocabulary.of([], settings.hash_bits or ALL_BITS)
        self._occurrences: Sequence[Occurrences] = ()  # Of a corpus in memory.
        self._tables: list[tables.Table | None] = []
        self._slots, self._has_values = 0, False  # The most that any shard's first family has.
        self._is_growing = False
        self._warm_start: tuple[Sequence[Inherited | None], VectorWeights | None] | None = None

    def start_from(self, weights: Sequence[Inherited | None], dense: VectorWeights | None) -> None:
        """Has the search begin at these. Unlike `inherited`, they are no part of the objective."""
        self._warm_start = weights, dense

    def fit(self, parts: LinearParts) -> None:
        # Where each part has one score, most features are of wrong parts and rare. They get no
        # weight, and so need no number.
        least = max(self.settings.min_count, 1)
        if self._is_conjoined:
            least = LEAST_FOR_ALL_CLASSES[self.settings.weights]
        policies = [VocabularyPolicy(x, least, self._is_conjoined) for x in self._known()]
        self._occurrences = [replace(x, expander=None) for x in parts.occurrences(policies)]
        self._is_whole = True
        self._allocate([each.count() for each in self._occurrences])
        if self._block is not None:
            self._block.observe(parts.readout())
            self.index = replace(self.index, matrix=self._block.allocate(HostSharding(None)))

    def fit_shards(self, shards: Iterable[LinearParts], sharding: HostSharding) -> None:
        # A cut-off applies to the whole corpus, so a shard keeps all its features, as yet unnamed.
        own = list[FeatureCounts]()
        for parts in shards:
            families = parts.occurrences(
                [VocabularyPolicy(self._empty, 0, names=False)] * len(self._inherited)
            )
            counts = [each.count() for each in families]
            own = list(map(operator.add, own, counts)) if own else counts
            self._slots = max(self._slots, len(families[0].ids))
            self._has_values |= families[0].values is not None
            if self._block is not None:
                self._block.observe(parts.readout())
        sharding.check_not_empty(not own)
        everywhere, slots, has_values = zip(
            *sharding.gather((own, self._slots, self._has_values)), strict=True
        )
        self._slots, self._has_values = max(slots), any(has_values)
        totals = [functools.reduce(operator.add, each) for each in zip(*everywhere, strict=True)]
        self._allocate(list(map(self._without_rare, totals, self._known())))
        if self._block is not None:
            self.index = replace(self.index, matrix=self._block.allocate(sharding))

    def inputs(self, parts: LinearParts, blocks: Sequence[Blocks], packed: Packed) -> list[object]:
        first, *others = self._occurrences if self._is_whole else self._of_shard(parts)
        gram = self.curvature.gram
        self.curvature = self.curvature._replace(gram=gram.plus(first.gram(gram.features)))
        families = [first.without_zeros() if self._is_whole else first, *others]
        self._tables = self._tables or self._make_tables(families, packed)
        # L-BFGS scores a whole device's parts with each table, which repays making bundles.
        bundles = self._is_whole and not self._is_conjoined and self.settings.algorithm == "lbfgs"
        self._is_growing = packed.plan.shapes == "growing"  # The shape of bundles would change.
        reuse = int(parts.sizes.sum()) // packed.devices if bundles and not self._is_growing else 0
        index, features = list[TableIndex](), list[Sequence[object]]()
        for number, (family, table) in enumerate(zip(families, self._tables, strict=True)):
            if table is not None and (columns := self._laid_columns[number]) is not None:
                groups = [each.parts[number] for each in blocks]
                own, laid_out = self._lay_out(family, table, groups, reuse, packed)
                index.append(own._replace(shares=columns.shares))
                features.append(laid_out)
        if self._block is not None and (columns := self._laid_columns[0]) is not None:
            index.append(
                self._block.index(self.index.matrix_places(), columns.width, columns.of_class)
            )
            features.append(self._block.lay_out(parts.readout(), [x.parts[0] for x in blocks]))
        self.scorer = LinearScorer(tuple(index))
        return list(zip(*features, strict=True))

    def finish(self, sharding: HostSharding) -> None:
        if not self._is_whole:
            gram = functools.reduce(Gram.plus, sharding.gather(self.curvature.gram))
            self.curvature = self.curvature._replace(gram=gram)
            named = tuple(_named(block, sharding) for block in self.index.blocks)
            self.index = replace(self.index, blocks=named)
        self._occurrences, self._tables = (), []
        preconditioning.warn_of_hard_values(self.index, self.curvature, self.settings)

    def start(
        self, hyper: Hyperparameters, devices: int, scales_steps: bool
    ) -> tuple[Floats, Hyperparameters]:
        size = self.size
        if self._is_growing:
            size = tables.common_size(size, _COMMON_WEIGHTS)
        elif size <= _COMMON_WEIGHTS:
            size = tables.common_size(size, _COMMON_WEIGHTS // 4)
        spare = (0, size + -size % devices - self.index.count - 1)
        initial = np.pad(self.index.initial(), spare)
        scale, coupling = self.preconditioner(self.curvature, self.settings)
        # L-BFGS finds a single optimum in any coordinates. Other runs keep those they began in.
        if scale.ndim and (scales_steps or (self.exact and self.settings.algorithm == "lbfgs")):
            scale = np.pad(scale, (0, len(initial) - scale.size), constant_values=1)
            hyper = hyper._replace(scale=scale, coupling=coupling)
        if self.settings.anchor:
            # A Gaussian prior at the old weights, which is tighter for common features.
            precision = preconditioning.PRIOR_PRECISION * np.pad(self.index.prior_counts(), spare)
            hyper = hyper._replace(origin=initial, l2=hyper.l2 + precision)
        if self._warm_start is not None:
            weights, dense = self._warm_start
            matrix = self._block.matrix_of(dense) if self._block and dense else self.index.matrix
            initial = np.pad(self.index.starting_at(weights, matrix), spare)
        return initial, hyper

    def summary(self, parameters: Floats) -> dict[str, int]:
        nonzero = self.index.count_nonzero(parameters)
        return {
            "weights": self.index.count + self.index.count_untouched(),
            "nonzero_weights": nonzero,
        }

    def vector_weights(self, parameters: Floats) -> VectorWeights | None:
        if self._block is None:
            return None
        return self._block.trained(parameters[self.index.matrix_places()])

    def hides_progress(self) -> bool:
        return bool(len(preconditioning.unresolved(self.curvature, self.settings)))

    @property
    def size(self) -> int:
        """The length of the weight vector."""
        size = self.index.count + 1
        return batching.rounded(size) if self._is_conjoined else size

    def preconditioner(self, curvature: Curvature, settings: Settings) -> Preconditioner:
        found = Preconditioner(np.float32(1))
        if not self._is_conjoined:
            found = preconditioning.preconditioner(self.index, self._moments, curvature, settings)
        if self._block is None:
            return found
        scale = np.ones(self.size, np.float32)
        scale[: self.index.bounds[-1]] = found.scale
        scale[self.index.matrix_places()] = vector_block.STEPS[settings.algorithm]
        return found._replace(scale=scale)

    def within(self, parts: Mask | None, settings: Settings) -> tuple[Mask, Curvature]:
        """Which weights some parts of a corpus in memory would have as a corpus of their own."""
        counts = [each.count(parts) for each in self._occurrences]
        active = self.index.within([each.select(settings) for each in counts])
        gram = self._occurrences[0].gram(self.curvature.gram.features, parts)
        curvature = Curvature(self.index.observed(counts), counts[0].moments, gram)
        return np.pad(active, (0, self.size - len(active))), curvature

    @functools.cached_property
    def _block(self) -> VectorBlock | None:
        return None if self.vectors is None else VectorBlock(self.vectors)

    def _known(self) -> list[Vocabulary]:
        return [
            self._empty if each is None else each.weights.vocabulary for each in self._inherited
        ]

    def _without_rare(self, counts: FeatureCounts, known: Vocabulary) -> FeatureCounts:
        kept = counts.passes(self.settings)
        if self._is_conjoined:
            kept = counts.select(self.settings).sizes() > 0
        return counts.over(known.union(counts.vocabulary.subset(kept)).unpacked())

    def _allocate(self, counts: Sequence[FeatureCounts]) -> None:
        selections = [each.select(self.settings) for each in counts]
        memory.check(selections, self.settings, self._occurrences)
        self.index = ParameterIndex.allocate(counts, selections, self._inherited)
        self._moments, self._elements = counts[0].moments, np.flatnonzero(counts[0].cutoffs == 0)
        coupled = np.empty(0, np.intp) if self._moments is None else self._moments.coupled()
        gram = Gram(coupled, np.zeros((len(coupled),) * 2))
        self.curvature = Curvature(self.index.observed(counts), self._moments, gram)

    def _of_shard(self, parts: LinearParts) -> list[Occurrences]:
        """Its features, as many to a part as any shard has. Those it meets first get names."""
        blocks = self.index.blocks
        first, *others = parts.occurrences([VocabularyPolicy(x.vocabulary, None) for x in blocks])
        for block, family in zip(blocks, (first, *others), strict=True):
            if family.expander is not None:
                names = block.vocabulary.names()
                lacking = np.flatnonzero(_is_none(names))
                made = names[lacking]
                fill_names(made, lacking, family.expander, family.lines, family.ids, len(names))
                names[lacking] = made
        return [first.widened(self._slots, self._has_values, self._elements), *others]

    def _make_tables(
        self, families: Sequence[Occurrences], packed: Packed
    ) -> list[tables.Table | None]:
        index = self.index
        has_weights = index.matrix.size or any(len(x) for x in index.blocks if not x.is_bias)
        if any(x.lines for x in families if not x.ready_made) and not has_weights:
            raise InputError(
                f"no feature occurs {self.settings.min_count} times; lower --min_count"
            )
        remakes = 1  # How often a pass over the corpus makes each table.
        columns: Sequence[Columns | None] = [Columns(1, block.classes) for block in index.blocks]
        if self._columns is not None:
            columns = self._columns(index)
            remakes = packed.devices if self._is_whole else packed.shards
            if self.settings.algorithm in MINIBATCH:
                remakes = -(-packed.examples // self.settings.sentences_per_batch(packed.examples))
        self._laid_columns = columns
        made: list[tables.Table | None] = []
        for block, first, own, family in zip(
            index.blocks, index.bounds, columns, families, strict=False
        ):
            if own is None:
                made.append(None)
                continue
            entries = tables.Entries(block.features, own.of_weight, first)
            made.append(tables.Table.of(entries, own.width, block.uses, remakes, family.vectors))
        return made

    def _lay_out(
        self,
        family: Occurrences,
        table: tables.Table,
        groups: Sequence[Integers],
        reuse: int,
        packed: Packed,
    ) -> tuple[TableIndex, list[Features]]:
        if family.bias_weights is not None:
            index, features = table.lay_out_bias(groups)
        else:
            index, features = table.lay_out(
                family.ids, groups, reuse, family.vectors, family.values
            )
        if packed.plan.shapes in ("common", "growing"):
            return tables.in_common_shapes(index, features)
        if self._is_conjoined:
            spare = batching.rounded(len(index.places)) - len(index.places)
            index = index._replace(places=np.pad(index.places, ((0, spare), (0, 0))))
        return index, features


def _named(block: ParameterBlock, sharding: HostSharding) -> ParameterBlock:
    """With the names of the features that only other processes have met."""
    names = block.vocabulary.names()
    for others in sharding.gather(names):
        np.copyto(names, others, where=_is_none(names))
    return replace(block, vocabulary=block.vocabulary.packed())


def _is_none(names: NDArray[np.object_]) -> Mask:
    return np.equal(names, np.array(None))
