"""Opening a model of any kind."""

from jstruct.errors import InputError, ModelError
from jstruct.files import FilePath
from jstruct.models import store
from jstruct.models.tagger import Tagger

_KINDS = {Tagger.kind: Tagger}


def load(path: FilePath) -> Tagger:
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
