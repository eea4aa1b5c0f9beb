"""An error in a file, which keeps its place apart from its cause."""

from jstruct.errors import InputError


class PlacedError(InputError):
    """Reads as `place: cause`. A reader that skips the bad record reports the two on their own."""

    def __init__(self, place: str, cause: str) -> None:
        super().__init__(f"{place}: {cause}")
        self.place, self.cause = place, cause

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.place, self.cause)
