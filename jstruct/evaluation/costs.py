"""What predicting one label for another costs."""

import functools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus import spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.sentence import Candidates, Sentence, is_soft, relabelled
from jstruct.corpus.textfiles import side_files, text
from jstruct.corpus.textfiles.cells import Row
from jstruct.corpus.textfiles.side_files import MAX_TITLES, plain
from jstruct.errors import InputError, unknown_name
from jstruct.files import FilePath

NAMES = ("hamming", "labels", "hierarchy")

Table = Mapping[str, Mapping[str, float]]  # [gold][predicted]

_DECIMAL_COMMA = re.compile(r"[0-9]+,[0-9]+")
_MAYBE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Costs:
    """A user's table, or else the distances in a hierarchy. At least one of them is there."""

    hierarchy: Hierarchy | None = None
    table: Table | None = None

    def __call__(self, gold: str, predicted: str | None) -> float:
        """No prediction at all costs as much as the worst one."""
        if self.table is not None:
            row = self.table[self._entry(gold)]
            return max(row.values()) if predicted is None else row[self._entry(predicted)]
        assert self.hierarchy is not None
        return self.hierarchy.worst if predicted is None else self.hierarchy.cost(gold, predicted)

    def expand(self, candidates: Candidates) -> Candidates:
        """Replaces each coarse label by its leaves. Fails if a label has no cost."""
        leaves = candidates if self.hierarchy is None else self.hierarchy.expand(candidates)
        for label in leaves:
            self(label, label)
        return leaves

    def matrix(self, labels: Sequence[str]) -> NDArray[np.float32]:
        """[L, L], indexed [gold, predicted], for `jstruct.costs`."""
        return np.array([[self(gold, guess) for guess in labels] for gold in labels], np.float32)

    def covering(self, labels: Iterable[str]) -> "Costs":
        return replace(self, hierarchy=self.hierarchy and self.hierarchy.covering(labels))

    def as_dict(self) -> dict[str, Any]:
        tree = self.hierarchy and {
            "parents": self.hierarchy.parents,
            "separator": self.hierarchy.separator,
        }
        return {"hierarchy": tree, "table": self.table}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Costs":
        return cls(stored["hierarchy"] and Hierarchy(**stored["hierarchy"]), stored["table"])

    def _entry(self, label: str) -> str:
        assert self.table is not None
        for name in (label, spans.split(label)[1]):
            if name in self.table:
                return name
        cause = unknown_name("label", label, self.table)
        raise InputError(f"the cost matrix lacks a label: {cause}")


def find(
    hierarchy: Hierarchy | FilePath | None,
    cost: Table | FilePath | None,
    labels: Collection[str],
    inherited: Costs | None = None,
    encoding: str | None = None,
) -> Costs | None:
    """The costs that a user's settings define; what they leave open comes from a model's."""
    inherited = (inherited or Costs()).covering(labels)
    tree = inherited.hierarchy if hierarchy is None else Hierarchy.find(hierarchy, labels, encoding)
    if cost == "hierarchy" and tree is None:
        raise InputError("--cost=hierarchy needs the tree; name it with --hierarchy")
    table = inherited.table if cost is None else None
    if isinstance(cost, Mapping):
        table = _checked([("the cost matrix", name, row) for name, row in cost.items()])
    elif cost is not None and cost not in NAMES:
        table = read_table(cost, encoding)
    return None if tree is None and table is None else Costs(tree, table)


def for_scoring(
    hierarchy: Hierarchy | FilePath | None,
    cost: Table | FilePath | None,
    labels: Collection[str],
    inherited: Costs | None = None,
    encoding: str | None = None,
) -> Costs | None:
    """Like `find`, for the mean cost."""
    if cost in ("hamming", "labels"):
        raise InputError(f"the cost {cost} is for training; to score, give a matrix or a hierarchy")
    return find(hierarchy, cost, labels, inherited, encoding)


def expanded(sentences: Sequence[Sentence], costs: Costs) -> list[Sentence]:
    """The sentences with coarse labels as sets of leaves. Fails at a label that has no cost."""
    expand_set = functools.cache(costs.expand)

    def expand(candidates: Candidates) -> Candidates:
        if is_soft(candidates):  # These seldom repeat, but their labels do.
            return relabelled(candidates, lambda label: expand_set((label,)))
        return expand_set(candidates)

    result = []
    for number, sentence in enumerate(sentences):
        labels: list[Candidates] = []
        try:
            labels.extend(map(expand, sentence.labels or ()))
        except InputError as error:
            raise InputError(f"{sentence.place(number, len(labels))}: {error}") from None
        result.append(
            sentence if sentence.labels is None else replace(sentence, labels=tuple(labels))
        )
    return result


