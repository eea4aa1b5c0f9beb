"""Defining and parsing absl flags, and the flags that several verbs share."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, NamedTuple, cast

from absl import flags

from jstruct.config.settings import DECODINGS
from jstruct.corpus.formats import brat, plain_text
from jstruct.corpus.reading import FORMATS, Reader
from jstruct.corpus.textfiles import text
from jstruct.errors import JstructError, unknown_name
from jstruct.files import FilePath

_PARSERS: dict[type, Any] = {
    str: flags.ArgumentParser,
    int: flags.IntegerParser,
    float: flags.FloatParser,
    bool: flags.BooleanParser,
    list: flags.ListParser,
}


class UsageError(JstructError):
    """The command line itself is wrong."""


class Option(NamedTuple):
    """The definition of a flag."""

    kind: type
    help: str
    default: Any = None
    form: str = ""  # Of its value in help, such as FOLDER. By default it follows from the kind.
    choices: Sequence[str] = ()  # For help and completion. Whatever reads the value checks it.
    otherwise: str = ""  # The default in words, where its value would say too little.
    alias: str = ""  # A clearer name, which help shows. The code knows only the other.


class _Flag(flags.Flag[Any]):
    def __init__(self, name: str, option: Option) -> None:
        is_switch = option.kind is bool
        default = bool(option.default) if is_switch else option.default
        parser = _PARSERS[option.kind]()
        super().__init__(parser, None, name, default, option.help, boolean=is_switch)
        self.option = option


_READING = {
    "format": Option(str, "The input's format", choices=FORMATS, otherwise="told from the file"),
    "encoding": Option(
        str, "The input's encoding, such as cp932", form="NAME", otherwise="told from the bytes"
    ),
    "label_column": Option(
        str,
        "Where the labels are: a column's name or its number from 0, a key of JSON, a layer of "
        "WebAnno, or misc:KEY",
        form="COLUMN",
        otherwise="the one named label, or else the last; in CoNLL-U xpos, or else upos",
    ),
    "columns": Option(
        list,
        "The columns that the model reads, such as 0,2 or form,upos; in JSON, the text's key",
        form="COLUMN,...",
        otherwise="all but the labels; in CoNLL-U, form",
    ),
    "unknown_label": Option(str, "The mark for an unknown label; empty for none", "?", "TEXT"),
    "label_separator": Option(
        str, "The mark between the candidates of an ambiguous label; empty for none", "|", "TEXT"
    ),
    "header": Option(
        bool, "Whether the first line names the columns", otherwise="told from that line"
    ),
    "label_names": Option(
        list,
        "The names of labels that are written as 0, 1, 2 and so on, or a file that lists them",
        form="NAME,...",
    ),
    "skip_bad_lines": Option(bool, "Skip each sentence or span that cannot be read, and warn"),
}
ENCODER = Option(
    str,
    "A pretrained encoder whose vectors become features: a name on Hugging Face, a folder, or a "
    "file of word vectors",
    form="NAME",
)


def add(values: flags.FlagValues, name: str, *definition: Any, **more: Any) -> None:
    """Defines a flag. The further arguments are those of `Option`."""
    flags.DEFINE_flag(_Flag(name, Option(*definition, **more)), values, __name__)


def defined(values: flags.FlagValues) -> dict[str, Option]:
    return {name: cast(_Flag, values[name]).option for name in values}


def add_fields(
    values: flags.FlagValues, fields: "Iterable[Field[Any]]", lists: Iterable[str] = ()
) -> None:
    """A flag for each field of some settings. Those named in `lists` may have several values."""
    for each in fields:
        described = {key: x for key, x in each.metadata.items() if key in Option._fields}
        option = Option(default=each.default, **described)
        if each.name in lists:
            default = None if each.default is None else str(each.default)
            form = "N" if option.kind is int else "X"
            option = option._replace(kind=list, default=default, form=form)
        add(values, each.name, *option)


def add_reading(values: flags.FlagValues, names: Iterable[str] = tuple(_READING)) -> None:
    """The flags that become a `Reader`, or some of them."""
    for name in (name for name in names if name in _READING):
        add(values, name, *_READING[name])


def add_output(values: flags.FlagValues, help: str = "The file to write") -> None:
    add(values, "output", str, help, otherwise="standard output")


def add_dictionary(values: flags.FlagValues) -> None:
    add(
        values,
        "dictionary",
        list,
        "Further phrases for a phrase tagger, or tagged words for an analyser or a pipeline",
    )
    add(values, "gazetteer", list, "Further names for a span tagger, as lines of name<TAB>type")


def add_decode(values: flags.FlagValues) -> None:
    add(
        values,
        "decode",
        str,
        "How labels are chosen: best, the most probable sequence; cost, those of the least "
        "expected cost; or approximate, a quicker search for --maxent models",
        "best",
        choices=DECODINGS,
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
    """Sets the flags and returns the other arguments. An alias sets the flag that it stands for."""
    aliased = {name: option for name, option in defined(values).items() if option.alias}
    for option in aliased.values():
        add(values, option.alias, *option)
    others = _parse(verb, values, arguments)
    for name, option in aliased.items():
        flag, alias = values[name], values[option.alias]
        if alias.present and flag.present and alias.value != flag.value:
            raise UsageError(f"--{option.alias} and --{name} are the same flag; give only one")
        if alias.present:
            flag.parse(alias.value)
            flag.name = option.alias  # For messages.
        delattr(values, option.alias)
    for flag in (values[name] for name in values if values[name].present):
        flag.value = _at_home(flag.value)
    return others


def _at_home(value: Any) -> Any:
    """A shell expands no tilde in `--model=~/x`, or after a comma."""
    if isinstance(value, list):
        return list(map(_at_home, value))
    is_at_home = isinstance(value, str) and value.startswith("~/")
    return f"{Path.home()}{value[1:]}" if is_at_home else value


def _parse(verb: str, values: flags.FlagValues, arguments: list[str]) -> list[str]:
    """`--min-count` means `--min_count`."""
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
