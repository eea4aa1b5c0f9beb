"""The one form in which every benchmark reports."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from experiments import markdown
from experiments.harness import Report, Results
from experiments.pages import UNPUBLISHED


class Row(NamedTuple):
    """Each pair is jstruct's figure, and then the peer's."""

    work: str
    peer: str
    seconds: tuple[float, float]
    result: str = ""  # What shows that both did the same work.
    megabytes: tuple[float, ...] = ()  # The peak, of those that ran as processes of their own.


Rows = Callable[[Results], list[Row]]

_FORMS = {
    "weights": "weights {:,}",
    "objective": "objective {:,.1f}",
    "f1": "F1 {:.2%}",
    "log_likelihood": "log-likelihood {:,.0f}",
}


def compared(work: str, peer: str, pair: Iterable[Mapping[str, Any]], key: str = "seconds") -> Row:
    """A row with all the usual figures that both sides have."""
    ours, theirs = pair
    results = []
    for name, form in _FORMS.items():
        if name in ours and name in theirs:
            first, second = form.format(ours[name]), form.format(theirs[name])
            results.append(first if first == second else f"{first} / {second.split()[-1]}")
    peaks = tuple(each["megabytes"] for each in (ours, theirs) if "megabytes" in each)
    return Row(work, peer, (ours[key], theirs[key]), "; ".join(results), peaks)


def of(rows: Iterable[Row]) -> str:
    header = "Work", "Against", "jstruct", "Peer", "Ratio", "Peak, MB", "Result"
    cells = (
        (
            work,
            peer,
            *map(duration, seconds),
            f"**{seconds[1] / seconds[0]:.{1 + (seconds[1] < seconds[0])}f}×**",
            " / ".join(f"{peak:,.0f}" for peak in megabytes),
            result,
        )
        for work, peer, seconds, result, megabytes in rows
    )
    return markdown.table(header, cells)


def reporter(rows: Rows) -> Report:
    """The manual has these rows only in the table of all benchmarks, which is from one run."""
    return lambda results, _: {UNPUBLISHED: of(rows(results))}


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"
