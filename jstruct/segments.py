"""Exact inference on a semi-Markov chain. The code is in `jstruct.structures.segments`."""

from jstruct.structures.segments import (
    Segmentation,
    cross_entropy,
    entropy,
    kl,
    log_partition,
    marginal_loss,
    marginals,
    sample,
    score,
    top_k,
    viterbi,
)

__all__ = [
    "Segmentation",
    "cross_entropy",
    "entropy",
    "kl",
    "log_partition",
    "marginal_loss",
    "marginals",
    "sample",
    "score",
    "top_k",
    "viterbi",
]
