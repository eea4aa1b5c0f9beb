"""Text with words and tags, from the formats of segmented text; and dictionaries with tags."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jstruct.corpus import streaming
from jstruct.corpus.formats import conllu, kytea, kytea_tags, mecab, morphemes, word_lines
from jstruct.corpus.formats.dictionaries import word_lists
from jstruct.corpus.readers import segmented_reading
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.segmented import Segmented
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.tagged_text import TaggedText, Tags
from jstruct.corpus.textfiles import side_encodings, text
from jstruct.errors import InputError
from jstruct.files import FilePath

# A path, several `Path`s, or sentences: lists of tuples, each a word and its tags.
TaggedTexts = FilePath | Iterable[Any]
Dictionaries = FilePath | Iterable[Any]  # A path, or `Path`s and such words.
# The names of the columns to read. None is the first of a format that has names, and else all.
Columns = Sequence[str] | None

MORPHEME_TAGS, WORD_TAGS = mecab.NAMES[1:], ("upos", "xpos", "feats", "lemma")
_SAMPLE_LINES = 1000


def read_tagged(
    data: TaggedTexts, columns: Columns, format: str | None = None, encoding: str | None = None
) -> list[TaggedText]:
    """The sentences that are not empty. Each file's format is told on its own."""
    result: list[TaggedText] = []
    for number, item in enumerate([data] if isinstance(data, str | os.PathLike) else data):
        if item is data or isinstance(item, os.PathLike):
            texts = [x for x in read(item, columns, format, encoding) if x.text.text]  # type: ignore[arg-type]
            if not texts:
                raise InputError(f"{item}: the file is empty: it has no sentences")
            result += texts
        elif isinstance(item, TaggedText | Segmented):
            result.append(item if isinstance(item, TaggedText) else TaggedText(item, {}))
        elif isinstance(item, list | tuple):
            result.append(TaggedText.from_words([_word(x, f"sentence {number}") for x in item]))
        else:
            raise InputError(f"sentence {number}: got {repr(item)[:60]}; expected a list of words")
    return [each for each in result if each.text.text]


def read(
    path: FilePath,
    columns: Columns,
    format: str | None,
    encoding: str | None,
    account: Account | None = None,
) -> Iterator[TaggedText]:
    if format not in (None, "kytea", "partial", "vaporetto", "knp", "mecab", "conllu"):
        yield from (
            TaggedText(x, {}) for x in segmented_reading.read(path, format, encoding, account)
        )
        return
    is_reported, is_told = account is not None, format is None
    account = account or Account(text.name(path))
    lines = text.lines(path, encoding, account.note_encoding)
    if format is None:
        format, lines = segmented_reading.told(lines, account)
    account.format = format
    if format == "conllu":
        yield from _of_conllu(lines, columns, account)
    elif format in ("knp", "mecab"):
        yield from _of_morphemes(lines, format, columns, account)
    elif format in ("partial", "vaporetto"):
        yield from _of_partial(lines, format, account)
    elif format == "kytea":
        sample, lines = streaming.read_ahead(lines, _SAMPLE_LINES)
        is_plain = is_told and not _has_kyteas_marks([x for x in sample if x.strip()])
        for number, line in enumerate(lines, 1):
            place = account.place(number)
            yield TaggedText.from_words(
                _plain_words(line) if is_plain else _words(line, place), place
            )
    else:
        yield from (TaggedText(x, {}) for x in _untagged(lines, format, account))
    if not is_reported:
        account.warn()


def read_entries(
    dictionaries: Dictionaries, columns: Columns, encoding: str | None = None
) -> list[tuple[str, Tags]]:
    """Each word with its tags, if it has any."""
    entries: list[tuple[str, Tags]] = []
    is_one = isinstance(dictionaries, str | os.PathLike)
    items: Any = [dictionaries] if is_one else dictionaries
    for item in items:
        if not (is_one or isinstance(item, os.PathLike)):
            entries.append(_word(item, "the dictionary"))
            continue
        listed = word_lists.read_tagged(item, side_encodings.encoding_of(item, encoding))
        if not listed:
            raise InputError(f"{item}: the word list is empty; write a word on each line")
        for word, tags, features in listed:
            if features is not None:
                cells = mecab.columns(word, features)
                tags = tuple(
                    (cells[k],) for k in _places(columns, mecab.NAMES, MORPHEME_TAGS, item)
                )
            entries.append((word, tags))
    return [(word, tags) for word, tags in entries if word]


def of_conllu_cell(cell: str, name: str, form: str) -> Candidates:
    """Only in UPOS does a bar stand between choices. No features at all is a value too."""
    if name == "upos":
        return tuple(sorted(set(cell.split("|")) - {"", "?", conllu.EMPTY}))
    if name == "feats":
        return () if cell == "?" else (cell,)
    return () if cell == conllu.EMPTY or (cell == "?" and form != "?") else (cell,)


