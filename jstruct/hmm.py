"""Hidden Markov models.

Inference and estimation from counts are in `jstruct.structures.hmm`. Training on sentences is in
`jstruct.models.hidden_markov.baum_welch`, which takes its EM steps from `jstruct.learning.em`.
"""

from jstruct.models.hidden_markov.baum_welch import Fit, baum_welch, stepwise_em, supervised
from jstruct.structures.hmm import (
    Parameters,
    as_chain,
    cross_entropy,
    entropy,
    estimate,
    expected_counts,
    generate,
    kl,
    log_likelihood,
    marginals,
    random,
    sample,
    score,
    top_k,
    viterbi,
)

log_partition = log_likelihood  # Its name in the other structures.

__all__ = [
    "Fit",
    "Parameters",
    "as_chain",
    "baum_welch",
    "cross_entropy",
    "entropy",
    "estimate",
    "expected_counts",
    "generate",
    "kl",
    "log_likelihood",
    "log_partition",
    "marginals",
    "random",
    "sample",
    "score",
    "stepwise_em",
    "supervised",
    "top_k",
    "viterbi",
]
