import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct import Gazetteer, JstructWarning, Tagger, chain, read
from jstruct.learning import objectives
from jstruct.learning.chains import ChainAnnotation, Chains
from jstruct.learning.problem import Block
from jstruct.models import training
from jstruct.models.settings import Settings


@pytest.mark.parametrize("ratio", [0.1, 0.95])
def test_the_penalty_and_its_gradient_match_autodiff_of_the_marginals(ratio):
    rng = np.random.default_rng(0)
    scores = np.float32(rng.normal(size=(6, 1, 3))), np.float32(rng.normal(size=9))
    entities = np.array([True, True, False])

    def expected(scores):
        share = (chain.marginals(scores[0][:, 0], scores[1].reshape(3, 3)) @ entities).mean()
        return objectives.RATIO_STRENGTH * 6 * (jnp.abs(share - ratio) - 0.02) ** 2

    structure = Chains(jnp.ones((1, 3), bool), None, entities, None, exact=False)
    zeros = np.zeros((6, 1), int)
    block = Block((), zeros, ChainAnnotation(np.arange(6)[:, None] == 0, zeros))
    hyper = training.hyperparameters(Settings(entity_ratio=ratio), np.ones(1, np.float32))
    found = jax.jit(objectives.marginal_loss)(structure, scores, block, hyper)
    for ours, wanted in zip(
        *map(jax.tree.leaves, (found, jax.value_and_grad(expected)(scores))), strict=True
    ):
        assert_allclose(ours, wanted, rtol=1e-4, atol=1e-4)


def test_a_gazetteer_alone_trains_a_useful_model_only_with_the_penalty(cli, write):
    rng, cities = random.Random(0), ["Oslo", "Lima", "New York", "Cairo", "Quito", "San Juan"]
    frames = ["we flew to {} last week", "the mayor of {} spoke today", "rain fell on {} all day"]
    lines = [rng.choice(frames).format(rng.choice(cities)) for _ in range(60)]
    names = write("Oslo\tCITY\nNew York\tCITY\nYork\tDUKE\nCairo\tCITY\n", "names")
    partial = write(
        cli("label", write("\n".join(lines)), "--format=words", "--gazetteer", names).out, "partial"
    )
    assert set(partial.read_text().split()[1::2]) == {"?", "B-CITY", "I-CITY"}

    words = ["we", "flew", "to", "Bern", "last", "week"]
    assert Tagger.train(partial, entity_ratio=0.21).tag(words) == [
        "O",
        "O",
        "O",
        "B-CITY",
        "O",
        "O",
    ]
    with pytest.warns(JstructWarning, match="no token is marked O"):
        assert "O" not in Tagger.train(partial).tag(words)


def test_a_gazetteer_keeps_labels_that_are_there(write):
    [found] = Gazetteer({"a b": "X", "c": "Y"}).label(read(write("a ?\nb O\nc ?\n")))
    assert found.labels == ((), ("O",), ("B-Y",))
