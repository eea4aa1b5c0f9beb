"""What every kind of model offers."""

import abc
from typing import Any, ClassVar, Self

from jstruct.files import FilePath
from jstruct.models import store


class Model(abc.ABC):
    """Models do not change, so threads may share them. They can be pickled."""

    kind: ClassVar[str]
    settings: dict[str, Any]  # Those that it was trained with.
    summary: dict[str, Any]  # What `jstruct train --json` prints.

    def save(self, path: FilePath) -> None:
        """Writes one file, with all that prediction needs, that `jstruct.load` opens."""
        store.write(path, self.contents())

    def inspect(self, top: int | None = 10) -> dict[str, Any]:
        """As plain data: the settings, and the `top` strongest of what was learnt, or all of it."""
        about = {"kind": self.kind, "settings": self.settings, "summary": self.summary}
        return about | self._details(top)

    @abc.abstractmethod
    def contents(self) -> store.Contents:
        """What `save` writes."""

    @classmethod
    @abc.abstractmethod
    def from_contents(cls, contents: store.Contents) -> Self:
        """The inverse of `contents`."""

    @abc.abstractmethod
    def _details(self, top: int | None) -> dict[str, Any]:
        """What `inspect` shows of this kind."""
