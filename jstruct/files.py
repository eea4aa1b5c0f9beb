"""Writing a file so that a failure never harms what was there."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from jstruct.errors import InputError

FilePath = str | os.PathLike[str]

MODEL_OPENING = b'{"__metadata__":{"jstruct":'  # In a model file, after eight bytes of size.
_OPENINGS = {
    "jstruct": rb"(?s).{8}" + re.escape(MODEL_OPENING),
    "crfsuite": rb"(?s)lCRF.{4}FOMC",
    "crfpp": rb"(\xef\xbb\xbf)?version: 1\d\d\r?\ncost-factor: ",
    "binary crfpp": rb"d\0{13}\xf0\x3f",  # The version 100, the type 0 and the cost factor 1.0.
}


def model_format(opening: bytes) -> str | None:
    """Which tool's model begins with these bytes, of which 64 are enough."""
    return next((name for name, pattern in _OPENINGS.items() if re.match(pattern, opening)), None)


def format_of_model(path: FilePath) -> str | None:
    """`model_format` of a file. A pipe would lose its first bytes, and is not read."""
    with contextlib.suppress(OSError, ValueError):
        if Path(path).is_file():
            with Path(path).open("rb") as stream:
                return model_format(stream.read(64))
    return None


def is_model(path: FilePath) -> bool:
    return format_of_model(path) is not None


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Opens a temporary file that takes the place of `path` only if the block ends well."""
    try:
        if _is_device(Path(path)):
            with Path(path).open("wb") as stream:
                yield stream
            return
        with _draft(path) as (draft, stream):
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            stream.close()
            target = Path(path).resolve()
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _cannot_write(path, error) from error


def cache_folder() -> Path:
    """Where compiled code and vectors are kept between runs."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jstruct"


def check_writable(path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Fails now, before any long work, if `path` cannot be written or is one of the inputs."""
    target = Path(path)
    try:
        if _is_device(target):
            return
        for source in map(Path, inputs):
            if target.exists() and source.exists() and target.samefile(source):
                raise InputError(f"{path}: this is also an input; write to another file")
        with _draft(path):
            pass
    except OSError as error:
        raise _cannot_write(path, error) from error


@contextlib.contextmanager
def _draft(path: FilePath) -> Iterator[tuple[Path, BinaryIO]]:
    target = Path(path).resolve()
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {Path(path).parent} does not exist; create it first")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path}: the file is read-only; write to another file")
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as stream:
            yield draft, stream
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _is_device(path: Path) -> bool:
    """Such as /dev/null or a named pipe, which a rename would destroy."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _cannot_write(path: FilePath, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write: {error.strerror or error}; write somewhere else")
