"""Deciding which columns of a file are the input, and which is the label."""

from collections.abc import Sequence

from jstruct.corpus import conllu, mecab
from jstruct.corpus.sentence import Layout, Record
from jstruct.errors import InputError, unknown_name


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
        if label in inputs or trained is None:
            inputs = inputs if format == "conllu" else _all_but(label, width)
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
        raise InputError(
            f"{place}: the model reads {wanted} column{'s' * (wanted != 1)}, which a label may "
            f"follow, but this file {'gives' if columns or format == 'conllu' else 'has'} "
            f"{len(inputs) if columns or format == 'conllu' else width}; "
            "name the input columns with --columns, and the label with --label_column"
            + "; or, for a sentence on each line, give --format=words"
            * (wanted == 1)
        )
    if labelled and (label is None or not inputs):
        raise InputError(
            f"{place}: there is no column of labels; put each token on its own line, "
            "with its label last, after a tab or a space; or name the --format"
        )
    if label in inputs:
        raise InputError(f"{place}: column {label} cannot be both an input and the label")
    return Layout(format, width, inputs, label)


def describe(layout: Layout) -> str:
    """Such as "column 2" or "XPOS"."""
    if layout.label is None:
        return "no column"
    return (
        conllu.NAMES[layout.label].upper()
        if layout.format == "conllu"
        else f"column {layout.label}"
    )


def _usual(
    format: str, record: Record, trained: Layout | None, labelled: bool
) -> tuple[tuple[int, ...], int | None]:
    width = len(record.fields)
    if trained is not None and (trained.format, trained.width) == (format, width):
        return trained.inputs, trained.label
    if format == "conllu":
        filled = {c for c in (conllu.UPOS, conllu.XPOS) if set(record.fields[c]) != {conllu.EMPTY}}
        return (conllu.FORM,), conllu.UPOS if filled == {conllu.UPOS} else conllu.XPOS
    if format in ("mecab", "raw"):
        return mecab.LAYOUT.inputs, mecab.LAYOUT.label if width == mecab.LAYOUT.width else None
    if format in ("genia", "slash", "crfsuite", "jsonl"):
        return tuple(range(width - 1)), width - 1
    if trained is None:
        return (_all_but(width - 1, width), width - 1) if labelled else (tuple(range(width)), None)
    lacks_the_label = (trained.format, trained.width) == (format, width + 1)
    if lacks_the_label and not labelled and trained.label is not None:
        return tuple(column - (column > trained.label) for column in trained.inputs), None
    if width <= len(trained.inputs):
        return tuple(range(width)), None
    return _all_but(width - 1, width), width - 1


def _all_but(label: int, width: int) -> tuple[int, ...]:
    return tuple(column for column in range(width) if column != label)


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
