"""Opening a source of vectors of either kind."""

import os
from pathlib import Path
from typing import Any

from jstruct import files, serialization
from jstruct.corpus.textfiles import side_encodings
from jstruct.errors import InputError, ModelError
from jstruct.files import FilePath
from jstruct.scorers.pretrained import locating
from jstruct.scorers.pretrained.base import VectorSource
from jstruct.scorers.pretrained.encoder import Encoder
from jstruct.scorers.pretrained.word_vectors import WordVectors

_KINDS: dict[str, type[VectorSource]] = {x.kind: x for x in (Encoder, WordVectors)}
_OF_A_FOLDER = (".json", ".safetensors", ".pt", ".pth", ".h5", ".msgpack", ".onnx")


def load(source: VectorSource | FilePath, encoding: str | None = None) -> VectorSource:
    """A file has word vectors. Anything else names a transformer."""
    if isinstance(source, VectorSource):
        source.open()
        return source
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(
            f"the encoder: got {repr(source)[:60]}; expected a name on Hugging Face, a folder, "
            "or a file of word vectors"
        )
    path = Path(source)
    if not path.is_file():
        return Encoder.load(source)
    if files.is_model(path):
        raise InputError(
            f"{source}: this is a trained model; to go on from it, name it with --init"
        )
    if path.suffix in _OF_A_FOLDER or (path.suffix == ".bin" and _has_config(path.parent)):
        raise InputError(f"{source}: this is one file of an encoder; name the folder that it is in")
    if path.suffix == ".bin" or path.suffixes[-2:] == [".bin", ".gz"]:
        raise InputError(f"{source}: binary word vectors are not read; use their .vec or .txt file")
    return WordVectors.load(source, encoding=side_encodings.encoding_of(source, encoding))


def contents(source: VectorSource) -> tuple[dict[str, Any], serialization.Arrays]:
    description, arrays = source.contents()
    return description | {"kind": source.kind}, arrays


def from_contents(description: dict[str, Any], arrays: serialization.Arrays) -> VectorSource:
    own = dict(description)
    if (kind := own.pop("kind")) not in _KINDS:
        raise ModelError(f"encoders of kind {kind!r} need a newer jstruct; upgrade it")
    return _KINDS[kind].from_contents(own, arrays)


def _has_config(folder: Path) -> bool:
    return (folder / locating.CONFIG).is_file()
