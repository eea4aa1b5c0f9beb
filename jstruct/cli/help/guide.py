"""What a command's help has besides the definitions of its flags."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Example(NamedTuple):
    comment: str
    command: str  # It runs on the files of `jstruct demo --files`.


class Group(NamedTuple):
    title: str
    names: str  # Of flags, with spaces between. A command shows those that it has.


class Guide(NamedTuple):
    examples: tuple[Example, ...]
    groups: tuple[Group, ...]  # A flag stands in the first that names it.
    common: str  # The flags that most people need, which alone `--help` shows.
    needs: tuple[str, ...] = ()  # Commands that make the models which the examples read.
    # Paragraphs: the usage, a summary, and any details. By default, the module's docstring.
    text: str = ""
    # For a flag that has a narrower meaning here, the fields of its `Option` to show instead.
    wording: Mapping[str, Mapping[str, Any]] = {}

    def script(self) -> list[str]:
        """The lines to type, each example under its comment."""
        lines = ["# First, train what the examples need", *self.needs] if self.needs else []
        return lines + [x for comment, line in self.examples for x in (f"# {comment}", line)]


READING = Group(
    "Reading the input",
    "format encoding label_column columns header label_names unknown_label label_separator "
    "skip_bad_lines",
)
