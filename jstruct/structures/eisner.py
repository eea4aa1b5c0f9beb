"""Eisner's recursion over projective trees, for any way of combining scores.

A span from word i to i + w is *complete* if it is a head with all its descendants on one side, and
*incomplete* if it is an arc with all that lies under it. Over the splits k < w,

    under[i, w]  = ⊕_k right[i, k] + left[i + k + 1, w - k - 1]
    to_right[i, w] = under[i, w] + arcs[i, i + w]     to_left[i, w] = under[i, w] + arcs[i + w, i]
    right[i, w]  = ⊕_k to_right[i, k + 1] + right[i + k + 1, w - k - 1]
    left[i, w]   = ⊕_k left[i, k] + to_left[i + k, w - k]

The first term of each sum is a chart as it stands. The second is kept in a copy that slides by one
word at each width, so a step is a few whole-array operations. It takes O(N³) time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jstruct.structures.charts import Join, grown, slid, stages


class _Charts(NamedTuple):
    """Each is [split, start, ...]."""

    right: Array
    left: Array
    to_right: Array
    right_after: Array
    left_after: Array
    to_left_after: Array


def total(arcs: Array, length: Array, join: Join, one: Array) -> Array:
    """⊕ over the trees of the first `length` words. `one` is the value of an empty span.

    Every value has the shape of `one`. Arcs that touch later words must be -inf.
    """
    size, extra = len(arcs) - 1, (None,) * one.ndim
    if not size:
        return one
    word, width = jnp.arange(size), jnp.arange(size)[:, None]
    inside, other = word + width < size, jnp.minimum(word + width + 1, size)
    rightward, leftward = (
        jnp.where(inside, arcs[pair], -jnp.inf)[..., *extra]
        for pair in ((word + 1, other), (other, word + 1))
    )

    def step(charts: _Charts, inputs: tuple[Array, ...]) -> tuple[_Charts, tuple[Array, Array]]:
        w, rightward, leftward = inputs
        under = join(charts.right, charts.left_after, 3 * w)
        to_right = charts.to_right.at[w - 1].set(under + rightward)
        to_left_after = jnp.concatenate([(under + leftward)[None], charts.to_left_after[:-1]])
        right = join(to_right, charts.right_after, 3 * w + 1)
        left = join(charts.left, to_left_after, 3 * w + 2)
        return _Charts(
            charts.right.at[w].set(right, mode="drop"),
            charts.left.at[w].set(left, mode="drop"),
            to_right,
            slid(jnp.concatenate([right[None], charts.right_after[:-1]])),
            slid(jnp.concatenate([left[None], charts.left_after[:-1]])),
            slid(to_left_after),
        ), (right, left[0])

    empty = jnp.broadcast_to(one, (1, size, *one.shape))
    nothing = jnp.full_like(empty, -jnp.inf)
    charts, rights, lefts = (
        _Charts(empty, empty, nothing, empty, empty, nothing),
        [empty],
        [empty[:, 0]],
    )
    for low, high in stages(size):
        starts = size - low
        charts = jax.tree.map(lambda x: grown(x[:, :starts], 0, high), charts)  # noqa: B023
        inputs = jnp.arange(low, high), rightward[low:high, :starts], leftward[low:high, :starts]
        if low < high:
            charts, spans = lax.scan(step, charts, inputs)
            right, left = spans
            rights, lefts = [*rights, grown(right, 1, size)], [*lefts, left]

    # The root's dependent has the words before it on its left, and the others on its right.
    before = jnp.concatenate(lefts) + arcs[0, 1:][..., *extra]
    after = jnp.concatenate(rights)[jnp.maximum(length - 1 - word, 0), word]
    return jnp.where(length > 0, join(before[::-1, None], after[::-1, None], 0)[0], one)
