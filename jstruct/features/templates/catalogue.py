"""Finding a template: the default, a built-in one, a file, or text."""

import itertools
from importlib import resources

from jstruct.corpus.textfiles import side_files, text
from jstruct.errors import InputError, unknown_name
from jstruct.features.templates.template import Template, parse
from jstruct.files import FilePath

_FOLDER = resources.files("jstruct.features") / "builtin"
_SUFFIX = ".template"
# Later columns get fewer features, so that a wide table does not make a huge model.
_RICH_COLUMNS = 3


def names() -> list[str]:
    """The names of the built-in templates."""
    files = (entry.name for entry in _FOLDER.iterdir())
    return ["default", *sorted(name.removesuffix(_SUFFIX) for name in files if _SUFFIX in name)]


def find(template: FilePath, columns: int, encoding: str | None = None) -> Template:
    """The template with this name, path or text, checked for data with `columns` input columns."""
    if template == "default":
        found = parse(default(columns), "the default template")
    elif template in names():
        found = parse(_built_in(str(template)), f"the {template} template")
    elif (
        isinstance(template, str)
        and ("\n" in template or "%" in template)
        and not text.exists(template)
    ):
        found = parse(template, advise=True)
    elif text.exists(template):
        found = parse(
            "\n".join(side_files.lines(template, encoding)) + "\n", str(template), advise=True
        )
    else:
        advice = unknown_name("built-in template", str(template), names())
        raise InputError(f"{template}: there is no such template file, and it is an {advice}")
    found.check_columns(columns)
    return found


def of_part(name: str) -> str:
    """The text of a template that only a part of a model uses, and that has no public name."""
    return (_FOLDER / "parts" / f"{name}{_SUFFIX}").read_text("utf-8")


def recorded_name(template: FilePath) -> str:
    """For a model's settings. The model holds the text; a path would say nothing elsewhere."""
    return str(template) if template in names() else "custom"


def default(columns: int) -> str:
    """The `words` template for column 0, and n-grams of each further column."""
    sections = [_built_in("words")]
    for c in range(1, columns):
        rich = c <= _RICH_COLUMNS
        lines = [f"# Column {c}"]
        for size in (1, 2, 3) if rich else (1,):
            reach = 2 if rich else 1
            for first in range(-reach, reach + 2 - size):
                rows = range(first, first + size)
                macros = "/".join(f"%x[{row},{c}]" for row in rows)
                lines.append(f"U_c{c}[{','.join(map(str, rows))}]:{macros}")
        if rich:
            lines += [f"U_word[0]/c{c}[{row}]:%norm[0,0]/%x[{row},{c}]" for row in (-1, 0, 1)]
            lines += [f"U_word[{row}]/c{c}[0]:%norm[{row},0]/%x[0,{c}]" for row in (-1, 1)]
        sections.append("\n".join(lines) + "\n")
    return "\n".join(sections)


def phrase_default(columns: int) -> str:
    """For phrases: the phrase and a token on each side in every column, and n-grams of phrases."""
    lines = ["U_bias", "U_origin:%candidate[0,0]/%candidate[0,1]", "U_listed:%entry[0,0]"]
    lines += ["U_part/origin:%label[0,1]/%candidate[0,0]/%candidate[0,1]"]
    views = [("word", ".norm", 0), ("shape", ".shape", 0)]
    for name, function, c in views + [(f"c{c}", "", c) for c in range(1, columns)]:
        whole, before, after = (
            f"%{source}{function}[{row},{c}]"
            for source, row in (("phrase", 0), ("x", -1), ("x", 1))
        )
        lines += [f"U_{name}:{whole}", f"U_{name}[-1]:{before}", f"U_{name}[1]:{after}"]
        lines += [f"U_{end}_{name}:%{end}{function}[0,{c}]" for end in ("first", "last")]
        lines += [f"U_{name}[-1,0]:{before}/{whole}", f"U_{name}[0,1]:{whole}/{after}"]
        if name != "word":
            lines.append(f"U_part/{name}:%label[0,1]/{before}/{whole}/{after}")
    return "\n".join([*lines, "B", "B_word:%phrase.norm[0,0]", "B_labels:%label[-2,0]", ""])


