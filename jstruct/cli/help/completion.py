"""Completing a command line, for the shell's `complete -C`. With no answer, it offers files."""

import os
from collections.abc import Iterable

from jstruct.cli import options
from jstruct.cli.help import command
from jstruct.cli.help.overview import VERBS


def answer(arguments: list[str]) -> list[str]:
    """The shell puts the line in the environment. Bash also passes the part that it replaces."""
    line = os.environ.get("COMP_LINE", "")
    line = line[: int(os.environ.get("COMP_POINT", len(line)))]
    *before, word = f"{line}\0".split()
    word = word.removesuffix("\0")
    # Bash replaces only what follows an equals sign, and zsh the whole word.
    kept = len(word) - len(arguments[1]) if len(arguments) > 1 else 0
    return [each[kept:] for each in _candidates(before[1:], word) if each.startswith(word)]


def _candidates(before: list[str], word: str) -> Iterable[str]:
    if before in ([], ["help"]):
        return ("--help", "--version") if word.startswith("-") else VERBS
    verb, *rest = before
    if verb not in VERBS:
        return ()
    try:
        described = command.load(verb, [f"--task={options.peek(rest, 'task', 'tag')}"]).described()
    except options.UsageError:
        return ()
    by_flag = {f"--{x}": each for name, each in described.items() for x in (name, each.alias) if x}
    flag, equals, _ = word.partition("=")
    if equals:
        return [f"{flag}={x}" for x in by_flag[flag].choices] if flag in by_flag else ()
    if before[-1] in by_flag and by_flag[before[-1]].kind is not bool:
        return by_flag[before[-1]].choices
    if not word.startswith("-"):
        return ()
    switches = [x for x, each in by_flag.items() if each.kind is bool]
    negated = [f"--no{x[2:]}" for x in switches if by_flag[x].default or by_flag[x].otherwise]
    return sorted([*by_flag, *negated, "--help", "--helpfull"])
