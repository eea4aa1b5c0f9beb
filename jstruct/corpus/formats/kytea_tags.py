"""KyTea's full annotation, for a tagger: `word/tag1/tag2`, with `&` between choices."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from jstruct.corpus import streaming
from jstruct.corpus.phrases import is_spaced
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import Candidates, Record, transpose

_WORD = re.compile(r"(?:\\.|[^ \t])+")
_ESCAPED = re.compile(r"\\(.)")
_SPECIAL = re.compile(r"[ /&\\]")
_SAMPLE_LINES = 1000


def recognises(lines: Sequence[str]) -> bool:
    """Whether lines of `word/TAG` have several tags, escapes or choices, as only KyTea's do."""
    words = [_split(word, "/") for line in lines for word in _WORD.findall(line)]
    levels = Counter(len(word) - 1 for word in words)
    is_telling = len(words) > 4 or not all(map(str.isascii, lines))  # and/or/CC has one tag.
    if is_telling and 2 * sum(count for level, count in levels.items() if level > 1) > len(words):
        return True
    if 2 * levels[0] < len(words) and any(len(x) == 1 and not is_spaced(x[0][-1]) for x in words):
        return True  # A script without spaces has no word with one in it, so this lacks its tag.
    if set(levels) != {1}:
        return False
    tags = {tag for _, tag in words}
    has_choices = any(
        len(parts := tag.split("&")) > 1 and all(x in tags or not x.isascii() for x in parts)
        for tag in tags
    )
    return has_choices or any(re.search(r"\\[ /&]", word) for word, _ in words)


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """A field for the word, and one for each level of tags. A tag that is left out is unknown."""
    sample, lines = streaming.read_ahead(
        lines, _SAMPLE_LINES, lambda line: request.live and line.strip()
    )
    sizes = Counter(len(_split(word, "/")) for line in sample for word in _WORD.findall(line))
    width = max([2, *sizes])
    for number, line in enumerate(lines, 1):
        with account.skippable():
            rows = []
            for written in _WORD.findall(line):
                word, *tags = _split(written, "/")
                if not word:
                    cause = f"{written[:40]!r} has no word; escape a / in the text as \\/"
                    raise account.error(number, cause)
                if len(tags) >= width:
                    message = (
                        "a word has more tags than the first lines have; the rest are not used"
                    )
                    account.announce_labels(number, message)
                cells = [_cell(tag, request.notation.separator or "&") for tag in tags]
                rows.append([_ESCAPED.sub(r"\1", word), *cells, *[""] * width][:width])
            yield Record(account.source, [number] * len(rows), transpose(rows) or ((),) * width)


def write(
    record: Record, column: int, labels: Sequence[str], comment: str | None, separator: str
) -> str:
    """The labels take the place of one level of tags."""
    fields = [*record.fields[:column], labels, *record.fields[column + 1 :]]
    words = []
    for word, *tags in zip(*fields, strict=True):
        choices = (
            tag.split(separator) if separator and tag != separator else [tag] for tag in tags
        )
        words.append(written_word(word, choices))
    line = " ".join(words)
    return f"# {comment}\n{line}\n" if comment else f"{line}\n"


def tags_of(written: str) -> tuple[Candidates, ...]:
    """The levels of `/tag1/tag2`. One that is empty or `?` is unknown.

    >>> tags_of("/動詞&名詞//1\\\\/2")
    (('動詞', '名詞'), (), ('1/2',))
    """
    cells = (_cell(tag, "\0") for tag in _split(written, "/")[1:])
    return tuple(tuple(sorted(set(cell.split("\0")) - {"", "?"})) for cell in cells)


def written_word(word: str, tags: Iterable[Sequence[str]]) -> str:
    """`word/tag1/tag2`, from the choices at each level."""
    levels = [_escaped(word), *("&".join(map(_escaped, each)) for each in tags)]
    while not levels[-1]:
        levels.pop()
    return "/".join(levels)


def _split(text: str, mark: str) -> list[str]:
    """Splits at each mark that is not escaped."""
    if "\\" not in text:
        return text.split(mark)
    parts = [""]
    for character in re.findall(r"\\.|.", text):
        if character == mark:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _cell(tag: str, separator: str) -> str:
    choices = _split(tag, "&")
    if not all(choices):  # A lone & is a tag, or the reading of the word &.
        choices = [tag]
    return separator.join(_ESCAPED.sub(r"\1", choice) for choice in choices)


def _escaped(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", text)
