"""Flags that several verbs share, and parsing and describing absl flags."""

import itertools
import textwrap
from collections.abc import Iterable
from dataclasses import Field, fields
from typing import Any

from absl import flags

from jstruct.corpus.formats import brat, plain_text, tree_files
from jstruct.corpus.readers import segmented_reading
from jstruct.corpus.reading import FORMATS, Reader
from jstruct.corpus.textfiles import text
from jstruct.errors import JstructError, unknown_name
from jstruct.files import FilePath

_DEFINE: dict[type, Any] = {
    str: flags.DEFINE_string,
    int: flags.DEFINE_integer,
    float: flags.DEFINE_float,
    bool: flags.DEFINE_bool,
    list: flags.DEFINE_list,
}


_READING: dict[str, tuple[Any, ...]] = {
    "format": (
        str,
        f"The input's format: {', '.join(FORMATS)}; for a segmenter "
        f"{', '.join(segmented_reading.FORMATS)}; for a parser {', '.join(tree_files.FORMATS)} "
        "(told from the file)",
    ),
    "encoding": (str, "The input's encoding (told from the bytes)"),
    "label_column": (
        str,
        "The column of labels, from 0, or by name; or a key of JSON, a layer of WebAnno, or "
        "misc:KEY (the one named label, or else the last; in CoNLL-U xpos, or upos if that is "
        "empty)",
    ),
    "columns": (
        list,
        "The input columns, such as 0,2 or form,upos, or the key of the text (the others; form)",
    ),
    "unknown_label": (str, "The mark for an unknown label; empty for none", "?"),
    "label_separator": (str, "The mark between candidate labels; empty for none", "|"),
    "header": (bool, "The first line names the columns; --noheader if not (told from the names)"),
    "label_names": (list, "What the labels 0, 1, 2, ... stand for, or a file that lists them"),
    "skip_bad_lines": (bool, "Skip each sentence or span that cannot be read, with a warning"),
}


class UsageError(JstructError):
    """The command line itself is wrong."""


def add(values: flags.FlagValues, name: str, kind: type, help: str, default: Any = None) -> None:
    """Defines a flag of a Python type."""
    default = bool(default) if kind is bool else default
    _DEFINE[kind](name, default, help, flag_values=values, module_name=__name__)


def add_fields(
    values: flags.FlagValues, fields: "Iterable[Field[Any]]", lists: Iterable[str] = ()
) -> None:
    """A flag for each field of some settings. Those named in `lists` may have several values."""
    for each in fields:
        kind, help, default = each.metadata["kind"], each.metadata["help"], each.default
        if "choices" in each.metadata:
            help += f": {', '.join(each.metadata['choices'])}"
        if each.name in lists:
            kind, default = list, None if default is None else str(default)
        add(values, each.name, kind, help, default)


def add_reading(values: flags.FlagValues, names: Iterable[str] = tuple(_READING)) -> None:
    """The flags that become a `Reader`, or some of them."""
    for name in (name for name in names if name in _READING):
        add(values, name, *_READING[name])


def add_dictionary(values: flags.FlagValues) -> None:
    add(
        values,
        "dictionary",
        list,
        "Further phrases for a phrase tagger, or tagged words for an analyser or a pipeline",
    )
    add(values, "gazetteer", list, "Further names for a span tagger, as name<TAB>type")


def add_decode(values: flags.FlagValues) -> None:
    add(
        values,
        "decode",
        str,
        "best: the most probable path; cost: the least expected cost; approximate: for --maxent "
        "models, a quicker search that keeps one history",
        "best",
    )


def given(values: flags.FlagValues, names: Iterable[str]) -> dict[str, Any]:
    """Those of the flags that the command line sets."""
    return {name: values[name].value for name in names if values[name].present}


def reading(values: flags.FlagValues) -> dict[str, Any]:
    """The keywords for a `Reader` that the command line sets."""
    return given(values, (each.name for each in fields(Reader)))


def check_probability(values: flags.FlagValues, name: str) -> None:
    if (value := values[name].value) is not None and not 0 <= value <= 1:
        raise UsageError(f"--{name} is a probability from 0 to 1, not {value}")


def required(values: flags.FlagValues, name: str, what: str) -> str:
    if not values[name].value:
        raise UsageError(f"name {what} with --{name}=FILE")
    return str(values[name].value)


def inputs(arguments: list[str], what: str) -> list[str]:
    """The files to read, of which there must be one."""
    if not arguments:
        raise UsageError(f"name {what}, or {text.STANDARD_INPUT} for standard input")
    return arguments


def all_files(paths: list[str]) -> list[FilePath]:
    """The files that reading these paths opens, so that none is written over."""
    texts = (each for path in paths for each in plain_text.documents(path))
    return [*paths, *brat.all_files(paths), *texts]


def names(arguments: list[str]) -> list[str]:
    """The names of the flags on a command line that is not parsed yet."""
    flagged = (each for each in arguments if each.startswith("--"))
    return [each[2:].partition("=")[0].replace("-", "_") for each in flagged]


def peek(arguments: list[str], name: str, default: str) -> str:
    """The value of one flag on a command line that is not parsed yet."""
    for argument, following in itertools.zip_longest(arguments, arguments[1:], fillvalue=default):
        flag, equals, value = argument.partition("=")
        if flag in (f"--{name}", f"-{name}"):
            default = value if equals else following
    return default


def parse(verb: str, values: flags.FlagValues, arguments: list[str]) -> list[str]:
    """Sets the flags and returns the other arguments. `--min-count` means `--min_count`."""
    spelt = []
    for argument in arguments:
        name, equals, value = argument.partition("=")
        is_flag = name.startswith("--") and name[2:].replace("-", "_") in values
        spelt.append(f"--{name[2:].replace('-', '_')}{equals}{value}" if is_flag else argument)
    try:
        return values([verb, *spelt])[1:]
    except flags.UnrecognizedFlagError as error:
        # Other tools have one letter for a flag, and most often mean the first that begins so.
        meant = [name for name in values if name[0] == error.flagname]
        if meant:
            raise UsageError(
                f"flags have whole names; for -{error.flagname}, try --{meant[0]}"
            ) from None
        raise UsageError(
            unknown_name("flag", f"--{error.flagname}", [f"--{n}" for n in values])
        ) from None
    except flags.Error as error:
        raise UsageError(f"{error}; see `jstruct {verb} --help`") from None


def help_text(usage: str, values: flags.FlagValues) -> str:
    """A verb's usage, and its flags with their defaults."""
    lines = [usage.strip(), ""]
    for name in values:
        flag = values[name]
        default = "" if flag.default is None or flag.boolean else f" ({flag.default_unparsed})"
        first, rest = f"  --{name} ".ljust(22), " " * 22
        if flag.default is True:
            default = f" (on; --no{name} turns it off)"
        lines.append(
            textwrap.fill(flag.help + default, 96, initial_indent=first, subsequent_indent=rest)
        )
    return "\n".join(lines).strip()
