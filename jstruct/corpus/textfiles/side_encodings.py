"""The encoding of a file that goes with a corpus: a dictionary, a template, a hierarchy, ...

One `--encoding` serves all the files of a command. But a corpus in an old encoding is often used
with a template that was written today, so such a file may also be UTF-8.
"""

import codecs
import contextlib
import itertools
import unicodedata
import warnings

from jstruct.corpus.textfiles import text
from jstruct.errors import InputError, JstructWarning
from jstruct.files import FilePath

_SAMPLE_LINES = 200  # Of those that are not ASCII.
_ESCAPE = "\x1b"  # ISO-2022 switches between sets of characters with it, in bytes that are ASCII.


def encoding_of(path: FilePath, named: str | None) -> str | None:
    """What to read the file as, when the user has `named` an encoding. None lets it be guessed."""
    if named is None or not text.is_file(path) or not _is_known(named):
        return named
    as_utf8, as_named = _sample(path, "utf-8"), _sample(path, named)
    if as_utf8 is not None and as_named is not None:
        return named if _ESCAPE in as_utf8 or _is_accident(as_utf8, as_named) else "utf-8"
    if as_utf8 is not None:
        return "utf-8"
    if as_named is None:
        with warnings.catch_warnings():  # The guess is announced when the file is read.
            warnings.simplefilter("ignore", JstructWarning)
            if _sample(path, None) is not None:
                return None
    return named


def _is_known(encoding: str) -> bool:
    try:
        codecs.lookup(encoding)
    except (LookupError, ValueError):
        return False
    return True


def _sample(path: FilePath, encoding: str | None) -> str | None:
    """The first lines that could tell two encodings apart, or None if they cannot be decoded."""
    with contextlib.suppress(InputError):
        telling = (x for x in text.lines(path, encoding) if _ESCAPE in x or not x.isascii())
        return "".join(itertools.islice(telling, _SAMPLE_LINES))
    return None


def _is_accident(as_utf8: str, as_named: str) -> bool:
    """A few kanji in two bytes each can be valid UTF-8: in EUC-JP, 猫 has the bytes of ǭ."""
    ours, theirs = (
        [unicodedata.east_asian_width(x) in "WF" for x in sample if not x.isascii()]
        for sample in (as_utf8, as_named)
    )
    return bool(ours) and len(ours) == len(theirs) and all(theirs) and not any(ours)
