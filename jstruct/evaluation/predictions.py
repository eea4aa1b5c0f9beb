"""Reading gold and predicted labels from one column file, as conlleval does."""

import itertools
import re
from collections.abc import Iterable

from jstruct.corpus import layout, spans, text
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Record
from jstruct.errors import InputError
from jstruct.files import FilePath

_BOUNDARY = "-X-"
_CONFIDENCE = re.compile(r"/[01]\.[0-9]{6}$")


def read(
    paths: Iterable[FilePath], reader: Reader
) -> tuple[list[list[Candidates]], list[list[str | None]]]:
    """The predictions are last, and the gold labels before them or in the reader's column."""
    gold, predicted = [], []
    for path in paths:
        format, records = reader.records(path)
        record = None
        for record in records:
            truths, guesses = _columns(format, record, reader)
            rows = zip(record.fields[0], truths, guesses, strict=True)
            for is_boundary, run in itertools.groupby(rows, lambda row: row[0] == _BOUNDARY):
                cells = [(spans.OUTSIDE,) * 2 if is_boundary else row[1:] for row in run]
                gold.append([reader.notation.parse(truth) for truth, _ in cells])
                guessed = (reader.notation.parse(_CONFIDENCE.sub("", guess)) for _, guess in cells)
                predicted.append([labels[0] if len(labels) == 1 else None for labels in guessed])
        if record is None:
            raise InputError(f"{text.name(path)}: the file is empty: it has no sentences")
    return gold, predicted


def _columns(
    format: str, record: Record, reader: Reader
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if format != "columns" or len(record.fields) < 2:
        raise InputError(
            f"{record.source}:{record.lines[0] if record.lines else 1}: there is no column of "
            "predictions after the gold labels; name a model with --model"
        )
    column = layout.index(
        -2 if reader.label_column is None else reader.label_column, format, record
    )
    return record.fields[column], record.fields[-1]
