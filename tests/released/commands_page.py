"""docs/reference/commands.md, from the same definitions as `--helpfull`."""

import re
from collections import defaultdict

from jstruct.cli.help import layout, overview

_OPENING = f"""# Commands

Every command and flag, written from the code. All are kept working in later releases, as is
the [Python interface](python.md).

## What all commands share

Results go to standard output; progress, warnings and summaries go to standard error. Input files
may be gzipped, and `-` stands for standard input. A file is written under a temporary name and then
renamed, so a failure never harms the one that was there.

A flag is written as `--min_count=2`, `--min_count 2` or `--min-count=2`, and a list has commas
between its items. One that is shown as `--[no]header` is turned off by `--noheader`. A value or an
item that begins with `~/` is in your home folder.

| Exit status | Means |
| --- | --- |
| 0 | Success |
| 1 | Bad input, or a file that cannot be written |
| 2 | A wrong command line |
| 130 | Ctrl-C |
| 141 | The reader of the output, such as `head`, has closed it |

### Help

`jstruct COMMAND --help` has examples and the flags that most people need, and `--helpfull` has all
that this page says of the command. `jstruct train --task=TASK --help` is about that task. The
examples run on the sample files that `jstruct demo --files=FOLDER` writes.

### Completion

With this line in `~/.bashrc`, the Tab key completes commands, the flags of the command and its
task, their choices, and file names:

```bash
{overview.COMPLETION}
```

In `~/.zshrc`, put `autoload -U compinit bashcompinit && compinit && bashcompinit` before it.

### Compiled code

Commands keep up to about 500 compiled functions in `~/.cache/jstruct`, or under `XDG_CACHE_HOME`.
The folder is safe to delete. It holds machine code, so let no one else write there."""
# A flag, a line's layout, or anything else that Markdown would change.
_CODE = re.compile(r"`[^`]*`|((?<![\w-])--\w+(?:=\S*[^\s.,;:)])?|\w+<TAB>\w+|\w+\|\w+)")


def page(commands):
    """A flag is described where it first has its meaning, and later commands refer to that."""
    sections, first = [_OPENING], {}
    for command in commands:
        usage, summary, *details = command.paragraphs()
        usage = "\n".join(line.strip() for line in usage.removeprefix("usage:").splitlines())
        sections += [f"## `{command.name}`", _markdown(summary), f"```text\n{usage}\n```"]
        examples = "\n".join(["```bash", *command.guide.script(), "```"])
        sections += [*map(_markdown, details), examples, *_flags(command, first)]
    return "\n\n".join(sections) + "\n"


def _flags(command, first):
    described, earlier = command.described(), defaultdict(list)
    for title, names in command.groups().items():
        rows = []
        for name in names:
            option = described[name]
            cells = f"`{layout.spelling(name, option)}`", _markdown(layout.meaning(name, option))
            if first.setdefault(cells, command.name) == command.name:
                rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
            else:
                earlier[first[cells]].append(f"`--{option.alias or name}`")
        if rows:
            yield "\n".join([f"| {title} | Meaning |", "| --- | --- |", *rows])
    for name, shared in earlier.items():
        anchor = name.replace("=", "").replace(" ", "-")
        yield f"As for [`{name}`](#{anchor}): {', '.join(shared)}."


def _markdown(text):
    return _CODE.sub(lambda found: f"`{found[1]}`" if found[1] else found[0], text)
