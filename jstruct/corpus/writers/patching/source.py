"""A file's lines exactly as they are, down to its encoding and its line ends."""

import codecs
import gzip
import re
from collections.abc import Sequence
from pathlib import Path

from jstruct.corpus.textfiles import text
from jstruct.files import FilePath

_AFTER_LINE = re.compile(r"(?<=\n)|(?<=\r)(?!\n)")
_LITTLE_ENDIAN = codecs.BOM_UTF16_LE  # UTF-32's mark begins with it too.


class Unpatchable(Exception):
    """The change cannot be made in place. The message says why."""


class Lines(list[str]):
    """Each with its end. Line 1 is at index 1, and keeps any byte-order mark."""

    def __init__(self, path: FilePath, encoding: str) -> None:
        """`encoding` is the one that reading has found."""
        if not text.is_file(path):
            raise Unpatchable("it is not one file")
        data = Path(path).read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        name = codecs.lookup(encoding or "utf-8").name
        if name in ("utf-16", "utf-32"):
            name += "-le" if data.startswith(_LITTLE_ENDIAN) else "-be"
        self._encoding = {"shift_jis": "cp932", "utf-8-sig": "utf-8"}.get(name, name)
        super().__init__(["", *_AFTER_LINE.split(data.decode(self._encoding))])
        self._bytes = [None, *data.splitlines(True)] if self.encoded() != data else None

    def encoded(self) -> bytes:
        """Where an encoding has two codes for one character, unchanged lines keep theirs."""
        originals = getattr(self, "_bytes", None) or ()
        kept = {line.decode(self._encoding): line for line in originals if line}
        try:
            return b"".join(kept.get(line) or line.encode(self._encoding) for line in self)
        except UnicodeError:
            raise Unpatchable(f"{self._encoding} cannot spell a new label") from None


def with_cell(line: str, cells: Sequence[str], index: int, new: str) -> str:
    """The line, which has these cells in order, with another in place of the one at `index`."""
    at = 0
    for cell in cells[:index]:
        spelt = (x for x in (cell, cell.replace('"', '""')) if line.find(x, at) >= 0)
        written = next(spelt, "")  # One with escapes is passed over.
        at = line.find(written, at) + len(written)
    old = cells[index]
    if not old or (at := line.find(old, at)) < 0:
        raise Unpatchable("a label is not written as it is read")
    return line[:at] + new + line[at + len(old) :]
