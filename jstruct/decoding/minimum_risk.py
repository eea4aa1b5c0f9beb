"""Minimum Bayes risk decoding, and backing off to a coarser label below a threshold."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats
from jstruct.corpus import spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding.chains import ChainScores

Labels = NDArray[np.int32]
Answer = tuple[str, float]  # A label and its probability.


def decode(scores: ChainScores, marginals: Floats, cost: Floats, best: Labels) -> Labels:
    """The best path among the labels with the least expected cost at each token.

    B-X and I-X cost the same, so the path chooses between them. A sentence in which forbidden
    transitions leave no such path keeps its labels from `best`.
    """
    expected = np.where(scores.unary > -np.inf, marginals @ cost, np.inf)
    least = expected <= expected.min(1, keepdims=True) + 1e-6 * cost.max()
    labels = chain_decoding.best_labels(
        scores._replace(unary=np.where(least, scores.unary, -np.inf))
    )
    sentence = np.arange(len(scores.lengths)).repeat(scores.lengths)
    return np.where(np.isin(sentence, sentence[labels < 0]), best, labels)


def back_off(
    best: Sequence[str],
    marginals: Floats,
    labels: tuple[str, ...],
    hierarchy: Hierarchy,
    threshold: float,
) -> list[Answer | None]:
    """For each token, the most specific label whose probability reaches the threshold.

    A predicted span backs off as a whole if some category is sure at all its tokens, so that it
    stays one span. Other tokens each find their own.
    """
    names, depth, members = _coarse_labels(labels, hierarchy)
    mass = np.minimum(marginals @ members, 1)
    column = {name: i for i, name in enumerate(names)}
    # The deepest label wins, and of equally deep ones the most probable.
    ranking = np.where(mass >= threshold, depth + mass / 2, -np.inf)
    chosen = ranking.argmax(1)
    for t, label in enumerate(best):
        if ranking[t, column[label]] > -np.inf:
            chosen[t] = column[label]

    for start, stop, category in spans.spans(best):
        tokens = np.arange(start, stop)
        prefixes = [hierarchy.split(label)[0] for label in best[start:stop]]
        for node in hierarchy.ancestors(category)[::-1] if all(prefixes) else ():
            columns = [column[prefix + node] for prefix in prefixes]
            if (mass[tokens, columns] >= threshold).all():
                chosen[tokens] = columns
                break
    return [
        (names[i], float(mass[t, i])) if ranking[t, i] > -np.inf else None
        for t, i in enumerate(chosen)
    ]


@functools.lru_cache(maxsize=16)
def _coarse_labels(
    labels: tuple[str, ...], hierarchy: Hierarchy
) -> tuple[list[str], Floats, Floats]:
    """Every label at every level, its depth, and [L, all]: the model's labels that it covers."""
    depths: dict[str, int] = {}
    covering = []
    for label in labels:
        prefix, category = hierarchy.split(label)
        path = [prefix + node for node in hierarchy.ancestors(category)] if category else [label]
        depths |= {name: depth for depth, name in enumerate(path)}
        covering.append(set(path))
    members = np.array([[name in path for name in depths] for path in covering], np.float32)
    return list(depths), np.array(list(depths.values()), np.float32), members
