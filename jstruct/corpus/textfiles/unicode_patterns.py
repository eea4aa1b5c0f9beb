"""Regular expressions that need Unicode's properties, which `re` lacks."""

import functools
from typing import Any


@functools.cache
def compiled(pattern: str) -> Any:
    """The `regex` package takes long to import, and most commands never use it."""
    import regex

    return regex.compile(pattern)
