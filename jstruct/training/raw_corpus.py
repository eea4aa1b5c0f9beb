"""Raw text for an HMM or for clusters, of which this process may hold only a part."""

import itertools
from pathlib import Path
from typing import NamedTuple

from jstruct.config.settings import HMMSettings, Resumable, SymbolSettings
from jstruct.corpus import raw_text
from jstruct.corpus.prose.tokens import PROSE
from jstruct.corpus.raw_text import CHARACTERS, Passed, Raw, Spool
from jstruct.features.alphabet import Alphabet
from jstruct.learning import hosts
from jstruct.training import result_cache, run_hash
from jstruct.training.host_sharding import HostSharding

_WINDOW_TOKENS = 1 << 20


class RawCorpus(NamedTuple):
    spool: Spool
    sharding: HostSharding
    sentences: int  # In all the processes.
    tokens: int

    @classmethod
    def of(cls, spool: Spool, sharding: HostSharding | None = None) -> "RawCorpus":
        sharding = sharding or HostSharding(None)
        sharding.check_not_empty(not spool.size)
        sentences, tokens = zip(*sharding.gather((len(spool.lengths), spool.size)), strict=True)
        return cls(spool, sharding, sum(sentences), sum(tokens))

    @classmethod
    def read(
        cls,
        data: Raw | Spool,
        settings: HMMSettings,
        format: str | None,
        encoding: str | None,
        tokeniser: str | None,
    ) -> "RawCorpus":
        """Only exact EM can take its text in parts. The other algorithms shuffle all of it."""
        sharding, how = (
            HostSharding.of(data, settings.algorithm == "em"),
            (settings.unit, format, encoding),
        )
        if sharding.processes == 1:
            return cls.of(raw_text.spooled(data, *how, settings.cache, tokeniser))
        marked = sharding.marked(raw_text.sentences(sharding.data, *how, tokeniser))
        return cls.of(
            Spool((x if own else Passed(x) for x, own in marked), settings.cache), sharding
        )

    def alphabet(self, settings: SymbolSettings) -> Alphabet:
        """Tokens are counted in the order in which the text has them, however it is shared."""
        own = dict(zip(self.spool.tokens, self.spool.counts.tolist(), strict=True))
        counts = self.sharding.total([own])
        return Alphabet.of(
            list(counts),
            list(counts.values()),
            unit=settings.unit,
            size=settings.vocabulary or (2000 if settings.unit == CHARACTERS else 10_000),
            min_count=settings.min_count,
            normalise=settings.normalise,
            classes=settings.unknown_classes,
        )

    def recorded(self) -> dict[str, str]:
        """What a model keeps in its settings, to cut new text as this was cut."""
        return {"tokeniser": PROSE} if any(self.sharding.gather(self.spool.has_prose)) else {}

    def digest(self) -> str | None:
        codes = (codes.astype("<i4") for codes, _ in self.spool.windows(_WINDOW_TOKENS))
        own = itertools.chain([self.spool.tokens, self.spool.lengths.astype("<i4")], codes)
        return run_hash.digest(self.sharding.gather(run_hash.digest(own)))

    def summary(self, alphabet: Alphabet, states: int) -> dict[str, int]:
        sizes = {"sentences": self.sentences, "tokens": self.tokens}
        return sizes | {"states": states, "symbols": len(alphabet)}


def tokeniser_for(settings: Resumable) -> str | None:
    """None to resume a run that split its text at spaces, as all of format version 1 did."""

    def is_spaced() -> bool:
        folders = (Path(settings.checkpoint or "", stage) for stage in ("clusters", "hmm"))
        return any("tokeniser" not in x for x in map(result_cache.identity_in, folders) if x)

    return None if settings.resume and hosts.from_first(is_spaced) else PROSE
