"""Choosing the verb, and turning a user's mistake into one message."""

import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from absl import flags

import jstruct
from jstruct.cli.support.caching import compilation
from jstruct.errors import JstructError, JstructWarning, unknown_name

VERBS = {
    "train": "Train a model from full, partial or ambiguous labels",
    "distill": "Train a fast model from what a slow one says of raw text",
    "predict": "Label new text with a model",
    "eval": "Score a model, or a file of predictions",
    "inspect": "Show what a model has learnt, or how a corpus is read",
    "suggest": "Write the questions that would teach a model most, as a spreadsheet",
    "annotate": "Answer such questions on a local web page",
    "label": "Make a partial corpus from answers or a gazetteer",
    "aggregate": "Find the labels behind annotators or rules that disagree",
    "audit": "Find a corpus's likely mistakes, and correct them",
    "convert": "Write a corpus in another format",
    "export": "Write a tagger as a model for CRFsuite or CRF++",
    "vote": "Combine parsers or taggers in a committee",
    "demo": "Train and apply a small tagger, with nothing to download",
}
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

    if arguments[:1] == ["help"]:
        arguments = [*arguments[1:], "--help"]
    if arguments[:1] in (["--version"], ["version"]):
        print(f"jstruct {jstruct.__version__}")
        return
    if not arguments:
        raise options.UsageError(f"name a command\n\n{_overview()}")
    verb, *rest = arguments
    if verb in _HELP:
        print(_overview())
        return
    if verb not in VERBS:
        raise options.UsageError(unknown_name("command", verb, VERBS))
    module = importlib.import_module(f"jstruct.cli.{verb}")
    values = flags.FlagValues()
    module.define(values, *([rest] if verb == "train" else []))
    if _HELP.intersection(rest):
        print(options.help_text(module.__doc__ or "", values))
    else:
        module.run(options.parse(verb, values, rest), values)


def _overview() -> str:
    verbs = "\n".join(f"  {verb:11}{purpose}" for verb, purpose in VERBS.items())
    return f"usage: jstruct COMMAND ...\n\n{verbs}\n\n`jstruct COMMAND --help` lists its flags."


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"jstruct: warning: {message}", file=sys.stderr)


def _fail(message: str, status: int = 1) -> int:
    print(f"jstruct: {message}", file=sys.stderr)
    return status
