"""A command's help as text for a terminal."""

import re
import shutil
import textwrap

from jstruct.cli.help.command import Command
from jstruct.cli.options import Option

_NARROWEST, _WIDEST = 60, 100
_FLAG_COLUMNS = 26
_FORMS = {int: "N", float: "X", str: "FILE", list: "FILE,..."}


def short(command: Command) -> str:
    """The examples and the flags that most people need."""
    usage, summary, *details = command.paragraphs()
    common, groups = command.guide.common.split(), command.groups()
    shown = {title: [x for x in names if x in common] for title, names in groups.items()}
    sections = [_fill(summary), usage, _examples(command), *_flags(command, shown)]
    fuller = f"`jstruct {command.name.removesuffix(' --task=tag')} --helpfull`"
    if others := [title for title in groups if groups[title] != shown[title]]:
        titles = "; ".join(title[0].lower() + title[1:] for title in others)
        sections.append(_fill(f"{fuller} has all {len(command.values)} flags. More on: {titles}."))
    elif details:
        sections.append(f"{fuller} says more.")
    return "\n\n".join(sections)


def full(command: Command) -> str:
    """All that there is to say, and every flag."""
    usage, summary, *details = command.paragraphs()
    opening = [_fill(summary), usage, *map(_fill, details), _examples(command)]
    return "\n\n".join([*opening, *_flags(command, command.groups())])


def spelling(name: str, option: Option) -> str:
    """How a flag is written, such as `--folds=N`."""
    name = option.alias or name
    if option.kind is bool:
        return f"--[no]{name}" if option.default or option.otherwise else f"--{name}"
    return f"--{name}={option.form or ('NAME' if option.choices else _FORMS[option.kind])}"


def meaning(name: str, option: Option) -> str:
    """What a flag does, with its choices, its default and its other name."""
    text = option.help
    if not set(option.choices) <= set(re.findall(r"[\w-]+", text)):
        text += f": {', '.join(option.choices)}"
    if default := option.otherwise or _default(option):
        text += f" (default: {default})"
    return f"{text}. Also called --{name}" if option.alias else text


def _default(option: Option) -> str:
    if option.kind is bool:
        return "on" if option.default else ""
    return "" if option.default is None else str(option.default).removesuffix(".0")


def _examples(command: Command) -> str:
    is_demo = command.name == "demo"
    lines = ["Examples:" if is_demo else "Examples, on the files of `jstruct demo --files=FOLDER`:"]
    lines += [
        _fill(line[2:], "  # ", "  # ") if line.startswith("# ") else f"  {line}"
        for line in command.guide.script()
    ]
    return "\n".join(lines)


def _flags(command: Command, groups: dict[str, list[str]]) -> list[str]:
    described = command.described()
    return [
        "\n".join([f"{title}:", *(_flag(name, described[name]) for name in names)])
        for title, names in groups.items()
        if names
    ]


def _flag(name: str, option: Option) -> str:
    written, text, indent = (
        f"  {spelling(name, option)}",
        meaning(name, option),
        _FLAG_COLUMNS * " ",
    )
    if len(written) + 2 > _FLAG_COLUMNS:
        return f"{written}\n{_fill(text, indent, indent)}"
    return _fill(text, written.ljust(_FLAG_COLUMNS), indent)


def _fill(text: str, first: str = "", rest: str = "") -> str:
    columns = shutil.get_terminal_size((_WIDEST, 0)).columns
    width = max(_NARROWEST, min(columns, _WIDEST))
    return textwrap.fill(
        text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
