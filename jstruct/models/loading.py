"""Opening a model of any kind."""

import importlib
from typing import Any, TypeVar

from jstruct import files, serialization
from jstruct.errors import InputError, ModelError
from jstruct.files import FilePath
from jstruct.models.base import Model, restore
from jstruct.models.registry import BY_NAME as _KINDS

Wanted = TypeVar("Wanted", bound=Model)


def load(path: FilePath) -> Any:
    """Opens a model file of any kind, or one of CRFsuite or CRF++. Nothing in it is run as code."""
    data = serialization.read_bytes(path)
    if (format := files.model_format(data)) not in (None, "jstruct"):
        return _of_another_tool(data, path, str(format))
    contents = serialization.from_bytes(data, path)
    if contents.kind not in list(_KINDS):
        raise ModelError(
            f"{path}: models of kind {contents.kind!r} need a newer jstruct; upgrade it"
        )
    try:
        return restore(contents)
    except (InputError, ValueError, LookupError, TypeError) as error:
        raise serialization.damaged(path, "its parts do not fit together") from error


def _of_another_tool(data: bytes, path: FilePath, format: str) -> Model:
    if format == "binary crfpp":
        raise ModelError(
            f"{path}: this is CRF++'s binary model; give the text model that `crf_learn -t` writes"
        )
    try:
        return importlib.import_module(f"jstruct.models.exchange.{format}").read(data, path)
    except ValueError as error:
        raise serialization.damaged(path, str(error)) from None


def load_as(kind: type[Wanted], source: Model | FilePath) -> Wanted:
    """A model, or the file of one, that must be of this kind."""
    model = source if isinstance(source, Model) else load(source)
    if not isinstance(model, kind):
        raise InputError(
            f"{source}: this is a model of kind {model.kind}, where one of kind {kind.kind} is "
            "needed; check --task"
        )
    return model
