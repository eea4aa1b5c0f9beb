"""Digests of what a run learns from, by which a checkpoint is told from another's.

They read only what a user gave, and not how it is packed, so that later releases find the same.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jstruct.corpus.sentence import MarkedSentence, Sentence, probabilities
from jstruct.corpus.trees import DependencyTree
from jstruct.training.result_cache import DIGEST


def digest(items: Iterable[Any] | None) -> str | None:
    """Of sentences, trees, models, arrays or plain data. None if there are none."""
    total, is_empty = hashlib.sha256(), True
    for item in items or ():
        is_empty = is_empty and item is None
        for part in _parts(item):
            is_array = isinstance(part, np.ndarray)
            total.update(part.tobytes() if is_array else json.dumps(part).encode())
    return None if is_empty else DIGEST + total.hexdigest()


def _parts(item: Any) -> Iterator[Any]:
    if isinstance(item, Sentence):
        yield item.columns, item.labels, float(item.weight)
        yield from filter(None, map(probabilities, item.labels or ()))
        if isinstance(item, MarkedSentence):
            yield item.marking
        if item.attributes is not None:
            names, values, counts, vectors = item.attributes
            yield from (list(names), values, np.asarray(counts).tolist())
            yield from (part for name in sorted(vectors) for part in (name, vectors[name]))
    elif isinstance(item, DependencyTree):
        yield item.units, item.heads
        yield from filter(None, map(probabilities, item.heads))
        if item.weight != 1:
            yield float(item.weight)
    elif hasattr(item, "contents"):  # A model.
        arrays = item.contents().arrays
        yield from (arrays[name] for name in sorted(arrays))
    else:
        yield item
