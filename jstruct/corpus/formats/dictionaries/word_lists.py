"""Lists of words: one on each line, or the dictionaries of KyTea, MeCab and jieba."""

import re
from collections import Counter
from collections.abc import Callable

from jstruct.corpus.formats import kytea
from jstruct.corpus.textfiles import cells, text
from jstruct.files import FilePath

_MECAB = re.compile(r'(?:"(?:[^"]|"")+"|[^,]+),(?:-?\d*,){3}[^,]+,')  # Two contexts and a cost.
_JIEBA = re.compile(r"[^ ]*[^\x00-\x7f][^ ]* \d+(?: [a-z]+)?")
_SAMPLE_LINES = 1000


def read(path: FilePath, encoding: str | None = None) -> list[str]:
    """What follows a tab is skipped. Most lines decide the format, so `km/h` can be a word."""
    lines = [line.partition("\t")[0].strip(" ") for line in text.lines(path, encoding)]
    lines = list(filter(None, lines))
    sample = lines[:_SAMPLE_LINES]
    tags = Counter(map(_first_tag, sample))

    def has_tags(line: str) -> bool:
        """What follows the slash in TCP/IP is no tag: it is ASCII, and does not come again."""
        tag = _first_tag(line)
        return kytea.has_tags(line) and (not line.isascii() or tags[tag] > 1)

    formats: list[tuple[Callable[[str], object], Callable[[str], list[str]]]] = [
        (_MECAB.match, lambda line: cells.split(line, ",")[:1]),
        (has_tags, lambda line: kytea.parse_full(line, str(path)).words()),
        (_JIEBA.fullmatch, lambda line: line.split(" ")[:1]),
    ]
    for fits, words in formats:
        if 2 * sum(bool(fits(line)) for line in sample) > len(sample):
            return [word for line in lines for word in (words(line) if fits(line) else [line])]
    return lines


def _first_tag(line: str) -> str:
    return "".join(line.replace("\\/", "").split("/")[1:2])
