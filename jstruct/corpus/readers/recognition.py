"""Telling a file's format from its first lines, and refusing a file that fits none."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from jstruct.corpus import streaming
from jstruct.corpus.formats import (
    brat,
    columns,
    conllu,
    crfsuite,
    delimited,
    kytea,
    kytea_tags,
    mecab,
    morphemes,
    plain_text,
    webanno,
    word_lines,
)
from jstruct.corpus.formats.json_exports import json_values
from jstruct.corpus.readers import headers
from jstruct.corpus.readers.account import Account
from jstruct.corpus.textfiles.cells import MARKS, SEPARATOR_LINE
from jstruct.errors import InputError

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _BLOCK_LINES = 1000, 1 << 20, 50
_MOST = 0.8
_FENCE = re.compile(r"```[a-zA-Z]*")
_XML = re.compile(r"""\s*<(?:\?xml\s|!DOCTYPE\s|!--|[\w:.-]+\s+[\w:.-]+=["'])""", re.IGNORECASE)
_ELEMENT = re.compile(r"\s*<[\w:.-]+>(?:\s*$|\s*<|.*</)")
_LABELLED_ROW = re.compile(r"\s(?:O\s*$|[BIES]-[A-Za-z]{2})")
_BETWEEN_CELLS = re.compile(r"[^\d\s][,;]\S|\d[,;][^\d\s]| ; ")
_OTHER_FORMATS = {
    "a treebank in brackets; convert it to CoNLL-U": r"\s*\(\s*(?:\(|ROOT\b|S\b).*\(",
    "Python and not JSON; write it with json.dump": (
        r"\s*(?:\w+\s*=\s*[\[(]|\[?\s*\(\s*['\"].*['\"]\s*,\s*\{|\[?\s*\{\s*'\w+'\s*:)"
    ),
    "PubTator's format, which is not read; convert it to brat or JSON lines": r"\d+\|t\|.+ ",
    "an older WebAnno TSV; export it as WebAnno TSV 3": r"\s*# de\.tudarmstadt\.| *# webanno\.",
}


class OtherTask(InputError):
    """A file that a tagger cannot read, but the reader of another `task` can."""

    def __init__(self, message: str, task: str = "") -> None:
        super().__init__(message)
        self.task = task


def sample(
    lines: Iterator[str], live: bool, analysed: bool = False, arrived: Callable[[], int] = lambda: 0
) -> tuple[list[str], Iterator[str]]:
    """The first lines, and all lines. A code fence around them is blanked out.

    A `live` writer may wait for the answer to its first sentence, so reading stops there, or
    with the lines that have `arrived` by then.
    """
    size, count, has_begun, may_wait = 0, 0, False, False

    def is_enough(line: str) -> bool:
        nonlocal size, count, has_begun, may_wait
        size, count = size + len(line), count + 1
        is_over = has_begun and (not line.strip(" \t") or line == morphemes.END)
        is_first = not has_begun and _is_data(line)
        has_begun = has_begun or is_first
        is_whole = is_first and (_sentence_format([line]) or (analysed and "\t" not in line))
        is_whole = is_whole or (
            is_first and plain_text.has_sentences([line]) and plain_text.is_uncut([line])
        )
        may_wait = may_wait or (live and bool(is_over or is_whole))
        return size > _SAMPLE_CHARACTERS or (may_wait and count >= arrived())

    opening, lines = streaming.read_ahead(lines, _BLOCK_LINES if live else _SAMPLE_LINES, is_enough)
    fence = next(filter(None, opening), "").strip()
    has_several_cells = any(len(re.split(r"[ \t,;]", line.strip())) > 1 for line in opening)
    if not (_FENCE.fullmatch(fence) and has_several_cells):  # Alone on its line, it may be a token.
        return opening, lines
    unfenced = ("" if _FENCE.fullmatch(line.strip()) else line for line in lines)
    return streaming.read_ahead(unfenced, len(opening))


def recognise(
    name: str,
    lines: list[str],
    account: Account,
    analysed: bool,
    has_header: bool | None,
    may_be_prose: bool = True,
) -> str:
    """The format of a tagger's file. If it must be `analysed`, plain lines are raw Japanese."""
    name = name.lower().removesuffix(".gz")
    data = list(filter(_is_data, lines))
    if webanno.recognises(next(filter(None, lines), "")):
        return "webanno"
    if name.endswith(".conllu") or (data and conllu.recognises(data[0])):
        return "conllu"
    if not data:
        return "jsonl" if name.endswith((".json", ".jsonl")) and any(lines) else "columns"
    if (format := _sentence_format(data, name)) == "jsonl":
        return format
    header = headers.find(lines)
    is_sheet = header is not None and header.mark in ",;"  # Its cells may be such as O/0.98.
    if format and not is_sheet:
        return format
    if has_header is not False and headers.is_lone(data[0], name):
        return "csv"
    if is_xml(data):
        return "genia"
    if mecab.recognises(data[0]) or (morphemes.END in lines and mecab.recognises_tabbed(data[0])):
        return "mecab"
    if analysed and "\t" not in data[0] and data[0] != morphemes.END:
        return "raw"

    start = lines.index(data[0]) if header is None else header.position
    block = list(itertools.takewhile(lambda line: line.strip(" \t"), lines[start:][:_BLOCK_LINES]))
    block = [block[0], *(line for line in block[1:] if not line.startswith("# "))]
    if header is None:
        _refuse_other_formats(lines, data, account)
        if crfsuite.recognises(block):
            return "crfsuite"
    has_names = header and (header.mark != " " or not plain_text.is_uncut([lines[start]]))
    is_named_table = name.endswith((".csv", ".tsv")) or has_names
    if may_be_prose and not is_named_table and not _are_rows(data):
        if plain_text.has_sentences(data):
            return "text"
        # Where labels are needed, ragged columns are likelier, and their error names the line.
        if not account.needs_labels and plain_text.may_be_prose(data):
            account.announce(None, "this is read as running text; if it is not, name its --format")
            return "text"
    is_declared = any(map(SEPARATOR_LINE.fullmatch, lines[:1]))
    is_table = delimited.recognises(block, name.endswith(".csv"), has_header)
    return "csv" if is_declared or is_table else "columns"


def without_title(lines: list[str], everything: Iterator[str], account: Account) -> Iterator[str]:
    """All lines of a table, with those above its header blanked out, so that numbers stay."""
    header = headers.find(lines)
    if header is None:
        return everything
    for number, line in enumerate(lines[: header.position], 1):
        if headers.is_comment(line) or SEPARATOR_LINE.fullmatch(line):
            account.ignore("comments above the header")
        elif line.strip(MARKS):
            message = "a title above the header is not read: {example}"
            account.announce(number, message, repr(line.strip(MARKS)[:40]))
    rest = itertools.islice(everything, header.position, None)
    return itertools.chain([""] * header.position, rest)


def note_if_like_prose(lines: Sequence[str], account: Account) -> None:
    """For a file that is read as columns, with no model or labels to say that it is."""
    data = list(filter(_is_data, lines))
    are_wide = all("\t" not in line and len(line.split()) > 2 for line in data)
    if data and are_wide and len(data) == len(lines) and not _are_rows(data):
        account.announce(
            None, "this is read as columns, a token on each line; for prose, give --format=text"
        )


def advice(lines: Sequence[str]) -> str:
    """What else a file that failed as columns is likely to be, if anything."""
    data = list(filter(_is_data, lines))
    rows = list(map(word_lines.split, data))
    if len(set(map(len, rows))) < 3 and len(data) > 2:
        return ""
    if word_lines.tagged_fraction(data, "_") > _MOST:
        return "it looks like word_TAG, which is not read: write word/TAG"
    if any("\t" in line.strip() for line in data):
        return ""
    if 2 * sum(len(row) > 3 for row in rows) > len(rows):
        return "it looks like a sentence on each line: for that, give --format=text, or words"
    return ""


def is_json(lines: Sequence[str]) -> bool:
    data = (line[:1000] for line in lines if line.strip() and not json_values.is_comment(line))
    opening = "\n".join(itertools.islice(data, 6))
    return json_values.recognises(opening) or opening.strip() == "[]"


def is_xml(data: Sequence[str]) -> bool:
    """A bare tag, such as <s>, may be a token, so it takes more to tell."""
    if _XML.match(data[0]):
        return True
    has_markup = (_XML.match(x) or re.search(r"^\s+<\w|[^\s>]</\w|></?\w", x) for x in data)
    return bool(_ELEMENT.match(data[0])) and any(has_markup)


def _are_rows(data: Sequence[str]) -> bool:
    """Whether the lines have span labels, or commas that no writer would space so."""
    if 2 * sum(bool(_LABELLED_ROW.search(line[:1000])) for line in data) > len(data):
        return True
    cells = sum(bool(_BETWEEN_CELLS.search(line)) for line in data)
    return cells > _MOST * len(data) and delimited.recognises(data[:5], is_csv=False)


def _is_data(line: str) -> bool:
    is_other = line.startswith(("#", columns.DOCUMENT)) or _FENCE.fullmatch(line.strip())
    return bool(line.strip(" \t,;")) and not is_other and not SEPARATOR_LINE.match(line)


def _sentence_format(data: Sequence[str], name: str = "") -> str | None:
    """The format, if it is one of those that have a whole sentence on each line."""
    if is_json(data) or (name.endswith((".json", ".jsonl")) and data[0].lstrip()[:1] in "[{"):
        return "jsonl"
    for lines in (data, data[:1]):
        slashes, bars = (word_lines.tagged_fraction(lines, mark) for mark in "/|")
        if bars > max(slashes, _MOST):
            return "pipes"
        if slashes > 0.5 and kytea_tags.recognises(data):
            return "kytea"
        if slashes > _MOST:
            return "slash"
    return None


def _refuse_other_formats(lines: list[str], data: list[str], account: Account) -> None:
    """Fails at formats that would be read as columns of nonsense, or get misleading advice."""
    place = account.place(lines.index(data[0]) + 1)
    as_columns = "if these are columns, give --format=columns"
    if brat.recognises(data[0]):
        raise InputError(f"{place}: these are brat's spans; name this NAME.ann, beside NAME.txt")
    if morphemes.END in lines and any(map(morphemes.recognises_knp, data[:5])):
        raise OtherTask(f"{place}: this is KNP's format; give --task=parse or segment", "parse")
    is_even = len(data) > 1 and len({len(word_lines.split(line)) for line in data}) == 1
    for description, pattern in _OTHER_FORMATS.items():
        if (
            not is_even
            and "\t" not in data[0]
            and any(re.match(pattern, line[:1000]) for line in (lines[0], data[0]))
        ):
            raise InputError(f"{place}: this looks like {description}; {as_columns}")
    if not account.needs_labels:
        return
    if all(kytea.is_partial(line) for line in data) and any("-" in x and "|" in x for x in data):
        message = "this looks like partial annotation of word boundaries; give --task=segment"
        raise OtherTask(f"{place}: {message}", "segment")
