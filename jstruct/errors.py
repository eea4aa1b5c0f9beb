"""What jstruct raises and warns of. Each message is meant to be shown to a user as it is."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable
from typing import Any


class JstructError(Exception):
    """A problem that the user can put right."""


class InputError(JstructError, ValueError):
    """Data, a template or a setting cannot be used."""


class ModelError(JstructError):
    """A model file cannot be opened."""


class JstructWarning(UserWarning):
    """The work goes on, but perhaps not as the user meant."""


class TrainingInterrupted(KeyboardInterrupt):
    """Ctrl-C during training. `model` is the best model so far."""

    def __init__(self, model: Any) -> None:
        super().__init__("training was interrupted; the best model so far is in `.model`")
        self.model = model


def warn(message: str) -> None:
    """Gives a `JstructWarning` at the line that called into jstruct.

    For filters, its module is still the one of jstruct's that warns.
    """
    stack = list(traceback.walk_stack(sys._getframe(1)))
    modules = [frame.f_globals.get("__name__", "") for frame, _ in stack]
    outermost = max(
        (i for i, name in enumerate(modules) if name.startswith("jstruct.")), default=-1
    )
    caller, line = stack[min(outermost + 1, len(stack) - 1)]
    shown = caller.f_globals.setdefault("__warningregistry__", {})
    warnings.warn_explicit(
        message, JstructWarning, caller.f_code.co_filename, line, modules[0], shown
    )


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Says that `name` is not a known `kind`, with the likely meaning or else all choices.

    >>> unknown_name("algorithm", "lbgfs", ["lbfgs", "sgd"])
    "unknown algorithm 'lbgfs'; did you mean lbfgs?"
    """
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1, cutoff=0.75)
    advice = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"
    return f"unknown {kind} {name!r}; {advice}"
