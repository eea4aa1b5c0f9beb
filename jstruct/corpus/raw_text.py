"""Unlabelled text, read once and kept on disk as numbers, so that memory does not grow with it."""

import array
import itertools
import operator
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus import disk_list
from jstruct.corpus.formats import brat, conllu, plain_text, webanno, word_lines
from jstruct.corpus.prose.tokens import PROSE
from jstruct.corpus.readers import headers, recognition, segmented_reading
from jstruct.corpus.reading import Reader
from jstruct.corpus.segmented import Segmented, graphemes
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError
from jstruct.files import FilePath

WORDS, CHARACTERS = UNITS = ("words", "characters")
# A path, several `Path`s, or sentences: each a line of text, or its tokens.
Raw = FilePath | Iterable[str | Sequence[str] | Sentence | Segmented | os.PathLike[str]]

_FLUSH = 1 << 18
_SAMPLE_LINES = 200


def sentences(
    data: Raw,
    unit: str,
    format: str | None = None,
    encoding: str | None = None,
    tokeniser: str | None = PROSE,
) -> Iterator[Sequence[str]]:
    """Each sentence's words or characters. Files have a sentence on each line, unless `format`
    or their look says that they are annotated or are prose. With no `tokeniser`, which is how a
    model of words between spaces reads, no file is taken for prose by its look.
    """
    if isinstance(data, str | os.PathLike):
        yield from _read(data, unit, format, encoding, tokeniser)
        return
    if not isinstance(data, Iterable):
        raise InputError(f"the text: got {repr(data)[:60]}; expected a path or a list of sentences")
    for number, item in enumerate(data):
        if isinstance(item, os.PathLike):
            yield from _read(item, unit, format, encoding, tokeniser)
        elif isinstance(item, str):
            yield split(item, unit)
        elif isinstance(item, Segmented):
            yield item.words() if unit == WORDS else graphemes(item.text)
        elif isinstance(item, Sentence):
            yield _of_words(item.columns[0] if item.columns else (), unit)
        elif isinstance(item, list | tuple) and all(isinstance(token, str) for token in item):
            yield _of_words(item, unit)
        else:
            raise InputError(
                f"sentence {number}: got {repr(item)[:60]}; expected a string or a list of words"
            )


def split(line: str, unit: str) -> Sequence[str]:
    return word_lines.split(line) if unit == WORDS else graphemes(line)


def is_plain(path: FilePath, encoding: str | None) -> bool:
    """Whether nothing in the file looks like annotation."""
    return _recognise(path, encoding) == "raw"


def is_prose(path: FilePath, encoding: str | None) -> bool:
    """Whether it is a folder of texts, or its words are not yet apart from their punctuation."""
    if plain_text.is_folder(path):
        return not brat.documents(path)
    if not (text.is_file(path) and is_plain(path, encoding)):
        return False
    return plain_text.is_uncut(list(itertools.islice(text.lines(path, encoding), _SAMPLE_LINES)))


def plain_words(path: FilePath, encoding: str | None) -> list[Sequence[str]] | None:
    """Each line's words, if the file has a sentence on each line. None if it has tokens there."""
    if not is_plain(path, encoding):
        return None
    rows = [split(line, WORDS) for line in text.lines(path, encoding)]
    filled = list(filter(None, rows))
    # A pipe cannot be left to another reader.
    if text.is_file(path) and len(set(map(len, filled))) == 1:
        has_breaks = not all(itertools.dropwhile(operator.not_, rows[::-1]))
        if has_breaks or len(filled[0]) == 1:
            return None
    return list(filled)


class Passed(tuple[str, ...]):
    """A sentence that another process keeps."""


class Cut(tuple[str, ...]):
    """A sentence that the tokeniser has cut from prose."""


