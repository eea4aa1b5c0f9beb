"""A folder that remembers the finished parts of a long computation."""

import hashlib
import json
from pathlib import Path
from typing import Any

from jstruct import files
from jstruct.errors import InputError

_IDENTITY = "identity.json"
_VERSION = 1


class Journal:
    """Each entry is a JSON file that appears whole or not at all. With no folder, none is kept."""

    def __init__(self, folder: files.FilePath | None, identity: dict[str, Any]) -> None:
        """`identity` names what the entries depend on. A folder made for another is refused."""
        self._folder = None if folder is None else Path(folder)
        if self._folder is None:
            return
        identity = json.loads(json.dumps(identity | {"format version": _VERSION}))
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from error
        stored = self._read(_IDENTITY)
        if stored is None:
            self._write(_IDENTITY, identity)
        # A name that the stored identity lacks is a setting that came later, at its default.
        elif changed := sorted(name for name in stored if stored[name] != identity.get(name)):
            raise InputError(
                f"{folder}: this checkpoint was made with other {', '.join(changed)}; "
                "restore that, or name another folder"
            )

    def get(self, key: object) -> dict[str, Any] | None:
        return self._read(_name(key))

    def add(self, key: object, entry: dict[str, Any]) -> None:
        self._write(_name(key), entry)

    def _read(self, name: str) -> dict[str, Any] | None:
        if self._folder is None or not (self._folder / name).exists():
            return None
        try:
            return dict(json.loads((self._folder / name).read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{self._folder / name}: this is damaged; delete it") from error

    def _write(self, name: str, entry: dict[str, Any]) -> None:
        if self._folder is not None:
            with files.replacing(self._folder / name) as stream:
                stream.write(json.dumps(entry, indent=1).encode())


def _name(key: object) -> str:
    return hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:20] + ".json"
