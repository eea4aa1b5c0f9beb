"""Whatever was public in a release keeps working. interface.json only ever grows."""

import json
import re

import pytest

from tests.released import interface


def keeps(old, new):
    """Whether every call that fitted the old parameters fits the new, and means the same."""
    if old is None or new is None:
        return old == new

    def split(parameters):
        at = next((i for i, x in enumerate(parameters) if x.startswith("*")), len(parameters))
        return parameters[:at], set(parameters[at:])

    (old_places, old_names), (places, names) = split(old), split(new)
    added = {*places[len(old_places) :], *(names - old_names)}
    return (
        places[: len(old_places)] == old_places
        and old_names <= names
        and all("=" in each or each.startswith("*") for each in added)
    )


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("x y=1 z=2 * k=3 more=4", True),
        ("x y=1 * k=3 needed", False),
        ("x y=2 * k=3", False),
        ("y=1 x * k=3", False),
        ("x y=1", False),
    ],
)
def test_what_counts_as_a_break(new, kept):
    assert keeps(["x", "y=1", "*", "k=3"], new.split()) == kept


def test_no_name_parameter_flag_or_default_is_lost_and_each_new_one_is_pinned():
    pinned, current = json.loads(interface.PINNED.read_text()), interface.current()
    assert not pinned.keys() - current.keys()
    assert not {name: current[name] for name in pinned if not keeps(pinned[name], current[name])}
    assert not current.keys() - pinned.keys(), "run python -m tests.released.interface"


@pytest.mark.parametrize("name", ["commands.md", "python.md"])
def test_the_reference_is_that_of_the_code(name):
    page = interface.pages()[name]
    assert (interface.REFERENCE / name).read_text("utf-8") == page
    prose = re.sub(r"```.*?```|`[^`\n]*`|\| --- |\(#[\w-]+\)", "", page, flags=re.DOTALL)
    assert not re.findall(r".*(?:<\w|--\w).*", prose), "Markdown would change these"
