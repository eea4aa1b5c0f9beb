"""A sentence on each line: words separated by spaces, alone or as `word/TAG`."""

import re
from collections.abc import Iterable, Iterator, Sequence

from jstruct.corpus.sentence import Record, transpose
from jstruct.errors import InputError

_PIECE = re.compile(r"[^ \t]+")


def split(line: str) -> list[str]:
    """At ASCII spaces and tabs only."""
    return _PIECE.findall(line)


def recognises_tagged(line: str) -> bool:
    pieces = split(line)
    tagged = sum("/" in piece[1:-1] for piece in pieces)
    return "\t" not in line and len(pieces) > 1 and tagged > 0.8 * len(pieces)


def read_words(lines: Iterable[str], source: str) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        words = split(line)
        yield Record(source, [number] * len(words), transpose(zip(words)) or ((),))


def read_tagged(lines: Iterable[str], source: str) -> Iterator[Record]:
    """A tag follows the last slash. A piece without one is part of the next word."""
    for number, line in enumerate(lines, 1):
        rows, waiting = [], []
        for piece in split(line):
            word, _, tag = piece.rpartition("/")
            waiting.append(word if word and tag else piece)
            if word and tag:
                rows.append((" ".join(waiting), tag))
                waiting = []
        if waiting:
            raise InputError(
                f"{source}:{number}: {waiting[-1]!r} has no tag; write word/TAG, or word/? if "
                "it is not known. For text without tags, use --format=words"
            )
        yield Record(source, [number] * len(rows), transpose(rows) or ((), ()))


def write(record: Record, labels: Sequence[str], comment: str | None) -> str:
    line = " ".join(f"{word}/{label}" for word, label in zip(record.fields[0], labels, strict=True))
    return f"# {comment}\n{line}\n" if comment else f"{line}\n"
