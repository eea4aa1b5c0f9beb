"""Writing a figure to a file. Only this needs matplotlib."""

import importlib.util
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from jstruct import files
from jstruct.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check(path: str) -> str:
    """The format that the name asks for, if it can be drawn."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("--plot needs the `plots` extra: run pip install matplotlib")
    format = Path(path).suffix[1:].lower()
    if format not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a plot's name ends in .png, .svg or .pdf")
    return format


def write(path: str, size: tuple[float, float], draw: "Callable[[Figure], object]") -> None:
    """`size` is in inches."""
    format, image = check(path), io.BytesIO()
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    draw(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # Once for each character of a name.
        figure.savefig(image, format=format, dpi=120)
    with files.replacing(path) as stream:
        stream.write(image.getvalue())
