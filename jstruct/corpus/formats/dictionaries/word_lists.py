"""Lists of words: one on each line, or the dictionaries of KyTea, MeCab and jieba."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from jstruct.corpus.formats import kytea, kytea_tags
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.textfiles import cells, text
from jstruct.files import FilePath

_MECAB = re.compile(r'(?:"(?:[^"]|"")+"|[^,]+),(?:-?\d*,){3}([^,]+),')  # Two contexts and a cost.
_JIEBA = re.compile(r"[^ ]*[^\x00-\x7f][^ ]* \d+(?: [a-z]+)?")
_SAMPLE_LINES = 1000


class Listed(NamedTuple):
    word: str
    tags: tuple[Candidates, ...] = ()
    features: str | None = None  # MeCab's, in place of the tags.


def read(path: FilePath, encoding: str | None = None) -> list[str]:
    """The words alone. What follows a tab is skipped."""
    return [each.word for each in read_tagged(path, encoding)]


def read_tagged(path: FilePath, encoding: str | None = None) -> list[Listed]:
    """Tags may also follow a word after tabs. Most lines decide the format, so `km/h` is a word."""
    rows = [[cell.strip(" ") for cell in line.split("\t")] for line in text.lines(path, encoding)]
    rows = [row for row in rows if row[0]]
    sample = [row[0] for row in rows[:_SAMPLE_LINES]]
    tags = Counter(map(_first_tag, sample))

    def has_tags(line: str) -> bool:
        """What follows the slash in TCP/IP is no tag: it is ASCII, and does not come again."""
        tag = _first_tag(line)
        return kytea.has_tags(line) and (not line.isascii() or tags[tag] > 1)

    def of_kytea(line: str) -> list[Listed]:
        words = kytea.tagged_words(line, str(path))
        return [Listed(word, kytea_tags.tags_of(written)) for word, written in words]

    def plain(row: list[str]) -> list[Listed]:
        return [Listed(row[0], tuple((cell,) if cell else () for cell in row[1:]))]

    formats: list[tuple[Callable[[str], object], Callable[[str], list[Listed]]]] = [
        (_MECAB.match, _of_mecab),
        (has_tags, of_kytea),
        (_JIEBA.fullmatch, lambda line: plain(line.split(" ")[::2])),
    ]
    for fits, entries in formats:
        if 2 * sum(bool(fits(line)) for line in sample) > len(sample):
            return [x for row in rows for x in (entries(row[0]) if fits(row[0]) else plain(row))]
    return [each for row in rows for each in plain(row)]


def _of_mecab(line: str) -> list[Listed]:
    opening = _MECAB.match(line)
    assert opening is not None
    return [Listed(cells.split(line, ",")[0], features=line[opening.start(1) :])]


def _first_tag(line: str) -> str:
    return "".join(line.replace("\\/", "").split("/")[1:2])
