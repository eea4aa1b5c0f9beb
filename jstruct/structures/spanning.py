"""The sum and the maximum over all trees, projective or not. Both take O(N³) time.

Scores are [N + 1, N + 1], with -inf on the diagonal, into the root, and wherever `real` is false.
"""

import jax.numpy as jnp
from jax import Array, lax

from jstruct.structures import numerics

_Carry = tuple[Array, Array]
_Round = tuple[Array, Array, Array]  # Each word's group, and the head and dependent of its arc.


def log_partition(arcs: Array, real: Array) -> Array:
    """The matrix-tree determinant, by eliminating one word at a time, in log space.

    Word k's pivot is the sum of the arcs into it, and each other arc gains the way through it:

        w[i, j] += w[i, k] w[k, j] / pivot

    Nothing is subtracted, so nothing cancels. Leaving the root out of every pivot but the last
    counts only the trees in which it has one dependent. The largest pivot goes first, so that a
    word which only the root can head goes last.
    """

    def eliminate(carry: _Carry, _: None) -> tuple[_Carry, Array]:
        arcs, waiting = carry
        pivots = jnp.where(waiting.sum() == 1, arcs[0], numerics.logsumexp(arcs[1:], 0))
        k = jnp.argmax(jnp.where(waiting, pivots, -jnp.inf))
        pivot = jnp.where(waiting.any(), jnp.where(waiting[k], pivots[k], -jnp.inf), 0)
        through = (arcs[:, k] - numerics.finite(pivot))[:, None] + arcs[k]
        waiting = waiting.at[k].set(False)
        kept = waiting.at[0].set(True)[:, None] & waiting & ~jnp.eye(len(arcs), dtype=bool)
        return (
            jnp.where(kept, numerics.logsumexp(jnp.stack([arcs, through]), 0), -jnp.inf),
            waiting,
        ), pivot

    pivots = (
        lax.scan(eliminate, (arcs, real), length=len(arcs) - 1)[1] if len(arcs) > 1 else arcs[:0, 0]
    )
    return jnp.where(jnp.isneginf(pivots).any(), -jnp.inf, numerics.finite(pivots).sum())


def best_heads(arcs: Array, real: Array) -> Array:
    """Chu, Liu and Edmonds's maximum spanning tree. If none exists, the result is no tree.

    Each group of words takes its best arc from another word, and groups on a cycle merge, until one
    group is left with no such arc. The root goes into that one. Then the rounds are undone: a group
    that no later arc enters keeps the arc that it took.
    """
    node = jnp.arange(len(arcs))

    def merge(carry: _Carry, _: None) -> tuple[_Carry, _Round]:
        arcs, group = carry
        same = group[:, None] == group
        entering = jnp.where(same | (node[:, None] == 0), -jnp.inf, arcs)
        by_word = jnp.where(same, entering.max(0), -jnp.inf)
        dependent, gain = by_word.argmax(1), by_word.max(1)
        head = jnp.where(gain > -jnp.inf, entering.argmax(0)[dependent], node)
        far, least = group[head], group
        for _doubling in range(len(arcs).bit_length()):
            far, least = far[far], jnp.minimum(least, least[far])
        on_cycle = jnp.zeros_like(real).at[far].set(True)[group]
        arcs -= jnp.where(on_cycle, numerics.finite(gain), 0)
        return (arcs, jnp.where(on_cycle, least, group)), (group, head, dependent)

    def undo(heads: Array, taken: _Round) -> tuple[Array, None]:
        group, head, dependent = taken
        entered = ((group[:, None] == group) & (heads >= 0)).any(1)
        return jnp.where(real & ~entered & (dependent == node), head, heads), None

    (arcs, _), rounds = lax.scan(merge, (arcs, node), length=len(arcs))
    first = jnp.argmax(jnp.where(real & (rounds[1][-1] == node), arcs[0], -jnp.inf))
    heads = jnp.where(real & (node == first), 0, -1)
    return lax.scan(undo, heads, rounds, reverse=True)[0].astype(jnp.int32)
