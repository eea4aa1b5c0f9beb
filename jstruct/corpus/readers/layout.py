"""Deciding which columns of a file are the input, and which is the label."""

import re
from collections.abc import Sequence

from jstruct.corpus.formats import conllu, mecab
from jstruct.corpus.readers import headers
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.headers import Role
from jstruct.corpus.sentence import Layout, Record
from jstruct.errors import InputError, unknown_name

_LIKE_LABEL = re.compile(r"(?i)label|gold|annot|tag[ _-]?id")


class NoLabels(InputError):
    """A file has only input, where labels are needed."""


def choose(
    format: str,
    record: Record,
    *,
    label_column: int | str | None = None,
    columns: Sequence[int | str] | None = None,
    trained: Layout | None = None,
    labelled: bool = True,
) -> Layout:
    """The layout of the file that begins with `record`.

    `label_column` and `columns` are the user's choices, and `trained` is the layout of the files
    that the model was trained on. `labelled` says that the caller needs labels.
    """
    width, place = len(record.fields), f"{record.source}:{record.lines[0]}"
    inputs, label = _usual(format, record, trained, labelled)
    if label_column is not None:
        label = index(label_column, format, record)
        if (label in inputs or trained is None) and format not in ("conllu", "kytea"):
            inputs = tuple(column for column in _data_columns(format, record) if column != label)
    if columns is not None:
        inputs = tuple(index(column, format, record) for column in columns)
        if trained is not None and label_column is None and label in inputs:
            label = None

    if trained is not None and (trained.format == "crfsuite") != (format == "crfsuite"):
        raise InputError(
            f"{place}: the model was trained on {trained.format}, and this is read as {format}; "
            "attributes and columns do not mix, so check --format"
        )
    if trained is not None and len(inputs) != len(trained.inputs):
        wanted = len(trained.inputs)
        reads = "1 column" if wanted == 1 else f"{wanted} columns"
        has = f"gives {len(inputs)}" if columns or format == "conllu" else f"has {width}"
        advice = "name the input columns with --columns, and the label with --label_column"
        if wanted == 1:
            advice += "; or give --format=text for prose, or --format=words for lines of tokens"
        else:
            advice += "; for prose, train on the words alone with --columns=0"
        raise InputError(
            f"{place}: the model reads {reads}, which a label may follow, but this file {has}; "
            f"{advice}"
        )
    is_plain = columns is None and format != "conllu" and len(record.names) < 2
    if labelled and label is None and is_plain and trained is not None and len(inputs) > 1:
        raise NoLabels(
            f"{place}: there is no column of labels: the model reads {len(inputs)} columns, which "
            f"the label must follow, and this file has {width}"
        )
    if labelled and (label is None or not inputs):
        raise NoLabels(
            f"{place}: there is no column of labels; put each token on its own line, "
            "with its label last, after a tab or a space; or name the --format"
            if len(record.names) < 2
            else f"{place}: there is no column of labels among {', '.join(record.names)}; "
            "name it with --label_column, and the input with --columns"
        )
    if label in inputs:
        raise InputError(f"{place}: column {label} cannot be both an input and the label")
    return Layout(format, width, inputs, label, tuple(map(str.lower, record.names)))


def account_for_columns(
    chosen: Layout, record: Record, account: Account, is_label_given: bool, are_inputs_given: bool
) -> None:
    """Names the columns that are left out, and those that are read but perhaps should not be."""
    for column in range(chosen.width):
        shown, heading = name(chosen, column), record.names[column] if record.names else None
        role = None if heading is None or are_inputs_given else headers.role(heading)
        if column in chosen.inputs:
            if role in (Role.NOTE, Role.COUNTER) or (role and _LIKE_LABEL.search(heading or "")):
                account.announce_labels(
                    None, f"{shown} is read as input; --columns can leave it out"
                )
        elif column == chosen.label:
            continue
        elif chosen.format == "kytea" and not is_label_given:
            message = f"the tags of level {column} are not used; --label_column={column} reads them"
            account.announce_labels(None, message)
        elif role in (Role.NOTE, Role.UNKNOWN, Role.PREDICTION):
            account.announce_labels(None, f"{shown} is not input; --columns can make it so")
        else:
            account.ignore(shown)


def describe(layout: Layout) -> str:
    """Where the labels are, such as "column 2" or "XPOS"."""
    if layout.label is None:
        return "no column"
    if layout.key is not None:
        return f"the key {layout.key} of MISC" if layout.format == "conllu" else repr(layout.key)
    return name(layout, layout.label)


