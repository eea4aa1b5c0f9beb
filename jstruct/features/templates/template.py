"""Templates: CRF++'s, extended with functions, and Wapiti's pattern files.

U01:%x[-1,0]/%lower.suffix[0,0,3]
*:%X[-1,0]/%m[0,0,".?.?.?$"]
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jstruct.errors import InputError, unknown_name, warn
from jstruct.features.templates import dialects, functions, wapiti
from jstruct.features.templates.dialects import CRFPP, HEADINGS, WAPITI, Verdict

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
# Wapiti reads a row as C does, so 010 is octal and 0x10 is hexadecimal.
_COMMAND = re.compile(
    r"""%(?P<name>[xtmXTM])
    \[\s*(?P<absolute>@?)\s*(?P<sign>[-+]?)
    (?:0[xX](?P<hexadecimal>[0-9a-fA-F]{1,8})|(?P<octal>0[0-7]{0,11})|(?P<decimal>[1-9][0-9]{0,9}))
    \s*,\s*\+?(?P<column>[0-9]{1,9})\s*
    (?:,\s*"(?P<pattern>(?:[^"\\]|\\.)*)"\s*)?\]""",
    re.VERBOSE,
)
_MIN_COUNT = re.compile(r"# *min_count *= *([0-9]{1,9})")


class View(NamedTuple):
    """A column seen through functions, applied in order. The last may take an argument."""

    column: int
    names: tuple[str, ...]
    argument: int | str | None = None
    source: str = INPUT  # Whose column it is.
    wapiti: bool = False  # Then the one name is Wapiti's command, which sees the padding too.

    def apply_last(self, tokens: Sequence[str]) -> list[str]:
        """The last function of each token. Raises `regexes.TooSlow`."""
        name, argument = self.names[-1], self.argument
        if self.wapiti:
            return wapiti.apply(name, str(argument or ""), tokens)
        if isinstance(argument, str):
            return functions.WITH_PATTERN[name](re.compile(argument), tokens)
        if isinstance(argument, int):
            return list(map(functions.WITH_LENGTH[name](argument), tokens))
        return list(map(functions.PLAIN[name], tokens))


class Macro(NamedTuple):
    view: View
    offset: int
    absolute: bool = False  # Whether 1 is the sentence's first token and -1 its last.


class Line(NamedTuple):
    """A line expands to literals[0] + macros[0] + literals[1] + ... + literals[-1]."""

    text: str
    place: str
    literals: tuple[str, ...]
    macros: tuple[Macro, ...]
    min_count: int = 1  # Set by the last `#min_count=N` above the line.
    wapiti: bool = False


class Template(NamedTuple):
    text: str
    unary: tuple[Line, ...]  # U lines: a weight per label.
    edge: tuple[Line, ...]  # B lines that read the input: a weight per pair of labels.
    transitions: bool  # Whether there is a plain B line.

    vectors: tuple[Line, ...] = ()  # U lines that read a vector: a feature for each element.
    attributes: bool = False  # Whether the tokens' own attributes are the unary features.
    source: str = "template"  # What messages call it.
    ends_in_wapiti: bool = False  # Whether a line added to the text would be read as Wapiti's.

    @property
    def lines(self) -> tuple[Line, ...]:
        return self.unary + self.edge + self.vectors

    def extended(self, more: str) -> "Template":
        """With further lines, which are in CRF++'s syntax."""
        heading = [CRFPP] if self.ends_in_wapiti else []
        return parse("\n".join([self.text, *heading, more]), self.source)

    def refuse_wapiti(self, model: str) -> None:
        """For a model whose features are not those of tokens."""
        for line in self.lines:
            if line.wapiti:
                raise InputError(
                    f"{line.place}: Wapiti's patterns are for taggers and segmenters; "
                    f"write the template of {model} with U and B lines in CRF++'s syntax"
                )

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


