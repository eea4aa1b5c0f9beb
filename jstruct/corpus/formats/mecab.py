"""Morphemes with their features: MeCab's output, or raw Japanese analysed by fugashi.

A line is a surface, a tab and the features. A label may follow after another tab.
"""

import csv
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jstruct.corpus.formats import morphemes
from jstruct.corpus.placed_error import PlacedError
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import Layout, Record, Sentence, transpose
from jstruct.errors import InputError

NAMES = ("surface", "pos", "conjugation", "form", "lemma", "reading")
LAYOUT = Layout("mecab", len(NAMES) + 1, tuple(range(len(NAMES))), len(NAMES))
_IPADIC_FIELDS = 9  # UniDic has more, with the lemma and its reading in the other order.
_JUMAN_FIELDS = 7  # As many as an unknown word has in IPAdic, but with a lemma.
# The formats that put a tab between all fields, and the levels of the part of speech in one.
_POS = re.compile(
    r"(?:[代名動副助数]?動?詞|連体詞|接続詞|感動詞|形[容状]詞|接[頭尾][辞詞]|(?:補助)?記号|空白"
    r"|フィラー|その他)(?:-.*)?"
)
_UNIDIC_CELLS, _CHASEN_CELLS = 8, 6
_threads = threading.local()


def recognises(line: str) -> bool:
    cells = line.rstrip(" \t").split("\t")
    return morphemes.is_cabocha(line) or (
        len(cells) in (2, 3) and cells[1].count(",") >= 5 and not cells[1].isascii()
    )


def recognises_tabbed(line: str) -> bool:
    """UniDic's default output, or MeCab's -Ochasen."""
    return _tabbed(_cells(line)) is not None


def columns(surface: str, features: str) -> tuple[str, ...]:
    """
    >>> columns("壊れ", "動詞,自立,*,*,一段,連用形,壊れる,コワレ,コワレ")
    ('壊れ', '動詞-自立', '一段', '連用形', '壊れる', 'コワレ')
    """
    fields = next(csv.reader([features])) if '"' in features else features.split(",")
    if len(fields) == _JUMAN_FIELDS and fields[4:6] != ["*", "*"]:
        fields = [*fields[:2], "*", "*", *fields[2:6]]
    padded = [*fields, *"*" * 8]
    lemma, reading = padded[6:8] if len(fields) <= _IPADIC_FIELDS + 2 else padded[7:5:-1]
    pos = "-".join(level for level in padded[:4] if level not in ("*", "")) or "*"
    return (
        surface,
        pos,
        padded[4] or "*",
        padded[5] or "*",
        *(surface if x in ("*", "") else x for x in (lemma, reading)),
    )


def morpheme(line: str, place: str) -> tuple[str, ...] | None:
    """A line's columns, ignoring what follows its features; None for CaboCha's own lines."""
    if morphemes.is_cabocha(line) or (line.startswith("#") and "\t" not in line):
        return None
    cells = _cells(line)
    if len(cells) < 2:
        raise PlacedError(
            place, f"a line of MeCab's is a word, a tab and its features, or {morphemes.END}"
        )
    if tabbed := _tabbed(cells):
        return tabbed[0]
    if len(cells) > 4 and "," not in cells[1]:
        raise PlacedError(
            place,
            "these fields are not in MeCab's default order, UniDic's or ChaSen's; "
            "run MeCab with -O '' to have its features between commas",
        )
    return columns(cells[0], cells[1])