def as_in_version_1(template: Template) -> Template:
    """A checkpoint of that format has no weights for the last section of `phrase-japanese`."""
    if template.text != _built_in("phrase-japanese"):
        return template
    return parse(template.text.rpartition("\n\n")[0] + "\n", "the phrase-japanese template")


def dictionary_lines() -> str:
    """The last section of the `segment` template, to add to others."""
    return _built_in("segment").split("\n\n")[-1]


def state_lines(number: int, gaps: bool, posteriors: bool) -> str:
    """The n-grams of one HMM's states that Kazama et al. use, and its posteriors."""
    if gaps:  # Counted from the character before the gap. The one after it has its own column.
        runs = [[-1], [0], [1], [2], [3], [-1, 0], [0, 1], [1, 2], [-2, -1, 0]]
    else:
        runs = [[-1], [0], [1], [-1, 0], [-2, -1, 0]]
    lines = [_run_line("state", "state", number, run, gaps) for run in runs]
    if posteriors:
        rows = (0, 1) if gaps else (0,)
        lines += [_run_line("posterior", "posterior", number, [row], gaps) for row in rows]
    return "\n".join([f"# HMM {number}", *lines, ""])


def cluster_lines(number: int, gaps: bool, tree: bool) -> str:
    """The same n-grams of clusters; and if they are paths in a tree, coarser ones too."""
    runs = [[-1], [0], [1], [-1, 0], [-2, -1, 0], *([[2], [0, 1], [1, 2]] if gaps else [])]
    lines = [_run_line("cluster", "cluster", number, run, gaps) for run in runs]
    for depth, row in itertools.product((4, 6) if tree else (), (-1, 0, 1)):
        name = f"cluster_prefix{depth}_"
        lines.append(_run_line(name, "cluster.prefix", number, [row], gaps, f",{depth}"))
    return "\n".join([f"# Clusters {number}", *lines, ""])


def phrase_lines(column: int, is_tree: bool) -> list[str]:
    """For a phrase tagger, the features of a column of states or clusters."""
    places = {"first": ("first", 0), "last": ("last", 0), "before": ("x", -1), "after": ("x", 1)}
    return [
        f"U_c{column}{depth}_{name}:%{source}{function}[{row},{column}{argument}]"
        for depth, function, argument in _depths(is_tree)
        for name, (source, row) in places.items()
    ]


def arc_lines(column: int, is_tree: bool) -> list[str]:
    """For a parser, the same. Such pairs stand in for those of words (after Koo et al. 2008)."""
    lines = []
    for depth, function, argument in _depths(is_tree):
        head, dependent = (f"%{x}{function}[0,{column}{argument}]" for x in ("head", "dependent"))
        macros = {
            "head": f"{head}/%dependent[0,1]/%arc[0,0]",
            "dependent": f"%head[0,1]/{dependent}/%arc[0,0]",
            "both": f"{head}/{dependent}/%arc[0,0]",
        }
        lines += [f"U_c{column}{depth}_{name}:{text}" for name, text in macros.items()]
    return lines


def _depths(is_tree: bool) -> list[tuple[str, str, str]]:
    """The whole value and, of a path in a tree, a prefix: a name, a function and its argument."""
    return [("", "", ""), ("_prefix4", ".prefix", ",4")] if is_tree else [("", "", "")]


def _run_line(
    name: str, function: str, number: int, rows: list[int], gaps: bool, argument: str = ""
) -> str:
    places = [(row - (row > 0), 2 * number + (row > 0)) if gaps else (row, number) for row in rows]
    macros = "/".join(f"%{function}[{row},{column}{argument}]" for row, column in places)
    return f"U_{name}{number}[{','.join(map(str, rows))}]:{macros}"


def _built_in(name: str) -> str:
    return (_FOLDER / f"{name}{_SUFFIX}").read_text(encoding="utf-8")
