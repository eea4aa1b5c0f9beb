"""The steps of `Clusters.train`."""

import contextlib
import threading
from typing import Any

import numpy as np
import scipy.sparse

from jstruct.config.settings import ClusterSettings
from jstruct.corpus import raw_text
from jstruct.corpus.raw_text import Raw, Spool
from jstruct.features import brown
from jstruct.features.alphabet import Alphabet
from jstruct.learning import hosts
from jstruct.models.clustering.model import Clusters
from jstruct.training import loop
from jstruct.training.checkpoints import Checkpoint
from jstruct.training.progress import OnProgress, Progress
from jstruct.training.raw_corpus import RawCorpus, tokeniser_for

_WINDOW_TOKENS = 1 << 22


def train(
    data: Raw | Spool,
    progress: OnProgress,
    format: str | None,
    encoding: str | None,
    given: dict[str, Any],
) -> Clusters:
    """See `Clusters.train`."""
    settings = ClusterSettings.of(given)
    tokeniser = tokeniser_for(settings)
    corpus = RawCorpus.of(raw_text.spooled(data, settings.unit, format, encoding, None, tokeniser))
    recorded = settings.recorded() | corpus.recorded()
    checkpoint = Checkpoint(settings, "clusters", lambda: recorded | {"data": corpus.digest()})
    alphabet = corpus.alphabet(settings)
    pairs, sizes = _neighbours(corpus.spool, alphabet)
    placed = int(np.count_nonzero(sizes))

    interrupt = threading.Event()

    def report(now: int, information: float, state: Any) -> None:
        is_due, interrupted = hosts.anywhere(checkpoint.is_due(), interrupt.is_set())
        if is_due or interrupted or now == placed:
            checkpoint.save(state)
        if progress is not None:
            progress(Progress(now, information, None))
        if interrupted:  # Until all words are placed there is no model to hand out.
            raise KeyboardInterrupt

    # With a checkpoint to write, Ctrl-C waits for the next report.
    with loop.deferring_interrupt(interrupt) if settings.checkpoint else contextlib.nullcontext():
        paths, information = brown.cluster(
            pairs, sizes, settings.states, report, checkpoint.restore
        )
    if interrupt.is_set():
        raise KeyboardInterrupt
    summary = {"objective": information, "iterations": placed, "weights": placed}
    summary |= corpus.summary(alphabet, len(set(paths) - {""})) | {"devices": 1}
    return Clusters(alphabet, tuple(paths), recorded, summary)


def _neighbours(spool: Spool, alphabet: Alphabet) -> tuple[scipy.sparse.csr_array, Any]:
    """How often each symbol follows each within a sentence, and how often each occurs."""
    size, table = len(alphabet), alphabet.table(spool.tokens)
    pairs, sizes = scipy.sparse.csr_array((size, size), dtype=np.int64), np.zeros(size, np.int64)
    for codes, lengths in spool.windows(_WINDOW_TOKENS):
        symbols = alphabet.symbols(table, codes, lengths)
        inner = np.delete(np.arange(len(symbols)), lengths.cumsum() - 1)
        where = symbols[inner], symbols[inner + 1]
        pairs += scipy.sparse.csr_array((np.ones(len(inner), np.int64), where), (size, size))
        sizes += np.bincount(symbols, minlength=size)
    return pairs, sizes
