"""The words of Japanese analysers' output: KNP, and MeCab or CaboCha."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from jstruct.corpus.segmented import Segmented
from jstruct.errors import InputError

END = "EOS"

# A morpheme may itself be `*`, `+` or `#`, so these are told by what follows the mark.
ARC = r"(?:-?\d+|\?)(?:\|\d+)*(?:[A-Z]+(?:\|[A-Z]+)*|\?)"  # Its heads, and then its types.
_KNP_PHRASE = re.compile(rf"[*+] (?:\d+ )?{ARC}(?: <|$)|[*+] *(?:$|<)")
_KNP_MORPHEME = re.compile(
    r"((?:\\ |[^ ])+| ) ((?:\\ |[^ ])*) ((?:\\ |[^ ])*)"
    r" +([^ ]+) \d+ ([^ ]+) \d+ ([^ ]+) \d+ ([^ ]+) \d+"
)
_CABOCHA = re.compile(rf"\* \d+ {ARC}|#!")


def recognises_knp(line: str) -> bool:
    return line.startswith("# S-ID") or bool(_KNP_MORPHEME.match(line))


def is_cabocha(line: str) -> bool:
    """Whether the line is one that CaboCha adds to MeCab's."""
    return bool(_CABOCHA.match(line)) and not line.startswith("#!\t")


def sentences(lines: Iterable[str]) -> Iterator[list[tuple[int, str]]]:
    """The numbered lines before each EOS, without blank ones."""
    block: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if line.rstrip(" \t") == END:
            yield block
            block = []
        elif line.strip(" \t"):
            block.append((number, line.rstrip(" ")))
    if block:
        yield block


def knp_morpheme(line: str, place: str) -> tuple[str, ...] | None:
    """Its columns as in `mecab.NAMES`; None for another kind of line."""
    cells = line.split(" ", 11)
    if len(cells) > 10 and all(cells) and "".join(cells[4:11:2]).isdecimal():
        return _knp_columns(*cells[:4], *cells[5:10:2])  # The usual case, without the expression.
    match = _KNP_MORPHEME.match(line)
    if match and not (line.startswith("@ ") and _KNP_MORPHEME.match(line[2:])):
        return _knp_columns(*match.groups())
    if _KNP_PHRASE.match(line) or line.startswith(("#", "@ ")):
        return None
    raise InputError(f"{place}: a KNP morpheme has 11 or more fields, separated by spaces")


@functools.lru_cache(maxsize=1 << 16)
def _knp_columns(*cells: str) -> tuple[str, ...]:
    surface, reading, lemma, pos, detail, conjugation, form = cells
    pos = pos if detail == "*" else f"{pos}-{detail}"
    return _unescaped(surface), pos, conjugation, form, _unescaped(lemma), _unescaped(reading)


def knp_line(token: Sequence[str], numbers: Mapping[str, str] | None = None) -> str:
    """The inverse of `knp_morpheme`. A tag that `knp_numbers` has not found gets the number 0."""
    surface, pos, conjugation, form, lemma, reading = (x.replace(" ", "\\ ") for x in token)
    pos, _, detail = pos.partition("-")
    tags = pos, detail or "*", conjugation, form
    own = (f"{x} {(numbers or {}).get(key, 0)}" for x, key in zip(tags, _keys(*tags), strict=True))
    return f"{surface} {reading} {lemma} {' '.join(own)} NIL"


def knp_numbers(lines: Iterable[str]) -> dict[str, str]:
    """JUMAN's number for each tag in some lines of morphemes."""
    numbers: dict[str, str] = {}
    for cells in (line.split(" ", 11) for line in lines):
        if len(cells) > 10 and "".join(cells[4:11:2]).isdecimal():
            numbers.update(zip(_keys(*cells[3:10:2]), cells[4:11:2], strict=True))
    return numbers


def _keys(pos: str, detail: str, conjugation: str, form: str) -> tuple[str, ...]:
    """A detail is numbered within its part of speech, and a form within its conjugation."""
    return pos, f"{pos} {detail}", f"/{conjugation}", f"/{conjugation} {form}"


def _unescaped(text: str) -> str:
    """JUMAN writes a space as a backslash and a space. Juman++ 2 has signs for it and for a tab."""
    if text == "\\t":
        return "\t"
    return text.replace("\\ ", " ").replace("\\␣", " ")


def read_knp(lines: Iterable[str], source: str) -> Iterator[Segmented]:
    return _read(lines, source, lambda line, place: (knp_morpheme(line, place) or [""])[0])


def read_mecab(lines: Iterable[str], source: str) -> Iterator[Segmented]:
    def surface(line: str, place: str) -> str:
        if "\t" in line and not line.startswith("#! "):
            return line[: line.index("\t", 1) if "\t" in line[1:] else 0]
        if is_cabocha(line):
            return ""
        raise InputError(f"{place}: a line of MeCab's is a word, a tab and its features, or {END}")

    return _read(lines, source, surface)


def _read(
    lines: Iterable[str], source: str, surface: Callable[[str, str], str]
) -> Iterator[Segmented]:
    for block in sentences(lines):
        words = [surface(line, f"{source}:{number}") for number, line in block]
        header = next((line for _, line in block if line.startswith("# S-ID")), "")
        if any(words):
            yield Segmented.from_words(words, f"{source}:{block[0][0]}", header)
