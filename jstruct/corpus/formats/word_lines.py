"""A sentence on each line: words separated by spaces, alone, as `word/TAG` or `word|TAG`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from jstruct.corpus import streaming
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import Record, transpose

_ITEM = re.compile(r"[^ \t]+")
_KYTEA_SIGNS = re.compile(r"\\/.*/|/[^/]*[^\x00-\x7f]&[^/]*$")
_SAMPLE_LINES = 100


def split(line: str) -> list[str]:
    """Splits at ASCII spaces and tabs only."""
    return _ITEM.findall(line)


def tagged_fraction(lines: Sequence[str], mark: str) -> float:
    """The fraction of the words that have the mark inside them. 0 if these may be columns."""
    rows = [split(line.replace("\\ ", "")) for line in lines]  # KyTea escapes a space in a word.
    if any("\t" in line.strip() for line in lines) or not any(len(row) > 1 for row in rows):
        return 0
    items = [item for row in rows for item in row]
    return sum(mark in item[1:-1] for item in items) / len(items)


def read_words(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        words = split(line)
        yield Record(account.source, [number] * len(words), transpose(zip(words)) or ((),))


def read_tagged(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """A tag follows the last slash. An item without one is part of the next word."""
    for number, line in enumerate(lines, 1):
        rows, waiting = [], []
        for item in split(line):
            word, _, tag = item.rpartition("/")
            waiting.append(word if word and tag else item)
            if word and tag:
                rows.append((" ".join(waiting), tag))
                waiting = []
        if ("\\/" in line or "&" in line) and any(map(_KYTEA_SIGNS.search, split(line))):
            message = "\\/ in a word and & in a tag are read as they are; see --format=kytea"
            account.announce(number, message)
        with account.skippable():
            if waiting:
                raise account.error(
                    number,
                    f"{waiting[-1]!r} has no tag; write word/TAG, or word/? if it is not known. "
                    "For text without tags, use --format=words",
                )
            yield Record(account.source, [number] * len(rows), transpose(rows) or ((), ()))


def read_pipes(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """`word|TAG`, or `word|POS|TAG`: the first lines set the number of columns."""
    most = _SAMPLE_LINES
    sample, lines = streaming.read_ahead(lines, most, lambda line: request.live and line.strip())
    bars = Counter(item[1:].count("|") for line in sample for item in split(line))
    tags = max(bars.most_common(1)[0][0], 1) if bars else 1
    for number, line in enumerate(lines, 1):
        with account.skippable():
            rows = [item.rsplit("|", tags) for item in split(line)]
            for row in rows:
                if len(row) <= tags or not row[0]:
                    raise account.error(
                        number,
                        f"{'|'.join(row)[:40]!r} does not have the {tags} tag(s) that other words "
                        "have; write ? for one that is not known",
                    )
            yield Record(
                account.source, [number] * len(rows), transpose(rows) or ((),) * (tags + 1)
            )


def write(record: Record, labels: Sequence[str], comment: str | None) -> str:
    line = " ".join(f"{word}/{label}" for word, label in zip(record.fields[0], labels, strict=True))
    return f"# {comment}\n{line}\n" if comment else f"{line}\n"


def write_pipes(record: Record, column: int, labels: Sequence[str], comment: str | None) -> str:
    """The labels take the place of a column."""
    fields = [*record.fields[:column], labels, *record.fields[column + 1 :]]
    line = " ".join(map("|".join, zip(*fields, strict=True)))
    return f"# {comment}\n{line}\n" if comment else f"{line}\n"
