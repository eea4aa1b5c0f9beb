"""brat's standoff format: NAME.txt holds a document, and NAME.ann its spans."""

import bisect
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jstruct.corpus.readers import marked_text, offsets
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import Record
from jstruct.corpus.spans import Span
from jstruct.corpus.textfiles import text
from jstruct.files import FilePath

_SPAN = re.compile(r"T\S*\t(.+?) (\d{1,18} \d{1,18}(?:;\d{1,18} \d{1,18})*)(?:\t(.*))?")
_OTHER_KINDS = {
    "R": "relations",
    "*": "relations",
    "E": "events",
    "A": "attributes",
    "M": "attributes",
    "N": "normalisations",
}
_LINE = re.compile(r"[^\r\n]+")


class Position(NamedTuple):
    """How many characters and tokens come before a sentence in its document."""

    characters: int
    tokens: int


def recognises(line: str) -> bool:
    """Whether this is a line of an .ann file."""
    return bool(re.match(r"T\d+\t\S+ \d+ \d+[;\t]", line))


def documents(path: FilePath) -> list[Path]:
    """The .ann files that a path stands for: itself, the one beside a .txt, or a folder's."""
    if str(path) == text.STANDARD_INPUT or not text.exists(path):
        return []
    if Path(path).is_dir():
        return sorted(each for each in Path(path).rglob("*") if _has_suffix(each, ".ann"))
    if _has_suffix(Path(path), ".ann"):
        return [Path(path)]
    beside = _beside(Path(path), ".ann") if _has_suffix(Path(path), ".txt") else None
    return [beside] if beside else []


def text_file(annotations: Path) -> Path | None:
    return _beside(annotations, ".txt")


def all_files(paths: Iterable[FilePath]) -> list[Path]:
    """The files that reading these paths opens, so that none is written over."""
    annotations = [each for path in paths for each in documents(path)]
    return [*annotations, *filter(None, map(text_file, annotations))]


def read(path: FilePath, encoding: str | None, account: Account) -> Iterator[Record]:
    """A line is a sentence, except that lines which share a span stay together."""
    ann_files, resolver = documents(path), offsets.Resolver(account)
    if not ann_files and Path(path).is_file() and not account.needs_labels:
        yield from _document(Path(path), None, encoding, account, resolver)
        return
    if not ann_files:
        cause = "no such file" if not text.exists(path) else "there is no .ann file here"
        raise account.error(None, f"{cause}; brat keeps a text in NAME.txt, its spans in NAME.ann")
    for annotations in ann_files:
        with account.skippable(advise=len(ann_files) > 1):
            document = text_file(annotations)
            if document is None:
                raise account.error(str(annotations), "its text is missing; put NAME.txt beside it")
            yield from list(_document(document, annotations, encoding, account, resolver))
    for each in sorted(Path(path).rglob("*.txt")) if Path(path).is_dir() else ():
        if _beside(each, ".ann") is None:
            account.announce(str(each), "this text has no .ann file, and is not read")


def write(record: Record, found: Sequence[Span]) -> str:
    """The sentence's lines of an .ann file. A span's number comes from its first token."""
    if record.passage is None:
        return ""
    position: Position = record.extra
    marks = marked_text.in_characters(record.passage, found)
    numbers = marked_text.numbered(position.tokens + span.start + 1 for span in found)
    return "".join(map(span_line, numbers, marks, itertools.repeat(position.characters)))


def span_line(number: int, mark: Mark, shift: int = 0) -> str:
    """A span cannot hold a line end, so one that runs over lines has a fragment on each."""
    start, lines = mark.start + shift, list(_LINE.finditer(mark.text or ""))
    fragments = ";".join(f"{start + each.start()} {start + each.end()}" for each in lines)
    kind = "_".join(mark.types[0].split())
    return f"T{number}\t{kind} {fragments}\t{' '.join(each[0] for each in lines)}\n"


def parse_span(line: str, content: str) -> list[Mark] | None:
    """One span, or one for each fragment if there is text between them."""
    match = _SPAN.fullmatch(line)
    if match is None:
        return None
    edges = sorted(tuple(map(int, each.split())) for each in match[2].split(";"))
    joined = [list(edges[0])]
    for start, end in edges[1:]:
        if content[joined[-1][1] : start].strip():
            joined.append([start, end])
        else:
            joined[-1][1] = max(end, joined[-1][1])
    covered = match[3] if len(joined) == 1 else None
    return [Mark(start, end, (match[1],), covered or None) for start, end in joined]


def _document(
    path: Path,
    annotations: Path | None,
    encoding: str | None,
    account: Account,
    resolver: offsets.Resolver,
) -> Iterator[Record]:
    content = text.whole(path, encoding, account.note_encoding)
    marks = [] if annotations is None else _marks(annotations, content, encoding, account, resolver)
    marks = marked_text.to_read(content, marks, account, str(annotations))
    sentences: list[tuple[int, int]] = []
    starts = [mark.start for mark in marks]
    reached = list(itertools.accumulate((mark.end for mark in marks), max))
    for line in _LINE.finditer(content):
        before = bisect.bisect_left(starts, line.start())
        if before and reached[before - 1] > line.start():
            sentences[-1] = sentences[-1][0], line.end()
        else:
            sentences.append(line.span())
    tokens, number, counted = 0, 1, 0
    for start, stop in sentences:
        number, counted = number + content.count("\n", counted, start), start
        inside = marks[bisect.bisect_left(starts, start) : bisect.bisect_left(starts, stop)]
        record = marked_text.record(
            content[start:stop],
            [mark._replace(start=mark.start - start, end=mark.end - start) for mark in inside],
            account,
            number,
            complete=annotations is not None,
            place=f"{path}:{number}",
        )
        yield record._replace(source=str(path), document=str(path), extra=Position(start, tokens))
        tokens += len(record.lines)


def _marks(
    path: Path, content: str, encoding: str | None, account: Account, resolver: offsets.Resolver
) -> list[Mark]:
    listed: list[tuple[str, list[Mark]]] = []
    for number, line in enumerate(text.lines(path, encoding), 1):
        place = f"{path}:{number}"
        if line.startswith("#"):
            account.ignore("annotators' notes")
        elif line[:1] in _OTHER_KINDS and "\t" in line:
            account.announce_labels(place, f"{_OTHER_KINDS[line[0]]} are not used")
        elif line.strip():
            with account.skippable(advise=True):
                fragments = parse_span(line, content)
                if fragments is None:
                    raise account.error(
                        place, "a span is an id, a tab, its type, start and end, a tab and its text"
                    )
                if len(fragments) > 1:
                    message = "a span has a gap in it, so each of its parts is read as a span"
                    account.announce_labels(place, message)
                listed.append((place, fragments))
    everything = [mark for _, fragments in listed for mark in fragments]
    resolver.observe(content, everything)
    # All at once is quick, and finds the unit. One by one finds the line of a fault.
    if (resolved := resolver.resolve_quietly(content, everything, str(path))) is not None:
        return resolved
    resolved = []
    for place, fragments in listed:
        with account.skippable(advise=True):
            resolved += resolver.resolve(content, fragments, place)
    return resolved


def _has_suffix(path: Path, suffix: str) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(suffix)


def _beside(path: Path, suffix: str) -> Path | None:
    stem = os.fspath(path).removesuffix(".gz")[: -len(suffix)]
    names = (f"{stem}{ending}" for ending in (suffix, suffix.upper(), f"{suffix}.gz"))
    return next((Path(name) for name in names if Path(name).is_file()), None)
