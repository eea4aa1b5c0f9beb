"""Segmented text from files of any format, or from Python lists."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from jstruct.corpus import spans, streaming
from jstruct.corpus.formats import columns, conllu, kytea, morphemes, plain_text, word_lines
from jstruct.corpus.prose.sentences import unwrapped
from jstruct.corpus.readers import headers, recognition
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.segmented import BOUNDARY, INSIDE, UNKNOWN, Segmented, graphemes
from jstruct.corpus.sentence import Record
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError, unknown_name
from jstruct.files import FilePath

# A path, several `Path`s, or sentences: each a `Segmented`, or a list of words.
Texts = FilePath | Iterable[Segmented | Sequence[str] | os.PathLike[str]]

_BY_LINE: dict[str, Callable[[str, str], Segmented]] = {
    "words": lambda line, place: Segmented.from_words(word_lines.split(line), place),
    "kytea": kytea.parse_full,
    "partial": kytea.parse_partial,
    "vaporetto": kytea.parse_vaporetto,
    "raw": Segmented.raw,
}
FORMATS = (*_BY_LINE, "knp", "mecab", "conllu", "columns", "text")
_UNKNOWN = "?"
_POSITIONS = {*"BIMES", _UNKNOWN}
_SAMPLE_LINES = 200
_BAR_IN_WORD = re.compile(r"[^ ]\||\|[^ ]")


def read(
    path: FilePath,
    format: str | None = None,
    encoding: str | None = None,
    account: Account | None = None,
) -> Iterator[Segmented]:
    """A file's sentences. In a format with one to a line, an empty line is an empty sentence."""
    if format is not None and format not in FORMATS:
        raise InputError(unknown_name("format of segmented text", format, FORMATS))
    own = account or Account(text.name(path))
    lines = text.lines(path, encoding, own.note_encoding)
    if format == "text" or (format in (None, "raw") and plain_text.is_folder(path)):
        own.format = "text"
        for source, piece in plain_text.pieces(path, encoding, own):
            yield Segmented.raw(unwrapped(piece.text), f"{source}:{piece.line}")
    else:
        if format is None:
            format, lines = told(lines, own)
        yield from parse(lines, format, own)
    if account is None:
        own.warn()


def told(lines: Iterator[str], account: Account) -> tuple[str, Iterator[str]]:
    """The format of a file, and its lines again."""
    sample, lines = streaming.read_ahead(lines, _SAMPLE_LINES)
    format = recognise(sample)
    if format in _BY_LINE:
        _refuse_other_formats(sample, account)
    return format, lines


def parse(lines: Iterable[str], format: str, account: Account) -> Iterator[Segmented]:
    account.format, source = format, account.source
    if format == "conllu":
        for record in conllu.read(lines, account, Request()):
            if record.lines:
                yield Segmented.from_words(
                    record.fields[conllu.FORM], f"{source}:{record.lines[0]}"
                )
    elif format == "columns":
        records = columns.read(lines, account, Request())
        yield from (_of_characters(record, account) for record in records if record.lines)
    elif format in _BY_LINE:
        for number, line in enumerate(lines, 1):
            if format == "partial" and kytea.loses_text(line):
                message = "a tag runs on over a space; if that is text, give"
                account.announce(number, f"{message} --format=vaporetto")
            yield _BY_LINE[format](line, f"{source}:{number}")
    else:
        yield from (morphemes.read_knp if format == "knp" else morphemes.read_mecab)(lines, source)


def read_segmented(
    data: Texts, *, format: str | None = None, encoding: str | None = None
) -> list[Segmented]:
    """The sentences that are not empty. Each file's format is told on its own."""
    result: list[Segmented] = []
    for number, item in enumerate([data] if isinstance(data, str | os.PathLike) else data):
        if item is data or isinstance(item, os.PathLike):
            texts = [each for each in read(item, format, encoding) if each.text]  # type: ignore[arg-type]
            if not texts:
                raise InputError(f"{item}: the file is empty: it has no sentences")
            result += texts
        elif isinstance(item, Segmented):
            result.append(item)
        elif isinstance(item, list | tuple) and all(isinstance(word, str) for word in item):
            result.append(Segmented.from_words(item))
        else:
            raise InputError(f"sentence {number}: got {repr(item)[:60]}; expected a list of words")
    return [each for each in result if each.text]