def read_table(path: FilePath, encoding: str | None = None) -> Table:
    """A matrix with the predicted labels or categories above, and the gold ones on the left."""
    if not text.exists(path):
        raise InputError(
            f"{path}: there is no such file, and it is an {unknown_name('cost', str(path), NAMES)}"
        )
    rows = side_files.table(path, encoding)
    if len(rows) < 2:
        raise InputError(f"{path}: a cost matrix needs a row of labels, then a row for each label")
    at = _header_index(rows)
    side_files.announce_unused(path, rows[:at])
    header, *body = _without_remarks(path, rows[at:])
    written = header.cells[-(len(body[0].cells) - 1) :]  # The corner may be empty or left out.
    columns = [_as_among(name, [cells[0] for _, cells in body]) for name in written]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"{path}:{header.number}: {twice[0]} has two columns; keep one")
    commas = any(_DECIMAL_COMMA.fullmatch(cell) for _, cells in body for cell in cells[1:])
    entries = []
    for number, (gold, *cells) in body:
        place = f"{path}:{number}"
        if len(cells) != len(columns):
            raise InputError(f"{place}: {len(cells)} costs for {len(columns)} labels")
        if not gold or (_is_number(gold) and gold not in columns):
            raise InputError(f"{place}: begin each row with its gold label, not {gold!r}")
        cells = [_with_point(cell, place) for cell in cells] if commas else cells
        entries.append((place, gold, dict(zip(columns, cells, strict=True))))
    return _checked(entries)


def _header_index(rows: Sequence[Row]) -> int:
    """The first row that names all the rows below it, or else that is wide enough to."""
    candidates = range(min(MAX_TITLES + 1, len(rows) - 2))
    for at in candidates:
        if {plain(x.cells[0]) for x in rows[at + 1 :]} <= set(map(plain, rows[at].cells)):
            return at
    return next((at for at in candidates if len(rows[at].cells) >= len(rows[-1].cells) - 1), 0)


def _without_remarks(path: FilePath, rows: Sequence[Row]) -> Sequence[Row]:
    """The rows without the columns after the last label's, if those hold no numbers."""
    header, *body = rows
    labels = {plain(cells[0]) for _, cells in body}
    stop = max((at + 1 for at, x in enumerate(header.cells) if plain(x) in labels), default=0)
    remarks = [cell for _, cells in body for cell in cells[len(body) + 1 :]]
    if stop < len(body) or stop == len(header.cells) or any(map(_is_number, remarks)):
        return rows
    side_files.announce_unused(path, [], header, header.cells[stop:])
    body = [Row(number, cells[: len(body) + 1]) for number, cells in body]
    return [Row(header.number, header.cells[:stop]), *body]


def _as_among(name: str, labels: Sequence[str]) -> str:
    """A column's label as its row spells it."""
    if name in labels:
        return name
    alike = [label for label in labels if plain(label) == plain(name)]
    return alike[0] if len(alike) == 1 else name


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"-?[0-9][0-9.,]*", cell))


def _with_point(cell: str, place: str) -> str:
    """The cost with a decimal point, for a matrix in which some costs have decimal commas."""
    if _MAYBE_THOUSANDS.fullmatch(cell):
        whole, decimal = re.sub("[.,]", "", cell), cell.replace(",", ".")
        raise InputError(
            f"{place}: {cell} could be {whole} or {float(decimal):g}; use no commas in the costs"
        )
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


def _checked(rows: Sequence[tuple[str, str, Mapping[str, str | float]]]) -> Table:
    table: dict[str, dict[str, float]] = {}
    names = {gold for _, gold, _ in rows}
    for place, gold, row in rows:
        if gold in table or set(row) != names:
            odd = gold if gold in table else min(set(row) ^ names)
            raise InputError(f"{place}: {odd} must have exactly one row and one column")
        table[gold] = {predicted: _number(cell, place) for predicted, cell in row.items()}
        if table[gold][gold]:
            raise InputError(f"{place}: predicting {gold} for {gold} must cost 0")
    return table


def _number(cell: str | float, place: str) -> float:
    try:
        value = float(cell)
    except (TypeError, ValueError):
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"{place}: a cost must be a number from 0 up, such as 1.5, not {cell!r}")
    return value
