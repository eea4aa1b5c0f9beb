"""From the options `encoder`, `hmm`, `clusters` and `raw` to the models that they name."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

from jstruct import files
from jstruct.config.settings import Settings, SymbolSettings
from jstruct.corpus import raw_text
from jstruct.corpus.raw_text import CHARACTERS, Raw, Spool
from jstruct.corpus.textfiles import side_encodings
from jstruct.errors import InputError
from jstruct.files import FilePath
from jstruct.models import encoder_options
from jstruct.models.clustering.model import Clusters
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.hidden_markov.model import HMM
from jstruct.models.loading import load, load_as
from jstruct.scorers.pretrained.base import VectorSource
from jstruct.training import loop
from jstruct.training.raw_corpus import tokeniser_for

_EPOCHS = 4  # Enough from a start as good as Brown clusters.


def resolve(
    inherited: DerivedFeatures,
    settings: Settings,
    encoding: str | None,
    hmm: HMM | FilePath | Iterable[HMM | FilePath] | None = None,
    clusters: Clusters | FilePath | Iterable[Clusters | FilePath] | None = None,
    raw: Raw | None = None,
    states: int | None = None,
    encoder: VectorSource | FilePath | None = None,
) -> DerivedFeatures:
    """The inherited models, then the named ones, then those that `raw` trains."""
    vectors = encoder_options.resolve(inherited.vectors, encoder, settings, encoding)
    hmms = [load_as(HMM, each) for each in _several(hmm)]
    found = [load_clusters(each, encoding) for each in _several(clusters)]
    if raw is not None:
        more = from_raw(raw, inherited.gaps, states, settings, encoding)
        hmms, found = hmms + more["hmm"], found + more["clusters"]
    elif states is not None:
        raise InputError("--states is the size of an HMM to train; name its text with --raw")
    if inherited.gaps and any(model.alphabet.unit != CHARACTERS for model in hmms):
        raise InputError("a segmenter needs an HMM of characters; train it with --unit=characters")
    models = (*inherited.hmms, *hmms), (*inherited.clusters, *found)
    return DerivedFeatures(*models, inherited.gaps, vectors)


def from_raw(
    raw: Raw | Spool,
    gaps: bool,
    states: int | None,
    settings: Settings,
    encoding: str | None,
) -> dict[str, list[Any]]:
    """Brown clusters, and an HMM that starts from them, as the options `hmm` and `clusters`."""
    unit: Literal["words", "characters"] = "characters" if gaps else "words"
    spool = raw
    if not isinstance(spool, Spool):
        spool = Spool(_raw(spool, unit, encoding, tokeniser_for(settings)), settings.cache)
    states = SymbolSettings.states if states is None else states
    options: dict[str, Any] = settings.for_stage() | {
        "seed": settings.seed,
        "devices": settings.devices,
    }
    with loop.preliminary():
        clusters = Clusters.train(spool, unit=unit, states=states, **settings.for_stage())
        model = HMM.train(
            spool, init=clusters, algorithm="stepwise", max_iterations=_EPOCHS, **options
        )
    return {"hmm": [model], "clusters": [clusters]}


def load_clusters(source: Clusters | FilePath, encoding: str | None) -> Clusters:
    """From a model, or from another tool's file."""
    if isinstance(source, str | os.PathLike) and not files.is_model(source):
        return Clusters.read(source, encoding=side_encodings.encoding_of(source, encoding))
    return load_as(Clusters, source)


def load_start(source: HMM | Clusters | FilePath, encoding: str | None) -> HMM | Clusters:
    """What an HMM can start from."""
    if isinstance(source, str | os.PathLike):
        source = load(source) if files.is_model(source) else load_clusters(source, encoding)
    return source if isinstance(source, Clusters) else load_as(HMM, source)


def _raw(
    raw: Raw, unit: str, encoding: str | None, tokeniser: str | None
) -> Iterator[Sequence[str]]:
    """The sentences of text that goes with a corpus, so that each file has its own encoding."""
    if isinstance(raw, str | os.PathLike):
        yield from raw_text.sentences(
            raw, unit, None, side_encodings.encoding_of(raw, encoding), tokeniser
        )
    elif isinstance(raw, list | tuple) and all(isinstance(each, os.PathLike) for each in raw):
        for path in raw:
            yield from _raw(path, unit, encoding, tokeniser)
    else:
        yield from raw_text.sentences(raw, unit, None, encoding, tokeniser)


def _several(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
