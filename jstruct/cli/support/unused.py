"""Saying which flags a command has no use for.

Each case names the flags that it uses, so no other is ignored in silence. An idle flag gets a
warning. It is refused only if the result could be taken for the one that it asks for.
"""

from collections.abc import Collection, Container, Iterable
from dataclasses import fields
from typing import NamedTuple

from absl import flags

from jstruct.cli import options
from jstruct.corpus.reading import Reader
from jstruct.errors import warn

READING = tuple(each.name for each in fields(Reader))  # For what is read by a `Reader`.
TEXT = ("format", "encoding")  # For trees, segmented text and raw text.
CURVES = ("curves", "plot")
_OTHER_FIGURES = ("decode", "hierarchy", "cost", "threshold", *CURVES)
_OTHER_SPANS = ("scheme", "strict")
_ADVICE = {"threshold": ", and try --curves"}


class Uses(NamedTuple):
    """The flags that one model gives a meaning to."""

    described: str  # The model, for messages.
    reading: tuple[str, ...]
    predict: tuple[str, ...]
    evaluate: tuple[str, ...]
    harmless: tuple[str, ...] = ()  # Of `predict`: they change nothing, but get only a warning.
    scheme: str | None = None  # The one that it is always scored in; "none" for plain tags.
    deciding: tuple[str, ...] = ()  # Of `evaluate`: keywords of the model's `decisions` too.


def in_predicting(values: flags.FlagValues, uses: Uses) -> None:
    """Whatever asks for another kind of output is refused."""
    used = "model", "output", *uses.reading, *uses.predict
    refused = set(values).difference(READING, uses.harmless)
    check(values, used, f"for {uses.described}", refused)


def in_scoring(values: flags.FlagValues, uses: Uses, also_used: Iterable[str] = ()) -> None:
    """Whatever asks for a figure that the model cannot give is refused."""
    used = ["model", "json", *uses.reading, *uses.evaluate, *also_used]
    refused = list(_OTHER_FIGURES)
    if uses.scheme is not None:
        refused += ["scheme"] if uses.scheme == "none" else _OTHER_SPANS
        if "scheme" in values and values.scheme == uses.scheme:
            used.append("scheme")
    check(values, used, f"in scoring {uses.described}", refused)


def check(
    values: flags.FlagValues, used: Collection[str], case: str, refused: Container[str] = ()
) -> None:
    """Warns of each flag that is not `used`, or fails if it is `refused`.

    One that only spells out its default passes.
    """
    given = options.given(values, sorted(set(values).difference(used)))
    idle = [name for name, value in given.items() if value != values[name].default]
    if wrong := [name for name in idle if name in refused]:
        advice = _ADVICE.get(wrong[0], "") if "curves" in used else ""
        raise options.UsageError(f"--{wrong[0]} has no meaning {case}; leave it out{advice}")
    for name in idle:
        message = f"--{name} has no meaning {case}, and is ignored"
        warn(message)
