"""From the option `encoder`, and the settings that go with it, to the source that they name."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from jstruct.config.settings import ONLINE, Encoding, Settings
from jstruct.errors import InputError
from jstruct.files import FilePath
from jstruct.scorers.linear.vector_weights import VectorWeights
from jstruct.scorers.pretrained import sources, weights
from jstruct.scorers.pretrained.base import VectorSource
from jstruct.scorers.pretrained.encoder import Encoder


def check(settings: Settings, has_encoder: bool) -> None:
    """Refuses the settings that would have no effect."""
    changed = [
        x.name for x in fields(Encoding) if getattr(settings, x.name) not in (x.default, False)
    ]
    if changed and not has_encoder:
        raise InputError(
            f"--{changed[0]} needs an encoder; name one, such as --encoder=FacebookAI/roberta-base"
        )
    if not settings.finetune and (idle := [name for name in changed if name != "bundle"]):
        raise InputError(f"--{idle[0]} is a setting of --finetune; add that")
    if settings.finetune and settings.algorithm in ONLINE:
        raise InputError(
            f"--finetune goes on from a model with probabilities, which --algorithm="
            f"{settings.algorithm} does not learn; use lbfgs or sgd"
        )


def resolve(
    inherited: VectorWeights | None,
    named: VectorSource | FilePath | None,
    settings: Settings,
    encoding: str | None,
) -> VectorWeights | None:
    """The encoder that training reads, open and checked, with any weights to continue from."""
    found = inherited
    if named is not None:
        source = sources.load(named, encoding)
        found = VectorWeights(source)
        if inherited is not None:
            _check_same(inherited.source, source, is_exact=source is named)
            found = replace(inherited, source=inherited.source.found_at(source))
    if found is None:
        return None
    found.source.open()
    if settings.finetune:
        _check_tuning(found.source, settings.finetune_layers)
    if settings.bundle is None:
        return found
    return replace(found, source=found.source.bundled(settings.bundle))


def recorded(vectors: VectorWeights | None) -> Mapping[str, Any]:
    """For a model's settings."""
    if vectors is None:
        return {}
    source = vectors.source
    about: dict[str, Any] = {"checksum": source.checksum, "bundled": source.is_bundled}
    if isinstance(source, Encoder):
        about |= {"revision": source.revision, "layers": list(source.layers)}
        about["tuned_before"] = bool(source.tuned)
    return {"encoder": source.name} | {f"encoder_{name}": x for name, x in about.items() if x}


def _check_same(earlier: VectorSource, source: VectorSource, is_exact: bool) -> None:
    """A name says only where the files are. An object may have its own layers and weights too."""
    differs = source.checksum != earlier.checksum
    if is_exact and isinstance(source, Encoder) and isinstance(earlier, Encoder):
        is_retuned = bool(source.tuned) and source.identity != earlier.identity
        differs = differs or is_retuned or source.layers != earlier.layers
    if differs:
        raise InputError(
            f"the model in --init has weights for the encoder {earlier.name}, and {source.name} "
            "is another, or has other layers; leave out --encoder, or --init"
        )


def _check_tuning(source: VectorSource, count: int | None) -> None:
    if not isinstance(source, Encoder):
        raise InputError(f"{source.name}: word vectors have no layers to train; drop --finetune")
    if (count or 1) > max(source.layers):
        raise InputError(
            f"{source.name}: the encoder runs {max(source.layers)} layers, so --finetune_layers "
            f"cannot be {count or 'all'}"
        )
    weights.check_memory(source.architecture, source.name, source.top_layers(count))
