"""Opening a model of any kind."""

import importlib
from typing import Any, TypeVar

from jstruct.errors import InputError, ModelError
from jstruct.files import FilePath
from jstruct.models import store
from jstruct.models.base import Model

Kind = TypeVar("Kind", bound=Model)

# Only the kind that is opened is imported, since some of them start JAX.
_KINDS = {
    "tagger": ("tagger", "Tagger"),
    "segmenter": ("segmenter", "Segmenter"),
    "phrase tagger": ("phrase_tagger", "PhraseTagger"),
    "parser": ("parser", "Parser"),
    "committee": ("committee", "Committee"),
    "hmm": ("hmm", "HMM"),
    "clusters": ("clusters", "Clusters"),
}


def load(path: FilePath) -> Any:
    """Opens a model file of any kind. Nothing in the file is run as code."""
    contents = store.read(path)
    if contents.kind not in list(_KINDS):
        raise ModelError(
            f"{path}: models of kind {contents.kind!r} need a newer jstruct; upgrade it"
        )
    module, name = _KINDS[contents.kind]
    kind = getattr(importlib.import_module(f"jstruct.models.{module}"), name)
    try:
        return kind.from_contents(contents)
    except (InputError, ValueError, LookupError, TypeError) as error:
        raise store.damaged(path, "its parts do not fit together") from error


def load_as(kind: type[Kind], source: Model | FilePath) -> Kind:
    """A model, or the file of one, that must be of this kind."""
    model = source if isinstance(source, Model) else load(source)
    if not isinstance(model, kind):
        raise InputError(
            f"{source}: this is a model of kind {model.kind}, where one of kind {kind.kind} is "
            "needed; check --task"
        )
    return model
