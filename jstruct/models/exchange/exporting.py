"""Writing a tagger for another tool to run."""

import os
from collections.abc import Callable, Iterable

from jstruct import files
from jstruct.corpus.readers import layout
from jstruct.errors import InputError, unknown_name, warn
from jstruct.files import FilePath
from jstruct.models.base import Model
from jstruct.models.exchange import crfpp, crfsuite
from jstruct.models.loading import load
from jstruct.models.tagging.model import Tagger

WRITERS: dict[str, Callable[[Tagger], Iterable[bytes]]] = {
    "crfsuite": crfsuite.write,
    "crfpp": crfpp.write,
}


def export(model: Model | FilePath, path: FilePath, *, to: str) -> None:
    """Writes a tagger as CRFsuite's binary model ("crfsuite") or CRF++'s text model ("crfpp").

    If the format cannot hold the model, the error names the feature, and nothing is written.
    """
    if to not in WRITERS:
        raise InputError(unknown_name("format", to, WRITERS))
    tagger = load(model) if isinstance(model, str | os.PathLike) else model
    if not isinstance(tagger, Model):
        raise InputError(f"got {repr(model)[:60]}; expected a tagger, such as a CRF's `tagger_`")
    if not isinstance(tagger, Tagger):
        raise InputError(f"only a tagger can be exported, and this is of kind {tagger.kind}")
    pieces = WRITERS[to](tagger)
    with files.replacing(path) as stream:
        stream.writelines(pieces)
    if tagger.layout.inputs != tuple(range(len(tagger.layout.inputs))):
        read = ", ".join(layout.name(tagger.layout, column) for column in tagger.layout.inputs)
        warn(
            f"of its training files the model reads only {read}, and its template counts those "
            "from 0; leave the other columns out of the input"
        )
