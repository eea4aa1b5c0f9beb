"""Choosing the verb, and turning a user's mistake into one message."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import jstruct
from jstruct.cli.help.overview import VERBS, overview
from jstruct.cli.support.caching import compilation
from jstruct.errors import JstructError, JstructWarning, unknown_name

_HELP = {"-h", "-help", "--help", "--helpfull", "--helpshort"}


def main() -> NoReturn:
    """The `jstruct` program. Exits with 1 for bad input, 2 for bad usage and 130 for Ctrl-C."""
    # Data goes out as UTF-8 whatever the locale, as it comes in.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    # Imports and corpora make millions of objects that stay. The collector would walk them often.
    gc.set_threshold(100_000)
    compilation.cache()
    status = run(sys.argv[1:])
    gc.freeze()
    try:
        sys.stdout.flush()
    except OSError:  # Already reported. Python would report it again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Runs a command line and returns its exit status."""
    from jstruct.cli import options  # After `main` has slowed the collector, for a quicker start.

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", JstructWarning)
            warnings.showwarning = _show_warning
            _dispatch(list(arguments))
        sys.stdout.flush()
    except options.UsageError as error:
        return _fail(str(error), 2)
    except JstructError as error:
        return _fail(str(error))
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        return 141
    except OSError as error:
        return _fail(f"{error.filename or 'cannot write the output'}: {error.strerror or error}")
    except MemoryError:
        return _fail("out of memory; raise --min_count, or use less data")
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    return 0


def _dispatch(arguments: list[str]) -> None:
    from jstruct.cli import options
    from jstruct.cli.help import command, completion, layout

    if arguments[:1] == ["help"]:
        arguments = [*arguments[1:], "--help"]
    if not arguments:
        raise options.UsageError(f"name a command\n\n{overview()}")
    verb, *rest = arguments
    if verb in ("--version", "version"):
        print(f"jstruct {jstruct.__version__}")
    elif verb == "--complete":
        sys.stdout.writelines(f"{each}\n" for each in completion.answer(rest))
    elif verb in _HELP:
        print(overview())
    elif verb not in VERBS:
        raise options.UsageError(unknown_name("command", verb, VERBS))
    else:
        chosen = command.load(verb, rest)
        if _HELP.intersection(rest):
            print(layout.full(chosen) if "--helpfull" in rest else layout.short(chosen))
        else:
            chosen.module.run(options.parse(verb, chosen.values, rest), chosen.values)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"jstruct: warning: {message}", file=sys.stderr)


def _fail(message: str, status: int = 1) -> int:
    print(f"jstruct: {message}", file=sys.stderr)
    return status
