import itertools

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jstruct import chain, costs
from tests.oracle import Enumeration

COST = np.array([[0, 1, 5], [2, 0, 4], [6, 3, 0]], np.float32)


def test_a_set_costs_what_its_nearest_member_does():
    allowed = np.array([[1, 0, 0], [1, 0, 1], [1, 1, 1], [0, 0, 0]], bool)
    assert_array_equal(
        costs.of_annotation(COST, allowed), [[0, 1, 5], [0, 1, 0], [0, 0, 0], [0, 0, 0]]
    )


def test_minimum_expected_cost_beats_every_other_path():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        unary, transition = rng.normal(size=(4, 3)), rng.normal(size=(3, 3))
        truth = Enumeration(unary, transition).probabilities
        risks = {
            path: sum(p * COST[gold, path].sum() for gold, p in truth.items())
            for path in itertools.product(range(3), repeat=4)
        }
        marginals = chain.marginals(unary, transition)
        assert tuple(costs.minimum_expected(COST, marginals).tolist()) == min(risks, key=risks.get)
        assert_allclose(
            costs.expected(COST, marginals).min(1).sum(), min(risks.values()), rtol=1e-5
        )
