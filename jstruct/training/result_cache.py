"""A folder that remembers the finished parts of a long computation."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any

from jstruct import files
from jstruct.errors import InputError

DIGEST = "sha256:"
IDENTITY = "identity.json"
_FORMAT, _VERSION = "format version", 2


class ResultCache:
    """Each entry is a JSON file that appears whole or not at all."""

    def __init__(
        self,
        folder: Path,
        identity: dict[str, Any],
        resume: bool = True,
        defaults: dict[str, Any] | None = None,
    ) -> None:
        """`identity` names what the entries depend on. A folder made for another is refused.

        A name that the folder lacks came later, so it was made with that name's default, or None.
        """
        self._folder = folder
        identity = json.loads(json.dumps(identity | {_FORMAT: _VERSION}))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            is_used = any(x.name != IDENTITY and x.name[0] != "." for x in folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from error
        if not is_used:
            self._write(IDENTITY, identity)
            return
        stored = self._read(IDENTITY)
        if stored is None:
            raise InputError(f"{folder}: this is no checkpoint, and not empty; name another folder")
        if stored.get(_FORMAT, 0) > _VERSION:
            raise InputError(f"{folder}: a newer jstruct wrote this checkpoint; upgrade jstruct")
        if not resume:
            raise InputError(
                f"{folder}: there is a checkpoint here; add --resume to go on from it, or delete it"
            )
        implied = {name: (defaults or {}).get(name) for name in identity}
        before = json.loads(json.dumps(implied)) | stored | {_FORMAT: _VERSION}
        if changed := sorted(name for name in before if before[name] != identity.get(name)):
            # Another algorithm has other settings, which would only hide the cause.
            changed = [name for name in changed if name in identity and name in stored] or changed
            differences = (_difference(name, before[name], identity.get(name)) for name in changed)
            raise InputError(
                f"{folder}: this checkpoint was made with {', '.join(differences)}; "
                "restore that, or name another folder"
            )
        if stored.get(_FORMAT) != _VERSION:  # An older release could not read what is added now.
            with contextlib.suppress(InputError):
                self._write(IDENTITY, stored | {_FORMAT: _VERSION})

    def get(self, key: object) -> dict[str, Any] | None:
        return self._read(_name(key))

    def add(self, key: object, entry: dict[str, Any]) -> None:
        self._write(_name(key), entry)

    def _read(self, name: str) -> dict[str, Any] | None:
        if not (self._folder / name).exists():
            return None
        try:
            return dict(json.loads((self._folder / name).read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{self._folder / name}: this is damaged; delete it") from error

    def _write(self, name: str, entry: dict[str, Any]) -> None:
        with files.replacing(self._folder / name) as stream:
            stream.write(json.dumps(entry, indent=1).encode())


def _difference(name: str, before: Any, now: Any) -> str:
    if any(str(value).startswith(DIGEST) for value in (before, now)):
        return f"other {name}"
    return f"{name}={before} (now {now})"


def identity_in(folder: Path) -> dict[str, Any]:
    """What the folder was made for. Empty if that cannot be read, which opening it reports."""
    try:
        return dict(json.loads((folder / IDENTITY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _name(key: object) -> str:
    return hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:20] + ".json"
