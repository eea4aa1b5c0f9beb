"""Other tools' word clusters: Liang's `paths`, and the classes of mkcls and word2vec."""

import re
from collections.abc import Callable, Sequence

from jstruct.corpus.formats import word_lines
from jstruct.corpus.textfiles import side_files, text
from jstruct.corpus.textfiles.cells import Row, filled, separator, trimmed
from jstruct.corpus.textfiles.side_files import MAX_TITLES
from jstruct.errors import InputError
from jstruct.files import FilePath

_PATH = re.compile(r"[01]+")
_NUMBER = re.compile(r"-?\d+(?:\.0+)?")
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')
_NAMES = (  # What a header calls the word, the cluster and the count.
    re.compile(r"(?:word|token|term|form|surface)s?"),
    re.compile(r"(?:brown[ _-]?)?(?:cluster|class|path|bit[ _-]?string|bit)s?(?:[ _-]?id)?"),
    re.compile(r"counts?|freq(?:uency)?|occurrences"),
)


def read(path: FilePath, encoding: str | None = None) -> dict[str, str]:
    """Each word's cluster, with the commonest words first if the file has counts.

    A line is a path of 0 and 1, a word and perhaps its count; or a word and any name of a cluster.
    A header may name the columns, in any order.
    """
    rows = _rows(path, encoding)
    named = _below_header(path, rows)
    paths_first = named is None and _mostly(_PATH.fullmatch, rows, 0)
    numbers_first = _mostly(_NUMBER.fullmatch, rows, 0) and not _mostly(_NUMBER.fullmatch, rows, 1)
    cluster_first = paths_first or (named is None and numbers_first)
    rows = _below_titles(path, rows, 0 if cluster_first else 1) if named is None else named
    if not rows:
        raise InputError(f"{path}: the file is empty: it has no clusters")
    clusters: dict[str, str] = {}
    counts: dict[str, int] = {}
    for number, row in rows:
        well_formed = len(row) == 2 or (len(row) == 3 and row[2].isdecimal())
        if not well_formed or not all(row) or (paths_first and not _PATH.fullmatch(row[0])):
            form = "a path of 0 and 1, a word" if paths_first else "a word, its cluster"
            raise InputError(f"{path}:{number}: a line of clusters has {form} and perhaps a count")
        word, cluster = row[1::-1] if cluster_first else row[:2]
        if clusters.setdefault(word, cluster) != cluster:
            raise InputError(f"{path}:{number}: {word!r} is already in cluster {clusters[word]}")
        counts[word] = int(row[2][:18]) if len(row) == 3 else 0
    return dict(sorted(clusters.items(), key=lambda item: -counts[item[0]]))


def _rows(path: FilePath, encoding: str | None) -> list[Row]:
    """The tools quote nothing and have no comments: `"` and `#` are words like any other."""
    numbered = filled(text.lines(path, encoding))
    mark = separator([line for _, line in numbered])
    if mark not in ";," and not _is_quoted([line for _, line in numbered], mark):
        return [Row(number, _cells(line)) for number, line in numbered]
    return side_files.without_padding(Row(n, trimmed(line, mark)) for n, line in numbered)


def _cells(line: str) -> list[str]:
    if "\t" not in line.strip():
        return word_lines.split(line)
    return [cell.strip(" ") for cell in line.strip(" \t").split("\t")]


def _is_quoted(lines: Sequence[str], mark: str) -> bool:
    """Whether a spreadsheet wrote the quotes: in every row, or where a word needs them."""
    cells = [cell for line in lines for cell in line.split(mark) if '"' in cell]
    if not cells or not all(map(_QUOTED.fullmatch, cells)):
        return False
    return len(cells) >= len(lines) or all(re.search('[",;]', cell[1:-1]) for cell in cells)


def _mostly(fits: Callable[[str], object], rows: Sequence[Row], column: int) -> bool:
    return 2 * sum(len(x) > column and bool(fits(x[column])) for _, x in rows) > len(rows)


def _below_header(path: FilePath, rows: Sequence[Row]) -> list[Row] | None:
    """The word, the cluster and any count of each row, if a header says where they are."""
    for at, header in enumerate(rows[: MAX_TITLES + 1]):
        names = list(map(side_files.plain, header.cells))
        word, cluster, count = (
            [column for column, name in enumerate(names) if expected.fullmatch(name)][:1]
            for expected in _NAMES
        )
        if word and cluster:
            used = word + cluster + count
            titles = [row for row in rows[:at] if not _is_comment(row)]
            unused = [name for column, name in enumerate(header.cells) if column not in used]
            side_files.announce_unused(path, titles, header, unused)
            return [
                Row(number, [cells[column] for column in used if column < len(cells)])
                if max(word + cluster) < len(cells) <= len(names)
                else Row(number, [])
                for number, cells in rows[at + 1 :]
            ]
    return None


def _below_titles(path: FilePath, rows: list[Row], column: int) -> list[Row]:
    """Without the first rows, if they are comments or alone have no number as their cluster."""
    numbered = [len(x) > column and bool(_NUMBER.fullmatch(x[column])) for _, x in rows]
    first = numbered.index(True) if any(numbered) else 0
    if first > MAX_TITLES or not all(numbered[first:]) or len(rows) - first < 2:
        first = next((at for at, row in enumerate(rows) if not _is_comment(row)), 0)
    side_files.announce_unused(path, [row for row in rows[:first] if not _is_comment(row)])
    return rows[first:]


def _is_comment(row: Row) -> bool:
    """A row of the word `#` has a cluster, and at most a count."""
    first, *others = row.cells
    return first.startswith("# ") or (
        first == "#" and len(others) > 1 and not others[1].isdecimal()
    )
