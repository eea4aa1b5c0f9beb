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
    source = None if named is None else sources.load(named, encoding)
    if (
        inherited is not None
        and source is not None
        and source.checksum != inherited.source.checksum
    ):
        raise InputError(
            f"the model in --init has weights for the encoder {inherited.source.name}, and "
            f"{source.name} is another; leave out --encoder, or --init"
        )
    found = inherited or (None if source is None else VectorWeights(source))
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
    revision = {"encoder_revision": source.revision} if isinstance(source, Encoder) else {}
    return {"encoder": source.name} | revision | {"encoder_checksum": source.checksum}


def _check_tuning(source: VectorSource, count: int | None) -> None:
    if not isinstance(source, Encoder):
        raise InputError(f"{source.name}: word vectors have no layers to train; drop --finetune")
    if (count or 1) > max(source.layers):
        raise InputError(
            f"{source.name}: the encoder runs {max(source.layers)} layers, so --finetune_layers "
            f"cannot be {count or 'all'}"
        )
    weights.check_memory(source.architecture, source.name, source.top_layers(count))
