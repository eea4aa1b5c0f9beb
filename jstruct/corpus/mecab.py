"""Morphemes with their features: MeCab's output, or raw Japanese analysed by fugashi.

A line is a surface, a tab and the features. A label may follow after another tab.
"""

import csv
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jstruct.corpus import morphemes
from jstruct.corpus.sentence import Layout, Record, Sentence, transpose
from jstruct.errors import InputError

NAMES = ("surface", "pos", "conjugation", "form", "lemma", "reading")
LAYOUT = Layout("mecab", len(NAMES) + 1, tuple(range(len(NAMES))), len(NAMES))
_IPADIC_FIELDS = 9  # UniDic has more, with the lemma and its reading in the other order.
_JUMAN_FIELDS = 7  # As many as an unknown word has in IPAdic, but with a lemma.
_threads = threading.local()


def recognises(line: str) -> bool:
    cells = line.rstrip(" \t").split("\t")
    return morphemes.is_cabocha(line) or (
        len(cells) in (2, 3) and cells[1].count(",") >= 5 and not cells[1].isascii()
    )


def columns(surface: str, features: str) -> tuple[str, ...]:
    """
    >>> columns("壊れ", "動詞,自立,*,*,一段,連用形,壊れる,コワレ,コワレ")
    ('壊れ', '動詞-自立', '一段', '連用形', '壊れる', 'コワレ')
    """
    found = next(csv.reader([features])) if '"' in features else features.split(",")
    if len(found) == _JUMAN_FIELDS and found[4:6] != ["*", "*"]:
        found = [*found[:2], "*", "*", *found[2:6]]
    padded = [*found, *"*" * 8]
    lemma, reading = padded[6:8] if len(found) <= _IPADIC_FIELDS + 2 else padded[7:5:-1]
    pos = "-".join(level for level in padded[:4] if level not in ("*", "")) or "*"
    return (
        surface,
        pos,
        padded[4] or "*",
        padded[5] or "*",
        *(surface if x in ("*", "") else x for x in (lemma, reading)),
    )


def morpheme(line: str, place: str) -> tuple[str, ...] | None:
    """Its columns, whatever else follows its features; None for CaboCha's own lines."""
    if morphemes.is_cabocha(line) or (line.startswith("#") and "\t" not in line):
        return None
    rest, *cells = line[1:].split("\t")
    if not cells:
        raise InputError(
            f"{place}: a line of MeCab's is a word, a tab and its features, or {morphemes.END}"
        )
    return columns(line[:1] + rest, cells[0])


def read(lines: Iterable[str], source: str) -> Iterator[Record]:
    """All lines are also kept whole in `other_lines`, here with their numbers in the file."""
    labelled: bool | None = None
    for block in morphemes.sentences(lines):
        rows, numbers = [], []
        for number, line in block:
            if not (found := morpheme(line, f"{source}:{number}")):
                continue
            labels = line[1:].rstrip("\t").split("\t")[2:]
            labelled = len(labels) == 1 if labelled is None else labelled
            if labelled and len(labels) != 1:
                raise InputError(
                    f"{source}:{number}: other lines have one label after the features"
                )
            rows.append((*found, *labels[:labelled]))
            numbers.append(number)
        fields = transpose(rows) or ((),) * len(NAMES)
        yield Record(source, numbers, fields, tuple(block))


def read_raw(lines: Iterable[str], source: str) -> Iterator[Record]:
    """A sentence on each line."""
    for number, line in enumerate(lines, 1):
        [record] = read(analyse(line), source)
        block = tuple((number, text) for _, text in record.other_lines)
        yield record._replace(lines=[number] * len(record.lines), other_lines=block)


def sentence(text: str) -> Sentence:
    """The morphemes of one raw sentence."""
    [record] = read_raw([text], "")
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
        "\t".join([line, *next(added)]) if number in words else line
        for number, line in record.other_lines
    )
    return "\n".join([*([f"# {comment}"] if comment else []), *lines, morphemes.END, ""])


def _analyser() -> Any:
    """One for each thread, since MeCab's holds the last sentence."""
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
