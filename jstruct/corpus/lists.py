"""Sentences from whatever a Python caller has: lists, generators or paths."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Layout, Notation, Sentence, from_probabilities
from jstruct.errors import InputError, warn
from jstruct.files import FilePath

# A token is a word, or a tuple of columns such as (word, part of speech).
Tokens = Sentence | Iterable[str] | Iterable[Iterable[str]]
# A label is a string, a collection of candidates, a dict of probabilities, or None for unknown.
Labels = Iterable[str | Iterable[str] | Mapping[str, float] | None]
Data = FilePath | Iterable[Tokens] | Iterable[os.PathLike[str]]


def sentences(
    data: Data,
    labels: Iterable[Labels] | None = None,
    *,
    reader: Reader | None = None,
    trained: Layout | None = None,
    labelled: bool = True,
) -> list[Sentence]:
    """Checks `data` and joins it with `labels`. Each generator is read once.

    `data` is a path, several `Path`s, or sentences. The keywords are for reading files.
    """
    return list(each(data, labels, reader=reader, trained=trained, labelled=labelled))


def each(
    data: Data,
    labels: Iterable[Labels] | None = None,
    *,
    reader: Reader | None = None,
    trained: Layout | None = None,
    labelled: bool = True,
) -> Iterator[Sentence]:
    """As `sentences`, one at a time."""
    reader = reader or Reader()
    unlabelled = _of_data(data, reader, trained, labelled)
    if labels is None:
        yield from unlabelled
        return
    for number, (tokens, row) in enumerate(paired(unlabelled, labels)):
        yield with_labels(tokens, row, number, reader.notation)


def paired(unlabelled: Iterable[Sentence], labels: Iterable[Any]) -> Iterator[tuple[Sentence, Any]]:
    """Each sentence with its row of labels. Fails if their numbers differ."""
    rows = _iterator(labels, "the labels", "a list with one list of labels for each sentence")
    missing: Any = object()
    pairs = itertools.zip_longest(unlabelled, rows, fillvalue=missing)
    for number, (tokens, row) in enumerate(pairs):
        if tokens is missing or row is missing:
            counts = number, number + 1 + sum(1 for _ in pairs)
            ours, theirs = counts if tokens is missing else counts[::-1]
            raise InputError(f"there are {ours} sentences but {theirs} lists of labels")
        yield tokens, row


def sentence(tokens: Tokens, number: int = 0) -> Sentence:
    """One sentence from a list of words, or of tuples of columns."""
    if isinstance(tokens, Sentence):
        return tokens
    items = _items(tokens, f"sentence {number}", "a list of tokens, such as text.split()")
    if not items or (isinstance(items[0], str) and _are_strings(items)):
        return Sentence((tuple(items),) if items else ())
    expected, rows = "a string or a tuple of strings", items
    if not set(map(type, items)) <= {tuple, list}:
        rows = [_row(x, f"sentence {number}, token {t}", expected) for t, x in enumerate(items)]
    try:
        columns = tuple(zip(*rows, strict=True))
    except ValueError:
        columns = ()
    if columns and all(map(_are_strings, columns)):
        return Sentence(columns)
    t, row = next(
        (t, row)
        for t, row in enumerate(rows)
        if not row or len(row) != len(rows[0]) or not all(isinstance(cell, str) for cell in row)
    )
    raise InputError(
        f"sentence {number}, token {t} is {row!r}; expected {expected}, "
        "with the same number of columns in every token"
    )


def candidates(label: object, place: str, notation: Notation) -> Candidates:
    """What one label, as a caller gives it, allows."""
    if label is None:
        return ()
    if isinstance(label, str):
        return notation.parse(str(label))
    expected = "a string, a set of strings, a dict from strings to probabilities, or None"
    if isinstance(label, Mapping):
        if not all(isinstance(key, str) and key for key in label):
            raise InputError(f"the label of {place} is {label!r}; expected {expected}")
        return from_probabilities({str(x): p for x, p in label.items()}, f"the label of {place}")
    options = _items(label, f"the label of {place}", expected)
    if not options or not all(isinstance(option, str) and option for option in options):
        raise InputError(f"the label of {place} is {label!r}; expected {expected}")
    return tuple(sorted(set(map(str, options))))


def _of_data(
    data: Data, reader: Reader, trained: Layout | None, labelled: bool
) -> Iterator[Sentence]:
    if isinstance(data, str | os.PathLike):
        yield from reader.sentences(data, trained=trained, labelled=labelled)
        return
    count = 0
    for item in _iterator(data, "the data", "a path or a list of sentences"):
        if not isinstance(item, os.PathLike):
            yield sentence(item, count)
            count += 1
            continue
        has_labels = not (labelled and count)  # If the first file has none, that is an error.
        for read in reader.sentences(item, trained=trained, labelled=labelled):
            if read.layout and read.layout.format == "conllu":
                trained = trained or read.layout  # All files must give the same column.
            has_labels, count = has_labels or any(read.labels or ()), count + 1
            yield read
        if not has_labels:
            message = f"{item}: no token has a label; check --label_column"
            warn(message)


def with_labels(sentence: Sentence, row: Labels, number: int, notation: Notation) -> Sentence:
    items = _items(row, f"the labels of sentence {number}", "a list with a label for each token")
    if len(items) != len(sentence):
        raise InputError(f"sentence {number} has {len(sentence)} tokens but {len(items)} labels")
    labels = (candidates(x, f"sentence {number}, token {t}", notation) for t, x in enumerate(items))
    return with_token_labels(sentence, tuple(labels))


def with_token_labels(sentence: Sentence, labels: tuple[Candidates, ...]) -> Sentence:
    """With these in place of all its annotation."""
    about = sentence.record, sentence.layout, sentence.attributes, sentence.weight
    return Sentence(sentence.columns, labels, *about)


def _are_strings(items: Iterable[Any]) -> bool:
    try:
        "".join(items)  # Far quicker than asking each.
    except TypeError:
        return False
    return True


def _row(token: object, what: str, expected: str) -> list[Any]:
    return [token] if isinstance(token, str) else _items(token, what, expected)


def _items(value: object, what: str, expected: str) -> list[Any]:
    return value if type(value) is list else list(_iterator(value, what, expected))


def _iterator(value: object, what: str, expected: str) -> Iterator[Any]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{what}: got {repr(value)[:60]}; expected {expected}")
    return iter(value)
