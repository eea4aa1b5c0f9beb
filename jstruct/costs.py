"""What mistakes cost, as arrays. The code is in `jstruct.structures.costs`."""

from jstruct.structures.costs import expected, hamming, minimum_expected, of_annotation

__all__ = ["expected", "hamming", "minimum_expected", "of_annotation"]
