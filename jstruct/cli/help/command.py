"""A command with its flags and its guide: what help, completion and the reference all read."""

import importlib
from types import ModuleType
from typing import NamedTuple

from absl import flags

from jstruct.cli import options
from jstruct.cli.help import training_guides, verb_guides
from jstruct.cli.help.guide import Guide


class Command(NamedTuple):
    name: str  # Such as "eval" or "train --task=parse".
    module: ModuleType
    values: flags.FlagValues

    @property
    def guide(self) -> Guide:
        return (verb_guides.GUIDES | training_guides.GUIDES)[self.name]

    def paragraphs(self) -> list[str]:
        """The usage, the summary, and any details."""
        text = self.guide.text or self.module.__doc__ or ""
        usage, *rest = text.strip().split("\n\n")
        return [usage, *(" ".join(each.split()) for each in rest)]

    def described(self) -> dict[str, options.Option]:
        """Each flag as this command describes it."""
        wording = self.guide.wording
        defined = options.defined(self.values)
        return {name: each._replace(**wording.get(name, {})) for name, each in defined.items()}

    def groups(self) -> dict[str, list[str]]:
        """From each title to the names of its flags."""
        waiting, groups = set(self.values), {}
        for title, names in self.guide.groups:
            if members := [name for name in names.split() if name in waiting]:
                groups[title] = members
                waiting.difference_update(members)
        return groups


def load(verb: str, arguments: list[str]) -> Command:
    """With its flags defined and not yet set. Those of `train` depend on the `arguments`."""
    module, values = importlib.import_module(f"jstruct.cli.{verb}"), flags.FlagValues()
    if verb != "train":
        module.define(values)
        return Command(verb, module, values)
    module.define(values, arguments)
    return Command(f"train --task={options.peek(arguments, 'task', 'tag')}", module, values)
