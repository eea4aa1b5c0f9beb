"""Prose: files and folders of running text, which is cut into sentences and tokens."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jstruct.corpus.formats import mecab
from jstruct.corpus.prose import entities, sentences, tokens
from jstruct.corpus.prose.sentences import Piece
from jstruct.corpus.readers.account import Account
from jstruct.corpus.sentence import Layout, Passage, Record, Sentence, transpose
from jstruct.corpus.textfiles import text
from jstruct.corpus.textfiles.unicode_patterns import compiled
from jstruct.errors import InputError
from jstruct.files import FilePath

SUFFIXES = ".txt", ".text", ".md"
_CLOSING = r"[\p{Sentence_Terminal}…][\p{Pe}\p{Pf}\"']*"
_SENTENCE_END = rf"[\p{{L}}\p{{M}}]{{2}} ?{_CLOSING}$|[。！？][」』）]*$|\S \S+ \S+ \S+[.!?]$"
_STUCK_MARK = rf"[\p{{L}}\p{{M}}]{{2}}(?:,|{_CLOSING})(?: |$)"
_LOOSE_MARK = r" [,.!?](?: |$)"
_UNSPACED_RUN = rf"{tokens.UNSPACED}{{6}}"
_FEW_LINES, _USUAL_WIDTH = 2, 0.6


def tokenise(text: str, *, tokeniser: str = tokens.PROSE) -> list[Sentence]:
    """The sentences of running text, as `train` and `predict` take them.

    Each has its `text`, its `paragraph`, its `tokens` and their `offsets` in the whole text. A
    model's own `tokenise` cuts text as its training data was cut.

    >>> [(each.tokens, each.offsets[0]) for each in tokenise("Dr. Lind left. She isn't back.")]
    [(('Dr.', 'Lind', 'left', '.'), (0, 3)), (('She', 'is', "n't", 'back', '.'), (15, 18))]
    """
    return cut(text, Layout("text", 2, (0,), 1, tokeniser=tokeniser))


def cut(content: str, trained: Layout | None) -> list[Sentence]:
    """`tokenise` for a model with this layout."""
    if not isinstance(content, str):
        raise InputError(f"the text: got {repr(content)[:60]}; expected a string")
    result, account = [], Account("the text")
    for record in read(sentences.LINE.findall(content), account, trained):
        width = len(record.fields)
        own = Layout("text", width, tuple(range(width - 1)), width - 1)
        own = own._replace(tokeniser=tokeniser_for(trained))
        result.append(Sentence(record.fields[:-1], None, record, own))
    account.warn()
    return result


def tokeniser_for(trained: Layout | None) -> str:
    """The one that comes nearest to a model's training text.

    A model of JSON that records none is of format version 1, when all text was cut simply.
    """
    if trained is None or trained.tokeniser in (tokens.GIVEN, tokens.SEGMENTED):
        return tokens.PROSE
    return trained.tokeniser or (tokens.SIMPLE if trained.format == "jsonl" else tokens.PROSE)


def has_sentences(lines: Sequence[str]) -> bool:
    """Whether most of some lines that are not blank end as sentences do."""

    def is_sentence(line: str) -> bool:
        if line[-1:].isalnum() or not (len(line.split()) > 2 or _is_unspaced(line)):
            return False  # Most rows of columns end here, which spares the import of `regex`.
        return bool(compiled(_SENTENCE_END).search(line[-100:]))

    return 2 * sum(all(map(is_sentence, x.strip().split("\t"))) for x in lines) > len(lines)


def may_be_prose(lines: Sequence[str]) -> bool:
    """Whether they are too long and too uneven for rows of columns."""
    if 2 * sum("\t" in line.strip() for line in lines) >= len(lines):
        return False
    widths = Counter(len(line.split()) for line in lines)
    [(usual, count)] = widths.most_common(1)
    is_even, words = count > _USUAL_WIDTH * len(lines), sum(widths.elements())
    if 2 * sum(map(_is_unspaced, lines)) > len(lines):
        has_marks = any(re.search(r"\S[。、，！？]\S", line) for line in lines)
        return has_marks and (usual == 1 or not is_even)
    if len(lines) <= _FEW_LINES and usual > 1:
        is_closed = lines[0][:1].isupper() and is_uncut(lines[-1].split()[-1:])
        if is_closed or words > 7 * len(lines):
            return True
    return words > 3 * len(lines) and not is_even


def is_uncut(lines: Sequence[str]) -> bool:
    """Whether punctuation is mostly stuck to words, as it is before text is tokenised."""
    stuck, loose = (
        sum(len(compiled(x).findall(y)) for y in lines) for x in (_STUCK_MARK, _LOOSE_MARK)
    )
    return stuck > max(loose, len(list(filter(str.strip, lines))) / 4)


def is_folder(path: FilePath) -> bool:
    return str(path) != text.STANDARD_INPUT and text.exists(path) and Path(path).is_dir()


def documents(path: FilePath, account: Account | None = None) -> list[FilePath]:
    """The file itself, or the texts in a folder and below it. Hidden files do not count."""
    if not is_folder(path):
        return [path]
    found: list[FilePath] = []
    for each in sorted(Path(path).rglob("*")):
        if each.is_file() and not any(x.startswith(".") for x in each.relative_to(path).parts):
            if each.name.lower().removesuffix(".gz").endswith(SUFFIXES):
                found.append(each)
            elif account is not None:
                message = "{example} is not read, since only .txt and .md files are taken for text"
                account.announce(None, message, str(each.relative_to(path)))
    if not found and account is not None:
        raise account.error(None, "this folder has no .txt, .md or .ann files; name its files")
    return found


def pieces(path: FilePath, encoding: str | None, account: Account) -> Iterator[tuple[str, Piece]]:
    """The sentences of a file or a folder, each with the name of its file."""
    for document in documents(path, account):
        lines = text.lines(document, encoding, account.note_encoding, keep_ends=True)
        yield from ((text.name(document), piece) for piece in sentences.split(lines))


def read_path(
    path: FilePath, encoding: str | None, account: Account, trained: Layout | None
) -> Iterator[Record]:
    return _records(pieces(path, encoding, account), account, trained)


def read(lines: Iterable[str], account: Account, trained: Layout | None) -> Iterator[Record]:
    """The `lines` have their line ends. The last field is for labels, and is empty."""
    return _records(((account.source, x) for x in sentences.split(lines)), account, trained)


def write(record: Record, found: entities.ScoredSpans, more: Mapping[str, Any]) -> str:
    """A line of JSON. Its spans count in its "text", which begins at "offset" in its file."""
    passage = record.passage
    assert passage is not None
    spans = list(map(entities.as_span, entities.in_passage(passage, found)))
    line: dict[str, Any] = {"text": passage.text, "spans": spans}
    line |= {"source": record.source, "paragraph": passage.paragraph, "offset": passage.start}
    line |= {"offsets": passage.offsets, **more} if more else {}
    return json.dumps(line, ensure_ascii=False) + "\n"


def _is_unspaced(line: str) -> bool:
    return not line.isascii() and bool(compiled(_UNSPACED_RUN).search(line))


def _records(
    found: Iterable[tuple[str, Piece]], account: Account, trained: Layout | None
) -> Iterator[Record]:
    is_analysed = trained is not None and trained.format == "mecab"
    if trained is not None and not is_analysed:
        _check_reads_words(trained, account)
    account.format, account.tokeniser = "text", tokeniser_for(trained)
    for source, (content, start, line, paragraph) in found:
        if is_analysed:
            columns, offsets = _morphemes(content)
        else:
            offsets = tokens.offsets(content, account.tokeniser)
            columns = transpose((content[a:b],) for a, b in offsets)
        if offsets:
            yield Record(
                source,
                [line] * len(offsets),
                (*columns, ("",) * len(offsets)),
                document=source,
                passage=Passage(content, offsets, start, paragraph),
                labels=((),) * len(offsets),
            )


def _check_reads_words(trained: Layout, account: Account) -> None:
    if trained.format == "crfsuite" or len(trained.inputs) > 1:
        reads = "attributes" if trained.format == "crfsuite" else f"{len(trained.inputs)} columns"
        raise account.error(
            None,
            f"running text has only words, but the model reads {reads}; give it the form of its "
            "training data, or train on the words alone with --columns=0",
        )
    if trained.tokeniser == tokens.SEGMENTED:
        account.announce(
            None,
            "the model has learnt whole words, but text without spaces is cut character by "
            "character; give it the words of a segmenter instead",
        )


def _morphemes(content: str) -> tuple[Any, list[tuple[int, int]]]:
    analysed, offsets = mecab.sentence(re.sub(r"[\r\n]", " ", content)), [(0, 0)]
    for surface in analysed.tokens:
        start = content.index(surface, offsets[-1][1])
        offsets.append((start, start + len(surface)))
    return analysed.columns, offsets[1:]
