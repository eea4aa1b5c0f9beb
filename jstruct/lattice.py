"""Exact inference on a lattice of spans. The code is in `jstruct.structures.lattice`."""

from jstruct.structures.lattice import (
    Lattice,
    Path,
    build,
    cross_entropy,
    entropy,
    kl,
    log_partition,
    marginal_loss,
    marginals,
    sample,
    score,
    stack,
    top_k,
    viterbi,
)

__all__ = [
    "Lattice",
    "Path",
    "build",
    "cross_entropy",
    "entropy",
    "kl",
    "log_partition",
    "marginal_loss",
    "marginals",
    "sample",
    "score",
    "stack",
    "top_k",
    "viterbi",
]
