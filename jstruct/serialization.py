"""The model file: safetensors, with a version, a checksum and a description in JSON."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from jstruct import files
from jstruct.errors import ModelError
from jstruct.files import MODEL_OPENING

# A file has the lowest version that can hold its model, so that older releases read what they can.
# Version 2 adds encoders, shared weights, relations, the biaffine scorer, analysers and pipelines.
FORMAT_VERSION, NEWEST_VERSION = 1, 2

# One entry holds all the metadata, because safetensors writes several in no fixed order.
_ENTRY = "jstruct"
_SIZE_BYTES = 8
_NEEDS = "needs_version"

Arrays = dict[str, NDArray[Any]]


class Contents(NamedTuple):
    kind: str
    description: dict[str, Any]
    arrays: Arrays


def write(path: files.FilePath, contents: Contents) -> None:
    """Writes the file under a temporary name, and renames it."""
    with files.replacing(path) as stream:
        stream.write(to_bytes(contents))


def read(path: files.FilePath) -> Contents:
    return from_bytes(read_bytes(path), path)


def read_bytes(path: files.FilePath) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: cannot read the model: {error.strerror or error}") from error


def to_bytes(contents: Contents) -> bytes:
    arrays = {name: np.ascontiguousarray(array) for name, array in contents.arrays.items()}
    needs = (int(array[0]) for name, array in arrays.items() if name.endswith(_NEEDS))
    version = max([FORMAT_VERSION, *needs])
    header = {"version": version, "kind": contents.kind, "description": contents.description}
    header["checksum"] = _checksum(header, arrays)
    return safetensors.numpy.save(arrays, {_ENTRY: json.dumps(header, sort_keys=True)})


def from_bytes(data: bytes, path: files.FilePath) -> Contents:
    """Verifies the bytes. The error tells a cut file from a damaged or a newer one."""
    start = _SIZE_BYTES + int.from_bytes(data[:_SIZE_BYTES], "little")
    opening = data[_SIZE_BYTES : _SIZE_BYTES + len(MODEL_OPENING)]
    if not data:
        raise ModelError(f"{path}: the model file is empty; copy or train it again")
    if not MODEL_OPENING.startswith(opening) or not (opening or data.endswith(b"\0")):
        if b'\\"checksum\\"' in data[:200]:
            raise damaged(path, "its header cannot be read")
        advice = "make one with `jstruct train`"
        if data.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
            advice = "it is a pickle, so open it in Python, and save the model that it holds"
        raise ModelError(f"{path}: this is not a jstruct model; {advice}")
    try:
        text = data[_SIZE_BYTES:start].decode(errors="replace")
        tensors, end = json.JSONDecoder().raw_decode(text)
    except (ValueError, RecursionError):
        raise (
            _cut(path) if start > len(data) else damaged(path, "its header cannot be read")
        ) from None
    if text[end:].strip(" "):
        raise damaged(path, "its header has the wrong size")
    try:
        header = json.loads(tensors.pop("__metadata__")[_ENTRY])
        if header["version"] > NEWEST_VERSION:
            raise ModelError(
                f"{path}: the model has format version {header['version']}, newer than this "
                f"jstruct reads ({NEWEST_VERSION}); upgrade jstruct"
            )
        if start + max((t["data_offsets"][1] for t in tensors.values()), default=0) > len(data):
            raise _cut(path)
        arrays = safetensors.numpy.load(data)
        if header.pop("checksum") != _checksum(header, arrays):
            raise damaged(path, "its checksum does not match")
        return Contents(header["kind"], header["description"], arrays)
    except (ValueError, LookupError, TypeError, RecursionError, safetensors.SafetensorError):
        raise damaged(path, "its header cannot be read") from None


def damaged(path: files.FilePath, cause: str) -> ModelError:
    return ModelError(f"{path}: the model file is damaged: {cause}; copy or train it again")


def packed(value: Any) -> NDArray[np.uint8]:
    """Plain data that is too long for the description, as JSON."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def needing_version(version: int) -> Arrays:
    """An array for a part of a model to add to its own, if older readers would overlook it."""
    return {_NEEDS: np.array([version], np.uint8)}


def prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    """The arrays of one part of a model, named for the whole."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def part(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    """The inverse of `prefixed`."""
    prefix += "."
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def _cut(path: files.FilePath) -> ModelError:
    return ModelError(f"{path}: the model file is cut short (truncated); copy or train it again")


def _checksum(header: Mapping[str, Any], arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(array.data)
    return digest.hexdigest()
