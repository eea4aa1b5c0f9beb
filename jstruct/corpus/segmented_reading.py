"""Segmented text from files of any format, or from Python lists."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from jstruct.corpus import conllu, kytea, morphemes, text, word_lines
from jstruct.corpus.segmented import Segmented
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
FORMATS = (*_BY_LINE, "knp", "mecab", "conllu")
_SAMPLE_LINES = 200
_BAR_IN_WORD = re.compile(r"[^ ]\||\|[^ ]")


def read(
    path: FilePath, format: str | None = None, encoding: str | None = None
) -> Iterator[Segmented]:
    """A file's sentences. In a format with one to a line, an empty line is an empty sentence."""
    if format is not None and format not in FORMATS:
        raise InputError(unknown_name("format of segmented text", format, FORMATS))
    lines, source = text.lines(path, encoding), text.name(path)
    if format is None:
        sample = list(itertools.islice(lines, _SAMPLE_LINES))
        format, lines = recognise(sample), itertools.chain(sample, lines)
    yield from parse(lines, format, source)


def parse(lines: Iterable[str], format: str, source: str) -> Iterator[Segmented]:
    if format == "conllu":
        for record in conllu.read(lines, source):
            if record.lines:
                yield Segmented.from_words(
                    record.fields[conllu.FORM], f"{source}:{record.lines[0]}"
                )
    elif format in _BY_LINE:
        for number, line in enumerate(lines, 1):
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
            found = [each for each in read(item, format, encoding) if each.text]  # type: ignore[arg-type]
            if not found:
                raise InputError(f"{item}: the file is empty: it has no sentences")
            result += found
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
    # Most lines decide, so that one bad line gets its error instead of changing the format.
    marked = {
        format: sum(_is_marked(line, format) for line in lines)
        for format in ("partial", "vaporetto")
    }
    barred = sum(bool(_BAR_IN_WORD.search(line)) for line in lines)
    parses = 2 * max(marked.values()) > len(lines) and any("|" in x or "-" in x for x in lines)
    if parses or (2 * barred > len(lines) and not any(map(kytea.has_tags, lines))):
        return max(marked, key=marked.__getitem__)
    return "kytea" if 2 * sum(map(kytea.has_tags, lines)) > len(lines) else "words"


def _is_marked(line: str, format: str) -> bool:
    """Whether the line is valid partial annotation. `a/X b/Y` is, but only by accident."""
    try:
        return bool(_BY_LINE[format](line, "").gaps) and ("|" in line or not kytea.has_tags(line))
    except InputError:
        return False
