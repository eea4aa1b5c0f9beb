"""A tree of categories, such as protein > protein_complex."""

import functools
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from jstruct.corpus import spans
from jstruct.corpus.sentence import Candidates, relabelled
from jstruct.corpus.textfiles import side_files, text
from jstruct.corpus.textfiles.cells import Row
from jstruct.corpus.textfiles.side_files import MAX_TITLES, plain
from jstruct.errors import InputError, unknown_name
from jstruct.files import FilePath

FROM_PATHS = "paths"  # In place of a file: the labels are paths, such as person/artist.
ROOT = ""  # Stands above a forest.

_PARENT_TITLE = re.compile("parent|super|broad|hyper|from", re.IGNORECASE)
_CHILD_TITLE = re.compile("child|sub|narrow|hypo|to", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Each category's parent. A label names a category, after its B- or I- if it has one.

    >>> tree = Hierarchy.from_paths(["B-person/artist", "B-person/athlete", "B-place", "O"])
    >>> tree.cost("B-person/artist", "I-person/athlete"), tree.cost("B-place", "O")
    (2, 4)
    >>> tree.expand(("B-person",))
    ('B-person/artist', 'B-person/athlete')
    """

    parents: Mapping[str, str]
    separator: str = ""  # If the tree came from paths, so that new labels can extend it.

    def __post_init__(self) -> None:
        if not self.parents:
            raise InputError("the hierarchy is empty")
        if cycle := _cycle(self.parents):
            raise InputError(f"the hierarchy has a cycle: {' > '.join(cycle)}")
        roots = sorted(set(self.parents.values()) - set(self.parents))
        above = {root: ROOT for root in roots if root != ROOT} if len(roots) > 1 else {}
        object.__setattr__(self, "parents", dict(self.parents) | above)

    @classmethod
    def read(
        cls, path: FilePath, labels: Iterable[str] = (), encoding: str | None = None
    ) -> "Hierarchy":
        """From lines of `parent<TAB>child`. The `labels` in use help to tell a header."""
        categories = {plain(spans.split(label)[1] or label) for label in labels}
        name, rows = text.name(path), _edges(path, side_files.table(path, encoding), categories)
        for number, cells in rows:
            if len(cells) != 2 or not all(cells):
                raise InputError(f"{name}:{number}: write a parent, a tab and a child on each line")
        parents: dict[str, str] = {}
        lines: dict[str, int] = {}
        for number, (parent, child) in rows:
            if parents.setdefault(child, parent) != parent:
                raise InputError(
                    f"{name}:{number}: {child} has two parents, {parents[child]} (line "
                    f"{lines[child]}) and {parent}; keep one, or check that parents come first"
                )
            lines.setdefault(child, number)
        if cycle := _cycle(parents):
            raise InputError(
                f"{name}:{max(lines[node] for node in cycle)}: the hierarchy has a cycle: "
                f"{' > '.join(cycle)}; remove one of its lines"
            )
        if not parents:
            raise InputError(f"{name}: the hierarchy is empty; write parent<TAB>child on each line")
        spellings = {plain(node): node for node in [*parents.values(), *parents]}
        for child, root in parents.items():
            if root not in parents and (alike := spellings[plain(root)]) != root:
                raise InputError(
                    f"{name}:{lines[child]}: {root} has no parent, and looks like {alike}; "
                    "spell them alike"
                )
        return cls(parents)

    @classmethod
    def from_paths(cls, labels: Iterable[str], separator: str = "/") -> "Hierarchy":
        """From labels such as `person/artist` or `B-/person/artist`."""
        parents = {}
        for label in sorted(set(labels) - {spans.OUTSIDE}):
            node = spans.split(label)[1] or label
            while node:
                parents[node] = node.rpartition(separator)[0]
                node = parents[node]
        return cls(parents, separator)

    def covering(self, labels: Iterable[str]) -> "Hierarchy":
        """A tree from paths with any new labels added; any other tree as it is."""
        if not self.separator:
            return self
        grown = self.from_paths([*self.parents, *labels], self.separator)
        return self if grown.parents == self.parents else grown

    @classmethod
    def find(
        cls, source: "Hierarchy | FilePath", labels: Iterable[str], encoding: str | None = None
    ) -> "Hierarchy":
        """From what a user gives: a hierarchy, a file, or "paths" to use the labels."""
        if isinstance(source, Hierarchy):
            return source
        return (
            cls.from_paths(labels) if source == FROM_PATHS else cls.read(source, labels, encoding)
        )

    def split(self, label: str) -> tuple[str, str | None]:
        """A label's prefix, and its category or None for O."""
        if label in self._paths:
            return "", label
        if label == spans.OUTSIDE:
            return "", None
        category = spans.split(label)[1] or label
        if category not in self._paths:
            cause = unknown_name("category", category, filter(None, self._paths))
            raise InputError(f"the label {label} is missing from the hierarchy: {cause}")
        return label.removesuffix(category), category

    def ancestors(self, category: str) -> tuple[str, ...]:
        """The path down to the category, from the one just below the root."""
        return self._paths[category][1:]

    def top(self, label: str) -> str:
        """The label with its category's ancestor just below the root."""
        prefix, category = self.split(label)
        return label if category is None else prefix + (*self.ancestors(category), category)[0]

    def expand(self, candidates: Candidates) -> Candidates:
        """The candidates with each coarse label replaced by its leaves, at its probability."""

        def leaves(label: str) -> list[str]:
            prefix, category = self.split(label)
            return [label] if category is None else [prefix + x for x in self._leaves[category]]

        return relabelled(candidates, leaves)

    def distance(self, first: str, second: str) -> int:
        """The length of the path between two categories."""
        return len(set(self._paths[first]) ^ set(self._paths[second]))

    def cost(self, gold: str, predicted: str) -> int:
        """The distance of their categories; between O and a category, `worst`."""
        first, second = self.split(gold)[1], self.split(predicted)[1]
        if first is None or second is None:
            return 0 if first == second else self.worst
        return self.distance(first, second)

    @functools.cached_property
    def worst(self) -> int:
        """One more than the largest distance between two leaves."""
        leaves = sorted(set(self.parents) - set(self.parents.values()))
        # In a tree, whatever is farthest from any node is an end of a longest path.
        end = max(leaves, key=lambda leaf: len(self._paths[leaf]))
        return 1 + max(self.distance(end, leaf) for leaf in leaves)

    @functools.cached_property
    def _paths(self) -> dict[str, tuple[str, ...]]:
        paths = {}
        for node in [*self.parents, *self.parents.values()]:
            path = [node]
            while path[-1] in self.parents:
                path.append(self.parents[path[-1]])
            paths[node] = tuple(path[::-1])
        return paths

    @functools.cached_property
    def _leaves(self) -> dict[str, list[str]]:
        leaves: dict[str, list[str]] = {}
        for leaf in set(self.parents) - set(self.parents.values()):
            for node in self._paths[leaf]:
                leaves.setdefault(node, []).append(leaf)
        return leaves


def _edges(path: FilePath, rows: list[Row], categories: set[str]) -> list[Row]:
    """The rows below any titles and header, each with its parent first."""
    uses = Counter(plain(cell) for _, cells in rows for cell in cells)

    def stand_apart(cells: Iterable[str]) -> bool:
        """Whether the names occur nowhere else, unlike those of a branch of the tree."""
        return all(uses[name] == 1 and name not in categories for name in map(plain, cells) if name)

    for at, row in enumerate(rows[: MAX_TITLES + 1]):
        columns = _titled_columns(row.cells)
        titles = [plain(row.cells[column]) for column in columns]
        # Even where a label is called child, the usual header is one, unless the tree has parent.
        is_usual = titles == ["parent", "child"] and uses["parent"] == 1
        if columns and (is_usual or stand_apart(titles)):
            unused = [name for column, name in enumerate(row.cells) if column not in columns]
            side_files.announce_unused(path, rows[:at], row, unused)
            return [
                Row(number, [cells[column] for column in columns if column < len(cells)])
                if len(cells) == 2 or unused
                else Row(number, cells)
                for number, cells in rows[at + 1 :]
            ]
        if not stand_apart(row.cells):
            break
    first = 0
    while first < min(MAX_TITLES, len(rows) - 1) and len(rows[first].cells) == 1:
        first += 1
    # Only the labels in use can tell a header in other words from a branch of its own.
    if categories and first < len(rows) - 1 and stand_apart(rows[first].cells):
        first += 1
    side_files.announce_unused(path, rows[:first])
    return rows[first:]


def _titled_columns(cells: list[str]) -> tuple[int, ...]:
    """The columns of the parent and the child, if the cells read like their titles."""
    parents, children = (
        [column for column, cell in enumerate(cells) if title.match(cell)]
        for title in (_PARENT_TITLE, _CHILD_TITLE)
    )
    return (parents[0], children[0]) if parents and children else ()


def _cycle(parents: Mapping[str, str]) -> list[str]:
    """Some cycle, from parent to child and back to its start; empty if there is none."""
    settled: set[str] = set()
    for node in parents:
        path: dict[str, None] = {}
        while node in parents and node not in settled:
            if node in path:
                nodes = list(path)
                return [*nodes[nodes.index(node) :], node][::-1]
            path[node] = None
            node = parents[node]
        settled.update(path)
    return []
