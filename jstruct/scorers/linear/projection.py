"""Scoring parts by the vectors of their units, through one dense matrix W [D, columns].

    P = X W                                     a row for each unit's vector in X

    a token or a gap    P[unit, class]
    a phrase            P[first, its label] + P[last, its label] + ...
    an arc              P[head, its length] + P[dependent, its length] + ...
                        + P[dependent, -R:] · (X[head] A)

Each is linear in W, so every trainer can learn it and a convex objective stays so. An arc's last
term is bilinear in its two ends, of which the head is reduced to R principal axes A.
"""

from typing import Any, NamedTuple


class Units(NamedTuple):
    """The vectors of one block, and how its parts read them."""

    vectors: Any  # [*units, D]. If there are `cells`, the first is all zeros.
    cells: Any = None  # [2, K, *parts]: the unit and the column of each term of a part's score.
    pairs: Any = None  # [2, *parts]: the units of its bilinear term.


def scores(matrix: Any, axes: Any, units: Units) -> Any:
    """[*parts, classes], in NumPy or in JAX."""
    vectors = units.vectors.astype(matrix.dtype)
    projected = vectors.reshape(-1, len(matrix)) @ matrix
    if units.cells is None:
        return projected.reshape(*vectors.shape[:-1], -1)
    total = projected[units.cells[0], units.cells[1]].sum(0)
    if units.pairs is not None:
        own, other = projected[:, -axes.shape[1] :], vectors @ axes
        total += (own[units.pairs[0]] * other[units.pairs[1]]).sum(-1)
    return total[..., None]