def line_of(token: Sequence[str]) -> str:
    """The inverse of `morpheme`, in IPAdic's order."""
    surface, pos, *others = [*token, *"*" * len(NAMES)][: len(NAMES)]
    features = [*[*pos.split("-", 3), *"***"][:4], *others, "*"]
    quoted = ('"' + x.replace('"', '""') + '"' if re.search('[,"]', x) else x for x in features)
    return f"{surface}\t{','.join(quoted)}"


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """All lines are also kept whole in `other_lines`, here with their numbers in the file."""
    labelled: bool | None = None
    for block in morphemes.sentences(lines):
        with account.skippable():
            rows, numbers = [], []
            for number, line in block:
                if not (token := morpheme(line, account.place(number))):
                    continue
                labels = _cells(line.rstrip("\t"))[_own_cells(line) :]
                labelled = len(labels) == 1 if labelled is None else labelled
                if labelled and len(labels) != 1:
                    raise account.error(number, "other lines have one label after the features")
                if labels and not labelled:
                    account.announce_labels(number, "the cells after the features are not used")
                rows.append((*token, *labels) if labelled else token)
                numbers.append(number)
            fields = transpose(rows) or ((),) * len(NAMES)
            yield Record(account.source, numbers, fields, tuple(block))


def read_raw(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """A sentence on each line."""
    for number, line in enumerate(lines, 1):
        [record] = read(analyse(line), account, request)
        block = tuple((number, text) for _, text in record.other_lines)
        yield record._replace(lines=[number] * len(record.lines), other_lines=block)


def sentence(text: str) -> Sentence:
    """The morphemes of one raw sentence."""
    [record] = read_raw([text], Account(""), Request())
    return Sentence(record.fields)


def analyse(text: str) -> list[str]:
    """The lines that MeCab writes for the text, with IPAdic. White space is left out."""
    words = _analyser()(text.replace("\0", " "))
    return [*(f"{word.surface}\t{word.feature_raw}" for word in words), morphemes.END]


def write(
    record: Record, labels: Sequence[str], notes: Sequence[Sequence[str]], comment: str | None
) -> str:
    """The record's lines, with the label and each column of notes after further tabs."""
    added, words = zip(labels, *notes, strict=True), set(record.lines)
    lines = (
        "\t".join([_padded(line), *next(added)]) if number in words else line
        for number, line in record.other_lines
    )
    return "\n".join([*([f"# {comment}"] if comment else []), *lines, morphemes.END, ""])


def _cells(line: str) -> list[str]:
    """Splits at tabs, except that the word may itself be a tab."""
    rest, *cells = line[1:].split("\t")
    return [line[:1] + rest, *cells]


def _tabbed(cells: Sequence[str]) -> tuple[tuple[str, ...], int] | None:
    """The columns of a line in one of those formats, and how many of its cells are its own."""
    if len(cells) < 4 or cells[1].count(",") >= 5:
        return None
    padded = [*cells, *[""] * _UNIDIC_CELLS]
    if _POS.fullmatch(padded[4]):
        surface, _, reading, lemma, pos, conjugation, form, accent = padded[:_UNIDIC_CELLS]
        # UniDic 2.1 as its publisher has it ends before the accent.
        own = _UNIDIC_CELLS if re.fullmatch(r"[0-9,*]*", accent) else _UNIDIC_CELLS - 1
    elif _POS.fullmatch(padded[3]):
        (surface, reading, lemma, pos, conjugation, form), own = padded[:6], _CHASEN_CELLS
    else:
        return None
    token = surface, pos, conjugation or "*", form or "*", lemma or surface, reading or surface
    return token, own


def _own_cells(line: str) -> int:
    tabbed = _tabbed(_cells(line))
    return tabbed[1] if tabbed else 2


def _padded(line: str) -> str:
    """With any empty cells that were trimmed from its end, so that a label is not taken for one."""
    return line + "\t" * (_own_cells(line) - len(_cells(line)))


def _analyser() -> Any:
    """This thread's analyser. Threads cannot share one, since it holds the last sentence."""
    if not hasattr(_threads, "analyser"):
        try:
            import fugashi
            import ipadic
        except ImportError:
            raise InputError(
                "raw Japanese needs the `japanese` extra: run pip install fugashi ipadic, or pass "
                "the text through MeCab first; for words with spaces between, give --format=words"
            ) from None
        _threads.analyser = fugashi.GenericTagger(ipadic.MECAB_ARGS)
    return _threads.analyser
