"""Exact inference on a linear chain. The code is in `jstruct.structures.chain`."""

from jstruct.structures.chain import (
    Path,
    edge_marginals,
    entropy,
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
    "edge_marginals",
    "entropy",
    "log_partition",
    "marginal_loss",
    "marginals",
    "sample",
    "score",
    "span_entropy",
    "top_k",
    "viterbi",
]
