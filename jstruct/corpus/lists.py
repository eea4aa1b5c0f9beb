"""Sentences from whatever a Python caller has: lists, generators or paths."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Layout, Notation, Sentence
from jstruct.errors import InputError, JstructWarning
from jstruct.files import FilePath

# A token is a word, or a tuple of columns such as (word, part of speech).
Tokens = Sentence | Iterable[str] | Iterable[Iterable[str]]
# A label is a string, a collection of candidates, or None for unknown.
Labels = Iterable[str | Iterable[str] | None]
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
    reader = reader or Reader()
    result: list[Sentence] = []
    if isinstance(data, str | os.PathLike):
        result += reader.sentences(data, trained=trained, labelled=labelled)
    else:
        for item in _items(data, "the data", "a path or a list of sentences"):
            if isinstance(item, os.PathLike):
                found = list(reader.sentences(item, trained=trained, labelled=labelled))
                result += found
                if found and found[0].layout and found[0].layout.format == "conllu":
                    trained = trained or found[0].layout  # All files must give the same column.
                if (
                    labelled
                    and not any(any(each.labels or ()) for each in found)
                    and len(result) > len(found)
                ):
                    warnings.warn(
                        f"{item}: no token has a label; check --label_column",
                        JstructWarning,
                        stacklevel=2,
                    )
            else:
                result.append(sentence(item, len(result)))
    if labels is None:
        return result
    rows = _items(labels, "the labels", "a list with one list of labels for each sentence")
    if len(rows) != len(result):
        raise InputError(f"there are {len(result)} sentences but {len(rows)} lists of labels")
    return [
        _with_labels(each, row, number, reader.notation)
        for number, (each, row) in enumerate(zip(result, rows, strict=True))
    ]


def sentence(tokens: Tokens, number: int = 0) -> Sentence:
    """One sentence from a list of words, or of tuples of columns."""
    if isinstance(tokens, Sentence):
        return tokens
    items = _items(tokens, f"sentence {number}", "a list of tokens, such as text.split()")
    if all(isinstance(item, str) for item in items):
        return Sentence((tuple(items),) if items else ())
    expected = "a string or a tuple of strings"
    rows = [
        item
        if type(item) in (tuple, list)
        else _row(item, f"sentence {number}, token {t}", expected)
        for t, item in enumerate(items)
    ]
    if len(set(map(len, rows))) == 1:
        columns = tuple(zip(*rows, strict=True))
        if columns and all(issubclass(kind, str) for c in columns for kind in set(map(type, c))):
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


def candidates(label: Any, place: str, notation: Notation) -> Candidates:
    """What one label, as a caller gives it, allows."""
    if label is None:
        return ()
    if isinstance(label, str):
        return notation.parse(str(label))
    expected = "a string, a set of strings or None"
    options = _items(label, f"the label of {place}", expected)
    if not options or not all(isinstance(option, str) and option for option in options):
        raise InputError(f"the label of {place} is {label!r}; expected {expected}")
    return tuple(sorted(set(map(str, options))))


def _with_labels(sentence: Sentence, row: Labels, number: int, notation: Notation) -> Sentence:
    items = _items(row, f"the labels of sentence {number}", "a list with a label for each token")
    if len(items) != len(sentence):
        raise InputError(f"sentence {number} has {len(sentence)} tokens but {len(items)} labels")
    labels = (candidates(x, f"sentence {number}, token {t}", notation) for t, x in enumerate(items))
    return replace(sentence, labels=tuple(labels))


def _row(token: Any, what: str, expected: str) -> list[Any]:
    return [token] if isinstance(token, str) else _items(token, what, expected)


def _items(value: Any, what: str, expected: str) -> list[Any]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{what}: got {repr(value)[:60]}; expected {expected}")
    return list(value)
