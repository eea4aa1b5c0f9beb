"""CRF++ templates, extended with functions: `U01:%x[-1,0]/%lower.suffix[0,0,3]`."""

import re
from collections.abc import Callable
from typing import NamedTuple

from jstruct.errors import InputError, unknown_name
from jstruct.features import functions

MAX_OFFSET = 100
# A macro reads the input, unless it begins with the name of another source of columns.
INPUT, STATE, POSTERIOR, CLUSTER, LABEL = "", "state", "posterior", "cluster", "label"
OF_PHRASES = PHRASE, FIRST, LAST, ENTRY, CANDIDATE = "phrase", "first", "last", "entry", "candidate"
OF_ARCS = HEAD, DEPENDENT, ARC, SAME, BETWEEN, RIVALS, SIBLINGS = (
    "head",
    "dependent",
    "arc",
    "same",
    "between",
    "rivals",
    "siblings",
)
_SOURCES = STATE, POSTERIOR, CLUSTER, LABEL, *OF_PHRASES, *OF_ARCS

_MACRO = re.compile(
    r"""%(?P<names>[a-z]+(?:\.[a-z]+)*)
    \[\ *(?P<row>[-+]?[0-9]{1,9})\ *,\ *(?P<column>[0-9]{1,9})\ *
    (?:,\ *(?:(?P<length>[0-9]{1,9})|"(?P<pattern>(?:[^"\\]|\\.)*)")\ *)?\]""",
    re.VERBOSE,
)
_MIN_COUNT = re.compile(r"# *min_count *= *([0-9]{1,9})")


class View(NamedTuple):
    """A column seen through functions, applied in order. The last may take an argument."""

    column: int
    names: tuple[str, ...]
    argument: int | str | None = None
    source: str = INPUT  # Whose column it is.

    def last_function(self) -> Callable[[str], str]:
        if isinstance(self.argument, int):
            return functions.WITH_LENGTH[self.names[-1]](self.argument)
        if isinstance(self.argument, str):
            return functions.WITH_PATTERN[self.names[-1]](re.compile(self.argument))
        return functions.PLAIN[self.names[-1]]


class Macro(NamedTuple):
    view: View
    offset: int


class Line(NamedTuple):
    """A line expands to literals[0] + macros[0] + literals[1] + ... + literals[-1]."""

    text: str
    place: str
    literals: tuple[str, ...]
    macros: tuple[Macro, ...]
    min_count: int = 1  # Set by the last `#min_count=N` above the line.


class Template(NamedTuple):
    text: str
    unary: tuple[Line, ...]  # U lines: a weight per label.
    edge: tuple[Line, ...]  # B lines that read the input: a weight per pair of labels.
    transitions: bool  # Whether there is a plain B line.

    vectors: tuple[Line, ...] = ()  # U lines that read a vector: a feature for each element.
    attributes: bool = False  # Whether the tokens' own attributes are the unary features.

    @property
    def lines(self) -> tuple[Line, ...]:
        return self.unary + self.edge + self.vectors

    def columns(self, source: str) -> set[int]:
        """The columns of a source that are read."""
        views = (macro.view for line in self.lines for macro in line.macros)
        return {view.column for view in views if view.source == source}

    def check_columns(self, count: int, source: str = INPUT) -> None:
        """Fails if a line reads beyond the first `count` columns of the source."""
        for line in self.lines:
            for view in (macro.view for macro in line.macros):
                if view.source != source or view.column < count:
                    continue
                have = {0: "none", 1: "only column 0"}.get(count, f"columns 0 to {count - 1}")
                flag = {CLUSTER: "--clusters", LABEL: "--maxent"}.get(source, "--hmm")
                raise InputError(
                    f"{line.place}: {line.text} reads column {view.column}, but the data has "
                    f"{have} besides the label; change the line, or use another template"
                    if source in (INPUT, *OF_PHRASES, *OF_ARCS)
                    else f"{line.place}: {line.text} reads column {view.column} of the {source}s, "
                    f"and there is {have}; change the line, or add {flag}"
                )