def recognise(sample: list[str]) -> str:
    """The format of a file that begins with these lines."""
    lines = [line for line in sample if line.strip(" \t")]
    if any(map(morphemes.recognises_knp, lines)):
        return "knp"
    if any(map(conllu.recognises, lines)):
        return "conllu"
    if morphemes.END in lines or 2 * sum("," in x.partition("\t")[2] for x in lines) > len(lines):
        return "mecab"
    if _are_characters(list(map(word_lines.split, lines))):
        return "columns"
    # Most lines decide, so that one bad line gets its error instead of changing the format.
    marked = {
        format: sum(_is_marked(line, format) for line in lines)
        for format in ("partial", "vaporetto")
    }
    barred = sum(bool(_BAR_IN_WORD.search(line)) for line in lines)
    parses = 2 * max(marked.values()) > len(lines) and any("|" in x or "-" in x for x in lines)
    if parses or (2 * barred > len(lines) and not any(map(kytea.has_tags, lines))):
        if marked["vaporetto"] == marked["partial"] and any(map(kytea.loses_text, lines)):
            return "vaporetto"
        return max(marked, key=marked.__getitem__)
    are_tagged = 2 * sum(map(kytea.has_tags, lines)) > len(lines)
    return "kytea" if are_tagged or word_lines.tagged_fraction(lines, "/") > 0.5 else "words"


def _are_characters(rows: list[list[str]]) -> bool:
    """Whether the lines have as many cells each, with a character and then its position."""
    fitting = [x for x in rows if len(x) > 1 and len(graphemes(x[0])) == 1 and x[-1] in _POSITIONS]
    positions = {row[-1] for row in fitting}
    is_even = len(set(map(len, fitting))) == 1
    return is_even and 2 * len(fitting) > len(rows) and "B" in positions and len(positions) > 1


def _of_characters(record: Record, account: Account) -> Segmented:
    """Each line has a character, and last its position in its word."""
    labels = record.fields[-1] if len(record.fields) > 1 else [_UNKNOWN] * len(record.lines)
    for line, label in zip(record.lines, labels, strict=True):
        if label not in _POSITIONS:
            raise account.error(
                line, f"{label[:20]!r} is no position in a word: B, I, M, E, S or ?"
            )
    units = [(unit, label) for unit, label in zip(record.fields[0], labels, strict=True) if unit]
    marks = itertools.starmap(_gap, itertools.pairwise(label for _, label in units))
    segmented = Segmented.from_units([unit for unit, _ in units], marks)
    return replace(segmented, place=account.place(record.lines[0]))


def _gap(before: str, after: str) -> str:
    if before in ("E", "S") or after in ("B", "S"):
        return BOUNDARY
    return UNKNOWN if after == _UNKNOWN and before != "M" else INSIDE


def _refuse_other_formats(sample: list[str], account: Account) -> None:
    """Any line can be read as words, so a file of another kind must be told by its look."""
    lines = [line for line in sample if line.strip(" \t") and not line.startswith("#")]
    if not lines:
        return
    cells = {len(line.strip(" \t").split("\t")) for line in lines}
    header = headers.find(lines[:1])
    labels = [word_lines.split(line)[-1] for line in lines]
    kinds = {
        "JSON": recognition.is_json(sample),
        "XML": recognition.is_xml(lines),
        "a table with a token on each line": (header is not None and header.mark != " ")
        or (
            len(cells) == 1
            and cells != {1}
            and 2 * len(set(labels)) < len(lines)
            and len(sample) > len(lines)
        )
        or (len(lines) > 2 and all(x in ("B", "I") or spans.is_span_label(x) for x in labels)),
    }
    kind = next((kind for kind, fits in kinds.items() if fits), None)
    if kind is not None:
        raise account.error(
            sample.index(lines[0]) + 1,
            f"this looks like {kind}, and a segmenter needs a sentence on each line; "
            "`jstruct convert --to=words` writes that, and --format=words reads this as it is",
        )


def _is_marked(line: str, format: str) -> bool:
    """Whether the line is valid partial annotation. `a/X b/Y` is, but only by accident."""
    try:
        return bool(_BY_LINE[format](line, "").gaps) and ("|" in line or not kytea.has_tags(line))
    except InputError:
        return False
