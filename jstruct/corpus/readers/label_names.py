"""Integer labels, as Hugging Face's data sets have them, and the names that they stand for."""

import json
import os
from collections.abc import Sequence

from jstruct.corpus.placed_error import PlacedError
from jstruct.corpus.sentence import Column, Notation, Record
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError
from jstruct.files import FilePath

IGNORED = "-100"  # The label of a token that PyTorch's losses leave out.

Names = FilePath | Sequence[str]


def find(names: Names, key: str | None = None) -> tuple[str, ...]:
    """The names themselves, or those in a file. `key` chooses among a data set's features."""
    if not isinstance(names, str | os.PathLike):
        if len(names) != 1 or not text.exists(names[0]):
            return _checked(list(names), "the label names")
        names = names[0]
    elif isinstance(names, str) and "," in names and not text.exists(names):
        return _checked(names.split(","), "the label names")
    lines = list(text.lines(names))
    if not "".join(lines).lstrip().startswith(("[", "{")):
        return _checked([line.strip() for line in lines if line.strip()], str(names))
    try:
        listed = _in_json(json.loads("\n".join(lines)), key)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{names}: cannot read this JSON: {error}") from None
    return _checked(listed, str(names))


def apply(cells: Column, notation: Notation, record: Record) -> Column:
    """The cells with names in place of numbers, and with -100 as unknown."""
    if not notation.names:
        return tuple("" if x == IGNORED else x for x in cells) if IGNORED in cells else cells

    def named(label: str, line: int) -> str:
        if not (label.isascii() and label.isdecimal()) or label in notation.names:
            return label
        if len(label) > 9 or int(label) >= len(notation.names):
            raise PlacedError(
                f"{record.source}:{line}",
                f"the label {label[:20]} has no name, since there are "
                f"only {len(notation.names)}, from 0; list them all in --label_names",
            )
        return notation.names[int(label)]

    mark = notation.separator or "\0"
    return tuple(
        "" if cell == IGNORED else mark.join(named(label, line) for label in cell.split(mark))
        for cell, line in zip(cells, record.lines, strict=True)
    )


def _in_json(data: object, key: str | None) -> object:
    """The names in a list, a mapping to or from numbers, a config.json or a dataset_info.json."""
    if not isinstance(data, dict):
        return data
    for name in ("id2label", "label2id", "features", key, "ner_tags", "tags", "labels"):
        if isinstance(data.get(name), dict | list):
            return _in_json(data[name], key)
    for name in ("feature", "names"):
        if isinstance(data.get(name), dict | list):
            return _in_json(data[name], key)
    if all(type(value) is int for value in data.values()):
        data = {str(number): name for name, number in data.items()}
    return [data.get(str(number)) for number in range(len(data))]


def _checked(names: object, source: str) -> tuple[str, ...]:
    if (
        not isinstance(names, list)
        or len(names) < 2
        or not all(x and type(x) is str for x in names)
    ):
        raise InputError(
            f"{source}: expected a name for each label from 0 on, such as O,B-PER,I-PER, or a file "
            "with one on each line, a JSON list, a config.json or a dataset_info.json"
        )
    return tuple(name.strip() for name in names)