def _of_conllu(lines: Iterable[str], columns: Columns, account: Account) -> Iterator[TaggedText]:
    places = _places(columns, conllu.NAMES, WORD_TAGS, account.source)
    for record in conllu.read(lines, account, Request()):
        if record.lines:
            words = [
                (
                    row[conllu.FORM],
                    tuple(
                        of_conllu_cell(row[k], conllu.NAMES[k], row[conllu.FORM]) for k in places
                    ),
                )
                for row in zip(*record.fields, strict=True)
            ]
            yield TaggedText.from_words(words, account.place(record.lines[0]))


def _of_morphemes(
    lines: Iterable[str], format: str, columns: Columns, account: Account
) -> Iterator[TaggedText]:
    places = _places(columns, mecab.NAMES, MORPHEME_TAGS, account.source)
    morpheme = morphemes.knp_morpheme if format == "knp" else mecab.morpheme
    for block in morphemes.sentences(lines):
        tokens = filter(None, (morpheme(line, account.place(number)) for number, line in block))
        words = [(x[0], tuple(of_morpheme_cell(x, k) for k in places)) for x in tokens]
        if words:
            yield TaggedText.from_words(words, account.place(block[0][0]))


def of_morpheme_cell(token: Sequence[str], column: int) -> Candidates:
    """A part of speech may be `?`, or `*` like an empty field. Other fields are what they say."""
    return () if column == 1 and token[1] in ("?", "*") else (token[column],)


def _of_partial(lines: Iterable[str], format: str, account: Account) -> Iterator[TaggedText]:
    lines = list(lines)
    pairs = zip(lines, segmented_reading.parse(lines, format, account), strict=True)
    for number, (line, marked) in enumerate(pairs, 1):
        written = kytea.tags_after_characters(line, format == "vaporetto")
        spans = TaggedText(marked, {}).spans()
        tags = {x: kytea_tags.tags_of(written[x[1] - 1]) for x in spans if written[x[1] - 1]}
        if len(tags) < sum(map(bool, written)):
            account.announce(number, "a tag is not used, as the extent of its word is not marked")
        yield TaggedText(marked, tags)


def _untagged(lines: Iterable[str], format: str, account: Account) -> Iterator[Segmented]:
    for each in segmented_reading.parse(lines, format, account):
        if format == "words" and any("/" in x[1:-1] and not x.isascii() for x in each.words()):
            message = "few words have tags, so none is read; if these are tags, give --format=kytea"
            account.announce(each.place, message)
        yield each


def _has_kyteas_marks(lines: Sequence[str]) -> bool:
    """A second slash is not part of the word if a tag follows the first, or if many have one."""
    words = [item.split("/") for line in lines for item in word_lines.split(line)]
    tags = {word[1] for word in words if len(word) == 2}
    middles = [word[1] for word in words if len(word) > 2 and word[0]]
    are_many = 20 * sum(not piece.isascii() for piece in middles) > len(words)
    return are_many or not tags.isdisjoint(filter(None, middles)) or kytea_tags.recognises(lines)


def _words(line: str, place: str) -> list[tuple[str, Tags]]:
    return [(word, kytea_tags.tags_of(tags)) for word, tags in kytea.tagged_words(line, place)]


def _plain_words(line: str) -> list[tuple[str, Tags]]:
    """Without KyTea's escapes, a word's one tag follows its last slash."""
    words: list[tuple[str, Tags]] = []
    for item in word_lines.split(line):
        word, _, tag = item.rpartition("/")
        choices = tuple(sorted(set(tag.split("|")) - {"", "?"}))
        words.append((word, (choices,)) if word else (item, ()))
    return words


def _places(
    columns: Columns, names: Sequence[str], offered: Sequence[str], source: object
) -> list[int]:
    for name in columns or ():
        if name not in offered:
            raise InputError(f"{source}: its tags are {', '.join(offered)}, and not {name!r}")
    return list(map(names.index, columns or offered[:1]))


def _word(given: Any, place: str) -> tuple[str, Tags]:
    """A string, or a tuple of it and its tags. A tag is a string, a set of them or None."""
    word, *tags = given if isinstance(given, list | tuple) and given else [given]
    choices = [
        [] if x is None else x if isinstance(x, list | set | frozenset | tuple) else [x]
        for x in tags
    ]
    if not all(isinstance(x, str) for each in ([word], *choices) for x in each):
        raise InputError(
            f"{place}: got {repr(given)[:60]}; expected a word, or a word and its tags"
        )
    return word, tuple(tuple(sorted(set(each) - {""})) for each in choices)
