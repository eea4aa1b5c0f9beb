"""Exact inference over dependency trees. The code is in `jstruct.structures.tree`."""

from jstruct.structures.tree import (
    Tree,
    cross_entropy,
    entropy,
    head_final,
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
    "Tree",
    "cross_entropy",
    "entropy",
    "head_final",
    "kl",
    "log_partition",
    "marginal_loss",
    "marginals",
    "sample",
    "score",
    "top_k",
    "viterbi",
]