def parse(text: str, source: str = "template", advise: bool = False) -> Template:
    """Parses a template. Lines that CRF++ would silently ignore are errors here.

    Whatever is valid in CRF++'s syntax is read so. With `advise`, doubtful readings are announced.
    """
    unary, edge, vectors, transitions = [], [], [], False
    lines, ends_in_wapiti = read_lines(text, source, advise)
    for line in lines.values():
        kind, sources = line.text[0].upper(), [macro.view.source for macro in line.macros]
        if POSTERIOR in sources:
            if kind != "U" or len(sources) > 1 or line.macros[0].view.names != ("x",):
                raise InputError(
                    f"{line.place}: %posterior is a vector, so it stands alone in a U line"
                )
            vectors.append(line)
            continue
        if kind in "U*":
            unary.append(line)
        if kind in "B*":
            if line.macros or transitions:
                edge.append(line)
            else:
                transitions = True
    if not lines:
        raise InputError(f"{source}: the template has no features; add a line such as U:%x[0,0]")
    families = tuple(unary), tuple(edge), transitions, tuple(vectors)
    return Template(text, *families, text == ATTRIBUTES, source, ends_in_wapiti)


class _Written(NamedTuple):
    number: int
    text: str
    place: str
    min_count: int
    heading: str | None  # The last one above the line.


def read_lines(text: str, source: str, advise: bool = False) -> tuple[dict[int, Line], bool]:
    """The lines that give features, by their numbers; and whether the text ends as Wapiti's."""
    lines: dict[int, Line] = {}
    is_wapiti = False
    for heading, group in itertools.groupby(_written(text, source), lambda each: each.heading):
        section = [each for each in group if each.text.lower() != heading]
        is_wapiti = heading == WAPITI if heading else _is_wapiti(section, source, advise)
        for each in section:
            line = (_wapiti_line if is_wapiti else _line)(each.text, each.place)
            lines[each.number] = line._replace(min_count=each.min_count)
            if is_wapiti and advise:
                _announce_foreign_syntax(line)
    return lines, is_wapiti


def _written(text: str, source: str) -> Iterator[_Written]:
    """All lines but blank ones and comments."""
    min_count, heading = 1, None
    for number, raw in enumerate(text.split("\n"), 1):
        written = raw.strip(" \t\r")
        if directive := _MIN_COUNT.fullmatch(written):
            min_count = int(directive[1])
        if written.lower() in HEADINGS:
            heading = written.lower()
        if written and not written.startswith("#"):
            yield _Written(number, written, f"{source}:{number}", min_count, heading)


def _is_wapiti(section: Sequence[_Written], source: str, advise: bool) -> bool:
    """Fails if the lines are more likely a CRF++ template with a mistake."""
    verdict = dialects.judge(each.text for each in section)
    if verdict is Verdict.NO:
        return False
    try:
        for each in section:
            _line(each.text, each.place)
    except InputError as error:
        if verdict is Verdict.SLIP:
            advice = f"if this is a pattern file of Wapiti's, begin it with the line {WAPITI}"
            raise InputError(f"{error}; {advice}") from None
        if verdict is Verdict.MIXED:
            advice = f"to mix two syntaxes, put the line {WAPITI} or {CRFPP} above each part"
            raise InputError(f"{error}; {advice}") from None
        if verdict is Verdict.LIKELY and advise:
            warn(
                f"{each.place}: {each.text} is not in CRF++'s syntax, so {source} is read as a "
                f"pattern file of Wapiti's; if it is one, begin it with the line {WAPITI}"
            )
        return True
    return False


def _announce_foreign_syntax(line: Line) -> None:
    for macro in line.macros:
        if part := wapiti.foreign_syntax(str(macro.view.argument or "")):
            warn(
                f"{line.place}: Wapiti's regular expressions have no [], (), |, + or {{}}, so in "
                f"{part} they match themselves; %test and %match take Python's, below {CRFPP}"
            )


