"""What the text itself suggests of the true labels, as a prior for the model of the annotators.

A tagger that has learnt a sentence's consensus would only give it back. So the corpus is halved,
and each half is judged by a tagger of the other half's consensus.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.optimize
import scipy.special

from jstruct.arrays import Doubles, Floats, Indices, Integers
from jstruct.corpus import folds
from jstruct.corpus.folds import Split
from jstruct.corpus.sentence import Sentence
from jstruct.errors import JstructWarning
from jstruct.models.tagging.model import Tagger
from jstruct.supervision import out_of_fold
from jstruct.supervision.aggregation.inference import Posterior
from jstruct.supervision.aggregation.panel import Panel

_FEWEST_TOKENS, _FEWEST_SENTENCES = 1000, 10  # With less, a tagger has nothing to add.
_MOST_TOKENS = 150_000  # That the two taggers learn from together. It bounds time and memory.
_CHUNK_SENTENCES = 2048
# The weight of its opinion, since neighbouring tokens' marginals say much the same; and the share
# that gives way to the labels' frequencies, since a lone rule may know what no tagger can guess.
_OF_CROWD, _OF_RULES = (0.7, 0.01), (0.9, 0.1)


def of(
    panel: Panel, posterior: Posterior, labelled: Sequence[Sentence], settings: Mapping[str, Any]
) -> Floats | None:
    """[N, L]: log P(label | text) / P(label), tempered. None if there is too little to learn from.

    `labelled` is the panel's sentences with their consensus.
    """
    useful = np.flatnonzero([any(each.labels or ()) for each in labelled])
    if panel.lengths[useful].sum() < _FEWEST_TOKENS or len(useful) < _FEWEST_SENTENCES:
        return None
    half = np.zeros(len(labelled), np.intp)
    half[useful] = folds.assign([labelled[k] for k in useful.tolist()], 2)
    sample = _sample(useful, panel.lengths)
    sides = np.flatnonzero(half[sample] == 0), np.flatnonzero(half[sample] == 1)
    examples = [labelled[k] for k in sample]
    if not all(len({x for k in side for x in examples[k].labels or () if x}) > 1 for side in sides):
        return None

    weight, floor = _OF_RULES if panel.are_rules else _OF_CROWD
    settings = out_of_fold.for_each_fold(settings)
    frequencies = posterior.marginals.mean(0, dtype=float) + 1 / len(posterior.best)
    ratios, tokens = np.zeros_like(posterior.marginals), half.repeat(panel.lengths)
    splits = [Split(sides[1], sides[0]), Split(sides[0], sides[1])]
    with warnings.catch_warnings(action="ignore", category=JstructWarning):  # Of half a corpus.
        for split, tagger in out_of_fold.models("tag", examples, splits, settings):
            side = half[sample[split.test[0]]]
            held_out = [panel.sentences[k] for k in np.flatnonzero(half == side)]
            ratios[tokens == side] = _ratios(tagger, held_out, panel.labels, frequencies)
    ratios = np.log((1 - floor) * ratios + floor)
    sampled = np.isin(np.arange(len(half)), sample).repeat(panel.lengths)
    trust = _trust(ratios[sampled], frequencies, posterior.best[sampled])
    return np.float32(weight * trust) * ratios


def _sample(numbers: Indices, lengths: Indices) -> Indices:
    shuffled = np.random.default_rng(0).permutation(numbers)
    count = np.searchsorted(lengths[shuffled].cumsum(), _MOST_TOKENS, "right")
    return np.sort(shuffled[: max(int(count), _FEWEST_SENTENCES)])


def _ratios(
    tagger: Tagger, sentences: Sequence[Sentence], labels: Sequence[str], frequencies: Doubles
) -> Floats:
    """P(label | text) / P(label). It has no opinion of a label that its half lacks."""
    own = [k for k, label in enumerate(labels) if label in tagger.labels]
    columns, parts = [tagger.labels.index(labels[k]) for k in own], []
    for first in range(0, len(sentences), _CHUNK_SENTENCES):
        predictions = tagger.predict_marginals(sentences[first : first + _CHUNK_SENTENCES])
        marginals = np.concatenate([each.marginals for each in predictions])
        ratios = np.ones((len(marginals), len(labels)), np.float32)
        ratios[:, own] = marginals[:, columns] / frequencies[own]
        parts.append(ratios)
    return np.concatenate(parts)


def _trust(ratios: Floats, frequencies: Doubles, best: Integers) -> float:
    """The power, up to 1, at which the tagger best predicts the consensus that it has not seen."""

    def loss(power: float) -> float:
        scores = power * ratios + np.log(frequencies)
        return float(
            (scipy.special.logsumexp(scores, 1) - scores[np.arange(len(best)), best]).sum()
        )

    options = {"xatol": 0.02}
    return float(scipy.optimize.minimize_scalar(loss, bounds=(0, 1), options=options).x)
