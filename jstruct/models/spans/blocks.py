"""What is known of the spans of some sentences, as arrays for `Spans`."""

import functools
import itertools
from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Floats, Indices, Mask
from jstruct.corpus import spans
from jstruct.corpus.sentence import Candidates
from jstruct.learning.adapters.spans import Doubts, Listed, SpanAnnotation
from jstruct.models.spans.annotation import Known
from jstruct.models.spans.names import Matches
from jstruct.models.tagging.label_sets import LabelSets
from jstruct.scorers.linear.tables import common_size


class Placed(NamedTuple):
    matches: Indices  # [blocks, M]: which one stands at each place; their number on padding.
    annotation: SpanAnnotation


class SpanBlocks:
    """Tokens are counted over the sentences end to end, and the next number is padding."""

    def __init__(
        self,
        known: Sequence[Known],
        sizes: Indices,
        matches: Matches,
        types: Sequence[str],
        longest: int,
        elsewhere: Set[Candidates] = frozenset(),
    ) -> None:
        """`known` must be learnable. `elsewhere` is as for `LabelSets.of`."""
        self._known, self._sizes, self._matches = known, sizes, matches
        self._types, self._longest = types, longest
        marked = [span for each in known for span in each.marked]
        offsets = (sizes.cumsum() - sizes).repeat([len(each.marked) for each in known])
        self._start, self._stop = (
            np.array([x[:2] for x in marked], np.intp).reshape(-1, 2).T + offsets
        )
        depths = itertools.chain.from_iterable(spans.depths(each.marked) for each in known)
        self._is_inner = np.fromiter(depths, np.intp, len(marked)) > 0
        self.sets = LabelSets.of([[span.types for span in marked]], types, elsewhere)

    def placed(self, token: Indices, with_doubts: bool, least: int = 0) -> Placed:
        """For `token` [blocks, T, R]. With `least`, lists are padded to it, times a power of 4."""
        sizes, total = self._sizes, int(self._sizes.sum())
        which, marked = _listed(token, total, self._start, self._stop, least)
        matches, of_matches = _listed(token, total, *self._matches[:2], least)
        covering = np.bincount(self._start, minlength=total + 1)
        covering -= np.bincount(self._stop, minlength=total + 1)
        annotation = SpanAnnotation(
            np.append(sizes.cumsum().repeat(sizes) - np.arange(total), 0).astype(np.int32)[token],
            of_matches,
            marked,
            np.append(self.sets.of_token, np.int32(0))[which],
            np.append(self._is_inner, False)[which],
            np.append(np.repeat([each.is_complete for each in self._known], sizes), False)[token],
            (covering.cumsum() == 0)[token],
            None,
        )
        if with_doubts:
            crossing, uncut, evidence = (each[token] for each in self._doubts)
            annotation = annotation._replace(
                doubts=Doubts(np.moveaxis(crossing, 3, 1), uncut, evidence)
            )
        return Placed(matches, annotation)

    @functools.cached_property
    def _doubts(self) -> tuple[Mask, Mask, Floats]:
        """The fields of `Doubts` for each token, with the width last."""
        total, longest = int(self._sizes.sum()), self._longest
        # Of the marked spans around the gap before each token: the nearest stop, and start.
        stop, start = np.full(total + longest + 1, total + longest), np.zeros(total + longest + 1)
        for a, b in zip(self._start.tolist(), self._stop.tolist(), strict=True):
            stop[a + 1 : b], start[a + 1 : b] = b, a  # Inner spans come later.
        first = np.arange(total + 1)[:, None]
        end = first + np.arange(1, longest + 1)
        crossing = (end > stop[first]) | (start[end] > first)

        pairs = zip(self._known, self._sizes.tolist(), strict=True)
        labels = [f"{role}-{kind}" for role in "BI" for kind in self._types] + [spans.OUTSIDE]
        sets = LabelSets.of([*(x.labels or [()] * size for x, size in pairs), [()]], labels)
        evidence = sets.evidence(len(labels))[sets.of_token]
        uncut = stop[: total + 1] < total + longest
        return crossing, uncut, evidence if sets.soft is None else evidence + sets.soft


def _listed(
    token: Indices, total: int, start: Indices, stop: Indices, least: int
) -> tuple[Indices, Listed]:
    """The spans of each block, by their numbers and by their places."""
    place = np.full(total + 1, -1)
    place[token.ravel()] = np.arange(token.size)
    own = np.flatnonzero(place[start] >= 0)
    own = own[np.argsort(place[start[own]], kind="stable")]
    block, step, row = np.unravel_index(place[start[own]], token.shape)
    slot = np.arange(len(own)) - np.searchsorted(block, block)
    size = int(slot.max(initial=0)) + 1
    shape = len(token), common_size(size, least) if least else size
    which, fields = np.full(shape, len(start)), np.zeros((3, *shape), np.int32)
    which[block, slot], fields[:, block, slot] = own, [(stop - start)[own], step, row]
    return which, Listed(*fields)
