"""One phrase of a dictionary, whatever format it was read from."""

from collections.abc import Mapping
from typing import NamedTuple

AFTER = "after"  # The column that tests the token before the phrase.


class Entry(NamedTuple):
    surface: str
    label: str
    columns: Mapping[str, str] = {}
    place: str = ""
