"""Reading gold and predicted labels from one column file, as conlleval does."""

import itertools
import re
from collections.abc import Iterable, Sequence

from jstruct.corpus import spans
from jstruct.corpus.readers import headers, label_names, layout
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Column, Record
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError, warn
from jstruct.evaluation.scores import all_labels
from jstruct.files import FilePath

_BOUNDARY = "-X-"
_CONFIDENCE = re.compile(r"/[01]\.[0-9]{6}$")
_RANK = re.compile(r"# 0 [01]\.[0-9]{6}")


def read(
    paths: Iterable[FilePath], reader: Reader
) -> tuple[list[list[Candidates]], list[list[str | None]]]:
    """The predictions are last, and the gold labels before them or in the reader's column."""
    gold, predicted = [], []
    for path in paths:
        account = reader.account(path)
        records, record = reader.records(path, account), None
        for record in (each for each in records if each.lines):
            truths, guesses = _columns(account.format, record, reader)
            truths, guesses = (
                label_names.apply(x, reader.notation, record) for x in (truths, guesses)
            )
            rows = zip(record.fields[0], truths, guesses, strict=True)
            for is_boundary, run in itertools.groupby(rows, lambda row: row[0] == _BOUNDARY):
                cells = [(spans.OUTSIDE,) * 2 if is_boundary else row[1:] for row in run]
                gold.append([reader.notation.parse(truth) for truth, _ in cells])
                predicted.append([reader.notation.answer(_CONFIDENCE.sub("", x)) for _, x in cells])
        account.warn()
        if record is None:
            raise InputError(f"{text.name(path)}: the file is empty: it has no sentences")
    if all_labels(gold).isdisjoint(all_labels([], predicted)):
        message = "the last two columns share no label; to score a model on this file, add --model"
        warn(message)
    return gold, predicted


def _columns(format: str, record: Record, reader: Reader) -> tuple[Column, Column]:
    place = f"{record.source}:{record.lines[0] if record.lines else 1}"
    fields = record.fields
    # `predict --marginals` writes a probability for every label after the prediction.
    while len(fields) > 2 and all(_CONFIDENCE.search(column[0]) for column in fields[-2:]):
        fields = fields[:-1]
    if format not in ("columns", "csv") or len(fields) < 2:
        raise InputError(
            f"{place}: there is no column of predictions after the gold labels; "
            "name a model with --model"
        )
    opening = [line for _, line in record.other_lines] + [" ".join(x[0] for x in fields)]
    if any(map(_RANK.fullmatch, opening)):
        raise InputError(f"{place}: this is an n-best list; predict again without --nbest")
    gold, predicted = _by_names(format, record.names[: len(fields)])
    if reader.label_column is not None:
        gold = layout.index(reader.label_column, format, record._replace(fields=fields))
    return fields[gold], fields[predicted]


def _by_names(format: str, names: Sequence[str]) -> tuple[int, int]:
    """The columns of the gold labels and the predictions: the last two, unless a header differs."""
    roles = list(map(headers.role, names))
    if headers.Role.PREDICTION not in roles:
        return -2, -1
    predicted = len(roles) - 1 - roles[::-1].index(headers.Role.PREDICTION)
    others = [i for i in headers.data_columns(names, format == "columns") if i != predicted]
    return (others[-1], predicted) if others else (-2, -1)
