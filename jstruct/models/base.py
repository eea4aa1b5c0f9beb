"""What every kind of model offers."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self

from jstruct import serialization
from jstruct.files import FilePath
from jstruct.models import registry


class Model(abc.ABC):
    """Models do not change, so threads may share them. They can be pickled."""

    kind: ClassVar[str]
    settings: dict[str, Any]  # Those that it was trained with.
    summary: dict[str, Any]  # What `jstruct train --json` prints.

    def save(self, path: FilePath) -> None:
        """Writes one file, with all that prediction needs, that `jstruct.load` opens."""
        serialization.write(path, self.contents())

    def inspect(self, top: int | None = 10) -> dict[str, Any]:
        """As plain data: the settings, and the `top` strongest of what was learnt, or all of it."""
        about = {"kind": self.kind, "settings": self.settings, "summary": self.summary}
        return about | self._details(top)

    def __reduce__(self) -> tuple[Callable[[bytes], "Model"], tuple[bytes]]:
        """A pickle holds the model file's bytes, and so names no class that could change."""
        return unpickle, (serialization.to_bytes(self.contents()),)

    @abc.abstractmethod
    def contents(self) -> serialization.Contents:
        """What `save` writes."""

    @classmethod
    @abc.abstractmethod
    def from_contents(cls, contents: serialization.Contents) -> Self:
        """The inverse of `contents`."""

    @abc.abstractmethod
    def _details(self, top: int | None) -> dict[str, Any]:
        """What `inspect` shows of this kind."""


def unpickle(data: bytes) -> Model:
    """Pickles name this function, so it keeps its name and its module."""
    contents = serialization.from_bytes(data, "the pickle")
    return registry.BY_NAME[contents.kind].model_class().from_contents(contents)
