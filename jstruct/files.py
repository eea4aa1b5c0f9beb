"""Writing a file so that a failure never harms what was there."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from jstruct.errors import InputError

FilePath = str | os.PathLike[str]

MODEL_OPENING = b'{"__metadata__":{"jstruct":'  # In a model file, after eight bytes of size.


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
