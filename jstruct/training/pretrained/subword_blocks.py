"""For an encoder that is trained, a block holds its sentences' subwords in the place of vectors."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jstruct.arrays import Indices
from jstruct.scorers.pretrained import subwords
from jstruct.scorers.pretrained.encoder import Encoder
from jstruct.scorers.pretrained.subwords import Subwords
from jstruct.scorers.pretrained.tuning import Unencoded
from jstruct.scorers.pretrained.units import NO_UNIT, Texts
from jstruct.training.pretrained.vectors import CorpusVectors

# A small block is one row, which wastes the least on padding. Attention makes a long row dear.
_ONE_ROW, _USUAL_ROW = 384, 128


class CorpusSubwords(CorpusVectors):
    """It encodes nothing, and keeps the scaling of the model that it continues from."""

    def observe(self, texts: Texts, with_axes: bool = False) -> None:
        pass

    def placed(self, texts: Texts, stacks: Sequence[Indices]) -> list[Any]:
        assert isinstance(self.weights.source, Encoder)
        split, lengths, sides = self.weights.source.subwords(*texts), texts.lengths, texts.sides()
        sentence_of, starts = np.arange(len(lengths)).repeat(lengths), lengths.cumsum() - lengths

        def sentences(units: Indices) -> Indices:
            return np.unique(sentence_of[sides[0, units[units != NO_UNIT]]])

        def block(units: Indices, steps: int) -> Unencoded:
            members, tokens = sentences(units), sides[:, units]
            rows, pooling = subwords.packed([split[k] for k in members], steps)
            shift = np.zeros(len(lengths), np.intp)  # From the corpus's numbers to the block's.
            shift[members] = 1 + lengths[members].cumsum() - lengths[members] - starts[members]
            own = np.where(units != NO_UNIT, tokens + shift[sentence_of[tokens]], 0)
            return Unencoded(rows, pooling._replace(token=pooling.token + 1), own.astype(np.int32))

        result = []
        for stack in stacks:
            steps = _row_length([[split[k] for k in sentences(units)] for units in stack])
            result.append(jax.tree.map(_padded_stack, *(block(units, steps) for units in stack)))
        return result


def _row_length(blocks: Sequence[Sequence[Subwords]]) -> int:
    largest = max(sum(each.size for each in block) for block in blocks)
    if largest <= _ONE_ROW:
        return max(largest, 1)
    return max(_USUAL_ROW, *(len(x) for block in blocks for each in block for x in each.windows))


def _padded_stack(*arrays: Any) -> Any:
    """They may differ in their first axis, and all may be empty."""
    size = max(1, *map(len, arrays))
    result = np.zeros((len(arrays), size, *arrays[0].shape[1:]), arrays[0].dtype)
    for row, array in zip(result, arrays, strict=True):
        row[: len(array)] = array
    return result
