"""The words of Japanese analysers' output: KNP, and MeCab or CaboCha."""

import re
from collections.abc import Callable, Iterable, Iterator

from jstruct.corpus.segmented import Segmented
from jstruct.errors import InputError

END = "EOS"

# A morpheme may itself be `*`, `+` or `#`, so these are told by what follows the mark.
_KNP_PHRASE = re.compile(r"[*+] (?:\d+ )?-?\d+[A-Z](?: <|$)|[*+] *(?:$|<)")
_KNP_MORPHEME = re.compile(
    r"((?:\\ |[^ ])+| ) [^ ]* [^ ]* +[^ ]+ \d+ [^ ]+ \d+ [^ ]+ \d+ [^ ]+ \d+"
)
_CABOCHA = re.compile(r"\* \d+ -?\d+[A-Z]|#!")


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


def read_knp(lines: Iterable[str], source: str) -> Iterator[Segmented]:
    def surface(line: str, place: str) -> str:
        if found := _KNP_MORPHEME.match(line):
            return (
                ""
                if line.startswith("@ ") and _KNP_MORPHEME.match(line[2:])
                else found[1].replace("\\ ", " ")
            )
        if _KNP_PHRASE.match(line) or line.startswith(("#", "@ ")):
            return ""
        raise InputError(f"{place}: a KNP morpheme has 11 or more fields, separated by spaces")

    return _read(lines, source, surface)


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
