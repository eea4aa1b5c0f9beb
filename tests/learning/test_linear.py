import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct.scorers.base import accumulator
from jstruct.scorers.linear import apply as linear
from jstruct.scorers.linear import tables as table_layout


@pytest.mark.parametrize("reuse", [0, 10_000])
def test_scores_and_their_transpose_equal_a_dense_matrix(reuse):
    rng = np.random.default_rng(0)
    size, features, width = 300, 400, 8
    word = rng.integers(0, 20, size)
    ids = np.stack([word, 20 + word % 3, rng.integers(0, features + 1, size), 30 + word // 2])
    rows, classes = np.nonzero(rng.random((features, width)) < 0.3)
    parts = rng.permutation(np.minimum(np.arange(320), size)).reshape(2, 16, 10)
    uses = np.bincount(ids.ravel(), minlength=features + 1)[:-1]
    table = table_layout.Table.of(table_layout.Entries(rows, classes, 1), width, uses)
    index, [blocks] = table.lay_out(ids, [parts], reuse)
    assert bool(index.bundles) == bool(reuse)
    assert blocks.rare_weights.any()

    weights = np.float32([0, *rng.normal(size=len(rows))])
    matrix = np.zeros((features + 1, width))
    matrix[rows, classes] = weights[1:]
    fired = np.zeros((size + 1, features + 1))
    np.add.at(fired, (np.arange(size), ids), 1)
    by_score = np.float32(rng.normal(size=(*parts.shape, width)))

    scorer, weights = linear.LinearScorer((index,)), jax.numpy.array(weights)
    assert accumulator(scorer) is scorer
    tables = scorer.prepare(weights)
    gradient = jax.tree.map(jax.numpy.zeros_like, tables)
    for number, here in enumerate(parts):
        block = (jax.tree.map(lambda stack, number=number: stack[number], blocks),)
        [scores], add_gradient = scorer.forward(tables, block, None)
        assert_allclose(scores, fired[here] @ matrix, atol=1e-5)
        gradient = add_gradient(gradient, (jax.numpy.array(by_score[number]),))
    expected = (fired[parts.ravel()].T @ by_score.reshape(-1, width))[rows, classes]
    assert_allclose(scorer.collect(gradient), [0, *expected], atol=1e-4)

    def total(weights):
        return (jax.vmap(scorer.apply, (None, 0))(weights, (blocks,))[0] * by_score).sum()

    by_autodiff = scorer.constrain(jax.jit(jax.grad(total))(weights))
    assert_allclose(scorer.collect(gradient), by_autodiff, atol=1e-4)
