"""Lists of words: one on each line, or the dictionaries of KyTea, MeCab and jieba."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from jstruct.corpus.formats import kytea, kytea_tags
from jstruct.corpus.readers.account import Account
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.textfiles import cells, text
from jstruct.files import FilePath

_MECAB = re.compile(r'(?:"(?:[^"]|"")+"|[^,]+),(?:-?\d*,){3}([^,]+),')  # Two contexts and a cost.
_JIEBA = re.compile(r"[^ ]*[^\x00-\x7f][^ ]* \d+(?: [a-z]+)?")
_TAG_LIKE = re.compile(r"./.|[^\x00-\x7f][,; ][^\x00-\x7f]|[,; ][A-Z]{2,}$")
_SAMPLE_LINES = 1000


class Listed(NamedTuple):
    word: str
    tags: tuple[Candidates, ...] = ()
    features: str | None = None  # MeCab's, in place of the tags.


def read(path: FilePath, encoding: str | None = None) -> list[str]:
    """What follows a tab is skipped. Most lines decide the format, so `km/h` can be a word."""
    lines = [row[0] for _, row in _rows(path, encoding)]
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


def read_tagged(path: FilePath, encoding: str | None = None) -> list[Listed]:
    """Each line is told on its own. Among words that stand alone, `km/h` is one too."""
    rows, account = _rows(path, encoding), Account(text.name(path))
    is_plain = 2 * sum(len(row) == 1 and "/" not in row[0] for _, row in rows) > len(rows)
    entries = []
    for number, row in rows:
        if len(row) > 1 and all(len(x) > 1 and x[0] == x[-1] == '"' for x in row):
            row = cells.split("\t".join(row), "\t")  # As a spreadsheet saves it.
        word, *tags = row
        if _MECAB.match(word):
            entries += _of_mecab(word)
        elif _JIEBA.fullmatch(word) and not any(tags):
            word, *tags = word.split(" ")[::2]
            entries.append(Listed(word, tuple((tag,) for tag in tags)))
        elif not any(tags) and kytea.has_tags(word) and not (is_plain and word.isascii()):
            pairs = kytea.tagged_words(word, account.place(number))
            entries += [Listed(x, kytea_tags.tags_of(written)) for x, written in pairs]
        else:
            if not any(tags) and _TAG_LIKE.search(word):
                message = "this whole line is taken for a word; put a tab or a / before each tag"
                account.announce(number, message)
            entries.append(Listed(word, tuple((tag,) if tag else () for tag in tags)))
    account.warn()
    return entries


def _rows(path: FilePath, encoding: str | None) -> list[tuple[int, list[str]]]:
    rows = ([x.strip(" ") for x in line.split("\t")] for line in text.lines(path, encoding))
    return [(number, row) for number, row in enumerate(rows, 1) if row[0]]


def _of_mecab(line: str) -> list[Listed]:
    opening = _MECAB.match(line)
    assert opening is not None
    return [Listed(cells.split(line, ",")[0], features=line[opening.start(1) :])]


def _first_tag(line: str) -> str:
    return "".join(line.replace("\\/", "").split("/")[1:2])
