"""Opening a model of any kind."""

from typing import Any, TypeVar

from jstruct import serialization
from jstruct.errors import InputError, ModelError
from jstruct.files import FilePath
from jstruct.models.base import Model, restore
from jstruct.models.registry import BY_NAME as _KINDS

Wanted = TypeVar("Wanted", bound=Model)


def load(path: FilePath) -> Any:
    """Opens a model file of any kind. Nothing in the file is run as code."""
    contents = serialization.read(path)
    if contents.kind not in list(_KINDS):
        raise ModelError(
            f"{path}: models of kind {contents.kind!r} need a newer jstruct; upgrade it"
        )
    try:
        return restore(contents)
    except (InputError, ValueError, LookupError, TypeError) as error:
        raise serialization.damaged(path, "its parts do not fit together") from error


def load_as(kind: type[Wanted], source: Model | FilePath) -> Wanted:
    """A model, or the file of one, that must be of this kind."""
    model = source if isinstance(source, Model) else load(source)
    if not isinstance(model, kind):
        raise InputError(
            f"{source}: this is a model of kind {model.kind}, where one of kind {kind.kind} is "
            "needed; check --task"
        )
    return model
