import chex
import jax
import numpy as np
import pytest

from jstruct.structures.packed import lattice as packed_lattice
from jstruct.structures.packed.lattice import FROM_START, NO_ARC, Graph

ROWS = [
    [[FROM_START, NO_ARC], [FROM_START, 1], [1, 2], [FROM_START, 2], [1, 2]],
    [[FROM_START, NO_ARC], [FROM_START, NO_ARC], [2, 1], [1, 3], [3, 1]],
]
GRAPH = Graph(np.int32(ROWS).transpose(1, 2, 0), np.indices((5, 2))[0] == 4)


def paths(state, row):
    """Every path that ends in the state, as its states and the slots of the arcs into them."""
    for slot, back in enumerate(ROWS[row][state]):
        if back != NO_ARC:
            before = [()] if back == FROM_START else paths(state - back, row)
            yield from ((*path, (state, slot)) for path in before)


def test_the_derivative_rule_matches_autodiff_of_the_forward_pass():
    rng, weight = np.random.default_rng(0), np.tile(np.float32([2, 0.5]), (5, 1))
    scores, change = (
        tuple(np.float32(rng.normal(size=shape)) for shape in [(5, 2), (5, 2, 2)]) for _ in range(2)
    )
    scores[0][2, 0] = -np.inf

    def derivatives(log_partition):
        def total(scores):
            return 3 * log_partition(*scores, GRAPH, weight).sum()

        return jax.jit(lambda: jax.jvp(jax.value_and_grad(total), (scores,), (change,)))()

    rule = packed_lattice.log_partition
    chex.assert_trees_all_close(derivatives(rule), derivatives(rule.fun), atol=2e-5)


def test_arcs_of_another_shape_are_refused():
    with pytest.raises(AssertionError, match="shape"):
        packed_lattice.best(np.zeros((5, 2)), np.zeros((5, 1, 2)), GRAPH, np.ones((5, 2)))
