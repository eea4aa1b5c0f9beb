"""What a reader was asked for, and its account of everything that it did not take as written."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from jstruct.corpus.placed_error import PlacedError
from jstruct.corpus.sentence import Control, Layout, Notation
from jstruct.errors import InputError, warn

_NAMED_SKIPS = 5
_ADVICE = "--skip_bad_lines leaves such records out"


class Request(NamedTuple):
    """What a format's reader may need to know of the caller."""

    notation: Notation = Notation()
    header: bool | None = None
    label_key: str | None = None  # The key or layer that the user named for the labels.
    text_key: str | None = None
    trained: Layout | None = None  # The model's, whose keys are tried first.
    for_output: bool = False  # Every record will be written back, so none may be left out.
    live: bool = False  # The writer may be waiting for an answer, so do not read ahead.
    every_annotator: bool = False  # A text gives a record for each, and not only for the first.

    @property
    def usual_key(self) -> str | None:
        return self.trained.key if self.trained else None


@dataclass
class Notice:
    """One kind of event in a file: where it first happened, and how often."""

    place: str
    message: str
    count: int = 1

    def __str__(self) -> str:
        times = f" ({self.count:,} times in the file)" if self.count > 1 else ""
        return f"{self.place}: {self.message}{times}"


@dataclass
class Account:
    """The record of reading one file. Each kind of notice becomes one warning, at the end."""

    source: str
    skips_bad_lines: bool = False
    needs_labels: bool = True
    keeps_nested: bool = False  # Whether records get a `marking` of all their spans.
    format: str = ""
    is_format_given: bool = False
    dialect: str = ""  # The tool whose export this is, where one format serves several.
    offset_unit: str = ""  # If spans prove that they do not count code points.
    encoding: str = ""
    tokeniser: str | None = None  # What cuts the file's running text.
    layout: Layout | None = None
    label_keys: dict[str, None] = field(default_factory=dict)  # An ordered set.
    text_key: str | None = None
    controls: dict[str, Control] = field(default_factory=dict)  # By type.
    ignored: dict[str, None] = field(default_factory=dict)  # Harmless: shown only by `inspect`.
    notices: dict[str, Notice] = field(default_factory=dict)
    _skipped: int = 0

    def place(self, line: int | str | None) -> str:
        """`line` is a line's number, a whole place, or None for the file."""
        if line is None:
            return self.source
        return line if isinstance(line, str) else f"{self.source}:{line}"

    def error(self, line: int | str | None, cause: str) -> PlacedError:
        return PlacedError(self.place(line), cause)

    def announce(self, line: int | str | None, message: str, example: str = "") -> None:
        """Notes a guess, a repair or a loss. The first `example` fills in the {example}."""
        if message in self.notices:
            self.notices[message].count += 1
        else:
            shown = message.replace("{example}", example)
            self.notices[message] = Notice(self.place(line), shown)

    def announce_labels(self, line: int | str | None, message: str, example: str = "") -> None:
        """As `announce`, for what matters only to a caller who needs the labels."""
        if self.needs_labels:
            self.announce(line, message, example)

    def note_encoding(self, encoding: str) -> None:
        self.encoding = encoding

    def ignore(self, what: str) -> None:
        self.ignored[what] = None

    @contextlib.contextmanager
    def skippable(self, advise: bool = False) -> Iterator[None]:
        """Surrounds the reading of one record, which --skip_bad_lines leaves out if it is bad.

        With `advise`, an error that is not skipped mentions that flag.
        """
        try:
            yield
        except InputError as error:
            if self.skips_bad_lines:
                placed = error if isinstance(error, PlacedError) else self.error(None, str(error))
                self._note_skip(placed)
            elif advise and not str(error).endswith(_ADVICE):
                raise InputError(f"{error}; {_ADVICE}") from None
            else:
                raise

    def warn(self) -> None:
        for notice in self.notices.values():
            warn(str(notice))

    def _note_skip(self, error: PlacedError) -> None:
        self._skipped += 1
        if self._skipped <= _NAMED_SKIPS:
            message = f"a bad record is skipped: {error.cause.partition(';')[0]}"
            self.notices[f"skip {self._skipped}"] = Notice(error.place, message)
        else:
            self.announce(error.place, "further bad records are skipped")
