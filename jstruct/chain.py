"""Exact inference on a linear chain. The code is in `jstruct.structures.chain`."""

from jstruct.structures.chain import (
    Path,
    cross_entropy,
    edge_marginals,
    entropy,
    kl,
    log_partition,
    marginal_loss,
    marginals,
    sample,
    score,
    span_entropy,
    top_k,
    viterbi,
)

__all__ = [
    "Path",
    "cross_entropy",
    "edge_marginals",
    "entropy",
    "kl",
    "log_partition",
    "marginal_loss",
    "marginals",
    "sample",
    "score",
    "span_entropy",
    "top_k",
    "viterbi",
]
