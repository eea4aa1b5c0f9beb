"""Where a command's results go."""

import contextlib
import gzip
import io
from collections.abc import Callable, Iterator
from typing import BinaryIO

from jstruct import files
from jstruct.errors import warn


@contextlib.contextmanager
def writer(path: str | None) -> Iterator[Callable[[str], object]]:
    """Writes to standard output, or to a file that appears only if all goes well."""
    if path is None or path == "-":
        yield lambda text: print(text, end="", flush=True)
        return
    if path.lower().endswith((".xlsx", ".xls", ".ods")):
        message = f"{path}: this gets text, and no workbook; for a spreadsheet, name a .csv"
        warn(message)
    with files.replacing(path) as stream, contextlib.ExitStack() as stack:
        sink: io.BufferedIOBase | BinaryIO = stream
        if path.endswith(".gz"):
            sink = stack.enter_context(gzip.GzipFile("", "wb", fileobj=stream, mtime=0))
        yield lambda text: sink.write(text.encode("utf-8", "backslashreplace"))