def _wapiti_line(written: str, place: str) -> Line:
    text = written.partition("#")[0].rstrip()
    if not text.startswith(tuple("uUbB*")):
        raise InputError(
            f"{place}: a line of Wapiti's must start with u (weights per label), b (per pair of "
            f"labels), * (both) or # (a comment), not {written[0]!r}"
        )
    literals, macros, at = [], [], 0
    code = text[0].lower() + text[1:]  # So U:... and u:... share their weights.
    while (sign := code.find("%", at)) >= 0:
        if not (match := _COMMAND.match(code, sign)):
            advice = (
                "# starts a comment in Wapiti's patterns, even within quotes"
                if _COMMAND.match(written, sign)
                else 'Wapiti has %x[row,column], %t[row,column,"regex"] and %m[row,column,"regex"]'
            )
            raise InputError(f"{place}: cannot read {code[sign:]!r}; {advice}")
        literals.append(code[at:sign])
        macros.append(_command(match, place))
        at = match.end()
    return Line(text, place, (*literals, code[at:]), tuple(macros), wapiti=True)


def _command(match: re.Match[str], place: str) -> Macro:
    name, pattern = match["name"], match["pattern"]
    if name in "xX" and pattern is not None:
        raise InputError(f"{place}: {name} takes only a row and a column, as in %{name}[0,0]")
    if name not in "xX" and pattern is None:
        raise InputError(f'{place}: {name} needs a regular expression, as in %{name}[0,0,"^\\u"]')
    try:
        wapiti.translate(pattern or "")
    except re.error as error:
        raise InputError(f'{place}: bad regular expression "{pattern}": {error}') from None
    bases = {"hexadecimal": 16, "octal": 8, "decimal": 10}
    [row] = (int(match["sign"] + match[key], base) for key, base in bases.items() if match[key])
    view = View(int(match["column"]), (name,), pattern, wapiti=True)
    return Macro(view, row, bool(match["absolute"]))


def _line(text: str, place: str) -> Line:
    if text[0] not in "UB":
        raise InputError(
            f"{place}: a line must start with U (weights per label), B (per pair of labels) "
            f"or # (a comment), not {text[0]!r}"
        )
    literals, macros, at = [""], [], 0
    while (sign := text.find("%", at)) >= 0:
        literals[-1] += text[at:sign]
        if text.startswith("%%", sign):
            literals[-1] += "%"
            at = sign + 2
        elif match := _MACRO.match(text, sign):
            macros.append(_macro(match, place))
            literals.append("")
            at = match.end()
        else:
            raise InputError(
                f"{place}: cannot read {text[sign:]!r}; "
                "write %x[row,column], or %% for a percent sign"
            )
    literals[-1] += text[at:]
    return Line(text, place, tuple(literals), tuple(macros))


def _macro(match: re.Match[str], place: str) -> Macro:
    names = tuple(match["names"].split("."))
    source = names[0] if names[0] in _SOURCES else INPUT
    names = (names[1:] or ("x",)) if source else names
    known = [*functions.PLAIN, *functions.WITH_LENGTH, *functions.WITH_PATTERN]
    for position, name in enumerate(names, 1):
        if name not in known:
            raise InputError(f"{place}: {unknown_name('template function', name, known)}")
        if position < len(names) and name not in functions.PLAIN:
            raise InputError(f"{place}: {name} takes an argument, so it must be the last function")

    last, length, pattern = names[-1], int(match["length"] or 0), match["pattern"]
    if last in functions.WITH_LENGTH and not length:
        raise InputError(f"{place}: {last} needs a length of 1 or more, as in %{last}[0,0,3]")
    if last in functions.WITH_PATTERN and pattern is None:
        raise InputError(f'{place}: {last} needs a regular expression, as in %{last}[0,0,"^[A-Z]"]')
    if last in functions.PLAIN and (match["length"] or pattern is not None):
        raise InputError(f"{place}: {last} takes only a row and a column, as in %{last}[0,0]")
    if abs(int(match["row"])) > MAX_OFFSET:
        raise InputError(
            f"{place}: rows run from -{MAX_OFFSET} to {MAX_OFFSET}, not {match['row']}"
        )

    view = View(int(match["column"]), names, length or pattern, source)
    try:
        re.compile(pattern or "")
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{place}: bad regular expression {pattern!r}: {error}") from None
    return Macro(view, int(match["row"]))