def name(layout: Layout, column: int) -> str:
    if layout.format == "conllu":
        return conllu.NAMES[column].upper()
    if layout.format in ("mecab", "raw") and column < len(mecab.NAMES):
        return mecab.NAMES[column]
    return f"the column {layout.names[column]!r}" if layout.names else f"column {column}"


def _usual(
    format: str, record: Record, trained: Layout | None, labelled: bool
) -> tuple[tuple[int, ...], int | None]:
    width, data = len(record.fields), _data_columns(format, record)
    named = data[-1] if data and _is_label(record, data[-1]) else None
    if trained is not None and (
        as_trained := _by_names(trained, record, data, named)
        or _by_places(trained, format, width, data)
    ):
        return as_trained
    if format == "conllu":
        filled = {c for c in (conllu.UPOS, conllu.XPOS) if set(record.fields[c]) != {conllu.EMPTY}}
        return (conllu.FORM,), conllu.UPOS if filled == {conllu.UPOS} else conllu.XPOS
    if format in ("mecab", "raw"):
        return mecab.LAYOUT.inputs, mecab.LAYOUT.label if width == mecab.LAYOUT.width else None
    if format == "kytea":  # Its other tags would give the answer away.
        return (0,), 1
    if format not in ("columns", "csv", "words"):
        return tuple(range(width - 1)), width - 1
    if not data or (trained is None and not labelled):
        return tuple(data), None
    if trained is None:
        return tuple(data[:-1]), data[-1]
    lacks_the_label = (trained.format, trained.width) == (format, width + 1) and named is None
    if lacks_the_label and not labelled and trained.label is not None:
        return tuple(x - 1 if x > trained.label else x for x in trained.inputs), None
    if len(data) <= len(trained.inputs) and named is None:
        return tuple(data), None
    return tuple(data[:-1]), data[-1]


def _by_names(
    trained: Layout, record: Record, data: list[int], label: int | None
) -> tuple[tuple[int, ...], int | None] | None:
    """The model's columns, wherever a file with the same names has them."""
    names = [each.lower() for each in record.names]
    wanted = [trained.names[column] for column in trained.inputs] if trained.names else []
    if not wanted or not set(wanted) <= set(names) or len(set(names)) < len(names):
        return None
    inputs = tuple(map(names.index, wanted))
    if trained.label is not None and trained.names[trained.label] in names:
        return inputs, names.index(trained.names[trained.label])
    others = [column for column in data if column not in inputs]
    if label is None and len(others) == 1 and names[others[0]] not in trained.names:
        return inputs, others[0]
    return inputs, None if label in inputs else label


def _by_places(
    trained: Layout, format: str, width: int, data: list[int]
) -> tuple[tuple[int, ...], int | None] | None:
    """The model's columns by their numbers, if the file has the shape of its training files."""
    if trained.width != width:
        return None
    if trained.format == format:
        # A table's header overrules a model that merely found its label in the last column.
        is_overruled = format == "csv" and trained.label == width - 1 and width - 1 not in data
        return None if is_overruled else (trained.inputs, trained.label)
    # The same file is a column file with --header, and a table without it.
    is_same_file = (trained.format, format) == ("columns", "csv")
    if is_same_file and data[-1:] == [trained.label] and len(data) != len(trained.inputs) + 1:
        return trained.inputs, trained.label
    return None


def _data_columns(format: str, record: Record) -> list[int]:
    """The columns that are not notes or ids, with the likeliest column of labels last."""
    if not record.names:
        return list(range(len(record.fields)))
    return headers.data_columns(record.names, in_order=format == "columns")


def _is_label(record: Record, column: int) -> bool:
    return bool(record.names) and headers.role(record.names[column]) is Role.LABEL


def index(column: int | str, format: str, record: Record) -> int:
    """A column's number from 0, given a number that may be negative, or a name."""
    width, place = len(record.fields), f"{record.source}:{record.lines[0]}"
    names = conllu.NAMES if format == "conllu" else [name.lower() for name in record.names]
    if str(column).lower() in names:
        return names.index(str(column).lower())
    try:
        number = int(column)
    except ValueError:
        known = names or map(str, range(width))
        raise InputError(f"{place}: {unknown_name('column', column, known)}") from None
    if not -width <= number < width:
        raise InputError(f"{place}: there is no column {number}; they run from 0 to {width - 1}")
    return number % width
