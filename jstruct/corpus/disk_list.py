"""A list that lives on disk."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import BinaryIO, Generic, TypeVar

from jstruct.errors import InputError
from jstruct.files import FilePath

Item = TypeVar("Item")


def scratch_file(owner: object, folder: FilePath | None) -> BinaryIO:
    """A file that has no name, so that it goes with its owner, or however the process ends."""
    try:
        file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
    except OSError as error:
        raise _no_room(folder, error) from error
    weakref.finalize(owner, file.close)
    return file


def append(file: BinaryIO, data: bytes, folder: FilePath | None) -> None:
    """Adds to the end of a scratch file."""
    try:
        file.seek(0, 2)
        rest = memoryview(data)
        while rest:
            rest = rest[file.write(rest) :]
    except OSError as error:
        raise _no_room(folder, error) from error


class DiskList(Generic[Item]):
    """Items in a scratch file. Only this process can reach it, so they are simply pickled."""

    def __init__(self, items: Iterable[Item], folder: FilePath | None) -> None:
        self._file, self._offsets, self._folder = scratch_file(self, folder), [0], folder
        for item in items:
            self.append(item)

    def append(self, item: Item) -> None:
        data = pickle.dumps(item, protocol=5)
        append(self._file, data, self._folder)
        self._offsets.append(self._offsets[-1] + len(data))

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, number: int) -> Item:
        start, stop = self._offsets[number : number + 2]
        self._file.seek(start)
        item: Item = pickle.loads(self._file.read(stop - start))
        return item

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self)))


def _no_room(folder: FilePath | None, error: OSError) -> InputError:
    return InputError(
        f"{folder or tempfile.gettempdir()}: cannot keep the cache here: "
        f"{error.strerror or error}; name another folder with --cache"
    )
