"""Opening a model of any kind."""

from typing import TypeVar, get_args

from jstruct.errors import InputError, ModelError
from jstruct.files import FilePath
from jstruct.models import store
from jstruct.models.clusters import Clusters
from jstruct.models.committee import Committee
from jstruct.models.hmm import HMM
from jstruct.models.parser import Parser
from jstruct.models.phrase_tagger import PhraseTagger
from jstruct.models.segmenter import Segmenter
from jstruct.models.tagger import Tagger

Model = Tagger | Segmenter | PhraseTagger | Parser | Committee | HMM | Clusters
Kind = TypeVar("Kind", bound=Model)

_KINDS: dict[str, type[Model]] = {kind.kind: kind for kind in get_args(Model)}


def load(path: FilePath) -> Model:
    """Opens a model file. Nothing in the file is run as code."""
    contents = store.read(path)
    if contents.kind not in list(_KINDS):
        raise ModelError(
            f"{path}: models of kind {contents.kind!r} need a newer jstruct; upgrade it"
        )
    try:
        return _KINDS[contents.kind].from_contents(contents)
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
