"""Labelled binary trees of spans, by CKY. The code is in `jstruct.structures.brackets`."""

from jstruct.structures.brackets import (
    Bracketing,
    cross_entropy,
    entropy,
    kl,
    log_partition,
    marginal_loss,
    marginals,
    partly_observed,
    sample,
    score,
    top_k,
    viterbi,
)

__all__ = [
    "Bracketing",
    "cross_entropy",
    "entropy",
    "kl",
    "log_partition",
    "marginal_loss",
    "marginals",
    "partly_observed",
    "sample",
    "score",
    "top_k",
    "viterbi",
]