ATTRIBUTES = "# The features are the attributes that come with each token.\nB\n"


def parse(text: str, source: str = "template") -> Template:
    """Parses a template. Lines that CRF++ would silently ignore are errors here."""
    unary, edge, vectors, transitions, min_count = [], [], [], False, 1
    for number, raw in enumerate(text.split("\n"), 1):
        written, place = raw.strip(" \t\r"), f"{source}:{number}"
        if directive := _MIN_COUNT.fullmatch(written):
            min_count = int(directive[1])
        if not written or written.startswith("#"):
            continue
        if written[0] not in "UB":
            raise InputError(
                f"{place}: a line must start with U (weights per label), B (per pair of labels) "
                f"or # (a comment), not {written[0]!r}"
            )
        line = _line(written, place)._replace(min_count=min_count)
        sources = [macro.view.source for macro in line.macros]
        if POSTERIOR in sources:
            if written[0] != "U" or len(sources) > 1 or line.macros[0].view.names != ("x",):
                raise InputError(f"{place}: %posterior is a vector, so it stands alone in a U line")
            vectors.append(line)
        elif written[0] == "U":
            unary.append(line)
        elif line.macros or transitions:
            edge.append(line)
        else:
            transitions = True
    if not (unary or edge or vectors or transitions):
        raise InputError(f"{source}: the template has no features; add a line such as U:%x[0,0]")
    return Template(
        text, tuple(unary), tuple(edge), transitions, tuple(vectors), text == ATTRIBUTES
    )


def _line(text: str, place: str) -> Line:
    literals, macros, at = [""], [], 0
    while (sign := text.find("%", at)) >= 0:
        literals[-1] += text[at:sign]
        if text.startswith("%%", sign):
            literals[-1] += "%"
            at = sign + 2
        elif found := _MACRO.match(text, sign):
            macros.append(_macro(found, place))
            literals.append("")
            at = found.end()
        else:
            raise InputError(
                f"{place}: cannot read {text[sign:]!r}; "
                "write %x[row,column], or %% for a percent sign"
            )
    literals[-1] += text[at:]
    return Line(text, place, tuple(literals), tuple(macros))


def _macro(found: re.Match[str], place: str) -> Macro:
    names = tuple(found["names"].split("."))
    source = names[0] if names[0] in _SOURCES else INPUT
    names = (names[1:] or ("x",)) if source else names
    known = [*functions.PLAIN, *functions.WITH_LENGTH, *functions.WITH_PATTERN]
    for position, name in enumerate(names, 1):
        if name not in known:
            raise InputError(f"{place}: {unknown_name('template function', name, known)}")
        if position < len(names) and name not in functions.PLAIN:
            raise InputError(f"{place}: {name} takes an argument, so it must be the last function")

    last, length, pattern = names[-1], int(found["length"] or 0), found["pattern"]
    if last in functions.WITH_LENGTH and not length:
        raise InputError(f"{place}: {last} needs a length of 1 or more, as in %{last}[0,0,3]")
    if last in functions.WITH_PATTERN and pattern is None:
        raise InputError(f'{place}: {last} needs a regular expression, as in %{last}[0,0,"^[A-Z]"]')
    if last in functions.PLAIN and (found["length"] or pattern is not None):
        raise InputError(f"{place}: {last} takes only a row and a column, as in %{last}[0,0]")
    if abs(int(found["row"])) > MAX_OFFSET:
        raise InputError(
            f"{place}: rows run from -{MAX_OFFSET} to {MAX_OFFSET}, not {found['row']}"
        )

    view = View(int(found["column"]), names, length or pattern, source)
    try:
        view.last_function()
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{place}: bad regular expression {pattern!r}: {error}") from None
    return Macro(view, int(found["row"]))