class Spool:
    """Sentences as the numbers of their `tokens`, in a temporary file. Empty ones are left out."""

    def __init__(self, sentences: Iterable[Sequence[str]], folder: FilePath | None = None) -> None:
        """A sentence that is `Passed` is not stored, but its tokens get their numbers."""
        self._file, self._folder = disk_list.scratch_file(self, folder), folder
        numbers: dict[str, int] = defaultdict(itertools.count().__next__)
        lengths, codes = array.array("i"), array.array("i")
        self.counts = np.zeros(0, np.int64)
        self.has_prose = False
        for sentence in filter(None, sentences):
            self.has_prose = self.has_prose or type(sentence) is Cut
            numbered = list(map(numbers.__getitem__, sentence))
            if type(sentence) is not Passed:
                lengths.append(len(numbered))
                codes.fromlist(numbered)
            if len(codes) >= _FLUSH:
                self._write(codes, len(numbers))
        self._write(codes, len(numbers))
        self.tokens, self.lengths = list(numbers), np.array(lengths, np.intp)
        self.size = int(self.lengths.sum())
        if not self.tokens:
            raise InputError("the text is empty: it has no words")

    def __iter__(self) -> Iterator[list[str]]:
        tokens = np.array(self.tokens, object)
        for codes, lengths in self.windows(_FLUSH):
            yield from (each.tolist() for each in np.split(tokens[codes], lengths.cumsum()[:-1]))

    def windows(
        self, tokens: int, rng: np.random.Generator | None = None, pieces: int = 1
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """The codes and lengths of about so many tokens at a time.

        With `rng`, each window joins `pieces` runs of sentences from anywhere in the text.
        """
        offsets = np.append(0, self.lengths.cumsum())
        cuts = np.searchsorted(offsets, np.arange(0, self.size, max(1, tokens // pieces)))
        runs = list(itertools.pairwise(np.unique([*cuts, len(self.lengths)]).tolist()))
        order = np.arange(len(runs)) if rng is None else rng.permutation(len(runs))
        for chosen in np.array_split(order, -(-len(runs) // pieces)):
            codes, lengths = [], []
            for first, stop in (runs[i] for i in chosen):
                self._file.seek(4 * offsets[first])
                codes.append(np.fromfile(self._file, np.int32, offsets[stop] - offsets[first]))
                lengths.append(self.lengths[first:stop])
            yield np.concatenate(codes).astype(np.intp), np.concatenate(lengths)

    def _write(self, codes: "array.array[int]", distinct: int) -> None:
        self.counts = np.pad(self.counts, (0, distinct - len(self.counts)))
        self.counts += np.bincount(np.array(codes, np.intp), minlength=distinct)
        disk_list.append(self._file, codes.tobytes(), self._folder)
        del codes[:]


def spooled(
    data: Raw | Spool,
    unit: str,
    format: str | None = None,
    encoding: str | None = None,
    folder: FilePath | None = None,
    tokeniser: str | None = PROSE,
) -> Spool:
    if isinstance(data, Spool):
        return data
    return Spool(sentences(data, unit, format, encoding, tokeniser), folder)


def _of_words(words: Sequence[str], unit: str) -> Sequence[str]:
    return words if unit == WORDS else graphemes("".join(words))


def _read(
    path: FilePath, unit: str, format: str | None, encoding: str | None, tokeniser: str | None
) -> Iterator[Sequence[str]]:
    may_be_prose = plain_text.is_folder(path) or (tokeniser is not None and unit == WORDS)
    if format == "text" or (format is None and may_be_prose and is_prose(path, encoding)):
        if unit == CHARACTERS:
            return sentences(segmented_reading.read(path, "text", encoding), unit)
        return (Cut(x.tokens) for x in Reader("text", encoding).sentences(path, labelled=False))
    format = format or _recognise(path, encoding)
    if format == "raw":
        return (split(line, unit) for line in text.lines(path, encoding))
    if format in segmented_reading.FORMATS and format != "columns":
        annotated: Iterable[Segmented | Sentence] = segmented_reading.read(path, format, encoding)
    else:
        annotated = Reader(format, encoding).sentences(path, labelled=False)
    return sentences(annotated, unit)


def _recognise(path: FilePath, encoding: str | None) -> str:
    """Only formats that no plain text looks like. A pipe cannot be read twice, so it is plain."""
    if not text.is_file(path):
        return "raw"
    sample = list(itertools.islice(text.lines(path, encoding), _SAMPLE_LINES))
    if any(map(conllu.recognises, sample)):
        return "conllu"
    if recognition.is_json(sample):
        return "jsonl"
    if any(map(webanno.recognises, sample[:1])):
        return "webanno"
    if sample and sample[0].lstrip().startswith("<?xml "):
        return "genia"
    header = headers.find(sample[:1])
    if header is not None and header.mark != " ":
        return "csv"
    if "EOS" in sample:
        return segmented_reading.recognise(sample)
    filled = [line for line in sample if line.strip()]
    tabs = {line.strip().count("\t") for line in filled}
    return "columns" if len(tabs) == 1 and tabs != {0} and len(filled) < len(sample) else "raw"
